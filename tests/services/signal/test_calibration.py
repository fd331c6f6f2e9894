from dataclasses import replace

import numpy as np
import pytest

from services.analysis import Analysis
from services.signal.quality.calibration import cut_calibration
from services.summary import summarise
from tests.synthetic import synthetic_record

ECG = synthetic_record()


def end_with(record, pulse_mv, width_s=0.2):
    tail = np.zeros((len(record.leads), round(0.5 * record.rate_hz)))
    tail[:, 80 : 80 + round(width_s * record.rate_hz)] = pulse_mv
    return replace(record, samples_mv=np.hstack([record.samples_mv, tail]))


def test_the_pulse_and_its_flat_line_are_cut_off():
    cut = cut_calibration(end_with(ECG, 1.0))
    np.testing.assert_array_equal(cut.samples_mv, ECG.samples_mv)
    assert "0.5 s hold the cart's calibration pulse" in cut.warnings[-1]


@pytest.mark.parametrize("record", [ECG, end_with(ECG, 0), end_with(ECG, 3.0), end_with(ECG, 1.0, width_s=0.004)])
def test_a_flat_end_a_clipped_one_or_a_pacing_spike_is_no_pulse(record):
    assert cut_calibration(record) is record


def test_the_pulse_is_in_the_raw_extent_and_in_no_beat_measurement_or_finding():
    small = replace(ECG, samples_mv=ECG.samples_mv / 2)
    plain, pulsed = summarise(Analysis(small)), summarise(Analysis(end_with(small, 1.0)))
    assert pulsed["duration_s"] == plain["duration_s"] + 0.5
    assert pulsed["measurements"].pop("peak_to_peak_mv")["II"] >= 1 > plain["measurements"].pop("peak_to_peak_mv")["II"]
    for key in ("beats_s", "measurements", "findings"):
        assert pulsed[key] == plain[key]
