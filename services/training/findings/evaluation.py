"""Reads the held-out records from each lead set as a user would: beats, criteria and rules included."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from services.analysis import Analysis
from services.arrays import BoolArray, FloatArray
from services.diagnosis.catalogue import CLASSES
from services.diagnosis.reading import diagnose
from services.diagnosis.rules import Call
from services.errors import LatidoError
from services.inference.findings.lead_sets import ANY_LEAD_MODEL, TWELVE
from services.inference.findings.model import OUTPUTS, Performance
from services.record import Record
from services.training.findings.dataset import MODEL_LEADS, MODELS, Progress, TrainingSet, draw_lead, map_examples
from services.training.findings.thresholds import raises_alarm

LEARNT = tuple(code for code in OUTPUTS if code in CLASSES)
_NO_CALL = Call(0.0, present=False, screen=False)


@dataclass(frozen=True, eq=False)
class Readings:
    """(records, LEARNT) over the whole data set, and zero outside the held-out records or where there was no reading.

    `alarmed` says of each record whether any abnormal finding was reported, and `judged` names the classes ever judged.
    """

    probability: FloatArray
    present: BoolArray
    screen: BoolArray
    alarmed: BoolArray
    judged: frozenset[str]


def read_held_out(dataset: TrainingSet, folder: Path, jobs: int, progress: Progress) -> dict[str, Readings]:
    held_out = np.flatnonzero(~dataset.fitted).tolist()
    results = map_examples(partial(_read_every_way, folder), [dataset.examples[i] for i in held_out], jobs, progress)
    read = {i: result for i, result in zip(held_out, results, strict=True) if not isinstance(result, LatidoError)}
    return {key: _tabulate([read.get(i, {}).get(key, {}) for i in range(len(dataset.examples))]) for key in MODELS}


def measure_performance(dataset: TrainingSet, readings: Readings) -> list[dict[str, Performance]]:
    """Of the reported calls and of the screening calls, against the clinical labels."""
    known = dataset.labels.known & ~dataset.fitted[:, None]
    return [
        {
            code: _measure_class(dataset.labels.clinical[known[:, i], i], calls[known[:, i], i])
            for i, code in enumerate(LEARNT)
        }
        for calls in (readings.present, readings.screen)
    ]


def _measure_class(truth: BoolArray, called: BoolArray) -> Performance:
    hits, positives, calls = int((truth & called).sum()), int(truth.sum()), int(called.sum())
    return Performance(positives, hits / positives if positives else None, hits / calls if calls else None)


def _read_every_way(folder: Path, record: Record) -> dict[str, dict[str, Call]]:
    records = {key: record if key == TWELVE.model else record.keep_leads(leads) for key, leads in MODEL_LEADS.items()}
    records[ANY_LEAD_MODEL] = replace(record.keep_leads([draw_lead(record)]), leads=("ECG",), derived=())
    return {key: dict(diagnose(Analysis(part), folder).calls) for key, part in records.items()}


def _tabulate(readings: Sequence[dict[str, Call]]) -> Readings:
    calls = [[reading.get(code, _NO_CALL) for code in LEARNT] for reading in readings]
    return Readings(
        np.array([[call.probability for call in row] for row in calls], float),
        np.array([[call.present for call in row] for row in calls]),
        np.array([[call.screen for call in row] for row in calls]),
        np.array([raises_alarm(reading) for reading in readings]),
        frozenset(code for reading in readings for code, call in reading.items() if not call.unjudged),
    )
