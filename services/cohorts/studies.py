"""Comparisons that are one click away, on the reference tables."""

from dataclasses import dataclass, replace

from services.cohorts.families import COEFFICIENTS
from services.cohorts.reference import ACM, AF, BRADYCARDIA, CONTROL, SINUS
from services.cohorts.selection import Selection


@dataclass(frozen=True)
class Study:
    subject: str
    title: str
    selection: Selection


_RHYTHMS = Selection("chapman", by="group", groups=(AF, BRADYCARDIA))
_FRAGMENTS = Selection("plawiak", by="group", groups=(SINUS, AF))
_RELATIVES = Selection("acm", by="group", groups=(ACM, CONTROL), features=("all:acm",), feature="TArea(I)")
_BY_SUBJECT = {
    "AF against sinus bradycardia": {
        "Spectrum": replace(_RHYTHMS, features=("all:spectrum",), feature="fmp_fft_hz"),
        "MFCC": replace(_RHYTHMS, features=tuple(COEFFICIENTS), plot="coefficients"),
        "Bicoherence": replace(_RHYTHMS, features=("all:bicoherence",), feature="bicoherence_significant_share"),
        "HRV": replace(_RHYTHMS, features=("all:hrv",), feature="rmssd_ms"),
    },
    "Sinus against AF": {"Hilbert energy": replace(_FRAGMENTS, features=("all:hilbert",), feature="hht_envelope_area")},
    "ACM against controls": {
        "Overall": _RELATIVES,
        "By sex": replace(_RELATIVES, split=True),
        "Women": replace(_RELATIVES, sex="female"),
        "Men": replace(_RELATIVES, sex="male"),
    },
    "Filter flows": {
        "Paired fMP": replace(_RHYTHMS, features=("all:spectrum",), plot="paired", feature="fmp_fft_hz"),
        "MSE": replace(_RHYTHMS, features=("all:filters",), plot="mse"),
    },
}
STUDIES = [
    Study(subject, title, selection) for subject, studies in _BY_SUBJECT.items() for title, selection in studies.items()
]
