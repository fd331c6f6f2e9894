"""Empirical mode decomposition, plain or assisted by seeded noise (EEMD and CEEMDAN)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.signal.checks import require_signal
from services.signal.transforms.sifting import MIN_EXTREMA, find_extrema, sift

Progress = Callable[[float], None]

MIN_DECOMPOSITION_S = 1.0
# The most sifts for the first mode, the second, the third and any later one. An ECG's spikes can keep a mode from
# meeting the definition for a thousand sifts, which flatten its amplitude and change its shape very little.
MAX_SIFTS = (100, 30, 20, 10)
# Under added noise every trial must be treated alike, so each mode gets the same small number.
ENSEMBLE_SIFTS = (10,)
# What is left below this share of the trace's range is rounding error.
NEGLIGIBLE_RANGE_SHARE = 1e-6
# The usual choices: 100 trials, with noise of a fifth of the trace's standard deviation.
DEFAULT_TRIALS = 100
DEFAULT_NOISE_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Modes as (modes, time), fastest first. With the residue they sum to the trace."""

    modes_mv: FloatArray
    residue_mv: FloatArray
    rate_hz: float

    @property
    def trace_mv(self) -> FloatArray:
        return self.modes_mv.sum(axis=0) + self.residue_mv

    @property
    def energy_shares(self) -> FloatArray:
        """Each mode's share of the energy of them all."""
        energy = (self.modes_mv**2).sum(axis=1)
        return energy / energy.sum()


@dataclass(frozen=True)
class EnsembleSettings:
    """How much noise is added, and how often. Trials come in pairs of opposite sign, so that the noise cancels."""

    trials: int = DEFAULT_TRIALS
    noise_share: float = DEFAULT_NOISE_SHARE
    seed: int = 0

    def draw_noise(self, sample_count: int) -> FloatArray:
        """White noise of unit variance, one row for each pair of trials."""
        return np.random.default_rng(self.seed).standard_normal((max(1, self.trials // 2), sample_count))


def decompose(trace_mv: FloatArray, rate_hz: float, *, max_modes: int | None = None) -> Decomposition:
    """Plain EMD. With `max_modes`, the slower modes stay in the residue."""
    require_decomposable(trace_mv, rate_hz)
    modes = islice(_peel_modes(trace_mv, MAX_SIFTS), max_modes or _limit_modes(trace_mv))
    return _assemble(list(modes), trace_mv, rate_hz)


def decompose_eemd(
    trace_mv: FloatArray, rate_hz: float, ensemble: EnsembleSettings, progress: Progress = lambda share: None
) -> Decomposition:
    """Ensemble EMD: each mode is the mean of that mode over many noisy copies of the trace."""
    require_decomposable(trace_mv, rate_hz)
    noises = ensemble.draw_noise(trace_mv.size) * ensemble.noise_share * trace_mv.std()
    total = np.zeros((_limit_modes(trace_mv), trace_mv.size))
    fewest_modes = len(total)
    for done, noise in enumerate(noises, start=1):
        for copy in (trace_mv + noise, trace_mv - noise):
            modes = list(islice(_peel_modes(copy, ENSEMBLE_SIFTS), fewest_modes))
            fewest_modes = len(modes)
            total[:fewest_modes] += np.reshape(modes, (fewest_modes, trace_mv.size))
        progress(done / len(noises))
    return _assemble(list(total[:fewest_modes] / (2 * len(noises))), trace_mv, rate_hz)


def decompose_ceemdan(
    trace_mv: FloatArray, rate_hz: float, ensemble: EnsembleSettings, progress: Progress = lambda share: None
) -> Decomposition:
    """Complete ensemble EMD with adaptive noise, in its improved form.

    Stage k adds the k-th mode of each noise to the residue. The copies' mean local mean is the next residue.
    """
    require_decomposable(trace_mv, rate_hz)
    noise_modes = [_peel_modes(noise, ENSEMBLE_SIFTS) for noise in ensemble.draw_noise(trace_mv.size)]
    limit = _limit_modes(trace_mv)
    modes: list[FloatArray] = []
    residue = trace_mv
    while len(modes) < limit and find_extrema(residue).size >= MIN_EXTREMA:
        mode = np.zeros(trace_mv.size)
        for done, source in enumerate(noise_modes, start=1):
            noise = next(source, np.zeros(trace_mv.size))
            noise = noise * ensemble.noise_share * residue.std() / (1 if modes else noise.std())
            for copy in (residue + noise, residue - noise):
                mode += next(_peel_modes(copy, ENSEMBLE_SIFTS), 0) / (2 * len(noise_modes))
            progress((len(modes) + done / len(noise_modes)) / limit)
        modes.append(mode)
        residue = residue - mode
    progress(1.0)
    return _assemble(modes, trace_mv, rate_hz)


def require_decomposable(trace_mv: FloatArray, rate_hz: float) -> None:
    require_signal(trace_mv, rate_hz, method="A mode decomposition", minimum_s=MIN_DECOMPOSITION_S)


def _peel_modes(trace: FloatArray, max_sifts: tuple[int, ...]) -> Iterator[FloatArray]:
    negligible = NEGLIGIBLE_RANGE_SHARE * np.ptp(trace)
    while np.ptp(trace) > negligible and (mode := sift(trace, max_sifts[0])) is not None:
        yield mode
        trace, max_sifts = trace - mode, max_sifts[1:] or max_sifts


def _limit_modes(trace: FloatArray) -> int:
    """Each mode is about half as fast as the last, so n samples hold at most log₂ n of them."""
    return int(np.log2(trace.size))


def _assemble(modes: list[FloatArray], trace_mv: FloatArray, rate_hz: float) -> Decomposition:
    if not modes:
        raise CannotAnswerError("This lead only drifts here, so it has no modes. Choose another lead or window.")
    return Decomposition(np.array(modes), trace_mv - np.sum(modes, axis=0), rate_hz)
