"""The 87 features of the ACM study (Jiménez-Serrano et al., doi:10.1016/j.bspc.2024.107224), under its own names."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from services.arrays import BoolArray, FloatArray
from services.features.acm_trace import AFTER_R, BEFORE_R, DURATION_S, RATE_HZ, TRIM_S, AcmTrace, prepare_acm_trace
from services.features.base import Feature, FeatureSet, FeatureValues
from services.leads import TWELVE_LEADS
from services.signal.numerics import cut_around
from services.signal.transforms.vcg import derive_vcg, fit_regression_plane

if TYPE_CHECKING:
    from services.analysis import Analysis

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
    ("midLevel", "Middle of the two signal levels", "mV", "Mean of the commonest low and high voltage."),
    ("difLevel", "Gap between the two signal levels", "mV", "The commonest high voltage less the commonest low one."),
    ("RFrag", "Fragmented QRS", "", "1 where the dominant wave is notched or slurred in over half the beats."),
    ("TNeg", "Inverted T wave", "", "1 where T peaks are consistently below −0.05 mV."),
    ("TArea", "T-wave area", _AREA, "Mean area from 100 to 400 ms after R, at 500 Hz."),
    ("RAmp", "QRS peak", "mV", "Mean signed amplitude at the dominant QRS extremum."),
    ("QRSArea", "QRS area", _AREA, "Area of the mean beat over 200 ms centred on R, at 500 Hz."),
)
_PER_LOOP = (
    ("R2", "Flatness of the {}", "", "Best R² of one axis regressed on the other two.", False),
    ("D1", "Distance of the {} from its plane", "mV", "D/n, where D is the root of that fit's squared error.", True),
    ("D2", "Log distance of the {} from its plane", "", "1000 (D^(1/n) − 1).", True),
    ("S", "Smoothness of the {}", "", "2π over the sum of the turning angles; 1 for a circle.", False),
    ("RT", "Elongation of the {}", "", "Longest over mean vector, of those of at least 0.25 mV.", True),
)
_PER_PCA = (
    ("C1", "Non-dipolar share of the {}", "Principal components 4 to 8 over components 1 to 8."),
    ("C2", "Third-dimension share of the {}", "Principal component 3 over components 1 and 2."),
)
FEATURES = (
    *(
        Feature(f"{key}({lead})", f"{label} in {lead}", unit, meaning, scale_dependent=key == "TNeg")
        for lead in TWELVE_LEADS
        for key, label, unit, meaning in _PER_LEAD
        if lead in T_LEADS or key not in ("TNeg", "TArea")
    ),
    *(
        Feature(f"{key}({part})", label.format(name), unit, meaning, scale_dependent)
        for part, name in (("VCG", "vector loop"), ("VCG(QRS)", "QRS loop"))
        for key, label, unit, meaning, scale_dependent in _PER_LOOP
    ),
    *(
        Feature(f"{key}({part})", label.format(name), "", meaning)
        for part, name in (("PCA", "signal"), ("PCA(QRS)", "QRS"))
        for key, label, meaning in _PER_PCA
    ),
    Feature("TWAD", "T-wave area dispersion", "", "Mean of the five T-wave areas over their largest absolute value."),
    Feature("Num_Rfrag", "Leads with a fragmented QRS", "", "Of the 12 leads."),
    Feature("Num_TNeg", "Leads with an inverted T wave", "", "Of I, II and V4 to V6.", scale_dependent=True),
)
NAMES = tuple(feature.name for feature in FEATURES)
YES_NO = tuple(name for name in NAMES if name.startswith(("RFrag", "TNeg")))


def measure_acm(trace: AcmTrace, names: Iterable[str] = NAMES) -> dict[str, float]:
    """These features, in this order; NaN for the elongation of a loop that never reaches 0.25 mV."""
    values = _Values(trace)
    return {name: float(values[name]) for name in names}


class _Values(dict[str, float]):
    """A trace's features, each measured with its kin when it is first asked for: a score needs only a handful."""

    def __init__(self, trace: AcmTrace) -> None:
        self.trace = trace

    def __missing__(self, name: str) -> float:
        key, _, rest = name.partition("(")
        if part := rest[:-1]:
            measure = _measure_lead if part in TWELVE_LEADS else _measure_all_leads
            measured = measure(self.trace, part, key)
            self.update({f"{kin}({part})": value for kin, value in measured.items()})
            return measured[key]
        if name == "TWAD":
            t_areas = np.array([self[f"TArea({lead})"] for lead in T_LEADS])
            return t_areas.mean() / np.abs(t_areas).max()
        key, leads = {"Num_Rfrag": ("RFrag", TWELVE_LEADS), "Num_TNeg": ("TNeg", T_LEADS)}[name]
        return sum(self[f"{key}({lead})"] for lead in leads)


def compute_acm(analysis: "Analysis", _lead: str) -> FeatureValues:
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


def _measure_all_leads(trace: AcmTrace, part: str, _key: str) -> dict[str, float]:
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
    title="Arrhythmogenic cardiomyopathy",
    summary="The 87 features of a study that screened relatives of patients, from ten seconds of 12 leads.",
)
