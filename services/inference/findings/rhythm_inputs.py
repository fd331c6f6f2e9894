"""A strip's timing, its odd beats and its atrial activity, as inputs to the findings model."""

import numpy as np
from scipy import fft

from services.arrays import FloatArray
from services.features.resampling import standardise
from services.inference.estimators import name_columns
from services.inference.findings.strip import BEAT_RATE_HZ, BEFORE, STEP, TINY, Strip
from services.signal.numerics import measure_spread, remove_trend, take_quantile, take_quantiles

P_WAVE = slice(BEFORE - 28, BEFORE - 6)
QRS = slice(BEFORE - 8, BEFORE + 9)
T_WAVE = slice(BEFORE + 9, BEFORE + 34)
SAME_SHAPE_CORRELATION = 0.85
ATRIAL_LEADS = ("II", "V1")  # where P, fibrillation and flutter waves show best
# Flutter falls at 4 to 6 Hz and fibrillation at 5 to 9; below lies wander, and above muscle.
ATRIAL_EDGES_HZ = np.array([1, 2.5, 4, 5.5, 7, 9, 12, 18, 35])
SPECTRUM_SAMPLES = 1024
CYCLE = slice(13, 36)  # samples from one atrial wave to the next: 170 to 460 a minute
CLIP_RATIO = 4.0  # to the usual slope; what is steeper is a remnant of a QRS, or an artefact
_CYCLE_BAND = 1 / (1 + (fft.rfftfreq(2 * SPECTRUM_SAMPLES, 1 / BEAT_RATE_HZ).astype(np.float32) / 10) ** 4)
FLOOR_MV = 0.003  # under the step of most converters; keeps the logarithm of a silent stretch in range


def name_rhythm(leads: tuple[str, ...]) -> list[str]:
    """The columns of `describe_rhythm` for a strip of these leads."""
    return [
        *name_columns("rr alike_rr", _INTERVAL_NAMES),
        *name_columns("share", "alike early early_alike"),
        *name_columns("earliest second_earliest oddest second_oddest earliest_alike oddest_p", _BEAT_NAMES),
        *name_columns("median_of_beats spread_of_beats", _BEAT_NAMES[4:]),
        *name_columns("atria", _name_atria(leads)),
    ]


def describe_rhythm(strip: Strip) -> FloatArray:
    usual_s = float(take_quantile(strip.rr_s[~np.isnan(strip.rr_s)]))
    rr_s = np.where(np.isnan(strip.rr_s), usual_s, strip.rr_s)
    likeness, p_likeness, table = _tabulate_beats(strip, rr_s, usual_s)
    alike = likeness >= SAME_SHAPE_CORRELATION
    between_alike = rr_s[alike[:-1] & alike[1:]]
    earliness = table[:, 0] + table[:, 2]
    oddness, unlike = table[:, 5], 9 * ~alike
    early, odd = _pick_beats(-earliness / 0.04), _pick_beats(oddness / 0.15)
    picked = [*early, *odd, _pick_beats(-(earliness + unlike) / 0.04)[0], _pick_beats(-(p_likeness + unlike) / 0.1)[0]]
    return np.concatenate(
        [
            _describe_intervals(rr_s),
            _describe_intervals(between_alike if len(between_alike) >= 2 else rr_s),
            [alike.mean(), (table[:, 0] < -0.15).mean(), (table[alike, 0] < -0.15).sum() / len(alike)],
            (np.array(picked) @ table).ravel(),
            take_quantile(table[:, 4:], axis=0),
            measure_spread(table[:, 4:].T),
            _describe_atria(strip, alike),
        ]
    )


