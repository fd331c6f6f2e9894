"""Features that are chosen together: each set of the catalogue, and the parts of one that belong side by side."""

from dataclasses import dataclass

from services.features.catalogue import FEATURE_SETS
from services.messages import N_
from services.normal_ranges import MEASUREMENTS


@dataclass(frozen=True)
class Family:
    title: str
    names: tuple[str, ...]


def _pick(key: str, *prefixes: str) -> tuple[str, ...]:
    return tuple(feature.name for feature in FEATURE_SETS[key].features if feature.name.startswith(prefixes))


MAIN = "all:main"
COEFFICIENTS = {"all:dft": "DFT", "all:dct": "DCT", "all:mfcc": "MFCC"}
FAMILIES = {
    MAIN: Family(N_("Rate, intervals and axis"), MEASUREMENTS),
    "all:spectrum": Family(N_("Shape of the spectrum"), _pick("spectral", "fmp", "useful", "spectral")),
    "all:dft": Family(N_("DFT coefficients"), _pick("spectral", "dft")),
    "all:dct": Family(N_("DCT coefficients"), _pick("spectral", "dct")),
    "all:mfcc": Family(N_("MFCC coefficients"), _pick("spectral", "mfcc")),
    "all:bicoherence": Family(
        N_("Bicoherence"), _pick("bispectral", "sfsb", "bicoherence_significant", "bicoherence_m")
    ),
    **{f"all:{key}": Family(entry.title, _pick(key, "")) for key, entry in FEATURE_SETS.items()},
}
SET_OF = {feature.name: key for key, entry in FEATURE_SETS.items() for feature in entry.features}
