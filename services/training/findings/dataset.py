"""The training set of the findings model: labelled recordings, split by patient, and what the models need from each.

The databases' habits of labelling are evened out here.
"""

import csv
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from services.analysis import Analysis
from services.arrays import BoolArray, FloatArray, IntArray
from services.diagnosis.catalogue import ALARMING, FINDINGS, SUPERCLASSES
from services.diagnosis.catalogue.rhythm import SINUS_RHYTHMS
from services.diagnosis.criteria import Facts
from services.errors import CannotAnswerError, LatidoError
from services.features.leadwise import measure_leads
from services.formats.discovery import find_recordings
from services.inference.findings.lead_sets import ANY_LEAD_MODEL, MODEL_LEADS
from services.inference.findings.model import OUTPUTS, SINUS, STRIP_S, describe_strip, find_strips
from services.inference.findings.strip import cut_strip
from services.leads import INDEPENDENT_LEADS, TWELVE_LEADS
from services.messages import Message
from services.normal_ranges import FAST_BPM, SLOW_BPM
from services.record import Record
from services.training.measuring import Reporter, measure_records

PARTS = 4  # of the fitting records; each member of the ensemble leaves one out
HELD_OUT = -1
FIRST_HELD_OUT_FOLD = 9  # PTB-XL's authors set folds 9 and 10 aside for validation and testing
HELD_OUT_ONE_IN = 4  # of the patients of a database without folds
TRUSTED_PREVALENCE = 0.5  # a database that uses a label far less than the main one does is taken to omit it
_DIAGNOSES = re.compile(r"^#\s*Dx:(.*)$", re.MULTILINE)

MODELS = (*MODEL_LEADS, ANY_LEAD_MODEL)
MIN_RECORDS_PER_PART = 5


@dataclass(frozen=True)
class LabelledRecord:
    """A recording and its labels. `part` is `HELD_OUT`, or its cross-validation fold among the fitting records."""

    path: Path
    database: str
    patient: str
    part: int
    codes: frozenset[str]
    superclasses: frozenset[str]  # empty where none were given


@dataclass(frozen=True, eq=False)
class Labels:
    """(records, OUTPUTS). `given` is as the database has it, and `clinical` names sinus rhythms by their rate."""

    given: BoolArray
    clinical: BoolArray
    known: BoolArray
    normal: BoolArray  # one value for each record

    @property
    def targets(self) -> FloatArray:
        """Halfway between the two, so that a model also learns which cases a cardiologist thinks worth a mention."""
        return (self.given.astype(np.float32) + self.clinical) / 2


def find_examples(data: Sequence[Path], scratch: Path) -> list[LabelledRecord]:
    """Every recording with SNOMED CT codes, in a labels.csv beside it or on a #Dx line of its header."""
    examples: dict[tuple[str, str], LabelledRecord] = {}
    for source in data:
        paths = list(find_recordings([source], scratch))
        tables = {folder: _read_table(folder) for folder in {path.parent for path in paths}}
        for path in paths:
            row = tables[path.parent].get(path.stem, {})
            if snomed := re.findall(r"\d+", row.get("dx") or _read_header_codes(path)):
                database = path.parent.name if row or path == source else source.resolve().stem
                examples[database, path.stem] = _describe(path, database, row, set(snomed))
    if not examples:
        raise LatidoError(
            "train_no_codes",
            "No labelled recordings were found. Each needs its SNOMED CT codes, on a #Dx line of its header or in "
            "a labels.csv beside it with the columns record and dx.",
        )
    return list(examples.values())


def find_main_database(examples: Sequence[LabelledRecord]) -> str:
    return Counter(example.database for example in examples).most_common(1)[0][0]


