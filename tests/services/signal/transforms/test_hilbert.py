import numpy as np
import pytest
from scipy import signal

from services.errors import CannotAnswerError
from services.signal.transforms.hilbert import (
    decompose,
    estimate_hilbert_spectrum,
    find_envelope,
    find_maxima,
    map_energy,
)

TIMES_S = np.arange(5000) / 500


def analyse(trace, mode_count=3):
    return estimate_hilbert_spectrum(decompose(trace, 500), mode_count)


def test_a_chirp_has_its_own_frequency_and_amplitude_at_each_instant():
    spectrum = analyse(0.5 * signal.chirp(TIMES_S, 5, 10, 35), mode_count=1)
    inner = slice(500, -500)
    np.testing.assert_allclose(spectrum.frequency_hz[0, inner], 5 + 3 * TIMES_S[inner], atol=0.3)
    np.testing.assert_allclose(spectrum.energy_mv2[0, inner], 0.25, atol=0.01)
    surface = map_energy(spectrum, column_count=100)
    ridge_hz = surface.frequencies_hz[surface.energy_mv2.argmax(axis=0)]
    np.testing.assert_allclose(ridge_hz[10:-10], 5 + 3 * surface.times_s[10:-10], atol=1)


def test_a_tone_fills_one_bin_of_the_envelope():
    envelope = find_envelope(analyse(2 * np.cos(2 * np.pi * 12.5 * TIMES_S)))
    assert envelope.frequencies_hz[envelope.energy_mv2.argmax()] == 12.5
    assert envelope.area_mv2_hz == pytest.approx(4, rel=0.01)


def test_each_second_finds_the_crest_of_a_modulated_tone():
    maxima = find_maxima(analyse((1 + 0.5 * np.sin(2 * np.pi * TIMES_S)) * np.cos(2 * np.pi * 25 * TIMES_S)))
    np.testing.assert_allclose(maxima.times_s, np.arange(10) + 0.25, atol=0.02)
    np.testing.assert_allclose(maxima.energy_mv2, 1.5**2, rtol=0.02)
    np.testing.assert_allclose(maxima.frequencies_hz, 25, atol=0.3)


def test_a_beat_cut_by_an_end_does_not_inflate_the_envelope():
    def area(shift_s):
        phase_s = (TIMES_S[:4800] + shift_s) % 1 - 0.5
        return find_envelope(
            analyse(np.exp(-((phase_s / 0.04) ** 2)) * np.cos(2 * np.pi * 20 * phase_s), 1)
        ).area_mv2_hz

    assert area(0.5) == pytest.approx(area(0.2), rel=0.1)


def test_a_part_of_a_second_has_no_maximum():
    assert find_maxima(analyse(np.cos(2 * np.pi * 25 * TIMES_S[:1400]))).times_s.size == 2


def test_modes_above_the_band_are_refused():
    with pytest.raises(CannotAnswerError) as refusal:
        find_envelope(analyse(np.cos(2 * np.pi * 125 * TIMES_S), mode_count=1))
    assert (refusal.value.code, refusal.value.message.values["top_hz"]) == ("hilbert_modes_too_fast", 50)
