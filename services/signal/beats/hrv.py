"""Heart rate variability, from the intervals between dominant beats."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, signal, spatial

from services.arrays import FloatArray
from services.messages import N_
from services.signal.beats import Beats

LF_HZ = (0.04, 0.15)
HF_HZ = (0.15, 0.4)
TACHOGRAM_HZ = 4.0
SPECTRUM_SEGMENT_S = 256.0
LONGEST_BRIDGE_S = 10.0  # a longer hole in the tachogram is closed up, since a curve across it would be invented
ENTROPY_DIMENSION = 2
ENTROPY_TOLERANCE_SD = 0.2
ENTROPY_MOST_INTERVALS = 5000  # the cost grows with the square, and the estimate has long settled
HISTOGRAM_BIN_MS = 1000 / 128  # the customary bin of RR histograms


@dataclass(frozen=True)
class HrvIndex:
    """An index's description. `name` is its field in `Hrv`; with under `needs_s` of normal beats it is unreliable."""

    name: str
    label: str
    unit: str
    meaning: str
    needs_s: float = 0.0
    decimals: int = 0


HRV_INDICES = (
    HrvIndex("mean_rr_ms", N_("Mean RR"), "ms", N_("Mean interval between dominant beats")),
    HrvIndex("sdnn_ms", "SDNN", "ms", N_("Standard deviation of those intervals"), 30, 1),
    HrvIndex("rmssd_ms", "RMSSD", "ms", N_("Root mean square of successive differences"), 0, 1),
    HrvIndex("pnn25_percent", "pNN25", "%", N_("Successive differences above 25 ms"), 30, 1),
    HrvIndex("pnn50_percent", "pNN50", "%", N_("Successive differences above 50 ms"), 30, 1),
    HrvIndex("pnn75_percent", "pNN75", "%", N_("Successive differences above 75 ms"), 30, 1),
    HrvIndex("lf_ms2", N_("LF power"), "ms²", N_("Variance of the intervals at 0.04–0.15 Hz"), 120),
    HrvIndex("hf_ms2", N_("HF power"), "ms²", N_("Variance of the intervals at 0.15–0.4 Hz"), 60),
    HrvIndex("lf_hf_ratio", "LF/HF", "", N_("LF power over HF power"), 120, 2),
    HrvIndex("sd1_ms", N_("Poincaré SD1"), "ms", N_("Spread across the line of identity"), 0, 1),
    HrvIndex("sd2_ms", N_("Poincaré SD2"), "ms", N_("Spread along the line of identity"), 30, 1),
    HrvIndex(
        "sample_entropy",
        N_("Sample entropy"),
        "",
        N_("How seldom two like intervals are followed by like ones"),
        120,
        2,
    ),
    HrvIndex(
        "approximate_entropy", N_("Approximate entropy"), "", N_("As sample entropy, counting self-matches"), 120, 2
    ),
    HrvIndex("shannon_entropy_bits", N_("Shannon entropy"), "bits", N_("Spread of the histogram of intervals"), 60, 2),
)
# The first and last beat fall inside a record, so a record of just the needed length spans a little less.
LENGTH_ALLOWANCE_S = 3.0


@dataclass(frozen=True)
class Hrv:
    """The indices, each None where there are too few intervals. `too_short` names those not to be relied on."""

    mean_rr_ms: float | None = None
    sdnn_ms: float | None = None
    rmssd_ms: float | None = None
    pnn25_percent: float | None = None
    pnn50_percent: float | None = None
    pnn75_percent: float | None = None
    lf_ms2: float | None = None
    hf_ms2: float | None = None
    lf_hf_ratio: float | None = None
    sd1_ms: float | None = None
    sd2_ms: float | None = None
    sample_entropy: float | None = None
    approximate_entropy: float | None = None
    shannon_entropy_bits: float | None = None
    interval_count: int = 0
    too_short: frozenset[str] = frozenset()


