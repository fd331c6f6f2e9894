"""The 87 features of the ACM study (Jiménez-Serrano et al., doi:10.1016/j.bspc.2024.107224), under its own names.

The twelve leads are first prepared as the study prepared them.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from services.analysis import Analysis
from services.arrays import BoolArray, FloatArray, IntArray
from services.errors import CannotAnswerError
from services.features.base import Feature, FeatureSet, FeatureValues, name_in_lead, require_heartbeat
from services.features.resampling import resample
from services.leads import INDEPENDENT_LEADS, TWELVE_LEADS
from services.messages import N_, Message
from services.signal.filters.linear import design_butterworth, design_notch, filter_both_ways
from services.signal.numerics import bridge_gaps, cut_around
from services.signal.transforms.vcg import derive_vcg, fit_regression_plane

RATE_HZ = 500
DURATION_S = 10.0  # The study's recordings. Of a longer one, the ten seconds with the most usable beats are taken.
TRIM_S = 0.5  # Filters have not settled this near the ends.
MIN_BEATS = 3
STUDY_MAINS_HZ, NOTCH_Q = 50.0, 10.0
BEFORE_R, AFTER_R = 50, 200  # In samples: from 100 ms before R to the end of the T window, 400 ms after.
R_SEARCH = 40  # In a wide QRS a lead's extremum lies up to 80 ms from the beat's mark.
LOW_PASS_HZ, HIGH_PASS_HZ, ORDER = 70.0, 0.7, 4
_MODE_LIMIT_UV = 50_000  # Bounds the tally of levels; no baseline lies this far from zero after the high-pass.

T_LEADS = ("I", "II", "V4", "V5", "V6")
QRS_SAMPLES = 100  # 200 ms.
WHOLE_SAMPLES = round((DURATION_S - 2 * TRIM_S) * RATE_HZ)
T_START = 50  # 100 ms after R.
LEVEL_BINS = 100
FRAGMENT_FLOOR = 0.1  # Notches count only in the part of the wave above this share of its peak.
NEGATIVE_T_MV = -0.05
NEGATIVE_T_MAJORITY = 2
MIN_VECTOR_MV = 0.25  # Shorter vectors are baseline, and would swamp the loop's mean length.

_AREA = "mV·samples"
_PER_LEAD = (
    ("midLevel", N_("Middle of the two signal levels"), "mV", N_("Mean of the commonest low and high voltage.")),
    (
        "difLevel",
        N_("Gap between the two signal levels"),
        "mV",
        N_("The commonest high voltage less the commonest low one."),
    ),
    ("RFrag", N_("Fragmented QRS"), "", N_("1 where the dominant wave is notched or slurred in over half the beats.")),
    ("TNeg", N_("Inverted T wave"), "", N_("1 where T peaks are consistently below −0.05 mV.")),
    ("TArea", N_("T-wave area"), _AREA, N_("Mean area from 100 to 400 ms after R, at 500 Hz.")),
    ("RAmp", N_("QRS peak"), "mV", N_("Mean signed amplitude at the dominant QRS extremum.")),
    ("QRSArea", N_("QRS area"), _AREA, N_("Area of the mean beat over 200 ms centred on R, at 500 Hz.")),
)
_PER_LOOP = (
    ("R2", N_("Flatness of the {loop}"), "", N_("Best R² of one axis regressed on the other two.")),
    (
        "D1",
        N_("Distance of the {loop} from its plane"),
        "mV",
        N_("D/n, where D is the root of that fit's squared error."),
    ),
    ("D2", N_("Log distance of the {loop} from its plane"), "", N_("1000 (D^(1/n) − 1).")),
    ("S", N_("Smoothness of the {loop}"), "", N_("2π over the sum of the turning angles; 1 for a circle.")),
    ("RT", N_("Elongation of the {loop}"), "", N_("Longest over mean vector, of those of at least 0.25 mV.")),
)
_PER_PCA = (
    ("C1", N_("Non-dipolar share of the {wave}"), N_("Principal components 4 to 8 over components 1 to 8.")),
    ("C2", N_("Third-dimension share of the {wave}"), N_("Principal component 3 over components 1 and 2.")),
)
FEATURES = (
    *(
        Feature(f"{key}({lead})", name_in_lead(label, lead), unit, meaning, scale_dependent=key == "TNeg")
        for lead in TWELVE_LEADS
        for key, label, unit, meaning in _PER_LEAD
        if lead in T_LEADS or key not in ("TNeg", "TArea")
    ),
    *(
        Feature(f"{key}({part})", N_(label, loop=loop), unit, meaning, scale_dependent=key in ("D1", "D2", "RT"))
        for part, loop in (("VCG", N_("vector loop")), ("VCG(QRS)", N_("QRS loop")))
        for key, label, unit, meaning in _PER_LOOP
    ),
    *(
        Feature(f"{key}({part})", N_(label, wave=wave), "", meaning)
        for part, wave in (("PCA", N_("signal")), ("PCA(QRS)", "QRS"))
        for key, label, meaning in _PER_PCA
    ),
    Feature(
        "TWAD", N_("T-wave area dispersion"), "", N_("Mean of the five T-wave areas over their largest absolute value.")
    ),
    Feature("Num_Rfrag", N_("Leads with a fragmented QRS"), "", N_("Of the 12 leads.")),
    Feature("Num_TNeg", N_("Leads with an inverted T wave"), "", N_("Of I, II and V4 to V6."), scale_dependent=True),
)
NAMES = tuple(feature.name for feature in FEATURES)
YES_NO = tuple(name for name in NAMES if name.startswith(("RFrag", "TNeg")))


@dataclass(frozen=True, eq=False)
class AcmTrace:
    """(12, time) at 500 Hz; which samples are free of gaps and artefacts; each lead's R peaks as (12, beats)."""

    samples_mv: FloatArray
    usable: BoolArray
    r_peaks: IntArray
    polarity: IntArray
    start_s: float


