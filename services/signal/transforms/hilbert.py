"""The Hilbert-Huang transform: empirical mode decomposition (EMD, EEMD, CEEMDAN) and the modes' Hilbert spectrum."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, pairwise

import numpy as np
from scipy import signal
from scipy.linalg.lapack import dptsv

from services.arrays import BoolArray, FloatArray, IntArray
from services.errors import CannotAnswerError
from services.messages import N_
from services.signal.checks import require_signal

Progress = Callable[[float], None]

MIN_DECOMPOSITION_S = 1.0
# Both envelopes need a knot, and one of them two, before there is an oscillation to speak of.
MIN_EXTREMA = 3
# Two maxima and two minima are mirrored past each end, so that the splines do not swing free there.
MIRRORED_EXTREMA = 4
# Huang's test of convergence: the last sift removed less than this share of the energy.
SETTLED_ENERGY_SHARE = 0.2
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
    _require_decomposable(trace_mv, rate_hz)
    modes = islice(_extract_modes(trace_mv, MAX_SIFTS), max_modes or _limit_modes(trace_mv))
    return _assemble(list(modes), trace_mv, rate_hz)


def decompose_eemd(
    trace_mv: FloatArray, rate_hz: float, ensemble: EnsembleSettings, progress: Progress = lambda share: None
) -> Decomposition:
    """Ensemble EMD: each mode is the mean of that mode over many noisy copies of the trace."""
    _require_decomposable(trace_mv, rate_hz)
    noises = ensemble.draw_noise(trace_mv.size) * ensemble.noise_share * trace_mv.std()
    total = np.zeros((_limit_modes(trace_mv), trace_mv.size))
    fewest_modes = len(total)
    for done, noise in enumerate(noises, start=1):
        for copy in (trace_mv + noise, trace_mv - noise):
            modes = list(islice(_extract_modes(copy, ENSEMBLE_SIFTS), fewest_modes))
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
    _require_decomposable(trace_mv, rate_hz)
    noise_modes = [_extract_modes(noise, ENSEMBLE_SIFTS) for noise in ensemble.draw_noise(trace_mv.size)]
    limit = _limit_modes(trace_mv)
    modes: list[FloatArray] = []
    residue = trace_mv
    while len(modes) < limit and find_extrema(residue).size >= MIN_EXTREMA:
        mode = np.zeros(trace_mv.size)
        for done, source in enumerate(noise_modes, start=1):
            noise = next(source, np.zeros(trace_mv.size))
            noise = noise * ensemble.noise_share * residue.std() / (1 if modes else noise.std())
            for copy in (residue + noise, residue - noise):
                mode += next(_extract_modes(copy, ENSEMBLE_SIFTS), 0) / (2 * len(noise_modes))
            progress((len(modes) + done / len(noise_modes)) / limit)
        modes.append(mode)
        residue = residue - mode
    progress(1.0)
    return _assemble(modes, trace_mv, rate_hz)


def _require_decomposable(trace_mv: FloatArray, rate_hz: float) -> None:
    require_signal(trace_mv, rate_hz, method=N_("A mode decomposition"), minimum_s=MIN_DECOMPOSITION_S)


def _extract_modes(trace: FloatArray, max_sifts: tuple[int, ...]) -> Iterator[FloatArray]:
    negligible = NEGLIGIBLE_RANGE_SHARE * np.ptp(trace)
    while np.ptp(trace) > negligible and (mode := sift(trace, max_sifts[0])) is not None:
        yield mode
        trace, max_sifts = trace - mode, max_sifts[1:] or max_sifts


def _limit_modes(trace: FloatArray) -> int:
    """Each mode is about half as fast as the last, so n samples hold at most log₂ n of them."""
    return int(np.log2(trace.size))


def _assemble(modes: list[FloatArray], trace_mv: FloatArray, rate_hz: float) -> Decomposition:
    if not modes:
        raise CannotAnswerError(
            "emd_no_modes", "This lead only drifts here, so it has no modes. Choose another lead or window."
        )
    return Decomposition(np.array(modes), trace_mv - np.sum(modes, axis=0), rate_hz)


def sift(trace: FloatArray, max_sifts: int) -> FloatArray | None:
    """The fastest mode, by subtracting the mean of the envelopes again and again; None if nothing oscillates."""
    mode, extrema = trace, find_extrema(trace)
    for _ in range(max_sifts):
        if extrema.size < MIN_EXTREMA:
            return None
        knots, heights = _mirror_extrema(mode, extrema)
        mean = _average_envelopes(knots, heights, mode.size)
        settled = (heights[1:] * heights[:-1]).max() <= 0 and mean @ mean < SETTLED_ENERGY_SHARE * (mode @ mode)
        mode = mode - mean
        extrema = find_extrema(mode)
        # A mode has as many zero crossings as extrema.
        if settled and abs(extrema.size - np.count_nonzero(np.diff(mode > 0))) <= 1:
            break
    return mode


def find_extrema(trace: FloatArray) -> IntArray:
    """The samples of the local maxima and minima, which alternate. A plateau counts once, at its middle."""
    later, earlier = trace[1:], trace[:-1]
    rising, moving = later > earlier, later != earlier
    if moving.all():
        return (rising[1:] != rising[:-1]).nonzero()[0] + 1
    steps = moving.nonzero()[0]
    turns = np.diff(rising[steps]).nonzero()[0]
    return np.rint((steps[turns] + 1 + steps[turns + 1]) / 2).astype(np.intp)


def _mirror_extrema(trace: FloatArray, extrema: IntArray) -> tuple[IntArray, FloatArray]:
    """The positions and heights of the extrema, continued past both ends."""
    last, near = trace.size - 1, MIRRORED_EXTREMA + 1
    before, before_sources = _mirror_end(trace, 0, extrema[:near].tolist())
    after, after_sources = _mirror_end(trace, last, extrema[: -near - 1 : -1].tolist())
    sources = np.concatenate((before_sources[::-1], extrema, after_sources))
    return np.concatenate((before[::-1], extrema, after)), trace[sources]


def _mirror_end(trace: FloatArray, end: int, nearest: list[int]) -> tuple[list[int], list[int]]:
    """Rilling's rule: reflect about the nearest extremum, unless the end sample lies outside the envelopes.

    Gives the new positions, going outwards, and the samples whose heights they take.
    """
    pivot, *sources = nearest
    inside = abs(trace[end] - trace[pivot]) < abs(trace[sources[0]] - trace[pivot])
    reaches_end = abs(sources[-2] - pivot) >= abs(end - pivot)
    if not (inside and reaches_end):
        pivot, sources = end, [end, *nearest[: MIRRORED_EXTREMA - 1]]
    return [2 * pivot - source for source in sources], sources


def _average_envelopes(knots: IntArray, heights: FloatArray, count: int) -> FloatArray:
    """The mean of the natural cubic splines through the even knots and through the odd ones, at samples 0 to count.

    The two are laid end to end and solved as one tridiagonal system, with no coupling across the seam. A
    decomposition sifts hundreds of times, and a general spline routine spends most of that checking and searching.
    """
    seam = (knots.size + 1) // 2
    positions = np.concatenate((knots[0::2], knots[1::2]))
    x, y = positions.astype(float), np.concatenate((heights[0::2], heights[1::2])) / 2
    widths = x[1:] - x[:-1]
    slopes = (y[1:] - y[:-1]) / widths

    # The unknowns are a sixth of the second derivative at each knot, which is zero at the four ends.
    diagonal, coupling, bends = 2 * (widths[1:] + widths[:-1]), widths[1:-1].copy(), slopes[1:] - slopes[:-1]
    diagonal[seam - 2 : seam], coupling[seam - 3 : seam], bends[seam - 2 : seam] = 1, 0, 0
    sixths = np.zeros(x.size)
    sixths[1:-1] = dptsv(diagonal, coupling, bends, True, True, True)[2]

    square, rise = 3 * sixths[:-1], sixths[1:] - sixths[:-1]
    linear = slopes - widths * (square + rise)
    edges = np.minimum(np.maximum(positions, 0), count)
    edges[seam - 1] = edges[-1] = count
    edges[seam:] += count
    spans = edges[1:] - edges[:-1]
    offset = x[:-1].repeat(spans)
    np.subtract(_repeat_positions(count), offset, out=offset)
    halves = (rise / widths).repeat(spans)
    for coefficient in (square, linear, y[:-1]):
        halves *= offset
        halves += coefficient.repeat(spans)
    return halves[:count] + halves[count:]


@lru_cache(maxsize=1)
def _repeat_positions(count: int) -> FloatArray:
    return np.tile(np.arange(float(count)), 2)


DEFAULT_MODE_COUNT = 3
MAX_FREQUENCY_HZ = 50
# A beat that an end of the trace cuts in two throws up a false spike at every frequency, so the ends do not count.
EDGE_S = 0.1


@dataclass(frozen=True, eq=False)
class Envelope:
    """The highest energy ever reached in each 1 Hz bin, against the bin's centre."""

    frequencies_hz: FloatArray
    energy_mv2: FloatArray

    @property
    def area_mv2_hz(self) -> float:
        return float(self.energy_mv2.sum())


