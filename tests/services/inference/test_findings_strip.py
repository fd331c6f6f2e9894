from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from services.analysis import Analysis
from services.inference.findings.rhythm_inputs import describe_rhythm
from services.inference.findings.shape_inputs import describe_shape
from services.inference.findings.strip import BEFORE, cut_strip
from services.leads import INDEPENDENT_LEADS
from services.library.examples import load_resting
from tests.synthetic import synthetic_record


def cut(record, leads=INDEPENDENT_LEADS):
    analysis = Analysis(record)
    return cut_strip(analysis.clean, analysis.beats, leads, 0, 10)


@pytest.mark.parametrize("rate_hz", [100, 250, 360])
def test_the_inputs_of_a_real_ecg_do_not_depend_on_its_rate(rate_hz):
    record = load_resting()
    slower = signal.resample(record.samples_mv, round(record.duration_s * rate_hz), axis=1)
    original, copy = cut(record), cut(replace(record, samples_mv=slower, rate_hz=float(rate_hz)))
    np.testing.assert_allclose(copy.median_mv, original.median_mv, atol=0.02)
    for describe in (describe_rhythm, describe_shape):
        assert np.median(np.abs(describe(copy) - describe(original))) < 0.01


def test_the_median_beat_keeps_its_size_and_ignores_an_ectopic_beat():
    plain, ectopic = (cut(synthetic_record(axis_deg=0, r_mv=1.0, ectopic=x), ("I",)) for x in ((), (4,)))
    assert plain.median_mv.max() == pytest.approx(1.0, abs=0.1)
    assert abs(plain.median_mv.argmax() - BEFORE) <= 1
    np.testing.assert_allclose(ectopic.median_mv, plain.median_mv, atol=0.03)


def test_an_unnamed_lead_looks_the_same_at_any_scale_and_either_way_up():
    strip = cut(synthetic_record(), ("II",))
    other = replace(strip, samples_mv=-7 * strip.samples_mv)
    np.testing.assert_allclose(other.normalise().median_mv, strip.normalise().median_mv, atol=0.02)


@pytest.mark.parametrize("settings", [{"duration_s": 2.7}, {"heart_rate_bpm": 200}, {"heart_rate_bpm": 22}])
def test_every_input_has_a_value_on_an_extreme_record(settings):
    strip, usual = cut(synthetic_record(noise_mv=0, **settings)), cut(synthetic_record())
    for describe in (describe_rhythm, describe_shape):
        assert np.isfinite(describe(strip)).all()
        assert describe(strip).shape == describe(usual).shape