def prepare_acm_trace(analysis: Analysis) -> AcmTrace:
    record = analysis.record
    if missing := [lead for lead in TWELVE_LEADS if lead not in record.leads]:
        raise CannotAnswerError(
            Message(
                "acm_only_leads",
                "The ACM features need all 12 standard leads, and the signal at hand has only {leads}.",
                leads=record.leads,
            )
            if len(record.leads) < len(missing)
            else Message(
                "acm_missing_leads",
                "The ACM features need all 12 standard leads, and the signal at hand lacks {leads}.",
                leads=missing,
            )
        )
    require_heartbeat(analysis)
    if bad := [lead for lead in INDEPENDENT_LEADS if lead not in analysis.quality.good_leads]:
        raise CannotAnswerError(
            "acm_unusable_leads",
            "The ACM features need 12 good leads, and the signal is unusable in {leads}. "
            "Check the electrodes and record again.",
            leads=bad,
        )
    beats_s = analysis.beats.times_s[analysis.beats.dominant]
    start_s = _choose_start_s(beats_s, record.duration_s)
    part = record.window(start_s, start_s + DURATION_S)
    raw = (part if part.leads == TWELVE_LEADS else part.keep_leads(TWELVE_LEADS)).samples_mv
    times_s = start_s + np.arange(raw.shape[1]) / record.rate_hz
    spoilt = np.isnan(raw).any(axis=0)
    for from_s, to_s in analysis.quality.artefacts:
        spoilt |= (times_s >= from_s) & (times_s < to_s)
    samples = resample(bridge_gaps(np.where(spoilt, np.nan, raw)) if spoilt.any() else raw, record.rate_hz, RATE_HZ)
    trim = round(TRIM_S * RATE_HZ)
    times_s = np.arange(trim, samples.shape[1] - trim) / RATE_HZ
    usable = np.interp(times_s, np.arange(spoilt.size) / record.rate_hz, spoilt) == 0
    beats = np.round((beats_s - start_s) * RATE_HZ).astype(int) - trim
    beats = beats[(beats >= BEFORE_R) & (beats < len(usable) - AFTER_R)]
    if len(beats):
        beats = beats[cut_around(usable, beats, BEFORE_R, AFTER_R).all(axis=1)]
    if len(beats) < MIN_BEATS:
        raise CannotAnswerError(
            "acm_few_beats",
            "The ACM features need {beats} whole beats of the usual shape, free of artefacts. "
            "Use a clean ten-second recording.",
            beats=MIN_BEATS,
        )
    samples = _filter(samples, analysis.mains_hz or STUDY_MAINS_HZ)[:, trim:-trim]
    samples = samples - _find_modes_mv(samples if usable.all() else samples[:, usable])[:, None]
    windows = cut_around(samples, beats, R_SEARCH, R_SEARCH)
    mean_qrs = windows.mean(axis=0)
    polarity = np.where(mean_qrs.max(axis=1) >= -mean_qrs.min(axis=1), 1, -1)
    r_peaks = beats - R_SEARCH + (windows * polarity[:, None]).argmax(axis=2).T
    return AcmTrace(samples, usable, r_peaks, polarity, start_s)


