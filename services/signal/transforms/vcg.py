"""The vectorcardiogram (X to the left, Y to the feet, Z to the back), and one beat's P, QRS and T loops."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.leads import FRANK_LEADS, INDEPENDENT_LEADS
from services.signal.waves.boundaries import Boundaries

Transform = Literal["dower", "kors", "recorded"]

# Rows are X, Y and Z; columns are I, II and V1 to V6.
TRANSFORM_WEIGHTS = {
    "dower": np.array(
        [
            [0.156, -0.010, -0.172, -0.074, 0.122, 0.231, 0.239, 0.194],
            [-0.227, 0.887, 0.057, -0.019, -0.106, -0.022, 0.041, 0.048],
            [0.022, 0.102, -0.229, -0.310, -0.246, -0.063, 0.055, 0.108],
        ]
    ),
    "kors": np.array(
        [
            [0.38, -0.07, -0.13, 0.05, -0.01, 0.14, 0.06, 0.54],
            [-0.07, 0.93, 0.06, -0.02, -0.05, 0.06, -0.17, 0.13],
            [0.11, -0.23, -0.43, -0.06, -0.14, -0.20, -0.11, 0.31],
        ]
    ),
    "recorded": np.eye(3),
}

# Any three points lie in a plane, so a fit says something only from the fourth on.
MIN_PLANE_POINTS = 4
COLLINEAR_BELOW = 1e-14  # a determinant this small, beside its terms, is rounding error
# Shares of the loop's length. A rectangle as narrow as a narrow loop would not look like a plane.
OUTLINE_MARGIN_SHARE = 0.04
OUTLINE_WIDTH_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Plane:
    """The total-least-squares plane. `axes` has the loop's long axis, its short axis and the normal as rows."""

    centre_mv: FloatArray
    axes: FloatArray
    spread_mv: FloatArray

    @property
    def normal(self) -> FloatArray:
        return self.axes[2]

    @property
    def planarity(self) -> float:
        """The share of the loop's variance that lies in the plane: 1 for a flat loop, 2/3 for a ball of points."""
        variance = self.spread_mv**2
        return float(1 - variance[2] / variance.sum())

    @property
    def rms_distance_mv(self) -> float:
        return float(self.spread_mv[2])


@dataclass(frozen=True, eq=False)
class RegressionPlane:
    """The best of the three regressions of one axis (0 for X, 1 for Y, 2 for Z) on the other two."""

    centre_mv: FloatArray
    normal: FloatArray
    predicted_axis: int
    r_squared: float
    squared_error_mv2: float


def source_leads(transform: Transform) -> tuple[str, ...]:
    return FRANK_LEADS if transform == "recorded" else INDEPENDENT_LEADS


def choose_transform(leads: Sequence[str]) -> Transform:
    """Recorded Frank leads where the record has them, else the inverse Dower transform."""
    return "recorded" if set(FRANK_LEADS) <= set(leads) else "dower"


def require_source_leads(leads: Sequence[str], transform: Transform) -> None:
    if missing := [lead for lead in source_leads(transform) if lead not in leads]:
        raise CannotAnswerError(
            "vcg_lacks_leads",
            "A vectorcardiogram needs the eight leads I, II and V1 to V6, or the Frank leads X, Y and Z. "
            "This record lacks {leads}: use a 12-lead recording.",
            leads=missing,
        )


def derive_vcg(samples_mv: FloatArray, leads: Sequence[str], transform: Transform = "dower") -> FloatArray:
    """X, Y and Z as (3, time), from samples as (leads, time)."""
    require_source_leads(leads, transform)
    return TRANSFORM_WEIGHTS[transform] @ samples_mv[[leads.index(lead) for lead in source_leads(transform)]]


def fit_plane(xyz_mv: FloatArray) -> Plane:
    """The plane with the least squared perpendicular distance to points given as (3, n)."""
    centre, centred = _centre(xyz_mv)
    variance, vectors = np.linalg.eigh(centred @ centred.T / centred.shape[1])
    return Plane(centre, vectors.T[::-1], np.sqrt(np.maximum(variance[::-1], 0)))


