"""Features of the Hilbert spectrum."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from services.analysis import Analysis
from services.errors import CannotAnswerError
from services.features.base import Feature, FeatureSet, FeatureValues
from services.features.traces import prepare_trace
from services.messages import N_
from services.signal.numerics import find_runs
from services.signal.transforms.hilbert import (
    DEFAULT_MODE_COUNT,
    Envelope,
    HilbertSpectrum,
    decompose,
    estimate_hilbert_spectrum,
    find_envelope,
    find_maxima,
)

# Without a low-pass the first modes are noise, and more of them the higher the sampling rate. After flow 3 the first
# three cover the band up to 50 Hz at any rate.
HILBERT_FLOW = "3"
# Sifting stops when a whole piece has settled, so longer pieces only take longer.
LONGEST_PIECE_S = 60.0


def join_envelopes(spectra: Sequence[HilbertSpectrum]) -> Envelope:
    envelopes = [find_envelope(piece) for piece in spectra]
    return Envelope(envelopes[0].frequencies_hz, np.max([piece.energy_mv2 for piece in envelopes], axis=0))


def summarise_hilbert(spectra: Sequence[HilbertSpectrum]) -> FeatureValues:
    """The features of a trace, from the spectra of its pieces."""
    envelope, maxima = join_envelopes(spectra), [find_maxima(piece) for piece in spectra]
    energy_mv2 = np.concatenate([piece.energy_mv2 for piece in maxima])
    frequencies_hz = np.concatenate([piece.frequencies_hz for piece in maxima])
    return {
        "hht_envelope_area": envelope.area_mv2_hz,
        "hht_envelope_peak_hz": float(envelope.frequencies_hz[envelope.energy_mv2.argmax()]),
        "hht_mean_max_energy_mv2": float(energy_mv2.mean()) if energy_mv2.size else None,
        "hht_mean_max_frequency_hz": float(frequencies_hz.mean()) if frequencies_hz.size else None,
    }


def estimate_record_hilbert(analysis: Analysis, lead: str) -> list[HilbertSpectrum]:
    """The default spectrum of each piece of a lead between its gaps and artefacts."""
    rate_hz = analysis.record.rate_hz
    trace = prepare_trace(analysis, lead, HILBERT_FLOW)
    spectra = []
    for start, stop in find_runs(np.isfinite(trace)):
        for piece in np.array_split(trace[start:stop], math.ceil((stop - start) / rate_hz / LONGEST_PIECE_S)):
            with suppress(CannotAnswerError):
                spectra.append(estimate_hilbert_spectrum(decompose(piece, rate_hz, max_modes=DEFAULT_MODE_COUNT)))
    if not spectra:
        raise CannotAnswerError(
            "hilbert_no_modes", "No stretch of this lead oscillates, so it has no modes. Choose another lead."
        )
    return spectra


FEATURE_SET = FeatureSet(
    "hilbert",
    (
        Feature(
            "hht_envelope_area",
            N_("Envelope area"),
            "mV²·Hz",
            N_("Area under the maximum energy of each 1 Hz bin to 50 Hz"),
        ),
        Feature(
            "hht_envelope_peak_hz",
            N_("Envelope peak"),
            "Hz",
            N_("Centre of the bin with the highest energy"),
            decimals=1,
        ),
        Feature(
            "hht_mean_max_energy_mv2", N_("Mean maximum energy"), "mV²", N_("Mean of each second's highest energy")
        ),
        Feature(
            "hht_mean_max_frequency_hz",
            N_("Mean frequency of the maximum"),
            "Hz",
            N_("Mean of the frequencies at which each second's maximum energy occurs"),
            decimals=1,
        ),
    ),
    lambda analysis, lead: summarise_hilbert(estimate_record_hilbert(analysis, lead)),
    title=N_("Hilbert-Huang"),
    summary=N_(
        "Of the first three modes of one lead after flow 3. A maximum can only grow with the record, so compare "
        "envelopes between records of one length."
    ),
)
