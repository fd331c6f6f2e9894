"""Synthetic noise of the four kinds that spoil an ECG, and what each flow makes of it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from services.arrays import FloatArray, IntArray
from services.errors import CannotAnswerError
from services.signal.flows import FlowSettings, apply_flow, mse_uv2

NOISE_KINDS = {
    "wander": "Baseline wander",
    "muscle": "Muscle noise",
    "motion": "Electrode motion",
    "mains50": "Mains, 50 Hz",
    "mains60": "Mains, 60 Hz",
}
WANDER_HZ = (0.05, 0.4)  # breathing and slow movement
MUSCLE_HZ = (20.0, 150.0)
MOTION_JOLTS_PER_S = 1.5
MOTION_DECAY_S = (0.04, 0.4)  # a tug on an electrode shifts its potential at once, and it creeps back
MOTION_RISE_S = 0.012
LEVEL_S = 0.02  # ST and PR levels are means over this long, as a reader's eye takes them


@dataclass(frozen=True)
class Landmarks:
    """For each beat, the samples of its R peak, of the level before the QRS, and of J + 60 ms."""

    r: IntArray
    level: IntArray
    st: IntArray


@dataclass(frozen=True)
class NoiseTrial:
    """One flow on one noisy trace. R and ST are None where there are no beats to measure them on."""

    filtered_mv: FloatArray
    snr_gain_db: float
    mse_uv2: float
    r_kept: float | None
    st_shift_uv: float | None


def synthesise_noise(kind: str, clean_mv: FloatArray, rate_hz: float, snr_db: float, *, seed: int = 0) -> FloatArray:
    """Noise whose variance is that of the clean trace, less `snr_db` decibels."""
    random, count = np.random.default_rng(seed), len(clean_mv)
    if kind == "wander":
        noise = _band_noise(random, count, rate_hz, WANDER_HZ)
    elif kind == "muscle":
        effort = np.exp(0.5 * _band_noise(random, count, rate_hz, (0.1, 1.0)))  # muscles tense in bursts
        noise = _band_noise(random, count, rate_hz, MUSCLE_HZ) * effort
    elif kind == "motion":
        noise = _jolts(random, count, rate_hz)
    else:
        mains_hz = float(kind.removeprefix("mains"))
        if mains_hz >= rate_hz / 2:
            raise CannotAnswerError(
                f"A record sampled at {rate_hz:g} Hz cannot hold {mains_hz:g} Hz hum. Choose another kind of noise."
            )
        noise = np.sin(2 * np.pi * (mains_hz * np.arange(count) / rate_hz + random.random()))
    return (noise - noise.mean()) / noise.std() * clean_mv.std() * 10 ** (-snr_db / 20)


def try_flow(
    clean_mv: FloatArray, noise_mv: FloatArray, rate_hz: float, flow: str, settings: FlowSettings, beats: Landmarks
) -> NoiseTrial:
    """The noise left is the flow's output with the noise less its output without; R and ST show the distortion."""
    filtered = apply_flow(clean_mv + noise_mv, rate_hz, flow, settings)
    left = filtered - apply_flow(clean_mv, rate_hz, flow, settings)
    gain_db = 10 * math.log10(noise_mv.var() / max(left.var(), 1e-18))
    mse = mse_uv2(clean_mv + noise_mv, filtered)
    if not len(beats.r):
        return NoiseTrial(filtered, gain_db, mse, None, None)
    (r_before, st_before), (r_after, st_after) = (_measure(x, rate_hz, beats) for x in (clean_mv, filtered))
    r_kept = float(np.median(r_after / r_before)) if np.all(r_before) else None
    return NoiseTrial(filtered, gain_db, mse, r_kept, float(np.abs(st_after - st_before).mean() * 1000))


def _measure(trace: FloatArray, rate_hz: float, beats: Landmarks) -> tuple[FloatArray, FloatArray]:
    """Each beat's R height and ST level, against the level before its QRS."""
    smooth = ndimage.uniform_filter1d(trace, max(1, round(LEVEL_S * rate_hz)))
    return trace[beats.r] - smooth[beats.level], smooth[beats.st] - smooth[beats.level]


def _band_noise(random: np.random.Generator, count: int, rate_hz: float, band_hz: tuple[float, float]) -> FloatArray:
    """Gaussian noise of unit variance, cut from a stretch long enough to hold the band's slowest waves."""
    size = fft.next_fast_len(max(count, round(2 * rate_hz / band_hz[0])), real=True)
    frequencies_hz = fft.rfftfreq(size, 1 / rate_hz)
    inside = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
    noise = fft.irfft(fft.rfft(random.standard_normal(size)) * inside, size)
    return noise[:count] / noise.std()


def _jolts(random: np.random.Generator, count: int, rate_hz: float) -> FloatArray:
    noise = np.zeros(count)
    for start in random.integers(0, count, math.ceil(MOTION_JOLTS_PER_S * count / rate_hz)):
        elapsed_s = np.arange(count - start) / rate_hz
        noise[start:] += random.standard_normal() * np.exp(-elapsed_s / random.uniform(*MOTION_DECAY_S))
    return ndimage.gaussian_filter1d(noise, MOTION_RISE_S * rate_hz)
