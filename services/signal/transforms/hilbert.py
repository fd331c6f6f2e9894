"""The Hilbert spectrum: where in time and frequency the modes of a decomposition carry their energy."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import signal

from services.arrays import BoolArray, FloatArray
from services.errors import CannotAnswerError
from services.signal.transforms.emd import Decomposition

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
