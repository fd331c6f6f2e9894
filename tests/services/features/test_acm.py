from dataclasses import replace

import numpy as np
import pytest

from services.analysis import Analysis
from services.errors import CannotAnswerError
from services.features.acm import compute_acm, find_state_levels, is_fragmented, measure_components, measure_loop
from tests.synthetic import synthetic_record


def measure(record):
    return compute_acm(Analysis(record), "II")


def test_the_87_features_carry_their_published_names():
    values = measure(synthetic_record())
    assert len(values) == 87
    assert list(values)[:5] == ["midLevel(I)", "difLevel(I)", "RFrag(I)", "TNeg(I)", "TArea(I)"]
    assert list(values)[-5:] == ["C1(PCA(QRS))", "C2(PCA(QRS))", "TWAD", "Num_Rfrag", "Num_TNeg"]
    assert values["RAmp(I)"] == pytest.approx(1.2 * np.cos(np.radians(50)), rel=0.15)
    assert values["RAmp(aVR)"] < 0 < values["TArea(I)"]
    assert values["Num_TNeg"] == 0


def test_inverted_t_waves_are_counted():
    values = measure(synthetic_record(t_mv=-0.4))
    assert values["Num_TNeg"] == 5
    assert values["TWAD"] < 0


def test_a_tilted_circle_is_flat_smooth_and_round():
    angle = np.linspace(0, 2 * np.pi, 500)
    loop = measure_loop(np.array([np.cos(angle), 0.6 * np.sin(angle), 0.8 * np.sin(angle)]), 500)
    assert [loop[key] for key in ("R2", "D1", "S", "RT")] == pytest.approx([1, 0, 1, 1], abs=0.01)


def test_one_dipole_has_no_non_dipolar_share():
    rng = np.random.default_rng(0)
    assert measure_components(rng.normal(size=(12, 3)) @ rng.normal(size=(3, 500)))["C1"] == pytest.approx(0, abs=1e-12)
    assert measure_components(rng.normal(size=(12, 50_000))) == pytest.approx({"C1": 5 / 8, "C2": 1 / 2}, abs=0.01)


def test_state_levels_of_a_square_wave():
    trace = np.repeat([-0.2, 0.9], 500) + np.random.default_rng(0).normal(0, 0.01, 1000)
    assert find_state_levels(trace) == pytest.approx((-0.2, 0.9), abs=0.015)


def test_a_notch_is_fragmentation():
    smooth, shoulder = (np.exp(-(((np.arange(100) - centre) / 6) ** 2)) for centre in (50, 64))
    assert not is_fragmented(smooth, 50)
    assert is_fragmented(smooth + 0.6 * shoulder, 50)


@pytest.mark.parametrize("change", [{"duration_s": 6}, {"duration_s": 40}, {"rate_hz": 1000}, {"rate_hz": 250}])
def test_length_and_rate_change_little(change):
    usual, other = measure(synthetic_record(noise_mv=0)), measure(synthetic_record(noise_mv=0, **change))
    for name in ("TArea(I)", "RAmp(V5)", "D1(VCG)", "R2(VCG)", "RT(VCG(QRS))"):
        assert other[name] == pytest.approx(usual[name], rel=0.1)


def test_a_gap_is_left_out():
    record = synthetic_record()
    samples = record.samples_mv.copy()
    samples[:, 2000:2600] = np.nan
    assert measure(replace(record, samples_mv=samples))["RAmp(II)"] == pytest.approx(
        measure(record)["RAmp(II)"], rel=0.03
    )


def test_what_cannot_be_measured_says_why():
    record = synthetic_record()
    with pytest.raises(CannotAnswerError) as refusal:
        measure(record.keep_leads(record.leads[:-1]))
    assert (refusal.value.code, refusal.value.message.values["leads"]) == ("acm_missing_leads", ["V6"])
    with pytest.raises(CannotAnswerError) as refusal:
        measure(replace(record, samples_mv=record.samples_mv * (np.arange(12) < 11)[:, None]))
    assert (refusal.value.code, refusal.value.message.values["leads"]) == ("acm_unusable_leads", ["V6"])
    with pytest.raises(CannotAnswerError) as refusal:
        measure(record.window(0, 3.4))
    assert refusal.value.code == "acm_few_beats"
