"""Zero-phase recursive filters in NumPy alone, with the results of SciPy's, and filtering across gaps.

Importing scipy.signal takes as long as reading sixty records, so nothing on the way to the findings does. A filter is
run a block of samples at a time, by matrix products, which is also quicker than sample by sample.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from services.arrays import FloatArray
from services.signal.numerics import bridge_gaps

Band = Literal["highpass", "lowpass", "bandpass"]

BLOCK = 32  # samples: longer blocks cost more in the products, and shorter ones in handing the state on
MIRROR_S = 3.0  # long enough for a 0.5 Hz filter to settle before the record starts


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
    """Forwards and backwards along the last axis, with `padding` samples mirrored at each end; `odd` inverts those.

    Single-precision samples stay so, which is enough unless an edge lies below about a hundredth of the rate.
    """
    rows, count = samples.reshape(-1, samples.shape[-1]), samples.shape[-1]
    before, after = rows[:, padding:0:-1], rows[:, -2 : -padding - 2 : -1]
    if odd:
        before, after = 2 * rows[:, :1] - before, 2 * rows[:, -1:] - after
    # The filter starts as if its input had always been at the first value, so more of that value changes nothing.
    filler = (before if padding else rows)[:, :1].repeat(-(count + 2 * padding) % BLOCK, axis=1)
    dtype = np.result_type(samples, np.float32)
    blocks = np.concatenate([filler, before, rows, after], axis=1, dtype=dtype).reshape(len(rows), -1, BLOCK)
    result = _tabulate(tuple(sections.ravel().tolist()), dtype).run(blocks).reshape(len(rows), -1)
    start = filler.shape[1] + padding
    return result[:, start : start + count].reshape(samples.shape)


@dataclass(frozen=True, eq=False)
class _BlockFilter:
    """A block's result is linear in its samples and in the two states with which the passes enter it."""

    pushes: FloatArray  # from the samples to the states with which the forward and the backward pass leave
    handover: FloatArray  # from the state entering forwards to the one leaving backwards
    turn: FloatArray  # from the last block's samples and forward state to the state that starts the backward pass
    resting: FloatArray  # the state under a constant input of 1
    decays: tuple[FloatArray, ...]  # a state after 1, 2, 4... blocks without input, until it is forgotten
    result: FloatArray  # from the samples, the forward state and the backward state

    def run(self, blocks: FloatArray) -> FloatArray:
        """Filter (traces, blocks, BLOCK) samples."""
        traces, size = len(blocks), len(self.resting)
        table = np.empty((blocks.shape[1], traces, BLOCK + 2 * size), blocks.dtype)
        table[..., :BLOCK] = blocks.swapaxes(0, 1)
        flat = table.reshape(-1, table.shape[-1])
        pushes = (flat[:, :BLOCK] @ self.pushes).reshape(-1, traces, 2 * size)
        forward = self._carry(blocks[:, 0, :1] * self.resting, pushes[..., :size])
        table[..., BLOCK:-size] = forward
        returns = pushes[..., size:] + (forward.reshape(-1, size) @ self.handover).reshape(forward.shape)
        table[::-1, :, -size:] = self._carry(table[-1, :, :-size] @ self.turn, returns[::-1])
        return (flat @ self.result).reshape(-1, traces, BLOCK).swapaxes(0, 1)

    def _carry(self, first: FloatArray, pushes: FloatArray) -> FloatArray:
        """The state entering each block, as (blocks, traces, state): what is left of all the pushes before it."""
        states = np.concatenate([first[None], pushes[:-1]]).reshape(-1, first.shape[1])
        for doublings, decay in enumerate(self.decays[: len(pushes).bit_length()]):
            reach = len(first) << doublings
            states[reach:] += states[:-reach] @ decay
        return states.reshape(pushes.shape)


@lru_cache(maxsize=64)
def _tabulate(coefficients: tuple[float, ...], dtype: np.dtype) -> _BlockFilter:
    output, state = _follow_units(np.reshape(coefficients, (-1, 6)))
    push, decays = state[:BLOCK], [state[BLOCK:]]
    resting = np.linalg.solve(np.eye(len(decays[0])) - decays[0].T, push.sum(axis=0))
    while np.abs(decays[-1]).max() > np.finfo(dtype).eps and len(decays) < 32:
        decays.append(decays[-1] @ decays[-1])
    # The backward pass takes the forward pass's output, last sample first.
    returns, twice = output @ push[::-1], output @ output[:BLOCK][::-1, ::-1]
    return _BlockFilter(
        np.hstack([push, returns[:BLOCK]]).astype(dtype, order="C"),
        returns[BLOCK:].astype(dtype, order="C"),
        np.outer(output[:, -1], resting).astype(dtype),
        resting.astype(dtype),
        tuple(decay.astype(dtype, order="C") for decay in decays[:-1]),
        np.vstack([twice, output[BLOCK:, ::-1]]).astype(dtype, order="C"),
    )


def _follow_units(sections: FloatArray) -> tuple[FloatArray, FloatArray]:
    """One block's output and final state, in a row for a unit value in each sample and in each part of the state."""
    units = np.eye(BLOCK + 2 * len(sections))
    output, state = units[:BLOCK], units[BLOCK:]
    for (b0, b1, b2, _, a1, a2), held in zip(sections, state.reshape(len(sections), 2, -1), strict=True):
        for sample in output:
            result = b0 * sample + held[0]
            held[:] = b1 * sample - a1 * result + held[1], b2 * sample - a2 * result
            sample[:] = result
    return output.T, state.T


def band_pass(
    samples: FloatArray, rate_hz: float, low_hz: float, high_hz: float, order: int = 4, mirror_s: float = MIRROR_S
) -> FloatArray:
    """Butterworth band-pass; only the high-pass half where `high_hz` is at or above Nyquist."""
    padding = min(round(mirror_s * rate_hz), samples.shape[-1] - 1)
    if high_hz >= rate_hz / 2:
        sections = design_butterworth("highpass", low_hz, rate_hz, order)
    else:
        sections = design_butterworth("bandpass", (low_hz, high_hz), rate_hz, order)
    return filter_both_ways(np.asarray(samples, float), sections, padding)


def across_gaps(process: Callable[[FloatArray], FloatArray], trace: FloatArray) -> FloatArray:
    """Process a trace whose gaps are bridged meanwhile, and are gaps again in the result."""
    return np.where(np.isfinite(trace), process(bridge_gaps(trace)), np.nan)
