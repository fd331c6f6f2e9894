"""The 81 features per lead of the published one-vs-rest classifiers (Jiménez-Serrano et al., 2022).

All leads are measured at once, on the record's one list of beats, so the 30 interval features are alike in every lead.
"""

from itertools import pairwise

import numpy as np

from services.analysis import Analysis
from services.arrays import FloatArray, IntArray
from services.features import rhythm_intervals as intervals
from services.features.base import Feature, FeatureSet, FeatureValues, require_heartbeat
from services.features.resampling import band_pass, resample, standardise
from services.messages import N_
from services.signal.numerics import bridge_gaps, cut_around

RATE_HZ = 200  # Five samples a cycle at the top of the band.
BAND_HZ = (0.5, 40.0)
MAX_DURATION_S = 15.0
MIN_BEATS = 2
HALF_TEMPLATE = RATE_HZ // 10  # ±100 ms.
R_SEARCH = RATE_HZ // 20  # A lead's own extremum lies within 50 ms of the beat's mark.
T_SEARCH_S = (0.1, 0.4)
T_SEARCH_RR_SHARE = 0.6  # At fast rates, ends the search before the next P wave.
MIN_TEMPLATE_CORRELATION = 0.75
QRS_ONSET_SLOPE_SHARE = 0.1  # The QRS starts where its slope first passes this share of its steepest.
MAX_T_DESCENT_S = 0.2  # The tangent of a flat T wave would otherwise meet the baseline anywhere.
WELCH_SEGMENT_S = 4  # Resolves 0.25 Hz, enough for the ±0.5 Hz share.
SPECTRUM_EDGES_HZ = np.arange(0, 31, 2)


_SLOPE = "mV/s", N_("Signed; 0 where that part is empty.")
_PER_TEMPLATE = (
    ("sign", N_("sign"), "", N_("+1 where the wave points up, −1 where it points down.")),
    (
        "rejected",
        N_("beats rejected"),
        "%",
        N_("Beats correlating under {least} with the mean wave.", least=MIN_TEMPLATE_CORRELATION),
    ),
    ("rmse", N_("RMSE"), "mV", N_("Root mean square difference between the kept beats and their mean.")),
    ("max_d1", N_("steepest slope"), "mV/s", N_("Largest absolute first derivative.")),
    ("max_d2", N_("sharpest bend"), "mV/s²", N_("Largest absolute second derivative.")),
    ("max_slope_before", N_("largest slope before the extrema"), *_SLOPE),
    ("min_slope_before", N_("smallest slope before the extrema"), *_SLOPE),
    ("max_slope_between", N_("largest slope between the extrema"), *_SLOPE),
    ("min_slope_between", N_("smallest slope between the extrema"), *_SLOPE),
    ("max_slope_after", N_("largest slope after the extrema"), *_SLOPE),
    ("min_slope_after", N_("smallest slope after the extrema"), *_SLOPE),
    ("dominant", N_("dominant extremum"), "", N_("1 where the earlier of its two extrema is the larger, else 2.")),
)
_LEAD_FEATURES = (
    Feature("r_mean", N_("Mean R voltage"), "mV", N_("Signed, at the lead's dominant QRS extremum.")),
    Feature("r_sd", N_("SD of R voltage"), "mV", N_("The R voltage's spread from beat to beat.")),
    Feature("t_mean", N_("Mean T voltage"), "mV", N_("Signed, at the largest deflection 100 to 400 ms after R.")),
    Feature("t_sd", N_("SD of T voltage"), "mV", N_("The T voltage's spread from beat to beat.")),
    Feature(
        "qt_mean",
        N_("Mean QT in this lead"),
        "ms",
        N_("To where the T wave's tangent meets zero; coarser than the QT."),
    ),
    Feature("qt_sd", N_("SD of QT in this lead"), "ms", N_("The spread of the time from R peak to T peak.")),
    *(
        Feature(
            f"qtc_{key}",
            N_("QTc ({formula}) in this lead", formula=name),
            "ms",
            N_("That QT, corrected for the mean RR."),
        )
        for key, name in (("bazett", "Bazett"), ("fridericia", "Fridericia"), ("framingham", "Framingham"))
    ),
    Feature("t_r_ratio", N_("T/R ratio"), "", N_("Size of the T template's peak over the R template's.")),
    *(
        Feature(f"{wave.lower()}_{key}", N_("{wave} template, {feature}", wave=wave, feature=label), unit, meaning)
        for wave in ("R", "T")
        for key, label, unit, meaning in _PER_TEMPLATE
    ),
    *intervals.STATISTICS,
    *intervals.LORENZ,
    *intervals.POINCARE,
    Feature("dominant_hz", N_("Dominant frequency"), "Hz", N_("Peak of the Welch spectrum.")),
    Feature("dominant_share", N_("Power near the dominant frequency"), "%", N_("Share of power within 0.5 Hz of it.")),
    *(
        Feature(
            f"power_{low}_{high}_hz",
            N_("Power from {low} to {high} Hz", low=low, high=high),
            "%",
            N_("Share of the Welch spectrum."),
        )
        for low, high in pairwise(SPECTRUM_EDGES_HZ.tolist())
    ),
    *intervals.COMPLEXITY,
)
FEATURES = tuple(Feature(f"lead_{x.name}", x.label, x.unit, x.meaning) for x in _LEAD_FEATURES)
NAMES = tuple(feature.name for feature in FEATURES)


