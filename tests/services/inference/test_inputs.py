"""The names of the models' inputs: that they match the values, and that loading holds a file to them."""

import numpy as np
import pytest

from services.analysis import Analysis
from services.errors import LatidoError
from services.features.acm import prepare_acm_trace
from services.inference.acm import model as acm
from services.inference.acm import model as markov
from services.inference.estimators import MODELS_DIR, load_model, read_model, write_model
from services.inference.findings import model as findings
from services.inference.findings.lead_sets import ANY_LEAD_MODEL, MODEL_LEADS
from services.inference.findings.strip import cut_strip
from services.inference.rhythm import model as rhythm
from services.inference.rhythm.inputs import measure_inputs
from tests.synthetic import regular_beats, synthetic_record

FINDINGS_LEADS = MODEL_LEADS | {ANY_LEAD_MODEL: ("V3",)}
INPUTS = {rhythm.MODEL_FILE: rhythm.INPUTS, acm.MODEL_FILE: acm.INPUTS} | {
    f"findings-{key}.npz": findings.name_inputs(key) for key in FINDINGS_LEADS
}


@pytest.fixture(scope="module")
def analysis():
    """Ten beats a second apart with an axis of 0°, except that the fifth is ventricular and comes 0.4 s early."""
    beats_s = regular_beats(60)
    beats_s[4] -= 0.4
    return Analysis(synthetic_record(beats_s=beats_s, ectopic=(4,), axis_deg=0, r_mv=1.0, age_years=61, sex="male"))


def name_findings_inputs(analysis, key):
    strip = cut_strip(analysis.clean, analysis.beats, FINDINGS_LEADS[key], 0, 10)
    return dict(zip(findings.name_inputs(key), findings.describe_strip(strip, analysis.record), strict=True))


@pytest.mark.parametrize("file", INPUTS)
def test_a_shipped_model_names_each_input_once(file):
    assert read_model(MODELS_DIR / file)["inputs"] == INPUTS[file]
    assert len(set(INPUTS[file])) == len(INPUTS[file])


@pytest.mark.parametrize("key", FINDINGS_LEADS)
def test_the_findings_inputs_mean_what_they_are_called(analysis, key):
    values = name_findings_inputs(analysis, key)
    logarithms = {
        "rr/median": 1,
        "rr/range": 0.8,
        "alike_rr/mean": 1,
        "earliest/rr_before": 0.6,
        "oddest/rr_after": 1.4,
    }
    assert {name: np.exp(values[name]) for name in logarithms} == pytest.approx(logarithms, abs=0.04)
    assert (values["share/alike"], values["share/early"]) == pytest.approx((0.9, 0.1))
    assert values["median_of_beats/t/correlation"] > 0.95
    assert 20 < values["qt/by_level/0.5"] < values["qt/by_level/0.98"] < 45  # in samples of 10 ms
    assert (values["age_years"], values["sex"]) == (61, 1)


def test_the_findings_inputs_name_the_right_lead(analysis):
    values = name_findings_inputs(analysis, "twelve")
    assert (values["median/I/0ms"], values["median/I/-400ms"]) == pytest.approx((1, 0), abs=0.12)
    heights_mv = [0.1 * np.sinh(values[f"{lead}/qrs_max"]) for lead in ("I", "II", "aVL")]
    assert heights_mv == pytest.approx([1, 0.5, 0.75], abs=0.12)
    assert values["aVR/t_min"] < -1 < 1 < values["I/t_max"]
    assert np.degrees(values["qrs_area/axis"]) == pytest.approx(-30, abs=10)  # measured from 30°
    assert values["atria/max/p/agreement"] >= values["atria/II/p/agreement"] > 0.9


def test_the_rhythm_inputs_mean_what_they_are_called(analysis):
    inputs = measure_inputs(rhythm.cut_strip(analysis, "I", 0, 10))
    values = dict(zip(rhythm.INPUTS, [*inputs.row, *inputs.beats[4]], strict=True))
    expected = {
        "rr_mean": 1000,
        "rr/ms/0.0": 600,
        "rr/ms/1.0": 1400,
        "sound_rr/ms/0.0": 1000,
        "rr/known_share": 8 / 9,
        "over_beats/1/edge": 1,
        "count/early_odd": 1,
        "share/odd": 0.1,
        "earliest/rr_before": np.log(0.6),
        "signal/covered_share": 0.9,
        "beat/rr_after": np.log(1.4),
    }
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=0.05)
    assert values["template/outline/0ms"] == pytest.approx(np.arcsinh(10 * values["template/level_at_mark"]))
    assert values["atria/p/agreement"] > 0.9


def test_the_markov_series_mean_what_they_are_called():
    frames = markov.build_frames(prepare_acm_trace(Analysis(synthetic_record(axis_deg=0, r_mv=1.0))))
    series = dict(zip(markov.SERIES, frames.T, strict=True))
    peak = series["level/I"].argmax()
    assert (series["level/I"][peak], series["level/II"][peak]) == pytest.approx((1, 0.5), abs=0.1)
    assert series["slope/I"][peak - 1] > 0 > series["slope/I"][peak + 1]
    assert series["curvature/I"].argmin() == peak
    assert series["component/1"].std() > series["component/2"].std() > series["component/3"].std()


@pytest.mark.parametrize(
    ("stored", "difference"),
    [(("a", "c", "b"), (2, "c", "b")), (("a", "b"), (3, "—", "c")), (("a", "b", "c", "d"), (4, "d", "—"))],
)
def test_other_inputs_are_refused_with_the_first_difference(tmp_path, stored, difference):
    write_model(tmp_path / "model.npz", {"inputs": stored, "bias": 1})
    assert load_model(tmp_path, "model.npz", stored) == {"bias": 1}
    with pytest.raises(LatidoError) as refusal:
        load_model(tmp_path, "model.npz", ("a", "b", "c"))
    assert refusal.value.code == "model_inputs_differ"
    assert tuple(refusal.value.message.values[key] for key in ("number", "fitted", "computed")) == difference


@pytest.mark.parametrize(
    ("file", "use"),
    [
        (rhythm.MODEL_FILE, rhythm.classify_rhythm),
        (acm.MODEL_FILE, acm.screen_acm),
        ("findings-limb.npz", lambda _, folder: findings.read_findings_model(folder, "limb")),
    ],
)
def test_each_model_checks_the_file_in_the_folder_given(tmp_path, analysis, file, use):
    write_model(tmp_path / file, {"inputs": INPUTS[file][::-1]})
    with pytest.raises(LatidoError) as refusal:
        use(analysis, tmp_path)
    assert refusal.value.code == "model_inputs_differ"


@pytest.mark.parametrize("file", INPUTS)
def test_a_file_without_names_loads_only_with_the_inputs_of_the_first_release(tmp_path, file):
    write_model(tmp_path / file, {"bias": 1})
    assert load_model(tmp_path, file, INPUTS[file]) == {"bias": 1}
    with pytest.raises(LatidoError) as refusal:
        load_model(tmp_path, file, INPUTS[file][::-1])
    assert refusal.value.code == "model_unnamed"


def test_a_model_is_read_once_until_it_is_written_again(tmp_path):
    write_model(tmp_path / "model.npz", {"inputs": ("a",), "bias": 1})
    assert load_model(tmp_path, "model.npz", ("a",)) is load_model(tmp_path, "model.npz", ("a",))
    write_model(tmp_path / "model.npz", {"inputs": ("a",), "bias": 2})
    assert load_model(tmp_path, "model.npz", ("a",)) == {"bias": 2}
