"""The reference tables (features of public databases, without signals or record names) and the studies on them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from services.cohorts.families import COEFFICIENTS
from services.cohorts.selection import Selection
from services.features.catalogue import DEFAULT_SETS
from services.inference.estimators import MODELS_DIR
from services.messages import N_

REFERENCE_DIR = MODELS_DIR / "reference"
# The per-lead set alone would make the tables four times as large.
REFERENCE_SETS = (*DEFAULT_SETS, "rhythm")
# Curves are kept only as means over these cells. Finer ones would hold single records, which are signals.
CELL_COLUMNS = ["group", "sex"]
OLDEST_BAND_YEARS = 90  # databases hide exact ages from here on


@dataclass(frozen=True)
class Reference:
    """`groups` maps what the database's labels.csv says in `column`, in lower case, to the group's name."""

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


# The English names of groups are also their keys, in the tables and in addresses.
AF, FLUTTER, SINUS = N_("Atrial fibrillation"), N_("Atrial flutter"), N_("Sinus rhythm")
BRADYCARDIA, TACHYCARDIA = N_("Sinus bradycardia"), N_("Sinus tachycardia")
ACM, CONTROL = N_("ACM"), N_("Control")
_CHAPMAN = Reference(
    "chapman",
    "Chapman",
    N_("Resting 12-lead ECGs of 10 s at 500 Hz, a sample of five rhythms. Features of one lead are of lead II."),
    N_("Computed by Latido from the Chapman-Shaoxing database (Zheng et al. 2020), CC BY 4.0."),
    "rhythm",
    {"afib": AF, "sb": BRADYCARDIA, "sr": SINUS, "st": TACHYCARDIA, "af": FLUTTER},
)
_PLAWIAK = Reference(
    "plawiak",
    "Pławiak",
    N_("Fragments of 10 s of lead MLII at 360 Hz, many from each patient."),
    N_(
        "Computed by Latido from Pławiak's 2017 fragments of the MIT-BIH Arrhythmia Database "
        "(Moody and Mark 2001), ODC-By 1.0."
    ),
    "rhythm",
    {"nsr": SINUS, "afib": AF},
    rate_hz=360.0,
    lead_count=1,
)
_ACM = Reference(
    "acm",
    N_("ACM study"),
    N_(
        "12-lead ECGs of patients with arrhythmogenic cardiomyopathy (ACM) and of their unaffected relatives. "
        "Features of one lead are of lead II."
    ),
    N_(
        "Computed by Latido from the recordings published with Jiménez-Serrano et al., Biomedical Signal "
        "Processing and Control 101, 107224 (doi:10.1016/j.bspc.2024.107224)."
    ),
    "group",
    {"acm": ACM, "control": CONTROL},
)
REFERENCES = {reference.key: reference for reference in (_CHAPMAN, _PLAWIAK, _ACM)}

_RHYTHMS = Selection("chapman", by="group", groups=(AF, BRADYCARDIA))
_FRAGMENTS = Selection("plawiak", by="group", groups=(SINUS, AF), features=("all:hilbert",))
_RELATIVES = Selection("acm", by="group", groups=(ACM, CONTROL), features=("all:acm",), feature="TArea(I)")
DEFAULT_STUDY = replace(_RHYTHMS, features=("all:spectrum",), feature="fmp_fft_hz")
# Ready-made comparisons, by subject and title.
STUDIES = {
    N_("AF against sinus bradycardia"): {
        N_("Spectrum"): DEFAULT_STUDY,
        N_("MFCC"): replace(_RHYTHMS, features=tuple(COEFFICIENTS), plot="coefficients"),
        N_("Bicoherence"): replace(_RHYTHMS, features=("all:bicoherence",), feature="bicoherence_significant_share"),
        N_("HRV"): replace(_RHYTHMS, features=("all:hrv",), feature="rmssd_ms"),
    },
    N_("Sinus against AF"): {N_("Hilbert energy"): replace(_FRAGMENTS, feature="hht_envelope_area")},
    N_("ACM against controls"): {
        N_("Overall"): _RELATIVES,
        N_("By sex"): replace(_RELATIVES, split=True),
        N_("Women"): replace(_RELATIVES, sex="female"),
        N_("Men"): replace(_RELATIVES, sex="male"),
    },
    N_("Filter flows"): {
        N_("Paired fMP"): replace(DEFAULT_STUDY, plot="paired"),
        N_("MSE"): replace(_RHYTHMS, features=("all:filters",), plot="mse"),
    },
}


def name_age_band(age_years: float | None) -> str | None:
    if age_years is None or not age_years >= 0:
        return None
    first = int(age_years // 10) * 10
    return f"{OLDEST_BAND_YEARS}+" if first >= OLDEST_BAND_YEARS else f"{first}–{first + 9}"


def name_cell_array(curve: str, group: str, sex: str, part: str) -> str:
    """Where a cell's count, mean or variance is in the file of curves. An unknown sex is ""."""
    return f"{curve}|{group}|{sex}|{part}"
