"""The spectrum, the bispectrum, the Hilbert-Huang transform and the vectorcardiogram, each with its figure."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from latido._errors import naming_arguments
from latido._records import Flow, PathName, as_record, choose, filter, style
from services.analysis import Analysis
from services.features.vcg import Vectorcardiogram, summarise_vcg
from services.leads import standard_name
from services.messages import N_
from services.record import Record
from services.signal.checks import require_signal
from services.signal.flows import normalise_steps
from services.signal.transforms import bispectrum as bispectra
from services.signal.transforms import spectra
from services.signal.transforms.hilbert import (
    DEFAULT_MODE_COUNT,
    Decomposition,
    HilbertSpectrum,
    decompose,
    estimate_hilbert_spectrum,
    map_energy,
)
from services.signal.transforms.vcg import Transform, choose_transform

if TYPE_CHECKING:
    import plotly.graph_objects as go


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(spectra.Spectrum):
    """One lead's `power` in mV²/Hz at `frequencies_hz`. `fmp_hz` is the frequency of maximum power."""

    record: Record
    flow: str

    def plot(self, *, top_hz: float = 40.0, decibels: bool = False) -> "go.Figure":
        """Draw the power from 0 to `top_hz`, on a linear scale or in decibels."""
        from components import theme
        from components.analyses.spectra import SpectrumStyle, plot_spectrum

        look = SpectrumStyle(top_hz, self.record.unit, decibels)
        return style(plot_spectrum(self, look, self.record.leads[0], theme.FLOW_COLOURS[self.flow]))

    def __repr__(self) -> str:
        return f"<Spectrum of {_name(self.record)}: most power at {self.fmp_hz:.2f} Hz>"


@dataclass(frozen=True, eq=False, repr=False)
class Bispectrum(bispectra.Bispectrum):
    """One lead's bispectral `magnitude` and `bicoherence`, as square arrays over `frequencies_hz`."""

    record: Record

    def plot(self, *, bicoherence: bool = False) -> "go.Figure":
        """Draw the map of the magnitude, or of the bicoherence."""
        from components.analyses.bispectrum import FrequencyMap, plot_map

        shown = FrequencyMap.of_bicoherence(self) if bicoherence else FrequencyMap.of_magnitude(self, decibels=False)
        return style(plot_map(shown))

    def __repr__(self) -> str:
        return f"<Bispectrum of {_name(self.record)}: {self.segment_count} segments>"


