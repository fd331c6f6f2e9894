"""Where a comparison's records come from: the library, or a reference table of a public database's features."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from services.analysis import Analysis
from services.cohorts.curves import FLOW_FEATURES, MeanCurve, measure_after_flow, measure_curve, name_column
from services.cohorts.groupings import UNGROUPED, Grouping, list_groupings
from services.cohorts.selection import COEFFICIENTS, FAMILIES, SET_OF, Selection
from services.diagnosis.feature_rows import compute_row
from services.errors import CannotAnswerError, LatidoError
from services.features.acm import YES_NO
from services.features.base import Feature
from services.features.catalogue import DEFAULT_SETS, FEATURES
from services.inference.estimators import MODELS_DIR
from services.library.listing import TABLE_PREFIX
from services.library.results import READING, Computation, Result
from services.library.store import Library
from services.messages import N_, Message
from services.normal_ranges import MEASUREMENTS
from services.once import once
from services.signal.flows import FLOW_NAMES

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


AGE = Feature("age_years", N_("Age"), N_("years"), N_("As the file or the label table gives it"), decimals=0)
# What a set's row says beside its numbers.
TOO_SHORT, NOTES, LEAD = "hrv_too_short", "notes", "lead"
_FLOW_OF = {name_column(name, flow): flow for name in FLOW_FEATURES for flow in FLOW_NAMES}


class NotComputedError(LatidoError):
    """The library can give the answer once these computations have run on these records, `count` of which lack them."""

    def __init__(self, record_ids: Sequence[str], computations: Sequence[Computation], count: int) -> None:
        super().__init__(
            Message(
                "cohort_not_computed",
                "{count:,} of these records are not analysed yet. Compute them on the page first.",
                count=count,
            )
        )
        self.record_ids, self.computations, self.count = record_ids, computations, count


@dataclass(frozen=True, eq=False)
class CohortSource(ABC):
    """A cohort. `records` has a row for each, with at least name, sex, age_band, patient, rate_hz and duration_s."""

    title: str
    records: pd.DataFrame

    @once
    def groupings(self) -> dict[str, Grouping]:
        return list_groupings(self.records)

    @once
    def traits(self) -> dict[str, tuple[Grouping, str]]:
        """The groups that a filter can require or exclude, by their keys in an address. Sex and age have their own."""
        offered = {key: x for key, x in self.groupings.items() if key not in ("sex", "age_band", UNGROUPED)}
        return {f"{key}:{group}": (x, group) for key, x in offered.items() for group in x.members}

    @once
    def families(self) -> dict[str, tuple[str, ...]]:
        """The names of each family's features, as far as they can be compared here."""
        found = {key: tuple(x for x in family.names if x in self.features) for key, family in FAMILIES.items()}
        return {key: names for key, names in found.items() if names}

    @property
    @abstractmethod
    def features(self) -> Mapping[str, Feature]:
        """The features that can be compared here."""

    @abstractmethod
    def read_columns(self, ids: pd.Index, names: Sequence[str], lead: str | None) -> pd.DataFrame:
        """These columns, and LEAD, TOO_SHORT and each one's `name_notes` where they are known."""

    @abstractmethod
    def average(self, curve: str, groups: Mapping[str, pd.Index], lead: str | None) -> dict[str, MeanCurve]:
        """The mean curve of each group that has one."""

    @abstractmethod
    def count_leads(self, ids: Iterable[str]) -> set[int]:
        """The numbers of leads that these records have."""

    def has(self, column: str) -> bool:
        return bool(self.records[column].notna().any())

    def is_yes_no(self, name: str) -> bool:
        return name in YES_NO or (name.startswith(TABLE_PREFIX) and set(self.records[name].dropna()) <= {0, 1})


@dataclass(frozen=True, eq=False)
class ReferenceSource(CohortSource):
    reference: Reference

    @once
    def features(self) -> dict[str, Feature]:
        return {name: feature for name, feature in FEATURES.items() if name in self.records}

    def read_columns(self, ids: pd.Index, names: Sequence[str], lead: str | None) -> pd.DataFrame:
        return self.records.reindex(ids, columns=[*names, LEAD, TOO_SHORT])

    def average(self, curve: str, groups: Mapping[str, pd.Index], lead: str | None) -> dict[str, MeanCurve]:
        cells = self.records[CELL_COLUMNS].fillna("")
        sizes, means = cells.value_counts(), dict[str, MeanCurve]()
        with np.load(self.reference.locate_curves()) as arrays:
            for name, ids in groups.items():
                chosen = cells.loc[ids].value_counts()
                if (chosen != sizes[chosen.index]).any():
                    raise CannotAnswerError(
                        "reference_has_no_signals",
                        "A reference table holds no signals, only the means of whole groups and of their women and "
                        "men. Clear the sample and the other filters, or import the recordings.",
                    )
                parts = [
                    MeanCurve(int(arrays[key("count")]), arrays[key("mean")], arrays[key("variance")])
                    for group, sex in chosen.index
                    if (key := partial(name_cell_array, curve, group, sex))("mean") in arrays
                ]
                means |= {name: MeanCurve.pool(parts)} if parts else {}
        return means

    def count_leads(self, ids: Iterable[str]) -> set[int]:
        return {self.reference.lead_count}


