"""Features that are chosen together: each set of the catalogue, and the parts of one that belong side by side."""

from dataclasses import dataclass

from services.features.catalogue import FEATURE_SETS
from services.normal_ranges import MEASUREMENTS


@dataclass(frozen=True)
class Family:
    title: str
    names: tuple[str, ...]


def _pick(key: str, *beginnings: str) -> tuple[str, ...]:
    return tuple(feature.name for feature in FEATURE_SETS[key].features if feature.name.startswith(beginnings))


MAIN = "all:main"
COEFFICIENTS = {"all:dft": "DFT", "all:dct": "DCT", "all:mfcc": "MFCC"}
FAMILIES = {
    MAIN: Family("Rate, intervals and axis", MEASUREMENTS),
    "all:spectrum": Family("Shape of the spectrum", _pick("spectral", "fmp", "useful", "spectral")),
    **{key: Family(f"{name} coefficients", _pick("spectral", name.lower())) for key, name in COEFFICIENTS.items()},
    "all:bicoherence": Family("Bicoherence", _pick("bispectral", "sfsb", "bicoherence_significant", "bicoherence_m")),
    **{f"all:{key}": Family(entry.title, _pick(key, "")) for key, entry in FEATURE_SETS.items()},
}
SET_OF = {feature.name: key for key, entry in FEATURE_SETS.items() for feature in entry.features}
