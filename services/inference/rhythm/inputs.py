"""What the shipped rhythm model reads: one row for the strip, and one row for each of its beats."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft, ndimage

from services.arrays import BoolArray, FloatArray
from services.features.resampling import standardise
from services.features.rhythm import (
    BEFORE,
    OWN_FEATURES,
    P_WAVE,
    PROFILE_THRESHOLDS_MS,
    QRS,
    QRS_HALF,
    RATE_HZ,
    T_WAVE,
    RhythmLead,
    between,
    measure_own_features,
    measure_profile,
)
from services.features.rhythm_intervals import measure_moments
from services.inference.estimators import name_columns
from services.signal.numerics import (
    cut_around,
    cut_windows,
    measure_spread,
    remove_trend,
    split_blocks,
    take_quantile,
    take_quantiles,
)

LOCAL_BEATS = 9  # Enough that one early beat and its pause do not move the local median.
NOISE_FLOOR = 0.003  # Of the QRS; keeps the logarithm of a noiseless trace in range.
# A beat's outline: every 20 ms over the P wave, every 10 ms over the QRS, every 30 ms after it.
OUTLINE = np.r_[between(-0.36, -0.08)][::4], np.r_[between(-0.06, 0.1)][::2], np.r_[between(0.12, 0.48)][::6]

QUANTILES = np.array([0, 0.1, 0.25, 0.5, 0.75, 0.9, 1])
BEAT_QUANTILES = (0, 0.1, 0.5, 0.9, 1)
CLEAN_NOISE_RATIO = 2.0  # A beat is clean while its noise stays within this factor of the strip's quieter beats'.
SOUND_LIKENESS = np.arctanh(0.85)
EARLY_LOG_RATIO = np.log(0.87)
SPECTRUM_EDGES_HZ = (0, 1.5, 3, 4, 5, 6, 7.5, 9, 12, 16, 24, 40)
FIBRILLATION_BAND_HZ = (3.5, 10.0)
_take_quantiles = partial(take_quantiles, shares=QUANTILES)
_TAPER = np.hanning(2 * RATE_HZ + 1)[:-1]
_FREQUENCIES_HZ = np.fft.rfftfreq(len(_TAPER), 1 / RATE_HZ)
BEAT_COLUMNS = (
    *("local_rr", "rr_before", "rr_after", "rr_change", "rr_jump", "rr_drop", "rr_pair", "edge"),
    *(f"{wave}_{measure}" for wave in ("qrs", "p", "t") for measure in ("likeness", "size", "error")),
    *("qrs_sharpness", "qrs_twin", "p_like_last"),
    *("noise_before", "noise_after", "spike_before", "spike_after", "wander"),
)

Columns = dict[str, FloatArray]


@dataclass(frozen=True, eq=False)
class RhythmInputs:
    """The model's inputs. `row` begins with the 73 published features and the pNNx profile, for the baselines."""

    row: FloatArray
    beats: FloatArray


def name_inputs() -> tuple[str, ...]:
    """The columns of `measure_inputs`: those of the row, then those of each beat."""
    outline = name_columns("outline", (f"{(k - BEFORE) * 1000 / RATE_HZ:g}ms" for k in np.concatenate(OUTLINE)))
    return (
        *(feature.name for feature in OWN_FEATURES),
        *name_columns("pnn", PROFILE_THRESHOLDS_MS),
        *name_columns("rr sound_rr", _RHYTHM_NAMES),
        *name_columns("over_beats", BEAT_QUANTILES, BEAT_COLUMNS),
        *_ECTOPY_NAMES,
        *name_columns("template", [*_TEMPLATE_NAMES, *outline]),
        *name_columns("atria", _ATRIAL_NAMES),
        *name_columns("signal", _SIGNAL_NAMES),
        *name_columns("beat", [*BEAT_COLUMNS, *outline]),
    )