def measure_leads(samples_mv: FloatArray, rate_hz: float, beat_times_s: FloatArray) -> FloatArray:
    """(leads, 81) in the order of NAMES, from the first 15 s of raw (leads, time); NaN where it cannot be measured."""
    samples_mv = samples_mv[:, : round(MAX_DURATION_S * rate_hz)]
    times_s = beat_times_s[beat_times_s < samples_mv.shape[1] / rate_hz]
    rr_ms = _find_intervals(samples_mv, rate_hz, times_s)
    if len(times_s) < MIN_BEATS or np.isnan(rr_ms).all():
        return np.full((len(samples_mv), len(NAMES)), np.nan)
    traces = band_pass(resample(bridge_gaps(samples_mv), rate_hz, RATE_HZ), RATE_HZ, *BAND_HZ)
    rhythm = (intervals.measure_statistics(rr_ms), intervals.measure_lorenz(rr_ms), intervals.measure_poincare(rr_ms))
    with np.errstate(invalid="ignore", divide="ignore"):
        waves = _measure_waves(traces, np.round(times_s * RATE_HZ).astype(int), np.nanmean(rr_ms) / 1000)
        rows = [*waves, *np.concatenate(rhythm), *_measure_spectrum(traces), *intervals.measure_complexity(rr_ms)]
    values = np.empty((len(traces), len(NAMES)))
    for column, row in enumerate(rows):
        values[:, column] = row
    values[~np.isfinite(values) | (np.ptp(traces, axis=1, keepdims=True) < 1e-6)] = np.nan
    return values


def compute_leadwise(analysis: Analysis, lead: str) -> FeatureValues:
    require_heartbeat(analysis)
    record = analysis.record
    values = measure_leads(record.trace(lead)[None], record.rate_hz, analysis.beats.times_s)[0]
    return {name: None if np.isnan(value) else float(value) for name, value in zip(NAMES, values, strict=True)}


def _find_intervals(samples_mv: FloatArray, rate_hz: float, times_s: FloatArray) -> FloatArray:
    gap_times_s = np.flatnonzero(np.isnan(samples_mv).all(axis=0)) / rate_hz
    crosses_gap = np.diff(np.searchsorted(gap_times_s, times_s)) > 0
    return intervals.drop_outliers(np.where(crosses_gap, np.nan, 1000 * np.diff(times_s)))


def _measure_waves(traces: FloatArray, beats: IntArray, rr_s: float) -> list[FloatArray]:
    """Voltages, QT and templates, each a row with one value per lead."""
    t_start = round(T_SEARCH_S[0] * RATE_HZ)
    t_length = max(1, round(min(T_SEARCH_S[1], T_SEARCH_RR_SHARE * rr_s) * RATE_HZ) - t_start)
    whole = (beats >= HALF_TEMPLATE) & (beats + t_start + t_length < traces.shape[1])
    beats = beats[whole] if whole.any() else beats
    r_peaks, r_mv = _find_extrema(traces, beats - R_SEARCH, 2 * R_SEARCH)
    t_peaks, t_mv = _find_extrema(traces, r_peaks + t_start, t_length)
    r_template, r_features = _measure_template(_cut_each(traces, r_peaks, HALF_TEMPLATE, HALF_TEMPLATE))
    t_template, t_features = _measure_template(_cut_each(traces, t_peaks, HALF_TEMPLATE, HALF_TEMPLATE))
    r, t, peak_to_peak = map(intervals.measure_moments, (r_mv, t_mv, (t_peaks - r_peaks) * 1000 / RATE_HZ))
    qt_ms = peak_to_peak.mean + 1000 * (_time_qrs_rise(r_template) + _time_t_descent(t_template))
    corrected = (qt_ms / rr_s ** (1 / 2), qt_ms / rr_s ** (1 / 3), qt_ms + 154 * (1 - rr_s))
    ratio = np.abs(t_template[:, HALF_TEMPLATE] / r_template[:, HALF_TEMPLATE])
    return [r.mean, r.sd, t.mean, t.sd, qt_ms, peak_to_peak.sd, *corrected, ratio, *r_features, *t_features]


