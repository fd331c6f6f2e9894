"""The tables that ship with Latido: features of public databases, without their signals or record names."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from services.features.catalogue import DEFAULT_SETS
from services.inference.estimators import MODELS_DIR

REFERENCE_DIR = MODELS_DIR / "reference"
# The per-lead set alone would make the tables four times as large.
REFERENCE_SETS = (*DEFAULT_SETS, "rhythm")
# Curves are kept only as means over these cells. Finer ones would hold single records, which are signals.
CELL_COLUMNS = ["group", "sex"]
OLDEST_BAND_YEARS = 90  # databases hide exact ages from here on


@dataclass(frozen=True)
class Reference:
    """`groups` maps what the database's labels.csv says in `column`, in lower case, to a plain name."""

    key: str
    title: str
    description: str
    credit: str
    column: str
    groups: Mapping[str, str]
    rate_hz: float = 500.0
    duration_s: float = 10.0
    lead_count: int = 12

    def locate_table(self, folder: Path = REFERENCE_DIR) -> Path:
        return folder / f"{self.key}.csv.gz"

    def locate_curves(self, folder: Path = REFERENCE_DIR) -> Path:
        return folder / f"{self.key}.npz"


AF, BRADYCARDIA, SINUS, ACM, CONTROL = "Atrial fibrillation", "Sinus bradycardia", "Sinus rhythm", "ACM", "Control"
REFERENCES = {
    reference.key: reference
    for reference in (
        Reference(
            "chapman",
            "Chapman",
            "Resting 12-lead ECGs of 10 s at 500 Hz, a sample of five rhythms. Features of one lead are of lead II.",
            "Computed by Latido from the Chapman-Shaoxing database (Zheng et al. 2020), CC BY 4.0.",
            "rhythm",
            {"afib": AF, "sb": BRADYCARDIA, "sr": SINUS, "st": "Sinus tachycardia", "af": "Atrial flutter"},
        ),
        Reference(
            "plawiak",
            "Pławiak",
            "Fragments of 10 s of lead MLII at 360 Hz, many from each patient.",
            "Computed by Latido from Pławiak's 2017 fragments of the MIT-BIH Arrhythmia Database "
            "(Moody and Mark 2001), ODC-By 1.0.",
            "rhythm",
            {"nsr": SINUS, "afib": AF},
            rate_hz=360.0,
            lead_count=1,
        ),
        Reference(
            "acm",
            "ACM study",
            "12-lead ECGs of patients with arrhythmogenic cardiomyopathy (ACM) and of their unaffected relatives. "
            "Features of one lead are of lead II.",
            "Computed by Latido from the recordings published with Jiménez-Serrano et al., Biomedical Signal "
            "Processing and Control 101, 107224 (doi:10.1016/j.bspc.2024.107224).",
            "group",
            {"acm": ACM, "control": CONTROL},
        ),
    )
}


def name_age_band(age_years: float | None) -> str | None:
    if age_years is None or not age_years >= 0:
        return None
    first = int(age_years // 10) * 10
    return f"{OLDEST_BAND_YEARS}+" if first >= OLDEST_BAND_YEARS else f"{first}–{first + 9}"


def name_cell_array(curve: str, group: str, sex: str, part: str) -> str:
    """Where a cell's count, mean or variance is in the file of curves. An unknown sex is ""."""
    return f"{curve}|{group}|{sex}|{part}"