def measure_inputs(strip: RhythmLead) -> RhythmInputs:
    columns = _describe_timing(strip) | _describe_shape(strip) | _describe_noise(strip)
    noise = np.maximum(columns["noise_before"], columns["noise_after"])
    clean = noise < take_quantile(noise, 0.3) + np.log(CLEAN_NOISE_RATIO)
    sound = clean & (columns["qrs_likeness"] > SOUND_LIKENESS)
    table = np.array([columns[name] for name in BEAT_COLUMNS]).T
    parts = (
        measure_own_features(strip),
        measure_profile(strip),
        _describe_rhythm(strip.rr_ms),
        _describe_rhythm(np.where(sound[:-1] & sound[1:], strip.rr_ms, np.nan)),
        *(take_quantile(table, share, axis=0) for share in BEAT_QUANTILES),
        _describe_ectopy(columns, clean, sound),
        _describe_template(strip),
        _outline(strip.template),
        _describe_atria(strip),
        _describe_signal(strip),
    )
    beats = np.hstack([table, _outline(strip.beats)])
    return RhythmInputs(np.concatenate(parts).astype(np.float32), beats.astype(np.float32))


def _outline(waves: FloatArray) -> FloatArray:
    """Resample beats to fewer points, compressed so that a P wave counts beside the QRS."""
    smooth = ndimage.uniform_filter1d(waves, 4, axis=-1)
    before, qrs, after = OUTLINE
    return np.arcsinh(10 * np.concatenate([smooth[..., before], waves[..., qrs], smooth[..., after]], axis=-1))


def _log_level(values: FloatArray) -> FloatArray:
    return np.log(values + NOISE_FLOOR)


def _describe_timing(strip: RhythmLead) -> Columns:
    log_rr = np.log(np.where(np.isnan(strip.rr_ms), strip.usual_rr_ms, np.maximum(strip.rr_ms, 100)) / 1000)
    local = ndimage.median_filter(log_rr, min(LOCAL_BEATS, len(log_rr)), mode="mirror")
    closed, local = np.concatenate([local[:1], log_rr, local[-1:]]), np.concatenate([local[:1], local])
    before, after = closed[:-1], closed[1:]
    change = after - before
    return {
        "local_rr": local,
        "rr_before": before - local,
        "rr_after": after - local,
        "rr_change": change,
        "rr_jump": np.log(np.abs(change) + 0.01),
        "rr_drop": np.concatenate([[0], change[:-1]]),
        "rr_pair": np.logaddexp(before, after) - np.log(2) - local,
        "edge": np.concatenate([[1.0], np.zeros(len(local) - 2), [1.0]]),
    }


def _describe_shape(strip: RhythmLead) -> Columns:
    qrs = np.concatenate([strip.template[None, QRS], strip.beats[:, QRS]])
    parts = {
        "qrs": qrs,
        "p": remove_trend(strip.smooth_beats[:, P_WAVE]),
        "t": remove_trend(strip.smooth_beats[:, T_WAVE]),
    }
    columns, shapes, sizes = {}, {}, {}
    for name, waves in parts.items():
        shapes[name], sizes[name] = standardise(waves), _log_level(measure_spread(waves))
        columns[f"{name}_likeness"] = np.arctanh(0.995 * shapes[name][1:] @ shapes[name][0])
        columns[f"{name}_size"] = sizes[name][1:] - sizes[name][0]
        columns[f"{name}_error"] = _log_level(measure_spread(waves[1:] - waves[0]))
    sharpness = _log_level(measure_spread(qrs[:, 1:] - qrs[:, :-1])) - sizes["qrs"]
    p_shapes, qrs_shapes = shapes["p"][1:], shapes["qrs"][1:]
    return columns | {
        "qrs_sharpness": sharpness[1:] - sharpness[0],
        "qrs_twin": np.arctanh(0.995 * np.sort(qrs_shapes @ qrs_shapes.T)[:, -2]),
        "p_like_last": np.vecdot(p_shapes, p_shapes[np.arange(len(p_shapes)) - 1]),
    }