@dataclass(frozen=True, eq=False)
class Maxima:
    """For each whole second, its highest energy, and when and at what frequency that was reached."""

    times_s: FloatArray
    energy_mv2: FloatArray
    frequencies_hz: FloatArray


@dataclass(frozen=True, eq=False)
class EnergySurface:
    """The highest energy in each cell, as (frequencies, times)."""

    times_s: FloatArray
    frequencies_hz: FloatArray
    energy_mv2: FloatArray


@dataclass(frozen=True, eq=False)
class HilbertSpectrum:
    """Instantaneous amplitude and frequency, each as (modes, time)."""

    amplitude_mv: FloatArray
    frequency_hz: FloatArray
    rate_hz: float

    @property
    def energy_mv2(self) -> FloatArray:
        return self.amplitude_mv**2

    @property
    def times_s(self) -> FloatArray:
        return np.arange(self.amplitude_mv.shape[1]) / self.rate_hz

    @property
    def mean_frequency_hz(self) -> FloatArray:
        """Each mode's frequency, weighted by its energy."""
        return np.average(self.frequency_hz, axis=1, weights=self.energy_mv2)


def estimate_hilbert_spectrum(
    decomposition: Decomposition, mode_count: int | None = DEFAULT_MODE_COUNT
) -> HilbertSpectrum:
    """The analytic signals of the first `mode_count` modes, or of all for None."""
    analytic = signal.hilbert(decomposition.modes_mv[:mode_count])
    turns = np.gradient(np.unwrap(np.angle(analytic)), axis=1) / (2 * np.pi)
    return HilbertSpectrum(np.abs(analytic), turns * decomposition.rate_hz, decomposition.rate_hz)


