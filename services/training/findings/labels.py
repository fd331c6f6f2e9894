"""Finds the labelled recordings, splits them by patient, and evens out the databases' habits of labelling."""

import csv
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from services.arrays import BoolArray, FloatArray
from services.diagnosis.catalogue import ALARMING, FINDINGS, SINUS_RHYTHMS, SUPERCLASSES
from services.errors import LatidoError
from services.formats.discovery import find_recordings
from services.inference.findings.model import OUTPUTS, SINUS
from services.normal_ranges import FAST_BPM, SLOW_BPM

PARTS = 4  # of the fitting records; each member of the ensemble leaves one out
HELD_OUT = -1
FIRST_HELD_OUT_FOLD = 9  # PTB-XL's authors set folds 9 and 10 aside for validation and testing
HELD_OUT_ONE_IN = 4  # of the patients of a database without folds
TRUSTED_PREVALENCE = 0.5  # a database that uses a label far less than the main one does is taken to omit it
_DIAGNOSES = re.compile(r"^#\s*Dx:(.*)$", re.MULTILINE)


@dataclass(frozen=True)
class LabelledRecord:
    """`part` is `HELD_OUT` or the part of the fitting records. `superclasses` is empty where none were given."""

    path: Path
    database: str
    patient: str
    part: int
    codes: frozenset[str]
    superclasses: frozenset[str]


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
            "No labelled recordings were found. Each needs its SNOMED CT codes, on a #Dx line of its header or in a "
            "labels.csv beside it with the columns record and dx."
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
    prevalence = {
        name: given[(databases == name) & fitted].sum(axis=0) / max(((databases == name) & fitted).sum(), 1)
        for name in set(databases)
    }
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
    """The same for all of a patient's records, and in every run."""
    return zlib.crc32(patient.encode()) % PARTS


def _read_table(folder: Path) -> dict[str, dict[str, str]]:
    if not (folder / "labels.csv").is_file():
        return {}
    lines = (folder / "labels.csv").read_text(encoding="utf-8-sig", errors="replace").splitlines()
    return {row.get("record") or "": row for row in csv.DictReader(lines)}


def _read_header_codes(path: Path) -> str:
    is_header = path.suffix.lower() == ".hea" and path.is_file()
    return " ".join(_DIAGNOSES.findall(path.read_text(errors="replace"))) if is_header else ""