def _pick_beats(scores: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Weights that pick the highest-scoring beat and the runner-up. Near ties blend, so noise cannot flip them."""
    second, first = np.sort(scores)[-2:]
    best, next_best = np.exp(scores - first), np.exp(-np.abs(scores - second))
    return best / best.sum(), next_best / next_best.sum()


_INTERVAL_NAMES = (
    *name_columns("mean median autocorrelation_1 autocorrelation_2 skewness"),
    *name_columns("from_median", "q0 q10 q25 q75 q90 q100"),
    *name_columns("step", "q25 q50 q75 q90 q100"),
    *name_columns("sd second_difference step_over_two largest_drop largest_rise range"),
)


def _describe_intervals(rr_s: FloatArray) -> FloatArray:
    """Statistics of RR on a logarithmic scale, where a change of a tenth is the same at every rate."""
    logs = np.log(np.maximum(rr_s if len(rr_s) > 2 else np.tile(rr_s, 3), 0.1))
    steps = np.diff(logs)
    shares = np.array([0, 0.1, 0.25, 0.5, 0.75, 0.9, 1])
    levels, sizes = take_quantiles(logs, shares), take_quantiles(np.abs(steps), shares)
    centred = logs - logs.mean()
    power = centred @ centred + 1e-4
    spreads = [
        *np.abs(levels[shares != 0.5] - levels[3]),
        *sizes[2:],
        measure_spread(logs),
        np.abs(np.diff(steps)).mean(),
        take_quantile(np.abs(logs[2:] - logs[:-2])),
        max(-steps.min(), 0),
        max(steps.max(), 0),
        np.ptp(rr_s),
    ]
    memory = [centred[lag:] @ centred[:-lag] / power for lag in (1, 2)]
    return np.array([np.log(rr_s.mean()), levels[3], *memory, (centred**3).sum() / power**1.5, *_log(spreads, 0.01)])


_BEAT_NAMES = (
    *name_columns("rr_before rr_after rr_change rr_previous"),
    *name_columns("qrs", "unlikeness distance size sharpness"),
    *name_columns("t p", "correlation distance size"),
)


def _tabulate_beats(strip: Strip, rr_s: FloatArray, usual_s: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each beat's likeness to the template in its QRS and its P wave, and a row of timing and shape for each."""
    before, after = (np.log(np.maximum(x, 0.1) / usual_s) for x in (np.append(usual_s, rr_s), np.append(rr_s, usual_s)))
    timing = [before, after, np.append([0, 0], np.diff(before)[1:]), np.append(0, before[:-1])]
    qrs, t_wave, p_wave = (_compare(strip, part) for part in (QRS, T_WAVE, P_WAVE))
    shape = [np.log(1.002 - qrs[0]), *qrs[1:], *t_wave[:3], *p_wave[:3]]
    return qrs[0], p_wave[0], np.array([*timing, *shape]).T


def _compare(strip: Strip, part: slice) -> FloatArray:
    """Four rows: each beat's correlation with the template, and its relative distance, size and sharpness."""
    waves = np.concatenate([strip.template_mv[None, :, part], strip.beats_mv[:, :, part]])
    waves = remove_trend(waves) if part is P_WAVE else waves - waves.mean(axis=-1, keepdims=True)
    sizes, slopes, distances = (
        np.sqrt(np.einsum("blt,blt->b", x, x)) for x in (waves, np.diff(waves), waves - waves[0])
    )
    sizes, slopes = sizes + FLOOR_MV, slopes + FLOOR_MV
    correlation = (waves * waves[0]).sum(axis=(1, 2)) / (sizes * sizes[0])
    relative = [
        np.log1p(10 * distances / sizes[0]),
        np.log(sizes / sizes[0]),
        np.log(slopes / sizes * sizes[0] / slopes[0]),
    ]
    rows = np.array([correlation, *relative])[:, 1:]
    # A wave that an end of the strip cuts would pass for an odd one.
    whole = strip.holds(part)
    return np.where(whole, rows, take_quantile(rows[:, whole])[:, None]) if whole.any() else rows


def _name_atria(leads: tuple[str, ...]) -> list[str]:
    spectra = ["size", *name_columns("band_from", ATRIAL_EDGES_HZ[:-1]), "peak", "peakedness"]
    cycles = name_columns("cycle", "repeat_1 repeat_2 repeat_3 length size persistence")
    per_lead = [*name_columns("p", "agreement size scatter"), *name_columns("slopes residual", spectra + cycles)]
    if len(leads) == 1:
        return per_lead
    best = [lead for lead in ATRIAL_LEADS if lead in leads]
    return [*name_columns("mean", per_lead), *name_columns("max", per_lead[:3]), *name_columns(best, per_lead)]


def _describe_atria(strip: Strip, alike: np.ndarray) -> FloatArray:
    """Whether one P wave precedes every beat, and what is left between the beats: over all leads, and in the best."""
    chosen = alike & strip.holds(P_WAVE)
    waves = remove_trend(strip.beats_mv[chosen if chosen.sum() >= 2 else slice(None), :, P_WAVE])
    count, shapes = len(waves), standardise(waves)
    agreement = (np.square(shapes.sum(axis=0)).sum(axis=1) - count) / (count * (count - 1))
    common = waves.mean(axis=0)
    p_mv, scatter_mv = measure_spread(common), take_quantile(measure_spread(waves - common), axis=0)
    slopes, residual, kept = _remove_ventricles(strip)
    both = np.concatenate([slopes, residual]) * kept
    usual = take_quantile(np.abs(both), 1 - kept.mean() / 2)
    between = np.concatenate([_describe_spectra(both, usual), _describe_cycles(both, usual, kept)], axis=1)
    p_waves = np.array([agreement, _log(p_mv, FLOOR_MV), _log(scatter_mv, FLOOR_MV)]).T
    per_lead = np.concatenate([p_waves, between[: len(slopes)], between[len(slopes) :]], axis=1)
    if len(strip.leads) == 1:
        return per_lead[0]
    best = [strip.leads.index(lead) for lead in ATRIAL_LEADS if lead in strip.leads]
    return np.concatenate([per_lead.mean(axis=0), per_lead[:, :3].max(axis=0), per_lead[best].ravel()])


def _remove_ventricles(strip: Strip) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The strip's slopes as they are and with the template's taken away, and a weight that blanks each QRS.

    Flutter that is locked to the beats shows only in the first, and fibrillation best in the second.
    """
    slopes = np.diff(strip.samples_mv[:, ::STEP])
    residual, kept = slopes.copy(), np.ones(slopes.shape[1], np.float32)
    centres = np.rint(strip.centres_s * BEAT_RATE_HZ).astype(int).tolist()
    for centre, rest, dominant in zip(
        centres, np.diff(strip.beats_mv - strip.template_mv), strip.dominant, strict=True
    ):
        start, stop = (min(max(centre + reach, 0), len(kept)) for reach in (-25, 45))
        residual[:, start:stop] = rest[:, BEFORE + start - centre : BEFORE + stop - centre]
        kept[max(centre - 7, 0) : max(centre + (8 if dominant else 40), 0)] = 0
    kept[: max(centres[0] - 25, 0)] = kept[-15:] = 0  # there may lie part of a beat that was not counted
    return slopes, residual, kept


def _describe_spectra(slopes: FloatArray, usual: FloatArray) -> FloatArray:
    """For each lead: its size, each band's share, and where and how sharp the atrial peak is."""
    power = np.square(np.abs(fft.rfft(slopes[:, :SPECTRUM_SAMPLES], SPECTRUM_SAMPLES))) + TINY**2
    edges = np.rint(ATRIAL_EDGES_HZ * SPECTRUM_SAMPLES / BEAT_RATE_HZ).astype(int)
    bands = np.add.reduceat(power, edges, axis=1)[:, :-1]
    atrial = power[:, edges[1] : edges[6]]
    atrial = atrial / atrial.sum(axis=1, keepdims=True)
    peaked = np.square(atrial)
    peak = peaked @ np.linspace(0, 1, atrial.shape[1]) / peaked.sum(axis=1)
    size = _log(usual, FLOOR_MV / 3)
    return np.column_stack([size, np.log(bands / bands.sum(axis=1, keepdims=True)), peak, np.log(peaked.sum(axis=1))])


def _describe_cycles(slopes: FloatArray, usual: FloatArray, kept: FloatArray) -> FloatArray:
    """For each lead: how well the waves between beats repeat, at what interval, and how large the repeating part is.

    The autocorrelation is divided by that of the blanking, so a fast ventricular rate does not weaken it.
    """
    limit = CLIP_RATIO * usual[:, None]
    power = np.square(np.abs(fft.rfft(np.concatenate([slopes.clip(-limit, limit), kept[None]]), 2 * SPECTRUM_SAMPLES)))
    power[:-1] *= _CYCLE_BAND
    sums = fft.irfft(power)[:, : 5 * CYCLE.stop]
    covariance = sums[:-1] / (sums[-1] + 0.1 * sums[-1, 0] + 1)
    correlation = covariance / (covariance[:, :1] + TINY**2)
    lags = np.arange(CYCLE.start, CYCLE.stop)
    contrast = correlation[:, lags] - correlation[:, lags // 2]
    chosen = np.exp((contrast - contrast.max(axis=1, keepdims=True)) / 0.05)
    chosen /= chosen.sum(axis=1, keepdims=True)
    repeats = [
        (chosen * (correlation[:, k * lags] - correlation[:, k * lags - lags // 2])).sum(axis=1) for k in (1, 2, 3)
    ]
    size = _log(np.sqrt(np.maximum(repeats[0], 0) * np.abs(covariance[:, 0])), FLOOR_MV / 10)
    return np.column_stack([*repeats, chosen @ np.log(lags), size, measure_spread(correlation[:, 2 * CYCLE.stop :])])


def _log(values: FloatArray | list, floor: float) -> FloatArray:
    return np.log(np.asarray(values) + floor)