def tabulate_labels(examples: Sequence[LabelledRecord], rates_bpm: FloatArray) -> Labels:
    given = np.array([[code in x.codes | x.superclasses for code in OUTPUTS] for x in examples])
    sinus = given[:, [OUTPUTS.index(code) for code in SINUS_RHYTHMS]].any(axis=1)
    given[:, OUTPUTS.index(SINUS)] = sinus
    clinical = given.copy()
    clinical[:, OUTPUTS.index("SB")] = sinus & (rates_bpm < SLOW_BPM)
    clinical[:, OUTPUTS.index("STach")] = sinus & (rates_bpm > FAST_BPM)

    databases = np.array([x.database for x in examples])
    fitted = np.array([x.part != HELD_OUT for x in examples])
    fitted_in = {name: given[(databases == name) & fitted] for name in set(databases)}
    prevalence = {name: rows.sum(axis=0) / max(len(rows), 1) for name, rows in fitted_in.items()}
    least = TRUSTED_PREVALENCE * prevalence[find_main_database(examples)]
    known = np.array([prevalence[name] >= least for name in databases])
    known[:, [OUTPUTS.index(kind.code) for kind in SUPERCLASSES]] = [[bool(x.superclasses)] for x in examples]

    graded = {x.database for x in examples if x.superclasses}
    normal = [not x.codes & ALARMING and (x.superclasses == {"NORM"} or not graded) for x in examples]
    return Labels(given, clinical, known, np.array(normal))


def _describe(path: Path, database: str, row: dict[str, str], snomed: set[str]) -> LabelledRecord:
    patient = row.get("patient") or path.stem
    fold = row.get("fold") or ""
    if fold.isdecimal():
        part = HELD_OUT if int(fold) >= FIRST_HELD_OUT_FOLD else int(fold) % PARTS
    else:
        held_out = zlib.crc32(patient.encode()) // PARTS % HELD_OUT_ONE_IN == 0
        part = HELD_OUT if held_out else draw_part(patient)
    codes = frozenset(kind.code for kind in FINDINGS if snomed.intersection(kind.snomed))
    return LabelledRecord(path, database, patient, part, codes, frozenset((row.get("superclasses") or "").split()))


def draw_part(patient: str) -> int:
    """A patient's cross-validation fold, which is the same in every run."""
    return zlib.crc32(patient.encode()) % PARTS


def _read_table(folder: Path) -> dict[str, dict[str, str]]:
    if not (folder / "labels.csv").is_file():
        return {}
    lines = (folder / "labels.csv").read_text(encoding="utf-8-sig", errors="replace").splitlines()
    return {row.get("record") or "": row for row in csv.DictReader(lines)}


def _read_header_codes(path: Path) -> str:
    is_header = path.suffix.lower() == ".hea" and path.is_file()
    return " ".join(_DIAGNOSES.findall(path.read_text(errors="replace"))) if is_header else ""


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


def read_dataset(examples: Sequence[LabelledRecord], jobs: int, progress: Reporter) -> TrainingSet:
    measured = measure_records(_measure, [x.path for x in examples], jobs, progress)
    kept = [examples[index] for index in measured]
    if min(sum(x.part == part for x in kept) for part in (HELD_OUT, *range(PARTS))) < MIN_RECORDS_PER_PART:
        raise LatidoError(
            "train_few_records",
            "{usable} usable records are too few to split. Training needs 12-lead recordings: at least "
            "{least} to hold out, and as many in each of the {parts} parts that are fitted.",
            usable=len(kept),
            least=MIN_RECORDS_PER_PART,
            parts=PARTS,
        )
    return TrainingSet(kept, list(measured.values()))


def draw_lead(record: Record) -> str:
    """The one lead that stands for an unnamed one: as good as random, but always the same for a record."""
    return TWELVE_LEADS[zlib.crc32(record.name.encode()) % len(TWELVE_LEADS)]


def _measure(given: Analysis) -> Measured:
    if not given.record.calibrated or not set(TWELVE_LEADS) <= set(given.record.leads):
        raise CannotAnswerError("train_not_twelve_leads", "It is not a calibrated 12-lead recording.")
    record = given.record.keep_leads(TWELVE_LEADS)
    analysis = Analysis(record)
    starts_s = [] if analysis.problem else find_strips(analysis)
    if not starts_s:
        raise CannotAnswerError(analysis.problem or Message("train_few_beats", "It has too few beats."))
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
