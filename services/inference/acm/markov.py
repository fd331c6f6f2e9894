"""The second opinion on ACM: which group's hidden Markov model explains the mean beat better."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from services.arrays import FloatArray
from services.features.acm import AFTER_R, AcmTrace, find_components
from services.inference.estimators import Estimator, name_columns
from services.leads import TWELVE_LEADS
from services.signal.numerics import cut_around
from services.signal.transforms.vcg import derive_vcg

BEFORE_R = 100  # 200 ms, which takes in the P wave.
FRAME_STEP = 4  # 8 ms: two or three frames for each of the 30 states.


@dataclass(frozen=True, eq=False)
class LeftToRight(Estimator):
    """A left-to-right hidden Markov model. `means` and `variances` are (states, Gaussians, series)."""

    stay: FloatArray
    weights: FloatArray
    means: FloatArray
    variances: FloatArray

    def predict(self, rows: FloatArray) -> FloatArray:
        """The log-likelihood of the frames up to each one, by the forward algorithm."""
        surprise = (rows[:, None, None] - self.means) ** 2 / self.variances + np.log(2 * np.pi * self.variances)
        with np.errstate(divide="ignore"):
            emitted = logsumexp(np.log(self.weights) - surprise.sum(axis=3) / 2, axis=2)
            stay, move = np.log(self.stay), np.log(1 - self.stay[:-1])
        forward = np.full(emitted.shape, -np.inf)
        forward[0, 0] = emitted[0, 0]
        for frame in range(1, len(rows)):
            last = forward[frame - 1]
            forward[frame] = emitted[frame] + np.logaddexp(last + stay, np.append(-np.inf, last[:-1] + move))
        return logsumexp(forward, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class MarkovPair(Estimator):
    typical_size: FloatArray
    cases: Estimator
    controls: Estimator

    def predict(self, rows: FloatArray) -> FloatArray:
        """One row for the whole beat: its log-likelihood per frame among cases, then among controls."""
        frames = compress_frames(rows, self.typical_size)
        return np.array([[model.predict(frames)[-1, 0] / len(frames) for model in (self.cases, self.controls)]])


def compress_frames(frames: FloatArray, typical_size: FloatArray) -> FloatArray:
    """Compress large values to their logarithm, or any tall QRS would go to the group whose voltages vary more."""
    return np.arcsinh(frames / typical_size)


SERIES = (
    *name_columns("level slope curvature", TWELVE_LEADS),
    *name_columns("vcg", "X Y Z"),
    *name_columns("component", "1 2 3"),
)


def build_frames(trace: AcmTrace) -> FloatArray:
    """(frames, SERIES) over the mean beat: 12 leads, their two derivatives, the VCG and three principal components."""
    beat = cut_around(trace.samples_mv, trace.r_peaks[TWELVE_LEADS.index("V5")], BEFORE_R, AFTER_R).mean(axis=0)
    slope = np.gradient(beat, axis=1)
    components = find_components(beat)[1][:3] @ beat
    upright = components.max(axis=1) >= -components.min(axis=1)
    components *= np.where(upright, 1, -1)[:, None]  # Their sign is arbitrary.
    series = np.vstack([beat, slope, np.gradient(slope, axis=1), derive_vcg(beat, TWELVE_LEADS), components])
    return series.T[::FRAME_STEP]
