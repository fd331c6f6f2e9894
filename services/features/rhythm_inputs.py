"""What the shipped rhythm model reads: one row for the strip, and one row for each of its beats."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from services.arrays import BoolArray, FloatArray
from services.features.rhythm import measure_own_features, measure_profile
from services.features.rhythm_beats import describe_beats, log_level, outline, remove_trend
from services.features.rhythm_intervals import measure_moments
from services.features.rhythm_strip import BEFORE, P_WAVE, QRS, RATE_HZ, T_WAVE, Strip, between
from services.features.rhythm_traces import standardise
from services.signal.bands import cut_around, split_blocks

QUANTILES = np.array([0, 0.1, 0.25, 0.5, 0.75, 0.9, 1])
CLEAN_NOISE_RATIO = 2.0  # A beat is clean while its noise stays within this factor of the strip's quieter beats'.
SOUND_LIKENESS = np.arctanh(0.85)
EARLY_LOG_RATIO = np.log(0.87)
SPECTRUM_EDGES_HZ = (0, 1.5, 3, 4, 5, 6, 7.5, 9, 12, 16, 24, 40)
FIBRILLATION_BAND_HZ = (3.5, 10.0)

Columns = dict[str, FloatArray]


@dataclass(frozen=True, eq=False)
class RhythmInputs:
    """`row` begins with the 73 published features and the pNNx profile, so the baselines can be scored from it too."""

    row: FloatArray
    beats: FloatArray


def measure_inputs(strip: Strip) -> RhythmInputs:
    columns = describe_beats(strip)
    noise = np.maximum(columns["noise_before"], columns["noise_after"])
    clean = noise < np.quantile(noise, 0.3) + np.log(CLEAN_NOISE_RATIO)
    sound = clean & (columns["qrs_likeness"] > SOUND_LIKENESS)
    table = np.column_stack(list(columns.values()))
    parts = (
        measure_own_features(strip),
        measure_profile(strip),
        _describe_rhythm(strip.rr_ms),
        _describe_rhythm(np.where(sound[:-1] & sound[1:], strip.rr_ms, np.nan)),
        np.quantile(table, QUANTILES[[0, 1, 3, 5, 6]], axis=0).ravel(),
        _describe_ectopy(columns, clean, sound),
        _describe_template(strip),
        outline(strip.template),
        _describe_atria(strip),
        _describe_signal(strip),
    )
    beats = np.hstack([table, outline(strip.beats)])
    return RhythmInputs(np.concatenate(parts).astype(np.float32), beats.astype(np.float32))


def _take_quantiles(values: FloatArray) -> FloatArray:
    known = np.sort(values[~np.isnan(values)])
    if not len(known):
        return np.full(len(QUANTILES), np.nan)
    return np.interp(QUANTILES * (len(known) - 1), np.arange(len(known)), known)


def _describe_rhythm(rr_ms: FloatArray) -> FloatArray:
    """Rate, irregularity, and whether the irregularity has a pattern: fibrillation's has none."""
    levels = _take_quantiles(rr_ms)
    relative = rr_ms / levels[3]
    padded = np.append(relative, [np.nan] * 3)
    lagged = np.array([padded[lag : lag + len(relative)] - relative for lag in (1, 2, 3)])
    changes, spread = measure_moments(lagged), measure_moments(relative)
    known = ~np.isnan(lagged[0])
    pairs = np.array([relative[known], padded[1:-2][known]])
    apart = np.abs(pairs[:, :, None] - pairs[:, None, :])
    count = known.sum()
    alone = [((apart[0] < r).sum() - count + 1, (apart.max(axis=0) < r).sum() - count + 1) for r in (0.03, 0.06, 0.12)]
    nearest = np.sort(apart.max(axis=0))[:, 1] if count > 1 else np.empty(0)
    turns = lagged[0, :-1] * lagged[0, 1:]
    return np.concatenate(
        [
            levels,
            np.delete(levels, 3) / levels[3],
            [(levels[4] - levels[2]) / levels[3], spread.sd, spread.skewness, spread.kurtosis, changes.skewness[0]],
            _take_quantiles(np.abs(lagged[0]))[1:],
            _take_quantiles(np.abs(lagged[1]))[2:5],
            _take_quantiles(np.fmin.reduce(np.abs(lagged)))[3:],
            _take_quantiles(nearest)[2:6],
            changes.sd / (spread.sd + 1e-3),
            [x for singles, doubles in alone for x in (np.log(singles / doubles), doubles / (count**2 + 1))],
            [(turns < 0).sum() / max(1, (~np.isnan(turns)).sum()), known.mean()],
        ]
    )


