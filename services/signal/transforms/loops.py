"""The P, QRS and T loops of one beat's vectorcardiogram, and the angles between them."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from services.arrays import FloatArray
from services.signal.waves.boundaries import Boundaries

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

    peak_angle_deg: float | None = None
    mean_angle_deg: float | None = None
    gradient_mv_ms: float | None = None
    gradient_azimuth_deg: float | None = None
    gradient_elevation_deg: float | None = None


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
    return Repolarisation(
        peak_angle_deg=_measure_angle(qrs.peak_mv, t_wave.peak_mv, SMALLEST_PEAK_MV),
        mean_angle_deg=_measure_angle(qrs.mean_mv, t_wave.mean_mv, SMALLEST_MEAN_MV),
        gradient_mv_ms=size,
        gradient_azimuth_deg=float(np.degrees(np.arctan2(back, left))) if directed else None,
        gradient_elevation_deg=float(np.degrees(np.arctan2(down, np.hypot(left, back)))) if directed else None,
    )


def _measure_angle(first_mv: FloatArray, second_mv: FloatArray, smallest_mv: float) -> float | None:
    if np.linalg.norm([first_mv, second_mv], axis=1).min() < smallest_mv:
        return None
    return float(np.degrees(np.arctan2(np.linalg.norm(np.cross(first_mv, second_mv)), first_mv @ second_mv)))