def _cut_each(traces: FloatArray, centres: IntArray, before: int, after: int) -> FloatArray:
    """(leads, beats, time), around centres that are (beats,) or each lead's own."""
    own = np.broadcast_to(centres, (len(traces), centres.shape[-1]))
    return np.array([cut_around(trace, at, before, after) for trace, at in zip(traces, own, strict=True)])


def _find_extrema(traces: FloatArray, starts: IntArray, length: int) -> tuple[IntArray, FloatArray]:
    """Where, and how large, each window's extremum is, in the direction that dominates its lead."""
    windows = _cut_each(traces, starts, 0, length)
    mean_wave = windows.mean(axis=1)
    sign = np.where(mean_wave.max(axis=1) >= -mean_wave.min(axis=1), 1, -1)[:, None]
    upright = windows * sign[..., None]
    return starts + upright.argmax(axis=2), sign * upright.max(axis=2)


def _measure_template(waves: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
    """The mean of each lead's like waves, from (leads, beats, time), and its twelve features."""
    alike = np.einsum("lbt,lt->lb", standardise(waves), standardise(waves.mean(axis=1))) >= MIN_TEMPLATE_CORRELATION
    weights = alike | ~alike.any(axis=1, keepdims=True)
    weights = weights / weights.sum(axis=1, keepdims=True)
    template = np.einsum("lb,lbt->lt", weights, waves)
    rmse = np.sqrt((weights * ((waves - template[:, None]) ** 2).mean(axis=2)).sum(axis=1))
    slope = np.diff(template) * RATE_HZ
    top, bottom = template.argmax(axis=1), template.argmin(axis=1)
    index = np.arange(slope.shape[1])
    part_of = (index >= top[:, None]).astype(int) + (index >= bottom[:, None])
    parts = [np.where(part_of == part, slope, np.nan) for part in range(3)]
    top_dominates = template.max(axis=1) >= -template.min(axis=1)
    return template, [
        np.sign(template[:, HALF_TEMPLATE]),
        100 * (1 - alike.mean(axis=1)),
        rmse,
        np.abs(slope).max(axis=1),
        np.abs(np.diff(slope)).max(axis=1) * RATE_HZ,
        *np.nan_to_num([extreme.reduce(part, axis=1) for part in parts for extreme in (np.fmax, np.fmin)]),
        np.where(top_dominates == (top < bottom), 1.0, 2.0),
    ]


def _time_qrs_rise(template: FloatArray) -> FloatArray:
    slope = np.abs(np.diff(template))
    onset = (slope > QRS_ONSET_SLOPE_SHARE * slope.max(axis=1, keepdims=True)).argmax(axis=1)
    return (HALF_TEMPLATE - onset) / RATE_HZ


def _time_t_descent(template: FloatArray) -> FloatArray:
    descent = template[:, HALF_TEMPLATE:] * np.sign(template[:, [HALF_TEMPLATE]])
    fall = -np.diff(descent)
    steepest = fall.argmax(axis=1)
    reach = steepest + descent[np.arange(len(descent)), steepest] / fall.max(axis=1)
    return np.clip(reach / RATE_HZ, 0, MAX_T_DESCENT_S)


def _measure_spectrum(traces: FloatArray) -> list[FloatArray]:
    # Welch's method by hand, since scipy.signal.welch would take as long as all the other features together.
    length = min(WELCH_SEGMENT_S * RATE_HZ, traces.shape[1])
    segments = np.lib.stride_tricks.sliding_window_view(traces, length, axis=1)[:, :: max(1, length // 2)]
    tapered = (segments - segments.mean(axis=2, keepdims=True)) * np.hanning(length + 1)[:-1]
    power = (np.abs(np.fft.rfft(tapered)) ** 2).mean(axis=1)
    frequencies_hz = np.fft.rfftfreq(length, 1 / RATE_HZ)
    share = 100 * power / power.sum(axis=1, keepdims=True)
    dominant_hz = frequencies_hz[power.argmax(axis=1)]
    near = np.abs(frequencies_hz - dominant_hz[:, None]) <= 0.5
    in_band = np.digitize(frequencies_hz, SPECTRUM_EDGES_HZ) == np.arange(1, len(SPECTRUM_EDGES_HZ))[:, None]
    return [dominant_hz, (share * near).sum(axis=1), *(in_band @ share.T)]


FEATURE_SET = FeatureSet(
    "leadwise",
    FEATURES,
    compute_leadwise,
    title=N_("Per-lead features"),
    summary=N_(
        "The 81 numbers per lead on which the published one-vs-rest classifiers run, from the first 15 seconds."
    ),
)
