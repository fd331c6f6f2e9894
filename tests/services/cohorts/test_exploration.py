"""A cohort in the library, from its label table to its exports."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from services.analysis import Analysis
from services.cohorts.cautions import list_cautions
from services.cohorts.curves import measure_after_flow
from services.cohorts.exploration import explore, explore_exactly
from services.cohorts.export import tabulate_records, tabulate_statistics
from services.cohorts.groupings import OTHERS
from services.cohorts.selection import Selection
from services.cohorts.sources import NotComputedError
from services.cohorts.statistics import STUDENT
from services.errors import LatidoError
from services.execution.tasks import Progress
from services.formats import write_record
from services.library.importing import ImportRequest, import_recordings
from services.library.listing import RecordFilter, select
from services.library.organising import add_tags
from services.library.store import Library
from services.spreadsheets import write_csv
from tests.services.cohorts.messages import by_code
from tests.synthetic import synthetic_record

SLOW, FAST = "=<b>slow</b>", "fast"
RATES = {SLOW: [48, 50, 52, 53, 55, 57], FAST: [102, 104, 107, 109, 111]}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    rows = [("record", "group", "patient", "weight")]
    for group, rates in RATES.items():
        for rate in rates:
            record = synthetic_record(100, rate, age_years=rate / 2, sex="male" if rate % 2 else "female")
            write_record(record.keep_leads(["I", "II"]), folder / f"r{rate}.hea")
            rows.append((f"r{rate}", group, f"Quixote{min(rate, 107)}", rate + 10))
    with (folder / "labels.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    library = Library(tmp_path_factory.mktemp("library"))
    import_recordings(library, ImportRequest([folder], cohort="Study", jobs=1))
    return library


def open_cohort(library, **choices):
    return explore(library, Selection(cohort="Study", **choices))


def compute(library, read, **choices):
    """`read` of an exploration, after the work that it first asks for."""
    with pytest.raises(NotComputedError) as lack:
        read(open_cohort(library, **choices))
    library.compute_missing(lack.value.record_ids, lack.value.computations, Progress(), jobs=1)
    return read(open_cohort(library, **choices))


def read_csv(sheet):
    write_csv(sheet, file := io.BytesIO())
    return list(csv.DictReader(io.StringIO(file.getvalue().decode())))


def test_a_cohort_opens_on_its_tables_groups_with_the_imports_measurements(library):
    exploration = open_cohort(library)
    assert (exploration.selection.groups, exploration.selection.feature) == ((SLOW, FAST), "heart_rate_bpm")
    for group in exploration.comparison.groups:
        assert sorted(group.values) == pytest.approx(RATES[group.name], abs=0.5)
    [fact] = exploration.dataset.shared_patients.values["facts"]
    assert (fact.code, fact.values) == ("patients_in_group", {"records": 5, "group": FAST, "count": 3})


def test_other_features_are_computed_once_and_only_for_the_sample(library):
    comparison = compute(library, lambda x: x.comparison, features=("mean_rr_ms",), sample=5)
    assert sorted(comparison.groups[1].values) == pytest.approx(sorted(60_000 / np.array(RATES[FAST])), abs=3)
    with pytest.raises(NotComputedError) as lack:
        open_cohort(library, features=("all:hrv",)).comparisons  # noqa: B018
    assert lack.value.count == 1


def test_a_feature_that_these_records_cannot_give_says_why(library):
    cautions = compute(library, lambda x: list_cautions(x, x.comparison), features=("all:vcg",))
    assert by_code(cautions)["values_missing"]["counts"][0].values == {"n": 6, "all": 6, "group": SLOW}
    cause = by_code(cautions)["commonest_reason"]["reason"]
    assert cause.values["error"].code == "vcg_lacks_leads"
    assert cause.render(lambda _: "Causa. Remedio.") == "Causa"


def test_age_and_the_tables_numbers_are_features_and_filters(library):
    exploration = open_cohort(library, features=("table:Weight", "age_years"), age_from=25, age_to=52, sex="female")
    assert [sorted(x.values) for x in exploration.comparison.groups] == [[60, 62], [112, 114]]
    assert exploration.comparison.result is None


def test_a_record_in_two_groups_is_in_neither(library):
    ids = {name: record_id for record_id, name in library.table()["name"].items()}
    add_tags(library, [ids["r48"], ids["r50"]], ["one"])
    add_tags(library, [ids["r50"], ids["r52"]], ["two"])
    dataset = open_cohort(library, by="tags", groups=("one", "two", OTHERS)).dataset
    assert (list(dataset.groups["one"]), len(dataset.groups[OTHERS])) == ([ids["r48"]], 8)
    assert by_code(dataset.notes) == {"in_several_groups": {"count": 1}}
    assert open_cohort(library, having=("tags:one",), without=("tags:two",)).dataset.size == 1


@pytest.mark.parametrize(
    ("asked", "code"),
    [
        ({"cohort": "Renamed"}, "cohort_gone"),
        ({"reference": "none"}, "cohort_gone"),
        ({"cohort": "Study", "by": "table:Gone"}, "comparison_changed"),
        ({"cohort": "Study", "by": "table:Group", "groups": (FAST, "gone")}, "comparison_changed"),
        ({"cohort": "Study", "having": ("tags:gone",)}, "comparison_changed"),
        ({"cohort": "Study", "features": ("table:Gone",)}, "comparison_changed"),
    ],
)
def test_nothing_is_exported_in_place_of_what_is_missing(library, asked, code):
    with pytest.raises(LatidoError) as caught:
        explore_exactly(library, Selection(**asked))
    assert caught.value.code == code
    assert explore_exactly(library, open_cohort(library).selection).dataset.size == 11


def test_a_measurements_limits_keep_the_records_that_the_library_lists(library):
    for rate in RATES[SLOW] + RATES[FAST]:
        listed = select(library.index(), RecordFilter(cohort="Study", low=rate, high=rate))
        limited = open_cohort(library, measure="heart_rate_bpm", measure_from=rate, measure_to=rate)
        assert limited.dataset.size == len(listed) == 1


def test_mean_beats(library):
    means = compute(library, lambda x: x.dataset.average("beat"), lead="I")
    assert means[FAST].count == 5
    assert means[FAST].mean.max() == pytest.approx(1.2 * np.cos(np.radians(50)), rel=0.15)


def test_a_marked_record_meets_its_own_cohort_or_else_a_reference(library):
    member = library.table("Study").index[0]
    assert explore(library, Selection(record=member)).selection.cohort == "Study"
    stranger = library.add_record(synthetic_record(100, 66).keep_leads(["I"])).id
    exploration = explore(library, Selection(record=stranger, features=("heart_rate_bpm", "fmp_fft_hz")))
    assert exploration.selection.reference == "chapman"
    assert exploration.marked_values["heart_rate_bpm"] == pytest.approx(66, abs=0.5)
    ways = by_code(list_cautions(exploration, exploration.comparisons[1]))["marked_unlike"]["ways"]
    assert [way.code for way in ways] == ["unlike_rate", "unlike_lead"]


def test_an_interval_from_one_lead_is_not_set_against_twelve_without_a_caution(tmp_path):
    library, record = Library(tmp_path), synthetic_record(100, 66)
    one, twelve = (library.add_record(x).id for x in (record.keep_leads(["I"]), record))

    def warn(marked, feature, reference="chapman"):
        exploration = explore(library, Selection(reference, record=marked, feature=feature))
        cautions = by_code(list_cautions(exploration, exploration.comparison))
        if "fewer_leads_read_shorter" not in cautions:
            return None
        return [cautions["marked_lead_count_differs"][whose].values["count"] for whose in ("own", "leads")]

    assert warn(one, "qrs_ms") == [1, 12]
    assert warn(twelve, "qt_ms", "plawiak") == [12, 1]
    assert [warn(one, "heart_rate_bpm"), warn(twelve, "qrs_ms"), warn(None, "qrs_ms")] == [None] * 3


def test_a_flow_is_measured_after_it_has_run():
    record = synthetic_record(250, 60).keep_leads(["II"])
    wandering = Analysis(replace(record, samples_mv=record.samples_mv + np.sin(2 * np.pi * 0.2 * record.times_s)))
    kept, removed = measure_after_flow(wandering, "2"), measure_after_flow(wandering, "3")
    assert kept["fmp_fft_hz_flow_2"] == pytest.approx(0.2)
    assert removed["fmp_fft_hz_flow_3"] >= 1
    assert removed["qrs_height_mv_flow_3"] == pytest.approx(np.ptp(record.samples_mv), rel=0.15)


def test_the_exported_records_give_the_exported_statistics(library):
    exploration = open_cohort(library)
    records, statistics = read_csv(tabulate_records(exploration)), read_csv(tabulate_statistics(exploration))
    slow, fast = ([float(x["heart_rate_bpm"]) for x in records if x["group"] == name] for name in (f"'{SLOW}", FAST))
    assert (statistics[0]["test"], statistics[0]["n: fast"]) == (STUDENT, "5")
    assert float(statistics[0]["p"]) == pytest.approx(stats.ttest_ind(slow, fast).pvalue, rel=1e-3)
    assert exploration.dataset.shared_patients in statistics[0]["cautions"]
    assert "Quixote" not in str([records, statistics])