def _describe_ectopy(columns: Columns, clean: BoolArray, sound: BoolArray) -> FloatArray:
    """How many beats are early, late or odd, and what the most striking of each kind looks like."""
    inner = columns["edge"] == 0
    early = (columns["rr_before"] < EARLY_LOG_RATIO) & (columns["rr_change"] > -EARLY_LOG_RATIO) & inner
    late = (columns["rr_before"] > -2 * EARLY_LOG_RATIO) & inner
    odd = (columns["qrs_likeness"] < SOUND_LIKENESS) & inner
    kinds = (early, early & sound, early & odd, early & odd & clean, odd, odd & clean, late, late & sound, clean, sound)
    shown = ("rr_before", "rr_after", "rr_pair", "rr_drop", "qrs_likeness", "qrs_size", "qrs_sharpness", "qrs_twin")
    table = np.column_stack([columns[x] for x in (*shown, "p_likeness", "t_error", "noise_before", "spike_before")])
    prematurity = np.minimum(columns["rr_change"], -2 * columns["rr_drop"])
    rankings = (
        np.where(inner, prematurity, -np.inf),
        np.where(inner & sound, prematurity, -np.inf),
        np.where(inner & (columns["rr_pair"] > -0.2), columns["qrs_error"] - columns["noise_before"], -np.inf),
        np.where(inner, columns["rr_before"] - 0.2 * columns["spike_before"], -np.inf),
    )
    extremes = [np.append(table[x.argmax()], np.sort(x)[-3:]) for x in rankings]
    values = np.concatenate([np.sum(kinds, axis=1)[:8], np.mean(kinds, axis=1), *extremes])
    return np.where(np.isfinite(values), values, np.nan)


def _describe_template(strip: Strip) -> FloatArray:
    """Widths of the QRS by several rules, and the size and place of the P and T waves."""
    wave = strip.template
    core = wave[between(-0.12, 0.14)]
    slope = np.abs(np.diff(core))
    travelled = np.interp([0.05, 0.1, 0.25, 0.75, 0.9, 0.95], np.cumsum(slope) / slope.sum(), np.arange(len(slope)))
    steep = [np.flatnonzero(slope >= share * slope.max())[[0, -1]] for share in (0.08, 0.15, 0.3)]
    smooth = ndimage.gaussian_filter1d(wave, 2)
    p_wave, t_wave = remove_trend(smooth[between(-0.34, -0.07)]), smooth[between(0.12, 0.48)]
    bump = (smooth - ndimage.gaussian_filter1d(np.clip(wave, -0.2, 0.2), 10))[between(-0.38, -0.08)]
    return np.concatenate(
        [
            travelled,
            travelled[:2:-1] - travelled[:3],
            *([start, end, end - start] for start, end in steep),
            [(np.abs(core) > level).sum() for level in (0.1, 0.25, 0.5)],
            [slope.max(), slope.sum(), core.sum(), np.abs(core).sum(), wave[BEFORE], np.diff(wave[QRS], 2).std()],
            *([x.max(), x.min(), x.argmax(), x.argmin(), np.abs(x).argmax(), x.std()] for x in (p_wave, t_wave, bump)),
        ]
    )


def _describe_atria(strip: Strip) -> FloatArray:
    """Whether the same wave precedes every beat, and the spectrum of what the template leaves unexplained."""
    values = []
    smooth = ndimage.uniform_filter1d(strip.beats[strip.typical], 5, axis=1)
    for part in (P_WAVE, between(-0.2, -0.06), between(-0.4, -0.2), T_WAVE):
        waves = remove_trend(smooth[:, part])
        common, count = np.median(waves, axis=0), len(waves)
        agreement = ((standardise(waves).sum(axis=0) ** 2).sum() - count) / max(1, count * (count - 1))
        values += [agreement, log_level(common.std()) - log_level(np.median((waves - common).std(axis=1)))]
    between_beats = strip.residual.copy()
    index = cut_around(np.arange(len(between_beats)), strip.marks, 10, 12)
    between_beats[index] = np.linspace(between_beats[index[:, 0]], between_beats[index[:, -1]], index.shape[1], axis=1)
    frequencies_hz, power = _estimate_spectrum(between_beats)
    in_band = (frequencies_hz >= FIBRILLATION_BAND_HZ[0]) & (frequencies_hz <= FIBRILLATION_BAND_HZ[1])
    atrial = power[in_band] * frequencies_hz[in_band]
    peak = [frequencies_hz[in_band][atrial.argmax()], atrial.max() / atrial.mean()]
    bands = _sum_bands(frequencies_hz, power)
    return np.concatenate([values, peak, bands, np.diff(bands)])


def _describe_signal(strip: Strip) -> FloatArray:
    seconds = [split_blocks(x, RATE_HZ) for x in (strip.trace, strip.residual, strip.fast_residual)]
    whole = measure_moments(np.array([strip.trace, np.gradient(strip.trace)]))
    two_seconds = measure_moments(split_blocks(strip.trace, 2 * RATE_HZ))
    bands = _sum_bands(*_estimate_spectrum(strip.trace))
    covered = np.nansum(strip.rr_ms) / 1000 / (len(strip.trace) / RATE_HZ)
    return np.concatenate(
        [
            *(_take_quantiles(log_level(x.std(axis=1))) for x in seconds),
            _take_quantiles(two_seconds.kurtosis),
            whole.skewness,
            whole.kurtosis,
            bands - bands.mean(),
            [covered],
        ]
    )


def _estimate_spectrum(trace: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Welch's, with the median of the segments, which a burst of noise does not move."""
    length = 2 * RATE_HZ
    padded = np.pad(trace, (0, max(0, length - len(trace))))
    segments = np.lib.stride_tricks.sliding_window_view(padded, length)[:: length // 2]
    power = np.abs(np.fft.rfft(segments * np.hanning(length + 1)[:-1])) ** 2
    return np.fft.rfftfreq(length, 1 / RATE_HZ), np.median(power, axis=0) + 1e-9


def _sum_bands(frequencies_hz: FloatArray, power: FloatArray) -> FloatArray:
    return np.log(np.add.reduceat(power, np.searchsorted(frequencies_hz, SPECTRUM_EDGES_HZ))[:-1])