def _choose_start_s(beats_s: FloatArray, duration_s: float) -> float:
    """The first whole second from which ten seconds hold at least nine tenths of the most beats that any do."""
    starts_s = np.arange(max(1, int(duration_s - DURATION_S) + 1))
    counts = np.searchsorted(beats_s, starts_s + DURATION_S) - np.searchsorted(beats_s, starts_s)
    return float(starts_s[np.argmax(counts >= 0.9 * counts.max())])


def _filter(samples_mv: FloatArray, mains_hz: float) -> FloatArray:
    """The paddings are the study's: the state levels depend on what the filters leave at the ends."""
    low_pass = design_butterworth("lowpass", LOW_PASS_HZ, RATE_HZ, ORDER)
    high_pass = design_butterworth("highpass", HIGH_PASS_HZ, RATE_HZ, ORDER)
    samples_mv = filter_both_ways((samples_mv - samples_mv[:, :1]).astype(np.float32), low_pass, 15, odd=True)
    samples_mv = filter_both_ways(samples_mv, design_notch(mains_hz, NOTCH_Q, RATE_HZ), 9, odd=True)
    return filter_both_ways(samples_mv.astype(float), high_pass, 12, odd=True)


def _find_modes_mv(samples_mv: FloatArray) -> FloatArray:
    """Each lead's commonest value, to the microvolt."""
    levels_uv = 1000 * samples_mv
    levels_uv = np.rint(levels_uv.clip(-_MODE_LIMIT_UV, _MODE_LIMIT_UV, levels_uv), levels_uv).astype(np.int32)
    lowest_uv = levels_uv.min(axis=1)
    levels_uv -= lowest_uv[:, None]
    return (lowest_uv + [np.bincount(lead).argmax() for lead in levels_uv]) / 1000


def measure_acm(trace: AcmTrace, names: Iterable[str] = NAMES) -> dict[str, float]:
    """These features, in this order; NaN for the elongation of a loop that never reaches 0.25 mV."""
    values = _Values(trace)
    return {name: float(values[name]) for name in names}


class _Values(dict[str, float]):
    """A trace's features, measured in groups when first asked for: a score needs only a handful."""

    def __init__(self, trace: AcmTrace) -> None:
        self.trace = trace

    def __missing__(self, name: str) -> float:
        key, _, rest = name.partition("(")
        if part := rest[:-1]:
            of_lead = part in TWELVE_LEADS
            measured = _measure_lead(self.trace, part, key) if of_lead else _measure_all_leads(self.trace, part)
            self.update({f"{other}({part})": value for other, value in measured.items()})
            return measured[key]
        if name == "TWAD":
            t_areas = np.array([self[f"TArea({lead})"] for lead in T_LEADS])
            return t_areas.mean() / np.abs(t_areas).max()
        key, leads = {"Num_Rfrag": ("RFrag", TWELVE_LEADS), "Num_TNeg": ("TNeg", T_LEADS)}[name]
        return sum(self[f"{key}({lead})"] for lead in leads)


def compute_acm(analysis: Analysis, _lead: str) -> FeatureValues:
    values = measure_acm(prepare_acm_trace(analysis))
    return {name: value if math.isfinite(value) else None for name, value in values.items()}


def measure_loop(xyz_mv: FloatArray, nominal_count: int) -> dict[str, float]:
    """Sums along the path are scaled to `nominal_count` samples, so a shorter recording gives comparable values."""
    scale = nominal_count / xyz_mv.shape[1]
    plane = fit_regression_plane(xyz_mv)
    distance = math.sqrt(plane.squared_error_mv2 * scale)
    steps = xyz_mv[:, 1:] - xyz_mv[:, :-1]
    steps /= np.sqrt(np.square(steps).sum(axis=0)) + 1e-300
    turns = np.arccos((steps[:, :-1] * steps[:, 1:]).sum(axis=0).clip(-1, 1))
    lengths = np.sqrt(np.square(xyz_mv).sum(axis=0))
    lengths = lengths[lengths >= MIN_VECTOR_MV]
    return {
        "R2": plane.r_squared,
        "D1": distance / nominal_count,
        "D2": 1000 * (distance ** (1 / nominal_count) - 1),
        "S": 2 * math.pi / (turns.sum() * scale),
        "RT": lengths.max() / lengths.mean() if len(lengths) else math.nan,
    }


