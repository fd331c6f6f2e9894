import numpy as np
import pytest

from services.errors import CannotAnswerError
from services.signal.transforms.bispectrum import estimate_bispectrum

RATE_HZ = 200


def three_tones(locked, blocks=60):
    """Tones at 7, 4 and 11 Hz whose phases are drawn anew every 2 s."""
    generator = np.random.default_rng(0)
    times_s = np.arange(2 * RATE_HZ) / RATE_HZ
    first, second, third = generator.uniform(0, 2 * np.pi, (3, blocks, 1))
    phases = {7: first, 4: second, 11: first + second if locked else third}
    trace = sum(np.cos(2 * np.pi * hz * times_s + phase) for hz, phase in phases.items()).ravel()
    return trace + generator.normal(0, 0.05, trace.size)


def test_locked_phases_are_coherent_and_redrawn_ones_are_not():
    locked, free = (estimate_bispectrum(three_tones(locked), RATE_HZ) for locked in (True, False))
    cell = locked.find_slice(7), locked.find_slice(4)
    assert locked.bicoherence[cell] > 0.95
    assert locked.peak_hz == (7, 4)
    assert free.bicoherence[cell] < free.significance_level


def test_matches_the_definition():
    trace = np.random.default_rng(1).exponential(size=10 * RATE_HZ)
    bispectrum = estimate_bispectrum(trace, RATE_HZ)
    segments = [trace[start : start + 400] for start in range(0, 1601, 200)]
    spectra = np.array([np.fft.fft((x - x.mean()) * np.hanning(401)[:-1]) / 100 for x in segments])
    assert bispectrum.segment_count == 9
    assert bispectrum.significance_level == pytest.approx(0.7149, abs=1e-4)
    assert bispectrum.frequencies_hz[[0, -1]].tolist() == [0.5, 20]
    for first, second in [(1, 1), (3, 17), (40, 40), (25, 2)]:
        triples = spectra[:, first] * spectra[:, second] * spectra[:, first + second].conj()
        assert bispectrum.magnitude[first - 1, second - 1] == pytest.approx(abs(triples.sum()))
        assert bispectrum.bicoherence[first - 1, second - 1] == pytest.approx(abs(triples.sum()) / abs(triples).sum())


def test_a_pulse_train_is_coupled_nearly_everywhere_and_noise_is_not():
    pulses = np.zeros(10 * RATE_HZ)
    pulses[50::370] = 1
    noises = np.random.default_rng(2).normal(size=(100, pulses.size))
    assert estimate_bispectrum(pulses, RATE_HZ).significant_share > 0.9
    assert estimate_bispectrum(pulses, RATE_HZ).count_significant(5.0) >= 38
    shares = [estimate_bispectrum(noise, RATE_HZ).significant_share for noise in noises]
    assert np.mean(shares) == pytest.approx(0.06, abs=0.01)


def test_rounding_error_is_not_taken_for_coupling():
    tone = np.sin(2 * np.pi * 5 * np.arange(10 * RATE_HZ) / RATE_HZ)
    assert estimate_bispectrum(tone, RATE_HZ).significant_share == 0


def test_one_segment_is_refused_and_a_few_give_no_count():
    trace = three_tones(locked=True)
    with pytest.raises(CannotAnswerError) as refusal:
        estimate_bispectrum(trace[:500], RATE_HZ)
    assert refusal.value.code == "bispectrum_one_segment"
    few = estimate_bispectrum(trace[:1000], RATE_HZ)
    assert (few.segment_count, few.significant_share, few.count_significant(7)) == (4, None, None)


def test_band_stops_where_the_sum_would_pass_nyquist():
    bispectrum = estimate_bispectrum(three_tones(locked=True), RATE_HZ, band_hz=80)
    assert bispectrum.frequencies_hz[-1] == 50
    assert bispectrum.count_significant(60) is None


def test_segments_avoid_a_gap():
    trace = three_tones(locked=True, blocks=5)
    trace[900:1000] = np.nan
    assert estimate_bispectrum(trace, RATE_HZ).segment_count == 3 + 4