@dataclass(frozen=True, eq=False)
class LibrarySource(CohortSource):
    library: Library

    @once
    def features(self) -> dict[str, Feature]:
        numbers = [name for name in self.records.select_dtypes("number") if name.startswith(TABLE_PREFIX)]
        given = [Feature(name, name.removeprefix(TABLE_PREFIX), "", N_("From the label table")) for name in numbers]
        return FEATURES | {feature.name: feature for feature in (AGE, *given)}

    def read_columns(self, ids: pd.Index, names: Sequence[str], lead: str | None) -> pd.DataFrame:
        columns = self.records.reindex(ids, columns=[x for x in names if x not in SET_OF and x not in _FLOW_OF])
        wanted = group_by_computation(names, lead)
        for owned, results in zip(wanted.values(), self.read_results(list(ids), list(wanted)), strict=True):
            rows = pd.DataFrame(results, ids, columns=[*owned, LEAD, TOO_SHORT, NOTES])
            rows = rows.rename(columns={NOTES: name_notes(owned[0])})
            columns = rows.astype(dict.fromkeys(owned, float)).combine_first(columns)
        return columns.reindex(ids)

    def average(self, curve: str, groups: Mapping[str, pd.Index], lead: str | None) -> dict[str, MeanCurve]:
        ids = [record_id for members in groups.values() for record_id in members]
        results = dict(zip(ids, self.read_results(ids, [define_curve(curve, lead)])[0], strict=True))
        curves = {name: [results[x].get("values") for x in members] for name, members in groups.items()}
        known = {name: [values for values in found if values is not None] for name, found in curves.items()}
        return {name: MeanCurve.of(found) for name, found in known.items() if found}

    def count_leads(self, ids: Iterable[str]) -> set[int]:
        entries = self.library.listing().entries
        return {len(entries[x].summary.leads) for x in ids if x in entries} - {0}

    def read_results(self, ids: Sequence[str], computations: Sequence[Computation]) -> list[list[Result]]:
        """For each computation, the records' results in order."""
        known = [self.library.cached(ids, computation) for computation in computations]
        if lacking := sum(not all(x in results for results in known) for x in ids):
            raise NotComputedError(ids, computations, lacking)
        return [[results[x] for x in ids] for results in known]


@cache
def open_reference(key: str) -> ReferenceSource:
    reference = REFERENCES[key]
    table = pd.read_csv(reference.locate_table(), skiprows=1).rename(columns={"same_patient": "patient"})
    table.index = table.index.astype(str).astype(object)
    table["group"] = table["group"].map({name: name for name in reference.groups.values()})  # text to Message
    constants = {"name": None, LEAD: "II", "rate_hz": reference.rate_hz, "duration_s": reference.duration_s}
    unknown = {name: None for name in ("sex", "age_band", "patient") if name not in table}
    return ReferenceSource(reference.title, table.copy().assign(**constants, **unknown), reference)


@lru_cache(maxsize=2)
def open_cohort(library: Library, cohort: str, _revision: Hashable) -> LibrarySource:
    """A cohort of the library, or all of it for "". It is kept for as long as the library stays at this revision."""
    records = library.table(cohort or None)
    bands = records["age_years"].map(name_age_band)
    return LibrarySource(cohort or N_("All records"), records.assign(age_band=bands), library)


def name_notes(feature: str) -> str:
    """The column that says why a feature has no value. The main measurements come without one."""
    return f"{NOTES} on {None if feature in MEASUREMENTS else SET_OF.get(feature)}"


def group_by_computation(names: Sequence[str], lead: str | None) -> dict[Computation, list[str]]:
    """Each computation with the columns that it gives. The import has done the reading, so that one is preferred."""
    owned: dict[Computation, list[str]] = {}
    for name in names:
        if name in MEASUREMENTS:
            owned.setdefault(READING, []).append(name)
        elif name in SET_OF:
            owned.setdefault(_define_set(SET_OF[name], lead), []).append(name)
        elif name in _FLOW_OF:
            owned.setdefault(_define_flow(_FLOW_OF[name], lead), []).append(name)
    return owned


@cache
def define_curve(key: str, lead: str | None) -> Computation:
    return Computation(f"curve {key} {lead}", partial(_measure_curve, key=key, lead=lead))


@cache
def _define_set(key: str, lead: str | None) -> Computation:
    return Computation(f"features {key} {lead}", partial(compute_row, sets=[key], lead=lead))


@cache
def _define_flow(flow: str, lead: str | None) -> Computation:
    return Computation(f"flow {flow} {lead}", partial(measure_after_flow, flow=flow, lead=lead))


def _measure_curve(analysis: Analysis, key: str, lead: str | None) -> Result:
    return {"values": measure_curve(analysis, key, lead)}