def fit_regression_plane(xyz_mv: FloatArray) -> RegressionPlane:
    """Regress each axis on the other two, with an intercept, and keep the fit with the highest R²."""
    centre, centred = _centre(xyz_mv)
    sums = (centred @ centred.T).tolist()
    normals = np.array([_regress(sums, axis) for axis in range(3)])
    residuals = normals @ centred
    errors = np.vecdot(residuals, residuals).tolist()
    moving = (centred != centred[:, :1]).any(axis=1)
    r_squared = {axis: 1 - errors[axis] / sums[axis][axis] for axis in range(3) if moving[axis]}
    best = max(r_squared, key=r_squared.__getitem__)
    return RegressionPlane(centre, normals[best] / math.hypot(*normals[best]), best, r_squared[best], errors[best])


def _regress(products: list[list[float]], axis: int) -> list[float]:
    """From the sums of products, the weights of the three axes that leave the least of this one, whose weight is 1."""
    first, second = (other for other in range(3) if other != axis)
    a, b, c = products[first][first], products[first][second], products[second][second]
    u, v = products[first][axis], products[second][axis]
    weights = [1.0] * 3
    if (determinant := a * c - b * b) > COLLINEAR_BELOW * (a + c) ** 2:
        weights[first], weights[second] = (b * v - c * u) / determinant, (b * u - a * v) / determinant
    else:  # the two move as one, or not at all: the smallest weights that fit
        weights[first], weights[second] = (-u / (a + c), -v / (a + c)) if a + c else (0, 0)
    return weights


def outline_plane(xyz_mv: FloatArray, plane: Plane | RegressionPlane) -> FloatArray:
    """The corners, as (3, 4), of a rectangle in the plane that lies along the points and covers them."""
    centred = xyz_mv - plane.centre_mv[:, None]
    flattened = centred - np.outer(plane.normal, plane.normal @ centred)
    long_axis = np.linalg.svd(flattened, full_matrices=False)[0][:, 0]
    sides = np.array([long_axis, np.cross(plane.normal, long_axis)])
    along = sides @ centred
    margin = OUTLINE_MARGIN_SHARE * np.ptp(along[0])
    margins = np.array([margin, max(margin, (OUTLINE_WIDTH_SHARE * np.ptp(along[0]) - np.ptp(along[1])) / 2)])
    (left, bottom), (right, top) = along.min(axis=1) - margins, along.max(axis=1) + margins
    return plane.centre_mv[:, None] + sides.T @ np.array([[left, right, right, left], [bottom, bottom, top, top]])


def _centre(xyz_mv: FloatArray) -> tuple[FloatArray, FloatArray]:
    known = np.isfinite(xyz_mv)
    points = xyz_mv if known.all() else xyz_mv[:, known.all(axis=0)]
    if points.shape[1] < MIN_PLANE_POINTS or (points == points[:, :1]).all():
        raise CannotAnswerError(
            "vcg_no_plane", "The loop is too short or too flat to fit a plane to. Choose another loop or window."
        )
    centre = points.mean(axis=1)
    return centre, points - centre[:, None]


Wave = Literal["P", "QRS", "T"]
WAVES: tuple[Wave, ...] = ("P", "QRS", "T")

# A vector shorter than this is within the noise of a median beat, and its direction means nothing.
SMALLEST_PEAK_MV = 0.02
SMALLEST_MEAN_MV = 0.005
# A single beat is noisy, so its origin is the mean over the 20 ms before its QRS.
ORIGIN_BEFORE_S = np.linspace(0, 0.02, 11)


@dataclass(frozen=True, eq=False)
class Loop:
    """The path of the heart's vector as (3, time), with times from the beat's fiducial point."""

    xyz_mv: FloatArray
    times_s: FloatArray

    @property
    def peak_mv(self) -> FloatArray:
        """The longest vector."""
        return self.xyz_mv[:, np.linalg.norm(self.xyz_mv, axis=0).argmax()]

    @property
    def mean_mv(self) -> FloatArray:
        return self.area_mv_ms / (1000 * np.ptp(self.times_s))

    @property
    def area_mv_ms(self) -> FloatArray:
        """The integral of the vector over time."""
        return np.asarray(np.trapezoid(self.xyz_mv, 1000 * self.times_s, axis=1))

    def between(self, start_s: float, end_s: float) -> Self:
        start, end = (np.abs(self.times_s - time_s).argmin() for time_s in (start_s, end_s))
        return type(self)(self.xyz_mv[:, start : end + 1], self.times_s[start : end + 1])