def _describe_noise(strip: RhythmLead) -> Columns:
    """Noise is measured away from the QRS, so that an odd beat is not taken for it."""
    fast = np.abs(strip.fast_residual)
    fast.put(strip.marks[:, None] + np.arange(-QRS_HALF, QRS_HALF + 1), 0, mode="clip")
    peaks = np.maximum.reduceat(fast, np.append(0, strip.marks))
    around = cut_around(strip.residual, strip.marks, RATE_HZ, RATE_HZ)
    return {
        "noise_before": _log_level(cut_around(fast, strip.marks, RATE_HZ // 2, 0).mean(axis=1)),
        "noise_after": _log_level(cut_around(fast, strip.marks, 0, RATE_HZ // 2).mean(axis=1)),
        "spike_before": _log_level(peaks[:-1]),
        "spike_after": _log_level(peaks[1:]),
        "wander": _log_level(take_quantile(np.abs(around[:, ::4]), 0.6)),
    }


_RHYTHM_NAMES = (
    *name_columns("ms", QUANTILES),
    *name_columns("over_median", QUANTILES[QUANTILES != 0.5]),
    *name_columns("iqr sd skewness kurtosis change_skewness"),
    *name_columns("change_1", QUANTILES[1:]),
    *name_columns("change_2", QUANTILES[2:5]),
    *name_columns("least_change", QUANTILES[3:]),
    *name_columns("nearest_pair", QUANTILES[2:6]),
    *name_columns("change_sd", (1, 2, 3)),
    *name_columns("within", (0.03, 0.06, 0.12), "entropy matches"),
    *name_columns("turning_share known_share"),
)


def _describe_rhythm(rr_ms: FloatArray) -> FloatArray:
    """Rate, irregularity, and whether the irregularity has a pattern: fibrillation's has none."""
    levels = _take_quantiles(rr_ms)
    relative = rr_ms / levels[3]
    padded = np.append(relative, [np.nan] * 3)
    lagged = np.array([padded[lag : lag + len(relative)] - relative for lag in (1, 2, 3)])
    moments = measure_moments(np.concatenate([relative[None], lagged]))  # the intervals, then their changes
    known = ~np.isnan(lagged[0])
    pairs = np.array([relative[known], padded[1:-2][known]])
    apart = np.abs(pairs[:, :, None] - pairs[:, None, :])
    count, farther = len(pairs[0]), np.maximum(*apart)
    alone = [[np.count_nonzero(x < r) - count + 1 for x in (apart[0], farther)] for r in (0.03, 0.06, 0.12)]
    nearest = np.sort(farther)[:, 1] if count > 1 else np.empty(0)
    turns = lagged[0, :-1] * lagged[0, 1:]
    return np.concatenate(
        [
            levels,
            levels[QUANTILES != 0.5] / levels[3],
            [(levels[4] - levels[2]) / levels[3], moments.sd[0], moments.skewness[0], moments.kurtosis[0]],
            moments.skewness[1:2],
            _take_quantiles(np.abs(lagged[0]))[1:],
            _take_quantiles(np.abs(lagged[1]))[2:5],
            _take_quantiles(np.fmin.reduce(np.abs(lagged)))[3:],
            _take_quantiles(nearest)[2:6],
            moments.sd[1:] / (moments.sd[0] + 1e-3),
            [x for singles, doubles in alone for x in (np.log(singles / doubles), doubles / (count**2 + 1))],
            [(turns < 0).sum() / max(1, (~np.isnan(turns)).sum()), known.mean()],
        ]
    )


_KINDS = name_columns("early early_sound early_odd early_odd_clean odd odd_clean late late_sound clean sound")
_SHOWN = (
    *("rr_before", "rr_after", "rr_pair", "rr_drop", "qrs_likeness", "qrs_size", "qrs_sharpness", "qrs_twin"),
    *("p_likeness", "t_error", "noise_before", "spike_before"),
)
_ECTOPY_NAMES = (
    *name_columns("count", _KINDS[:8]),
    *name_columns("share", _KINDS),
    *name_columns("earliest earliest_sound oddest latest", [*_SHOWN, "third_score", "second_score", "score"]),
)


def _describe_ectopy(columns: Columns, clean: BoolArray, sound: BoolArray) -> FloatArray:
    """How many beats are early, late or odd, and what the most striking of each kind looks like."""
    inner = columns["edge"] == 0
    early = (columns["rr_before"] < EARLY_LOG_RATIO) & (columns["rr_change"] > -EARLY_LOG_RATIO) & inner
    late = (columns["rr_before"] > -2 * EARLY_LOG_RATIO) & inner
    odd = (columns["qrs_likeness"] < SOUND_LIKENESS) & inner
    kinds = (early, early & sound, early & odd, early & odd & clean, odd, odd & clean, late, late & sound, clean, sound)
    table = np.array([columns[x] for x in _SHOWN]).T
    prematurity = np.minimum(columns["rr_change"], -2 * columns["rr_drop"])
    rankings = (
        np.where(inner, prematurity, -np.inf),
        np.where(inner & sound, prematurity, -np.inf),
        np.where(inner & (columns["rr_pair"] > -0.2), columns["qrs_error"] - columns["noise_before"], -np.inf),
        np.where(inner, columns["rr_before"] - 0.2 * columns["spike_before"], -np.inf),
    )
    counts, ranked = np.sum(kinds, axis=1), np.array(rankings)
    extremes = np.concatenate([table[ranked.argmax(axis=1)], np.sort(ranked)[:, -3:]], axis=1)
    values = np.concatenate([counts[:8], counts / len(table), extremes.ravel()])
    return np.where(np.isfinite(values), values, np.nan)


_TEMPLATE_NAMES = (
    *name_columns("travelled", "5% 10% 25% 75% 90% 95% middle_90% middle_80% middle_50%"),
    *name_columns("steeper_than", (0.08, 0.15, 0.3), "start end width"),
    *name_columns("width_above", (0.1, 0.25, 0.5)),
    *name_columns("max_slope total_slope area absolute_area level_at_mark sharpness"),
    *name_columns("p t bump", "max min max_at min_at peak_at spread"),
)


def _describe_template(strip: RhythmLead) -> FloatArray:
    """Widths of the QRS by several rules, and the size and place of the P and T waves."""
    wave = strip.template
    core = wave[between(-0.12, 0.14)]
    slope = np.abs(np.diff(core))
    travelled = np.interp([0.05, 0.1, 0.25, 0.75, 0.9, 0.95], np.cumsum(slope) / slope.sum(), np.arange(len(slope)))
    steep = [np.flatnonzero(slope >= share * slope.max())[[0, -1]] for share in (0.08, 0.15, 0.3)]
    smooth = ndimage.gaussian_filter1d(wave, 2)
    p_wave, t_wave = remove_trend(smooth[between(-0.34, -0.07)]), smooth[between(0.12, 0.48)]
    bump = (smooth - ndimage.gaussian_filter1d(wave.clip(-0.2, 0.2), 10))[between(-0.38, -0.08)]
    waves = (p_wave, t_wave, bump)
    return np.concatenate(
        [
            travelled,
            travelled[:2:-1] - travelled[:3],
            *([start, end, end - start] for start, end in steep),
            [(np.abs(core) > level).sum() for level in (0.1, 0.25, 0.5)],
            [slope.max(), slope.sum(), core.sum(), np.abs(core).sum()],
            [wave[BEFORE], measure_spread(np.diff(wave[QRS], 2))],
            *([x.max(), x.min(), x.argmax(), x.argmin(), np.abs(x).argmax(), measure_spread(x)] for x in waves),
        ]
    )


_ATRIAL_NAMES = (
    *name_columns("p late_p early_p t", "agreement signal_to_noise"),
    *name_columns("peak_hz peak_over_mean"),
    *name_columns("band_from", SPECTRUM_EDGES_HZ[:-1]),
    *name_columns("band_step_at", SPECTRUM_EDGES_HZ[1:-1]),
)


def _describe_atria(strip: RhythmLead) -> FloatArray:
    """Whether the same wave precedes every beat, and the spectrum of what the template leaves unexplained."""
    values = []
    smooth = strip.smooth_beats[1:][strip.typical]
    for part in (P_WAVE, between(-0.2, -0.06), between(-0.4, -0.2), T_WAVE):
        waves = remove_trend(smooth[:, part])
        common, count = take_quantile(waves, axis=0), len(waves)
        agreement = ((standardise(waves).sum(axis=0) ** 2).sum() - count) / max(1, count * (count - 1))
        scatter = take_quantile(measure_spread(waves - common))
        values += [agreement, _log_level(measure_spread(common)) - _log_level(scatter)]
    between_beats = strip.residual.copy()
    index = cut_around(np.arange(len(between_beats)), strip.marks, 10, 12)
    between_beats[index] = np.linspace(between_beats[index[:, 0]], between_beats[index[:, -1]], index.shape[1]).T
    frequencies_hz, power = _estimate_spectrum(between_beats)
    in_band = (frequencies_hz >= FIBRILLATION_BAND_HZ[0]) & (frequencies_hz <= FIBRILLATION_BAND_HZ[1])
    atrial = power[in_band] * frequencies_hz[in_band]
    peak = [frequencies_hz[in_band][atrial.argmax()], atrial.max() / atrial.mean()]
    bands = _sum_bands(frequencies_hz, power)
    return np.concatenate([values, peak, bands, np.diff(bands)])


_SIGNAL_NAMES = (
    *name_columns("trace_level residual_level fast_residual_level kurtosis_in_2s", QUANTILES),
    *name_columns("skewness kurtosis", "trace slope"),
    *name_columns("band_from", SPECTRUM_EDGES_HZ[:-1]),
    "covered_share",
)


def _describe_signal(strip: RhythmLead) -> FloatArray:
    seconds = [split_blocks(x, RATE_HZ) for x in (strip.trace, strip.residual, strip.fast_residual)]
    whole = measure_moments(np.array([strip.trace, np.gradient(strip.trace)]))
    two_seconds = measure_moments(split_blocks(strip.trace, 2 * RATE_HZ))
    bands = _sum_bands(*_estimate_spectrum(strip.trace))
    covered = strip.rr_ms[~np.isnan(strip.rr_ms)].sum() / 1000 / (len(strip.trace) / RATE_HZ)
    return np.concatenate(
        [
            *(_take_quantiles(_log_level(measure_spread(x))) for x in seconds),
            _take_quantiles(two_seconds.kurtosis),
            whole.skewness,
            whole.kurtosis,
            bands - bands.mean(),
            [covered],
        ]
    )


def _estimate_spectrum(trace: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Welch's spectrum, with the median of the segments, which a burst of noise does not move."""
    length = len(_TAPER)
    padded = np.concatenate([trace, np.zeros(max(0, length - len(trace)))])
    segments = cut_windows(padded, np.arange(0, len(padded) - length + 1, length // 2), length)
    power = np.square(np.abs(fft.rfft(segments * _TAPER)))
    return _FREQUENCIES_HZ, take_quantile(power, axis=0) + 1e-9


def _sum_bands(frequencies_hz: FloatArray, power: FloatArray) -> FloatArray:
    return np.log(np.add.reduceat(power, np.searchsorted(frequencies_hz, SPECTRUM_EDGES_HZ))[:-1])
