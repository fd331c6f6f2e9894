"""Recursive filters in NumPy alone, with the results of SciPy's `butter`, `iirnotch` and `sosfiltfilt`.

Importing scipy.signal takes as long as reading sixty records, so nothing on the way to the findings does. A filter is
run a block of samples at a time, by matrix products, which is also quicker than sample by sample.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from services.arrays import FloatArray

Band = Literal["highpass", "lowpass", "bandpass"]

BLOCK = 32  # samples: longer blocks cost more in the products, and shorter ones in handing the state on
FORGOTTEN = 1e-20  # a state that has decayed to this share no longer shows in double precision


@lru_cache(maxsize=64)
def design_butterworth(band: Band, edges_hz: float | tuple[float, float], rate_hz: float, order: int) -> FloatArray:
    """Second-order sections, as rows of three numerator and three denominator coefficients."""
    edges = np.tan(np.pi * np.atleast_1d(edges_hz) / rate_hz)
    prototype = -np.exp(0.5j * np.pi * np.arange(1 - order, order, 2) / order)
    if band == "bandpass":
        half = prototype * (edges[1] - edges[0]) / 2
        poles = np.append(half + np.sqrt(half**2 - edges.prod()), half - np.sqrt(half**2 - edges.prod()))
        zeros, passed = [1, -1], np.exp(2j * np.arctan(np.sqrt(edges.prod())))
    else:
        poles, passed = prototype * edges[0], 1 if band == "lowpass" else -1
        zeros = [-passed, -passed]
    poles = (1 + poles) / (1 - poles)  # the bilinear transform
    real = poles[np.abs(poles.imag) <= 1e-12]
    groups = [[pole, pole.conjugate()] for pole in poles[poles.imag > 1e-12]] + [list(real)] * bool(len(real))
    sections = np.zeros((len(groups), 2, 3))
    for section, group in zip(sections, groups, strict=True):
        above, below = np.poly(zeros[: len(group)]), np.poly(group).real
        section[:, : len(below)] = above * abs(np.polyval(below, passed) / np.polyval(above, passed)), below
    return sections.reshape(-1, 6)


def design_notch(frequency_hz: float, quality: float, rate_hz: float) -> FloatArray:
    """One section. `quality` is the frequency over the notch's width."""
    angle = 2 * math.pi * frequency_hz / rate_hz
    gain = 1 / (1 + math.tan(angle / quality / 2))
    middle = -2 * gain * math.cos(angle)
    return np.array([[gain, middle, gain, 1, middle, 2 * gain - 1]])


def filter_both_ways(samples: FloatArray, sections: FloatArray, padding: int, *, odd: bool = False) -> FloatArray:
    """Forwards and backwards along the last axis, with `padding` samples mirrored at each end; `odd` inverts those."""
    rows, count = samples.reshape(-1, samples.shape[-1]), samples.shape[-1]
    before, after = rows[:, padding:0:-1], rows[:, -2 : -padding - 2 : -1]
    if odd:
        before, after = 2 * rows[:, :1] - before, 2 * rows[:, -1:] - after
    # The filter starts as if its input had always been at the first value, so more of that value changes nothing.
    filler = (before if padding else rows)[:, :1].repeat(-(count + 2 * padding) % BLOCK, axis=1)
    blocks = np.concatenate([filler, before, rows, after], axis=1, dtype=float).reshape(len(rows), -1, BLOCK)
    step = _tabulate_step(tuple(sections.ravel().tolist()))
    result = step.run(step.run(blocks), backwards=True).reshape(len(rows), -1)
    start = filler.shape[1] + padding
    return result[:, start : start + count].reshape(samples.shape)


@dataclass(frozen=True, eq=False)
class _Step:
    """What a filter makes of one block of input and the state that it is in: the block's output, and the next state."""

    input_to_output: FloatArray
    state_to_output: FloatArray
    input_to_state: FloatArray
    state_to_state: tuple[FloatArray, ...]  # over 1, 2, 4... blocks without input, until it is forgotten
    resting_state: FloatArray  # under a constant input of 1

    def run(self, blocks: FloatArray, *, backwards: bool = False) -> FloatArray:
        """Filter (rows, blocks, BLOCK) samples."""
        way = slice(None, None, -1 if backwards else 1)
        count, size = len(blocks), len(self.resting_state)
        flat = blocks.reshape(-1, BLOCK)
        pushes = (flat @ self.input_to_state[way].copy()).reshape(count, -1, size)[:, way].swapaxes(0, 1)
        first = blocks[:, way, way][:, 0, :1] * self.resting_state
        states = np.concatenate([first[None], pushes[:-1]]).reshape(-1, size)
        for doublings, decay in enumerate(self.state_to_state[: len(pushes).bit_length()]):
            states[count << doublings :] += states[: -count << doublings] @ decay
        states = states.reshape(-1, count, size)[way].swapaxes(0, 1).reshape(-1, size)
        output = flat @ self.input_to_output[way, way].copy()
        output += states @ self.state_to_output[:, way].copy()
        return output.reshape(blocks.shape)


@lru_cache(maxsize=64)
def _tabulate_step(coefficients: tuple[float, ...]) -> _Step:
    """Run the recursion once on a unit value in each sample of a block and in each part of the state."""
    sections = np.reshape(coefficients, (-1, 6))
    units = np.eye(BLOCK + 2 * len(sections))
    output, state = units[:BLOCK], units[BLOCK:]
    for (b0, b1, b2, _, a1, a2), held in zip(sections, state.reshape(len(sections), 2, -1), strict=True):
        for sample in output:
            result = b0 * sample + held[0]
            held[:] = b1 * sample - a1 * result + held[1], b2 * sample - a2 * result
            sample[:] = result
    input_to_state, decays = state.T[:BLOCK], [state.T[BLOCK:].copy()]
    while np.abs(decays[-1]).max() > FORGOTTEN and len(decays) < 32:
        decays.append(decays[-1] @ decays[-1])
    resting = np.linalg.solve(np.eye(len(state)) - decays[0].T, input_to_state.sum(axis=0))
    return _Step(output.T[:BLOCK], output.T[BLOCK:], input_to_state, tuple(decays[:-1]), resting)
