"""The shipped tables, held against the published studies and against what anyone knows of these rhythms."""

import gzip
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from services.analysis import Analysis
from services.cohorts.cautions import list_cautions
from services.cohorts.curves import CURVES, MeanCurve
from services.cohorts.exploration import explore
from services.cohorts.selection import Selection
from services.cohorts.sources import AF, BRADYCARDIA, REFERENCE_SETS, REFERENCES, SINUS, STUDIES, open_reference
from services.errors import CannotAnswerError
from services.features.catalogue import FEATURE_SETS, FEATURES
from services.formats import write_record
from services.library.store import Library
from services.training.reference_tables import build_reference
from tests.services.cohorts.messages import by_code
from tests.synthetic import synthetic_record

BY_TITLE = {title: selection for studies in STUDIES.values() for title, selection in studies.items()}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    library = Library(tmp_path_factory.mktemp("empty"))
    return lambda title, **changes: explore(library, replace(BY_TITLE[title], **changes))


@pytest.mark.parametrize("key", REFERENCES)
def test_a_table_has_its_credit_and_names_no_record(key):
    credit, header = gzip.decompress(REFERENCES[key].locate_table().read_bytes()).decode().splitlines()[:2]
    assert credit == f"# {REFERENCES[key].credit}"
    others = {x for x in header.split(",") if x not in FEATURES and "_flow_" not in x}
    assert others <= {"group", "same_patient", "sex", "age_band", "hrv_too_short"}


def test_the_tables_keep_up_with_the_catalogue():
    wanted = {feature.name for key in REFERENCE_SETS for feature in FEATURE_SETS[key].features}
    assert set(open_reference("chapman").features) == wanted, "run python -m services.training.reference_tables"


def test_every_study_is_shown_as_it_is_written(study):
    for title, selection in BY_TITLE.items():
        exploration = study(title)
        assert not exploration.notes
        assert replace(exploration.selection, feature=selection.feature) == selection


def test_a_slow_heart_has_its_power_at_its_rate_and_fibrillation_varies_more(study):
    assert study("Spectrum").comparison.groups[1].median == pytest.approx(1.0, abs=0.1)
    assert study("HRV").comparison.result.effect.low > 0.8
    assert study("Bicoherence").comparison.result.effect.high < -0.5


def test_mfcc_tell_the_rhythms_apart_better_than_dft_and_dft_than_dct(study):
    results = {x.feature.name: x.result for x in study("MFCC").comparisons}
    assert results.pop("dct_1") is None  # the mean of a band-passed trace, which only rounding could make differ
    clear = [name.split("_")[0] for name, result in results.items() if result.is_significant]
    assert clear.count("mfcc") >= 8 > clear.count("dft") > clear.count("dct")


@pytest.mark.parametrize(("title", "counts"), [("Overall", [41, 46]), ("Women", [18, 28]), ("Men", [23, 18])])
def test_acm_flattens_the_t_wave_in_lead_i(study, title, counts):
    comparison = study(title).comparison
    assert [group.count for group in comparison.groups] == counts
    assert comparison.result.p < 0.01
    assert comparison.result.effect.high < 0


def test_fragments_share_patients_until_one_of_each_is_kept(study):
    facts = study("Hilbert energy").dataset.shared_patients.values["facts"]
    assert {"records": 135, "group": AF, "count": 6} in [fact.values for fact in facts]
    assert by_code(facts)["patients_across_groups"] == {"count": 2}
    apart = study("Hilbert energy", one_per_patient=True).dataset
    assert (apart.shared_patients, apart.size) == (None, 27)


def test_flow_2_changes_the_trace_least_as_published(study):
    medians = study("MSE").values[["mse_flow1_uv2", "mse_flow2_uv2", "mse_flow3_uv2"]].median()
    assert list(medians) == pytest.approx([1291, 572, 1246], rel=0.2)


def test_a_stratified_sample(study):
    def draw(**changes):
        exploration = study("Spectrum", balanced=True, age_from=20, age_to=80, **{"sample": 20} | changes)
        return exploration.source.records.loc[exploration.dataset.ids]

    sample = draw()
    assert list(sample.value_counts(["group", "sex"])) == [10] * 4
    assert set(sample["age_band"]) <= {f"{x}0–{x}9" for x in range(2, 8)}
    assert set(sample.index) < set(draw(sample=40).index)
    assert len(set(sample.index) & set(draw(seed=2).index)) < 15
    short = study("Spectrum", sample=200).dataset
    assert [len(ids) for ids in short.groups.values()] == [158, 200]
    assert by_code(short.notes)["sample_short"] == {"group": AF, "count": 158, "size": 200}