@dataclass(frozen=True)
class Repolarisation:
    """The QRS-T angles and ventricular gradient. None where a loop is missing or too small to have a direction."""

    qrst_angle_peak_deg: float | None = None
    qrst_angle_mean_deg: float | None = None
    ventricular_gradient_mv_ms: float | None = None
    ventricular_gradient_azimuth_deg: float | None = None
    ventricular_gradient_elevation_deg: float | None = None


def split_loops(beat: Loop, boundaries: Boundaries) -> dict[Wave, Loop]:
    """The loops of the waves that have both boundaries. The T loop begins at J, so it holds the ST segment."""
    spans: dict[Wave, tuple[float | None, float | None]] = {
        "P": (boundaries.p_onset_s, boundaries.p_offset_s),
        "QRS": (boundaries.qrs_onset_s, boundaries.qrs_offset_s),
        "T": (boundaries.qrs_offset_s, boundaries.t_offset_s),
    }
    loops = {
        wave: beat.between(start_s, end_s)
        for wave, (start_s, end_s) in spans.items()
        if start_s is not None and end_s is not None
    }
    return {wave: loop for wave, loop in loops.items() if loop.times_s.size > 1}


def cut_beats(xyz_mv: FloatArray, rate_hz: float, beats_s: FloatArray, like: Loop, onset_s: float) -> list[Loop]:
    """Each complete beat's loop, sampled at the times of `like` and measured from its own level before the QRS."""
    clock_s = np.arange(xyz_mv.shape[1]) / rate_hz
    times_s = np.concatenate([onset_s - ORIGIN_BEFORE_S, like.times_s])
    loops = []
    for beat_s in beats_s:
        path = np.array([np.interp(beat_s + times_s, clock_s, axis, np.nan, np.nan) for axis in xyz_mv])
        origin, beat = np.split(path, [ORIGIN_BEFORE_S.size], axis=1)
        if np.isfinite(path).all():
            loops.append(Loop(beat - origin.mean(axis=1, keepdims=True), like.times_s))
    return loops


def measure_repolarisation(loops: dict[Wave, Loop]) -> Repolarisation:
    """The spatial QRS-T angles and the ventricular gradient, which is the integral of the vector over the whole QT.

    Azimuth turns in the horizontal plane from the left (0°) to the back (90°); elevation is positive towards the feet.
    """
    if "QRS" not in loops or "T" not in loops:
        return Repolarisation()
    qrs, t_wave = loops["QRS"], loops["T"]
    left, down, back = gradient = qrs.area_mv_ms + t_wave.area_mv_ms
    size = float(np.linalg.norm(gradient))
    directed = size >= SMALLEST_MEAN_MV * 1000 * (t_wave.times_s[-1] - qrs.times_s[0])
    azimuth_deg, elevation_deg = np.degrees([np.arctan2(back, left), np.arctan2(down, np.hypot(left, back))]).tolist()
    return Repolarisation(
        qrst_angle_peak_deg=_measure_angle(qrs.peak_mv, t_wave.peak_mv, SMALLEST_PEAK_MV),
        qrst_angle_mean_deg=_measure_angle(qrs.mean_mv, t_wave.mean_mv, SMALLEST_MEAN_MV),
        ventricular_gradient_mv_ms=size,
        ventricular_gradient_azimuth_deg=azimuth_deg if directed else None,
        ventricular_gradient_elevation_deg=elevation_deg if directed else None,
    )


def _measure_angle(first_mv: FloatArray, second_mv: FloatArray, smallest_mv: float) -> float | None:
    if np.linalg.norm([first_mv, second_mv], axis=1).min() < smallest_mv:
        return None
    return float(np.degrees(np.arctan2(np.linalg.norm(np.cross(first_mv, second_mv)), first_mv @ second_mv)))
