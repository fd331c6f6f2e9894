"""The network of the findings model: convolutions along the median beat, joined by the strip's other inputs."""

from dataclasses import dataclass

import numpy as np

from services.arrays import FloatArray
from services.inference.estimators import Dense, Estimator
from services.inference.findings.shape_inputs import add_limb_leads
from services.inference.findings.strip import AFTER, BEFORE

KERNEL, STRIDE = 4, 2  # each convolution halves the length
KNEE_MV = 0.15  # amplitudes are compressed above this, so that a P wave counts beside a QRS


@dataclass(frozen=True, eq=False)
class BeatNetwork(Estimator):
    """Takes rows that start with the median beat of `lead_count` leads, and gives a logit for each output."""

    lead_count: int
    scaler: Estimator
    convolutions: tuple[Dense, ...]
    numbers: Dense
    head: tuple[Dense, ...]

    def predict(self, rows: FloatArray) -> FloatArray:
        beats_mv, numbers = split_rows(rows, self.lead_count)
        maps = to_channels(beats_mv)
        for layer in self.convolutions:
            maps = layer.predict(gather_patches(maps)).reshape(len(rows), -1, len(layer.bias))
        hidden = np.hstack([maps.reshape(len(rows), -1), self.numbers.predict(self.scaler.predict(numbers))])
        for layer in self.head:
            hidden = layer.predict(hidden)
        return hidden


def split_rows(rows: FloatArray, lead_count: int) -> tuple[FloatArray, FloatArray]:
    """The (rows, leads, time) median beats, and the numbers that follow them."""
    size = lead_count * (BEFORE + AFTER)
    return rows[:, :size].reshape(len(rows), lead_count, -1), rows[:, size:]


def to_channels(beats_mv: FloatArray) -> FloatArray:
    """(rows, time, channels): the level of each lead, derived ones too, and the slope of each recorded one."""
    slopes = np.zeros_like(beats_mv)
    slopes[..., 1:] = 2 * (beats_mv[..., 1:] - beats_mv[..., :-1])
    channels = np.concatenate([add_limb_leads(beats_mv), slopes], axis=1) / KNEE_MV
    return (channels / np.sqrt(1 + np.abs(channels))).swapaxes(1, 2)


def gather_patches(maps: FloatArray) -> FloatArray:
    """From (rows, time, channels), one line for each place of the kernel, so that a convolution is a matrix product."""
    count, length, channels = maps.shape
    padded = np.zeros((count, length + KERNEL - STRIDE, channels), maps.dtype)
    padded[:, 1:-1] = maps
    row, step, item = padded.strides
    shape = (count, length // STRIDE, KERNEL * channels)
    return np.ndarray(shape, maps.dtype, padded, strides=(row, STRIDE * step, item)).reshape(-1, KERNEL * channels)