def find_components(samples_mv: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Variances and lead weights (as rows) of the principal components, largest first; each instant is centred."""
    variances, vectors = np.linalg.eigh(_sum_products(samples_mv))
    return variances[::-1], vectors.T[::-1]


def measure_components(samples_mv: FloatArray) -> dict[str, float]:
    variances = np.linalg.eigvalsh(_sum_products(samples_mv))[::-1]
    return {"C1": variances[3:8].sum() / variances[:8].sum(), "C2": variances[2] / variances[:2].sum()}


def _sum_products(samples_mv: FloatArray) -> FloatArray:
    """Of each pair of leads, with every instant centred across the leads."""
    centring = np.eye(len(samples_mv)) - 1 / len(samples_mv)
    return centring @ (samples_mv @ samples_mv.T) @ centring


def find_state_levels(trace_mv: FloatArray) -> tuple[float, float]:
    """The modes of the lower and upper half of the histogram. As in the study, the middle bin belongs to both."""
    lowest = trace_mv.min()
    width = (trace_mv.max() - lowest) / LEVEL_BINS or 1e-12
    counts = np.bincount(np.minimum((trace_mv - lowest) / width, LEVEL_BINS - 1).astype(int), minlength=LEVEL_BINS)
    middle = LEVEL_BINS // 2 - 1
    low, high = counts[: middle + 1].argmax(), middle + counts[middle:].argmax()
    return lowest + (low + 0.5) * width, lowest + (high + 0.5) * width


def is_fragmented(upright_qrs: FloatArray, peak: int) -> BoolArray:
    """Whether each wave, around its peak, turns convex somewhere between its first and last concave sample."""
    low = upright_qrs <= FRAGMENT_FLOOR * upright_qrs[..., peak, None]
    low[..., peak] = False
    lows_passed = low.cumsum(axis=-1)
    inside = ~low & (lows_passed == lows_passed[..., peak, None])
    concave = (np.diff(upright_qrs, 2) < 0) & inside[..., :-2] & inside[..., 2:] & inside[..., 1:-1]
    return concave[..., 0] + (concave[..., 1:] > concave[..., :-1]).sum(axis=-1) > 1


def _measure_lead(trace: AcmTrace, lead: str, key: str) -> dict[str, float]:
    """One feature of a lead, and those that come with it for nothing."""
    row = TWELVE_LEADS.index(lead)
    if key in ("midLevel", "difLevel"):
        low, high = find_state_levels(trace.samples_mv[row][trace.usable])
        return {"midLevel": (low + high) / 2, "difLevel": high - low}
    beats = cut_around(trace.samples_mv[row], trace.r_peaks[row], BEFORE_R, AFTER_R)
    qrs, t_waves = beats[:, :QRS_SAMPLES], beats[:, BEFORE_R + T_START :]
    if key == "RFrag":
        return {key: float(is_fragmented(qrs * trace.polarity[row], BEFORE_R).mean() > 0.5)}
    if key == "TNeg":
        t_peaks = t_waves[np.arange(len(t_waves)), np.abs(t_waves).argmax(axis=1)]
        mostly_negative = (t_peaks < 0).sum() >= NEGATIVE_T_MAJORITY * (t_peaks > 0).sum()
        return {key: float(mostly_negative and t_peaks.mean() + t_peaks.std(ddof=1) < NEGATIVE_T_MV)}
    mean_qrs = qrs.mean(axis=0)
    return {"TArea": np.trapezoid(t_waves.mean(axis=0)), "RAmp": mean_qrs[BEFORE_R], "QRSArea": np.trapezoid(mean_qrs)}


def _measure_all_leads(trace: AcmTrace, part: str) -> dict[str, float]:
    """The features of the vector loop or of the principal components, over the whole trace or the mean QRS."""
    if part.endswith("(QRS)"):
        v5_peaks, count = trace.r_peaks[TWELVE_LEADS.index("V5")], QRS_SAMPLES
        samples = cut_around(trace.samples_mv, v5_peaks, BEFORE_R, count - BEFORE_R - 1).mean(axis=0)
    else:
        samples, count = trace.samples_mv if trace.usable.all() else trace.samples_mv[:, trace.usable], WHOLE_SAMPLES
    if part.startswith("PCA"):
        return measure_components(samples)
    return measure_loop(derive_vcg(samples, TWELVE_LEADS), count)


FEATURE_SET = FeatureSet(
    "acm",
    FEATURES,
    compute_acm,
    title=N_("Arrhythmogenic cardiomyopathy"),
    summary=N_("The 87 features of a study that screened relatives of patients, from ten seconds of 12 leads."),
)
