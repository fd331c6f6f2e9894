"""The trace that the features of one lead are taken from: filtered, with its artefacts left out like gaps."""

import numpy as np

from services.analysis import Analysis
from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.messages import N_
from services.signal.checks import require_signal
from services.signal.filters.diagnostic import clean_leads
from services.signal.flows import apply_flow
from services.signal.quality.leads import FLAT, FLAT_AT_TIMES, check_contact
from services.signal.transforms.spectra import MIN_SPECTRUM_S


def require_contact(analysis: Analysis, lead: str) -> None:
    """Refuse a detached lead. It still flickers by a step or two of the converter, which has a spectrum."""
    if FLAT in analysis.quality.leads[lead].problems:
        raise CannotAnswerError(
            "lead_detached", "This lead is flat or detached, so there is nothing to analyse. Choose another lead."
        )


def blank_artefacts(analysis: Analysis, lead: str) -> FloatArray:
    """The raw lead with NaN in its artefact windows and wherever it is stuck. A filter would smear those."""
    record = analysis.record.keep_leads([lead])
    trace = record.trace(lead).astype(float)
    if FLAT_AT_TIMES in analysis.quality.leads[lead].problems:
        trace[check_contact(record, clean_leads(record.samples_mv, record.rate_hz)).silent[0]] = np.nan
    for start_s, end_s in analysis.quality.artefacts:
        trace[round(start_s * record.rate_hz) : round(end_s * record.rate_hz)] = np.nan
    require_signal(trace, record.rate_hz, method=N_("This set"), minimum_s=MIN_SPECTRUM_S, allow_gaps=True)
    require_contact(analysis, lead)
    return trace


def prepare_trace(analysis: Analysis, lead: str, flow: str) -> FloatArray:
    return apply_flow(blank_artefacts(analysis, lead), analysis.record.rate_hz, flow)


def silence_gaps(trace_mv: FloatArray) -> FloatArray:
    """Fill the gaps with zeros and scale the rest up to keep the power, for a transform of the whole trace.

    Closing a gap instead would break the rhythm, and change the frequency that each coefficient stands for.
    """
    known = np.isfinite(trace_mv)
    return np.where(known, trace_mv - trace_mv[known].mean(), 0) / np.sqrt(known.mean())
