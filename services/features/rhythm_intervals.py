"""Statistics of a series of RR intervals, shared by the rhythm and the per-lead feature sets.

Intervals are in ms, with NaN where one is unknown, so no difference is taken across a gap. A statistic that the series
is too short for is NaN.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from services.arrays import BoolArray, FloatArray
from services.features.base import Feature
from services.messages import N_
from services.signal.numerics import take_quantile

OUTLIER_SD = 3.0  # An interval further than this from the mean is taken for a missed or a false beat.
PNN_THRESHOLDS_MS = (25, 50, 75)
ENTROPY_BIN_MS = 20.0  # Wider than the jitter of beat times at 100 Hz, so the entropy does not depend on the rate.
_CONSTANT_BELOW = 1e-6  # A variance under this is rounding error, whose shape means nothing.

STATISTICS = (
    Feature("rr_mean", N_("Mean RR"), "ms", N_("Mean interval between beats.")),
    Feature("rrd1_mean", N_("Mean RR change"), "ms", N_("Mean first difference of RR.")),
    Feature("rr_sd", N_("SD of RR"), "ms", N_("Standard deviation of RR.")),
    Feature("rrd1_sd", N_("SD of RR changes"), "ms", N_("Standard deviation of the first differences of RR.")),
    Feature(
        "rrd2_sd", N_("SD of second RR differences"), "ms", N_("Standard deviation of the second differences of RR.")
    ),
    Feature("rr_kurtosis", N_("Kurtosis of RR"), "", N_("Weight of the tails of RR; 3 for a normal distribution.")),
    Feature("rrd1_kurtosis", N_("Kurtosis of RR changes"), "", N_("Kurtosis of the first differences of RR.")),
    Feature(
        "rrd2_kurtosis", N_("Kurtosis of second RR differences"), "", N_("Kurtosis of the second differences of RR.")
    ),
    Feature(
        "rr_skewness",
        N_("Skewness of RR"),
        "",
        N_("Negative with a few short intervals, positive with a few long ones."),
    ),
    Feature("rr_rmssd", N_("RMSSD"), "ms", N_("Root mean square of the first differences of RR.")),
    *(
        Feature(f"rr_pnn{x}", N_("pNN{x}", x=x), "%", N_("Share of RR changes larger than {x} ms.", x=x))
        for x in PNN_THRESHOLDS_MS
    ),
)
POINCARE = tuple(
    Feature(
        f"poincare_{key}",
        N_("Poincaré step, {statistic}", statistic=name),
        unit,
        N_("The {statistic} of the steps on the return map of RR changes.", statistic=name),
    )
    for key, name, unit in (
        ("max", N_("maximum"), "ms"),
        ("min", N_("minimum"), "ms"),
        ("mean", N_("mean"), "ms"),
        ("sd", N_("SD"), "ms"),
        ("range", N_("range"), "ms"),
        ("skewness", N_("skewness"), ""),
        ("kurtosis", N_("kurtosis"), ""),
    )
)
LORENZ = (
    Feature(
        "lorenz_vai",
        N_("Vector angular index"),
        "°",
        N_("Mean departure from 45° on the return map of second differences."),
    ),
    Feature("lorenz_vli", N_("Vector length index"), "ms", N_("Population SD of the lengths of that map's vectors.")),
    *(
        Feature(
            f"lorenz_{point}_{key}",
            N_("Lorenz distance to {point}, {statistic}", point=to, statistic=name),
            "ms",
            N_("From each point to {point}.", point=to),
        )
        for point, to in (
            ("origin", N_("the origin")),
            ("next", N_("the next point")),
            ("second", N_("the next but one")),
        )
        for key, name in (("mean", N_("mean")), ("sd", N_("SD")))
    ),
)
COMPLEXITY = (
    Feature(
        "rr_lempel_ziv", N_("Lempel-Ziv complexity"), "", N_("Of RR split at its median; near 1 for a random series.")
    ),
    Feature(
        "rr_shannon",
        N_("Shannon entropy of RR"),
        "bit",
        N_("Of the histogram of RR in {width:.0f} ms bins.", width=ENTROPY_BIN_MS),
    ),
)


class Moments(NamedTuple):
    mean: FloatArray
    sd: FloatArray
    skewness: FloatArray
    kurtosis: FloatArray


def measure_moments(values: FloatArray) -> Moments:
    """The moments along the last axis, ignoring NaN. SciPy gives the same figures fifty times more slowly."""
    unknown = np.isnan(values)
    count = values.shape[-1] - np.add.reduce(unknown, -1)
    divisor = np.where(count, count, np.nan)[()]
    centred = np.where(unknown, 0.0, values)
    mean = np.add.reduce(centred, -1) / divisor
    centred -= mean[..., None]
    centred[unknown] = 0
    squares = centred * centred
    variance = np.add.reduce(squares, -1) / divisor
    spread = np.where(variance > _CONSTANT_BELOW, variance, np.nan)[()]
    return Moments(
        mean,
        np.sqrt(variance * count / np.where(count > 1, count - 1, np.nan)[()]),
        np.vecdot(squares, centred) / divisor / spread**1.5,
        np.vecdot(squares, squares) / divisor / spread**2,
    )


def average_known(values: FloatArray) -> FloatArray:
    """The mean along the last axis of what is not NaN; NaN, without a warning, where nothing is."""
    known = ~np.isnan(values)
    count = known.sum(axis=-1)
    return np.where(known, values, 0).sum(axis=-1) / np.where(count, count, np.nan)


def find_outliers(rr_ms: FloatArray) -> BoolArray:
    """The intervals beyond 3 SD of the mean. A gap is not one."""
    moments = measure_moments(rr_ms)
    return np.abs(rr_ms - moments.mean) > OUTLIER_SD * moments.sd


def drop_outliers(rr_ms: FloatArray) -> FloatArray:
    return rr_ms[~find_outliers(rr_ms)]


def measure_pnn(rr_ms: FloatArray, thresholds_ms: FloatArray | tuple[int, ...]) -> FloatArray:
    """Percentage of changes above each threshold; thresholds on the first axis."""
    changes = np.abs(np.diff(rr_ms)).round(6)  # A change of exactly 50 ms must not pass 50 by rounding error.
    count = (~np.isnan(changes)).sum(axis=-1)
    return 100 * np.less.outer(thresholds_ms, changes).sum(axis=-1) / np.where(count > 0, count, np.nan)


def measure_statistics(rr_ms: FloatArray) -> FloatArray:
    """STATISTICS, of one series or of each row; the features are on the first axis."""
    changes = np.diff(rr_ms)
    each = measure_moments(_stack(rr_ms, changes, np.diff(changes)))
    moments = (*each.mean[:2], *each.sd, *each.kurtosis, each.skewness[0])
    return np.array([*moments, np.sqrt(average_known(changes**2)), *measure_pnn(rr_ms, PNN_THRESHOLDS_MS)])


def measure_poincare(rr_ms: FloatArray) -> FloatArray:
    steps = np.abs(np.diff(_return_map(np.diff(rr_ms))))
    steps = steps[~np.isnan(steps)]
    if not len(steps):
        return np.full(len(POINCARE), np.nan)
    mean, sd, skewness, kurtosis = measure_moments(steps)
    return np.array([steps.max(), steps.min(), mean, sd, np.ptp(steps), skewness, kurtosis])


def measure_lorenz(rr_ms: FloatArray) -> FloatArray:
    points = _return_map(np.diff(np.diff(rr_ms)))
    angles_deg = (np.degrees(np.angle(points)) + 90) % 180 - 90  # The arctangent of y over x.
    distances = measure_moments(_stack(*map(np.abs, (points, np.diff(points), points[2:] - points[:-2]))))
    length_index = np.sqrt(average_known((np.abs(points) - distances.mean[0]) ** 2))
    return np.array([average_known(np.abs(angles_deg - 45)), length_index, *np.ravel(distances[:2], order="F")])


def measure_complexity(rr_ms: FloatArray) -> FloatArray:
    known = rr_ms[~np.isnan(rr_ms)]
    if len(known) < 2:
        return np.full(len(COMPLEXITY), np.nan)
    centred = (known - take_quantile(known)).round(6)
    shares = np.array(list(Counter((centred / ENTROPY_BIN_MS).round().tolist()).values())) / len(known)
    lempel_ziv = count_phrases((centred > 0).tobytes()) * math.log2(len(known)) / len(known)
    return np.array([lempel_ziv, (shares * np.log2(1 / shares)).sum()])


def count_phrases(symbols: bytes) -> int:
    """Lempel and Ziv's 1976 count: a phrase ends as soon as it cannot be copied from earlier in the sequence."""
    phrases, start = 0, 0
    for end in range(1, len(symbols) + 1):
        if end == len(symbols) or symbols.find(symbols[start:end], 0, end - 1) < 0:
            phrases, start = phrases + 1, end
    return phrases


def _stack(longest: FloatArray, *others: FloatArray) -> FloatArray:
    """The series along a new first axis, filled up with NaN, so that they can be measured at once."""
    stacked = np.full((1 + len(others), *longest.shape), np.nan)
    for row, series in zip(stacked, (longest, *others), strict=True):
        row[..., : series.shape[-1]] = series
    return stacked


def _return_map(series: FloatArray) -> np.ndarray:
    """Each value against the next, as points of the complex plane."""
    return series[:-1] + 1j * series[1:]
