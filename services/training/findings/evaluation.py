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
from services.inference.findings.lead_sets import ANY_LEAD_MODEL, MODEL_LEADS, TWELVE
from services.inference.findings.model import OUTPUTS, Performance
from services.leads import TWELVE_LEADS
from services.training.findings.dataset import MODELS, TrainingSet, draw_lead
from services.training.findings.thresholds import raises_alarm
from services.training.measuring import Reporter, measure_records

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


def read_held_out(dataset: TrainingSet, folder: Path, jobs: int, progress: Reporter) -> dict[str, Readings]:
    held_out = np.flatnonzero(~dataset.fitted).tolist()
    paths = [dataset.examples[i].path for i in held_out]
    read = {
        held_out[k]: x for k, x in measure_records(partial(_read_each_lead_set, folder), paths, jobs, progress).items()
    }
    return {key: _tabulate([read.get(i, {}).get(key, {}) for i in range(len(dataset.examples))]) for key in MODELS}


def measure_performance(dataset: TrainingSet, readings: Readings) -> list[dict[str, Performance]]:
    """Sensitivity and PPV against the clinical labels: of the reported calls, then of the screening calls."""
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


def _read_each_lead_set(folder: Path, given: Analysis) -> dict[str, dict[str, Call]]:
    record = given.record.keep_leads(TWELVE_LEADS)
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