def measure_hrv(beats: Beats) -> Hrv:
    """Every index of `HRV_INDICES`. No difference is taken across an ectopic beat or a gap."""
    nn_ms = 1000 * beats.nn_s
    values: dict[str, float | None] = {}
    if len(nn_ms) >= 2:
        values |= {"mean_rr_ms": nn_ms.mean(), "sdnn_ms": nn_ms.std(ddof=1)}
    first_ms, second_ms = pair_intervals(beats)
    if len(first_ms) >= 2:
        steps_ms = second_ms - first_ms
        values |= {f"pnn{limit}_percent": 100 * np.mean(np.abs(steps_ms) > limit) for limit in (25, 50, 75)}
        values["rmssd_ms"] = math.sqrt(np.mean(steps_ms**2))
        values["sd1_ms"] = steps_ms.std(ddof=1) / math.sqrt(2)
        values["sd2_ms"] = (first_ms + second_ms).std(ddof=1) / math.sqrt(2)
    if len(nn_ms) >= 4:
        values |= _measure_powers(beats.times_s[1:][beats.normal], nn_ms) | _measure_entropies(nn_ms)
    length_s = nn_ms.sum() / 1000 + LENGTH_ALLOWANCE_S
    return Hrv(
        **{name: None if value is None else float(value) for name, value in values.items()},
        interval_count=len(nn_ms),
        too_short=frozenset(index.name for index in HRV_INDICES if length_s < index.needs_s),
    )


def pair_intervals(beats: Beats) -> tuple[FloatArray, FloatArray]:
    """Each normal interval that is followed by another, and that other, in ms: the points of a Poincaré plot."""
    both = beats.normal[:-1] & beats.normal[1:]
    return 1000 * beats.rr_s[:-1][both], 1000 * beats.rr_s[1:][both]


def _measure_powers(times_s: FloatArray, nn_ms: FloatArray) -> dict[str, float | None]:
    steps_s = np.diff(times_s, prepend=times_s[0])
    closed_s = np.cumsum(np.where(steps_s > LONGEST_BRIDGE_S, nn_ms / 1000, steps_s))
    grid_s = np.arange(0, closed_s[-1], 1 / TACHOGRAM_HZ)
    if len(grid_s) < 4:
        return {}
    # A spline keeps the HF power that straight lines lose, but overshoots across a hole: hold it to the range seen.
    margin_ms = 0.1 * np.ptp(nn_ms)
    even_ms = interpolate.CubicSpline(closed_s, nn_ms)(grid_s).clip(nn_ms.min() - margin_ms, nn_ms.max() + margin_ms)
    size = round(SPECTRUM_SEGMENT_S * TACHOGRAM_HZ)
    frequencies_hz, density = signal.welch(even_ms, TACHOGRAM_HZ, nperseg=min(size, len(even_ms)), nfft=size)
    lf, hf = (
        density[(frequencies_hz >= low) & (frequencies_hz < high)].sum() * frequencies_hz[1]
        for low, high in (LF_HZ, HF_HZ)
    )
    return {"lf_ms2": lf, "hf_ms2": hf, "lf_hf_ratio": lf / hf if hf > 1e-9 else None}


def _measure_entropies(nn_ms: FloatArray) -> dict[str, float | None]:
    shares = np.unique(nn_ms // HISTOGRAM_BIN_MS, return_counts=True)[1] / len(nn_ms)
    series = nn_ms[:ENTROPY_MOST_INTERVALS]
    tolerance = ENTROPY_TOLERANCE_SD * series.std(ddof=1)
    short, long = (_count_matches(series, size, tolerance) for size in (ENTROPY_DIMENSION, ENTROPY_DIMENSION + 1))
    # Sample entropy leaves out self-matches, and the last short pattern, which nothing follows.
    short_pairs, long_pairs = (short - 1).sum() - 2 * (short[-1] - 1), (long - 1).sum()
    return {
        "shannon_entropy_bits": (shares * np.log2(1 / shares)).sum(),
        "approximate_entropy": abs(np.log(short / len(short)).mean() - np.log(long / len(long)).mean()),
        "sample_entropy": math.log(short_pairs / long_pairs) if long_pairs else None,
    }


def _count_matches(series: FloatArray, size: int, tolerance: float) -> FloatArray:
    patterns = np.lib.stride_tricks.sliding_window_view(series, size)
    return spatial.KDTree(patterns).query_ball_point(patterns, tolerance, p=np.inf, return_length=True)