@dataclass(frozen=True, eq=False, repr=False)
class Hilbert(HilbertSpectrum):
    """Instantaneous `amplitude_mv`, `frequency_hz` and `energy_mv2` as (modes, time), with their `decomposition`."""

    decomposition: Decomposition
    record: Record

    def plot(self) -> "go.Figure":
        """Draw the surface of energy over time and frequency."""
        from components.analyses.hilbert import SURFACE_COLUMNS, plot_energy_surface
        from components.traces import Scale

        scale = Scale(0, self.record.duration_s, self.rate_hz, self.record.calibrated)
        return style(plot_energy_surface(map_energy(self, SURFACE_COLUMNS), scale))

    def __repr__(self) -> str:
        return (
            f"<Hilbert of {_name(self.record)}: {len(self.amplitude_mv)} of {len(self.decomposition.modes_mv)} modes>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Vcg(Vectorcardiogram):
    """The median `beat` and its "P", "QRS" and "T" `loops`, each with `xyz_mv` as (3, time) and `times_s`."""

    record: Record

    @property
    def measurements(self) -> dict[str, float | None]:
        """The QRS-T angles, the ventricular gradient, and each loop's size and planarity, by feature name."""
        return dict(summarise_vcg(self))

    def plot(self) -> "go.Figure":
        """Draw the loops in space."""
        from components.analyses.vcg import LoopScene, plot_loops

        scene = LoopScene(self.loops, self.loops["QRS"].times_s[0], self.record.unit, {})
        return style(plot_loops(scene, self.beat.xyz_mv[:, scene.find_cursor(self.beat)]))

    def __repr__(self) -> str:
        return f"<Vcg of {self.record.name}: loops {', '.join(self.loops)}>"


def spectrum(
    record: Record | PathName,
    *,
    lead: str | None = None,
    flow: Flow = "diagnostic",
    method: Literal["welch", "fft"] = "welch",
) -> Spectrum:
    """Estimate the power spectrum of one lead.

    Parameters
    ----------
    record : Record or path
    lead : str, optional
        By default II, else the first.
    flow : str, default "diagnostic"
        The filter to apply first, as for `filter`. Give "raw" for a record that is already filtered.
    method : {"welch", "fft"}
        The mean over Hann segments of about a second, or one transform of the whole trace.

    Returns
    -------
    Spectrum

    Examples
    --------
    >>> import numpy as np
    >>> tone = latido.Record.from_array(np.sin(2 * np.pi * 7 * np.arange(5000) / 500), rate_hz=500)
    >>> latido.spectrum(tone, method="fft").fmp_hz
    7.0
    """
    by_fft = choose("method", method, ("welch", "fft")) == "fft"
    record = _prepare_lead(record, lead, flow)
    trace, rate_hz = record.samples_mv[0], record.rate_hz
    found = spectra.estimate_dft(trace, rate_hz) if by_fft else spectra.estimate_welch(trace, rate_hz)
    return Spectrum(found.frequencies_hz, found.power, record, str(flow))


def bispectrum(
    record: Record | PathName,
    *,
    lead: str | None = None,
    flow: Flow = "diagnostic",
    segment_s: float = bispectra.DEFAULT_SEGMENT_S,
    band_hz: float = bispectra.DEFAULT_BAND_HZ,
) -> Bispectrum:
    """Estimate the bispectrum and bicoherence of one lead, after scaling it to a range of 1.

    Parameters
    ----------
    record : Record or path
    lead, flow : str, optional
        As for `spectrum`.
    segment_s : float, default 2
        The length of the Hann segments, which overlap by half.
    band_hz : float, default 20
        The highest frequency on each axis.

    Returns
    -------
    Bispectrum

    Examples
    --------
    >>> result = latido.bispectrum(latido.example("resting"))
    >>> result.segment_count, result.bicoherence.shape
    (9, (40, 40))
    """
    record = _prepare_lead(record, lead, flow)
    trace = normalise_steps(record.samples_mv[0])[-1][1]
    found = bispectra.estimate_bispectrum(trace, record.rate_hz, segment_s=segment_s, band_hz=band_hz)
    return Bispectrum(**vars(found), record=record)


def hilbert(
    record: Record | PathName,
    *,
    lead: str | None = None,
    flow: Flow = "3",
    modes: int | None = DEFAULT_MODE_COUNT,
) -> Hilbert:
    """Decompose one lead into empirical modes, and take their Hilbert spectrum.

    Parameters
    ----------
    record : Record or path
    lead, flow : str, optional
        As for `spectrum`, but flow 3 by default, as on the Hilbert page.
    modes : int or None, default 3
        How many of the fastest modes make up the spectrum. None takes all.

    Returns
    -------
    Hilbert

    Examples
    --------
    >>> latido.hilbert(latido.example("resting")).energy_mv2.shape
    (3, 10000)
    """
    record = _prepare_lead(record, lead, flow)
    decomposition = decompose(record.samples_mv[0], record.rate_hz)
    return Hilbert(**vars(estimate_hilbert_spectrum(decomposition, modes)), decomposition=decomposition, record=record)


def vcg(record: Record | PathName, *, transform: Transform | None = None) -> Vcg:
    """Derive the vectorcardiogram of the median beat. X points left, Y to the feet and Z to the back.

    Parameters
    ----------
    record : Record or path
        With leads I, II and V1 to V6, or with Frank leads.
    transform : {"dower", "kors", "recorded"}, optional
        By default, recorded Frank leads where there are any, else the inverse Dower transform.

    Returns
    -------
    Vcg

    Examples
    --------
    >>> list(latido.vcg(latido.example("resting"), transform="kors").loops)
    ['P', 'QRS', 'T']
    """
    record = as_record(record)
    choose("transform", transform or "dower", ("dower", "kors", "recorded"))
    with naming_arguments():
        found = Vectorcardiogram.of(Analysis(record), transform or choose_transform(record.leads))
    return Vcg(found.beat, found.loops, record)


def _prepare_lead(record: Record | PathName, lead: str | None, flow: Flow) -> Record:
    record = as_record(record)
    record = record.keep_leads([(standard_name(lead) or lead) if lead else record.default_lead])
    require_signal(record.samples_mv[0], record.rate_hz, method=N_("This transform"), minimum_s=spectra.MIN_SPECTRUM_S)
    return filter(record, flow)


def _name(record: Record) -> str:
    return f"{record.name}, lead {record.leads[0]}"
