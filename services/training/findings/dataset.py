"""Reads each training record once, and keeps what every model and baseline needs from it."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from services.analysis import Analysis
from services.arrays import BoolArray, FloatArray, IntArray
from services.diagnosis.criteria import Facts
from services.errors import CannotAnswerError, LatidoError
from services.features.leadwise import measure_leads
from services.inference.findings.lead_sets import ANY_LEAD_MODEL, LEAD_SETS
from services.inference.findings.model import STRIP_S, describe_strip, find_strips
from services.inference.findings.strip import cut_strip
from services.leads import INDEPENDENT_LEADS, TWELVE_LEADS
from services.record import Record
from services.training.findings.labels import (
    HELD_OUT,
    PARTS,
    LabelledRecord,
    Labels,
    draw_part,
    find_main_database,
    tabulate_labels,
)
from services.training.label_tables import map_records

T = TypeVar("T")
Progress = Callable[[str], None]
MODEL_LEADS = {x.model: x.inputs for x in LEAD_SETS if set(x.inputs) <= set(INDEPENDENT_LEADS)}
MODELS = (*MODEL_LEADS, ANY_LEAD_MODEL)
MIN_RECORDS_PER_PART = 5


@dataclass(frozen=True, eq=False)
class Measured:
    """`inputs` has one row for each of `MODELS`, all from the beats found in 12 leads. `leadwise` is (12, 81)."""

    inputs: dict[str, FloatArray]
    leadwise: FloatArray
    facts: Facts
    age_years: float | None


@dataclass(frozen=True, eq=False)
class TrainingSet:
    examples: Sequence[LabelledRecord]
    measured: Sequence[Measured]

    @cached_property
    def labels(self) -> Labels:
        return tabulate_labels(self.examples, np.array([x.facts.rate_bpm for x in self.measured], float))

    @cached_property
    def parts(self) -> IntArray:
        return np.array([example.part for example in self.examples])

    @property
    def fitted(self) -> BoolArray:
        return self.parts != HELD_OUT

    @cached_property
    def databases(self) -> np.ndarray:
        return np.array([example.database for example in self.examples])

    @cached_property
    def in_main_database(self) -> BoolArray:
        return self.databases == find_main_database(self.examples)

    def with_nothing_held_out(self) -> "TrainingSet":
        """The held-out patients dealt out among the fitting parts."""
        examples = [replace(x, part=draw_part(x.patient)) if x.part == HELD_OUT else x for x in self.examples]
        return TrainingSet(examples, self.measured)

    def stack_inputs(self, model: str) -> FloatArray:
        return np.array([x.inputs[model] for x in self.measured])


def read_dataset(examples: Sequence[LabelledRecord], jobs: int, progress: Progress) -> TrainingSet:
    kept, measured = [], []
    for example, result in zip(examples, map_examples(_measure, examples, jobs, progress), strict=True):
        if isinstance(result, LatidoError):
            progress(f"Left out {example.path.stem}: {result}")
        else:
            kept.append(example)
            measured.append(result)
    if min(sum(x.part == part for x in kept) for part in (HELD_OUT, *range(PARTS))) < MIN_RECORDS_PER_PART:
        raise LatidoError(
            f"{len(kept)} usable records are too few to split. Training needs 12-lead recordings: at least "
            f"{MIN_RECORDS_PER_PART} to hold out, and as many in each of the {PARTS} parts that are fitted."
        )
    return TrainingSet(kept, measured)


def map_examples(
    work: Callable[[Record], T], examples: Sequence[LabelledRecord], jobs: int, progress: Progress
) -> Iterator[T | LatidoError]:
    """What `work` gives for the 12 leads of each example."""
    return map_records(partial(_work_on_twelve, work), [x.path for x in examples], jobs, progress)


def draw_lead(record: Record) -> str:
    """The one lead that stands for an unnamed one: as good as random, but always the same for a record."""
    return TWELVE_LEADS[zlib.crc32(record.name.encode()) % len(TWELVE_LEADS)]


def _work_on_twelve(work: Callable[[Record], T], record: Record) -> T:
    if not record.calibrated or not set(TWELVE_LEADS) <= set(record.leads):
        raise CannotAnswerError("It is not a calibrated 12-lead recording.")
    return work(record.keep_leads(TWELVE_LEADS))


def _measure(record: Record) -> Measured:
    analysis = Analysis(record)
    starts_s = [] if analysis.problem else find_strips(analysis)
    if not starts_s:
        raise CannotAnswerError(analysis.problem or "It has too few beats.")
    lone = draw_lead(record)
    leads = tuple(dict.fromkeys((*INDEPENDENT_LEADS, lone)))
    strip = cut_strip(analysis.clean, analysis.beats, leads, starts_s[0], starts_s[0] + STRIP_S)
    strips = {model: strip.keep_leads(inputs) for model, inputs in MODEL_LEADS.items()}
    strips[ANY_LEAD_MODEL] = strip.keep_leads((lone,)).normalise()
    return Measured(
        {model: describe_strip(part, record) for model, part in strips.items()},
        measure_leads(record.samples_mv, record.rate_hz, analysis.beats.times_s).astype(np.float32),
        Facts.of(analysis),
        record.age_years,
    )
