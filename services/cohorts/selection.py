"""Everything that the explorer shows, as the page's address holds it, and the families of features to choose from."""

import csv
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self
from urllib.parse import urlencode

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


Names = tuple[str, ...]
MOST_NAMES = 2000  # more than the catalogue has features
LARGEST_WHOLE = 10**9
# These change what is drawn, but neither the records nor the statistics.
_DISPLAY = ("plot", "feature", "against", "log", "record")


@dataclass(frozen=True)
class Selection:
    """What to compare and how to show it. `explore` resolves it against the cohort, and chooses wherever it is None.

    The cohort is the `reference` table, else the library's `cohort`, where "" stands for the whole library.
    """

    reference: str | None = None
    cohort: str | None = None
    by: str | None = None
    groups: Names | None = None
    split: bool = False
    features: Names | None = None
    lead: str | None = None

    sex: str | None = None
    age_from: float | None = None
    age_to: float | None = None
    having: Names = ()
    without: Names = ()
    measure: str | None = None
    measure_from: float | None = None
    measure_to: float | None = None

    one_per_patient: bool = False
    sample: int | None = None
    balanced: bool = False
    seed: int = 1

    plot: str = "box"
    feature: str | None = None
    against: str | None = None
    log: bool = False
    first_flow: str = "1"
    second_flow: str = "2"
    record: str | None = None

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """Read an address's query or the controls' values. A value of the wrong type counts as not given."""
        parsed = {x.name: _parse(values[x.name], x.type) for x in fields(cls) if values.get(x.name) is not None}
        if values.get("cohort") == "":  # the whole library
            parsed["cohort"] = ""
        return cls(**{name: value for name, value in parsed.items() if value is not None})

    @property
    def query(self) -> str:
        """The query string of an address, with the fields that differ from their defaults."""
        changed = {x.name: value for x in fields(self) if (value := getattr(self, x.name)) != x.default}
        return urlencode({name: _write(value) for name, value in changed.items()}, safe=":,")

    def without_display(self) -> Self:
        return replace(self, **{name: getattr(Selection, name) for name in _DISPLAY})


def _parse(raw: Any, kind: Any) -> Any:
    if kind is bool:
        return raw in (True, "true")
    if kind in (Names, Names | None):
        return _parse_names(raw)
    if kind in (str, str | None):
        return raw if raw and isinstance(raw, str) else None
    try:
        number = float(raw)
    except (TypeError, ValueError, OverflowError):
        return None
    if not math.isfinite(number):
        return None
    return number if kind == float | None else int(min(max(number, 0), LARGEST_WHOLE))


def _parse_names(raw: Any) -> Names | None:
    try:
        names = next(csv.reader([raw]), []) if isinstance(raw, str) else list(raw)
    except (csv.Error, TypeError):
        return None
    return tuple(dict.fromkeys(name for name in names[:MOST_NAMES] if isinstance(name, str)))


def _write(value: Any) -> str:
    if isinstance(value, tuple):  # as a line of CSV, since a name may hold a comma
        return ",".join('"' + x.replace('"', '""') + '"' if {*x} & {*',"\r\n'} else x for x in value)
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.15g}" if isinstance(value, float) else str(value)