def map_energy(spectrum: HilbertSpectrum, column_count: int) -> EnergySurface:
    """The spectrum on a grid of 1 Hz rows and at most `column_count` columns."""
    inside, sample_count = _mask_band(spectrum), spectrum.times_s.size
    step = -(-sample_count // column_count)
    energy = np.zeros((MAX_FREQUENCY_HZ, -(-sample_count // step)))
    cells = spectrum.frequency_hz[inside].astype(int), inside.nonzero()[1] // step
    np.maximum.at(energy, cells, spectrum.energy_mv2[inside])
    times_s = (np.arange(energy.shape[1]) * step + (step - 1) / 2) / spectrum.rate_hz
    return EnergySurface(times_s, np.arange(MAX_FREQUENCY_HZ) + 0.5, energy)


def find_envelope(spectrum: HilbertSpectrum) -> Envelope:
    """The outline of the energy surface, seen along the time axis."""
    surface = map_energy(spectrum, column_count=1)
    return Envelope(surface.frequencies_hz, surface.energy_mv2[:, 0])


def find_maxima(spectrum: HilbertSpectrum) -> Maxima:
    """The highest point of the energy surface in each whole second."""
    energy = np.where(_mask_band(spectrum), spectrum.energy_mv2, 0)
    highest = energy.max(axis=0)
    edges = np.rint(np.arange((highest.size + 0.5) / spectrum.rate_hz) * spectrum.rate_hz).astype(int)
    samples = np.array([start + highest[start:end].argmax() for start, end in pairwise(edges)], dtype=int)
    samples = samples[highest[samples] > 0]
    frequencies_hz = spectrum.frequency_hz[energy[:, samples].argmax(axis=0), samples]
    return Maxima(samples / spectrum.rate_hz, highest[samples], frequencies_hz)


def _mask_band(spectrum: HilbertSpectrum) -> BoolArray:
    """The points away from the ends and from 0 to 50 Hz. Frequency goes negative where a fading mode's phase slips."""
    inner = np.minimum(spectrum.times_s, spectrum.times_s[::-1]) >= EDGE_S
    mask = inner & (spectrum.frequency_hz >= 0) & (spectrum.frequency_hz < MAX_FREQUENCY_HZ)
    if not mask.any():
        raise CannotAnswerError(
            "hilbert_modes_too_fast",
            "These modes all lie above {top_hz} Hz. Use more modes, or a filtered trace.",
            top_hz=MAX_FREQUENCY_HZ,
        )
    return mask
