"""Synthetic noise of the four kinds that spoil an ECG."""

import math

import numpy as np
from scipy import fft, ndimage

from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.messages import N_

NOISE_KINDS = {
    "wander": N_("Baseline wander"),
    "muscle": N_("Muscle noise"),
    "motion": N_("Electrode motion"),
    "mains50": N_("Mains, 50 Hz"),
    "mains60": N_("Mains, 60 Hz"),
}
WANDER_HZ = (0.05, 0.4)  # breathing and slow movement
MUSCLE_HZ = (20.0, 150.0)
MOTION_JOLTS_PER_S = 1.5
MOTION_DECAY_S = (0.04, 0.4)  # a tug on an electrode shifts its potential at once, and it creeps back
MOTION_RISE_S = 0.012


def synthesise_noise(kind: str, clean_mv: FloatArray, rate_hz: float, snr_db: float, *, seed: int = 0) -> FloatArray:
    """Noise whose variance is that of the clean trace, less `snr_db` decibels."""
    random, count = np.random.default_rng(seed), len(clean_mv)
    if kind == "wander":
        noise = _band_noise(random, count, rate_hz, WANDER_HZ)
    elif kind == "muscle":
        effort = np.exp(0.5 * _band_noise(random, count, rate_hz, (0.1, 1.0)))  # muscles tense in bursts
        noise = _band_noise(random, count, rate_hz, MUSCLE_HZ) * effort
    elif kind == "motion":
        noise = _motion_artefact(random, count, rate_hz)
    else:
        mains_hz = float(kind.removeprefix("mains"))
        if mains_hz >= rate_hz / 2:
            raise CannotAnswerError(
                "hum_above_nyquist",
                "A record sampled at {rate_hz:g} Hz cannot hold {mains_hz:g} Hz hum. Choose another kind of noise.",
                rate_hz=rate_hz,
                mains_hz=mains_hz,
            )
        noise = np.sin(2 * np.pi * (mains_hz * np.arange(count) / rate_hz + random.random()))
    return (noise - noise.mean()) / noise.std() * clean_mv.std() * 10 ** (-snr_db / 20)


def _band_noise(random: np.random.Generator, count: int, rate_hz: float, band_hz: tuple[float, float]) -> FloatArray:
    """Gaussian noise of unit variance, cut from a stretch long enough to hold the band's slowest waves."""
    size = fft.next_fast_len(max(count, round(2 * rate_hz / band_hz[0])), real=True)
    frequencies_hz = fft.rfftfreq(size, 1 / rate_hz)
    inside = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
    noise = fft.irfft(fft.rfft(random.standard_normal(size)) * inside, size)
    return noise[:count] / noise.std()


def _motion_artefact(random: np.random.Generator, count: int, rate_hz: float) -> FloatArray:
    noise = np.zeros(count)
    for start in random.integers(0, count, math.ceil(MOTION_JOLTS_PER_S * count / rate_hz)):
        elapsed_s = np.arange(count - start) / rate_hz
        noise[start:] += random.standard_normal() * np.exp(-elapsed_s / random.uniform(*MOTION_DECAY_S))
    return ndimage.gaussian_filter1d(noise, MOTION_RISE_S * rate_hz)