def test_filters(study):
    fast = study("Spectrum", measure="heart_rate_bpm", measure_from=100).dataset.groups
    assert len(fast[AF]) > 30 > len(fast[BRADYCARDIA])
    with pytest.raises(CannotAnswerError) as error:
        study("Spectrum", age_from=60, age_to=30).comparisons  # noqa: B018
    assert "no_record_left" in by_code([error.value.message])


def test_means_exist_for_whole_groups_and_agree_with_the_features(study):
    exploration = study("Overall", features=("hht_envelope_area",), split=True)
    areas = [mean.mean.sum() for mean in exploration.dataset.average("envelope").values()]
    assert areas == pytest.approx([group.mean for group in exploration.comparison.groups], rel=1e-3)
    before_qrs = (CURVES["beat"].axis > -250) & (CURVES["beat"].axis < -80)
    beats = study("Spectrum", groups=(SINUS, AF)).dataset.average("beat")
    assert np.ptp(beats[SINUS].mean[before_qrs]) > 3 * np.ptp(beats[AF].mean[before_qrs])  # the P wave
    with pytest.raises(CannotAnswerError) as error:
        study("Spectrum", sample=20).dataset.average("beat")
    assert error.value.code == "reference_has_no_signals"


def test_pooled_means_equal_the_mean_of_all():
    curves = list(np.random.default_rng(0).normal(size=(9, 4)))
    pooled = MeanCurve.pool([MeanCurve.of(curves[:2]), MeanCurve.of(curves[2:])])
    assert pooled.mean == pytest.approx(np.mean(curves, axis=0))
    assert pooled.margin == pytest.approx(2.306 * np.std(curves, axis=0, ddof=1) / 3, rel=1e-4)


def test_cautions(study):
    def cautions(feature, *chosen):
        exploration = study("HRV", features=chosen or (feature,), feature=feature)
        return by_code(list_cautions(exploration, exploration.comparison))

    assert "all_too_short" in cautions("lf_ms2")
    assert not {"all_too_short", "some_too_short"} & set(cautions("mean_rr_ms", "all:hrv"))
    assert (158, AF) in [(x.values["all"], x.values["group"]) for x in cautions("pr_ms")["values_missing"]["counts"]]


def test_what_a_cohort_lacks_is_dropped_with_a_sentence(study):
    exploration = study("Hilbert energy", features=("all:acm",), sex="male", groups=("Nobody",))
    assert (exploration.selection.features, exploration.selection.sex) == (("all:main",), None)
    assert [x.code for x in exploration.notes] == ["filter_dropped", "group_unknown", "joined"]
    assert "features_not_in_reference" in by_code(exploration.notes)


def test_building_a_table(tmp_path):
    rates = [50, 52, 54, 56, 58, 110]
    rows = [f"secret{k},{'SB' if rate < 60 else 'ST'},person{k // 2}" for k, rate in enumerate(rates)]
    (tmp_path / "labels.csv").write_text("\n".join(["record,rhythm,patient", *rows]))
    records = [synthetic_record(100, rate, age_years=47).keep_leads(["II"]) for rate in rates]
    for k, record in enumerate(records):
        write_record(record, tmp_path / f"secret{k}.hea")
    reference, out = REFERENCES["chapman"], tmp_path / "out"
    build_reference(reference, [tmp_path], out, progress=lambda _: None)

    table = pd.read_csv(reference.locate_table(out), skiprows=1)
    assert sorted(table["heart_rate_bpm"]) == pytest.approx(rates, abs=0.5)
    assert (set(table["age_band"]), sorted(table["same_patient"])) == ({"40–49"}, [1, 1, 2, 2, 3, 3])
    assert not any(word in table.to_csv() for word in ("secret", "person"))
    with np.load(reference.locate_curves(out)) as arrays:
        assert not any("tachycardia" in name for name in arrays)  # the mean of one record would be its signal
        beat = np.mean([Analysis(record).median.trace("II")[::2] for record in records[:5]], axis=0)
        assert arrays[f"beat|{BRADYCARDIA}|female|mean"] == pytest.approx(beat, abs=0.01)


def test_an_empty_address_is_the_first_study(tmp_path):
    assert explore(Library(tmp_path), Selection()).selection == next(iter(BY_TITLE.values()))
