"""The diagnosis that the panels of several views ask for, computed once."""

from functools import lru_cache
from threading import Lock

from services.analysis import Analysis
from services.diagnosis.reading import Diagnosis, diagnose

_READING = Lock()  # the panels ask at the same moment, and would each miss the cache


def read_whole(analysis: Analysis) -> Diagnosis:
    return read_part(analysis, analysis.record.leads, 0, analysis.record.duration_s)


def read_part(analysis: Analysis, leads: tuple[str, ...], start_s: float, end_s: float) -> Diagnosis:
    with _READING:
        return _diagnose_part(analysis, leads, start_s, end_s)


@lru_cache(maxsize=4)
def _diagnose_part(analysis: Analysis, leads: tuple[str, ...], start_s: float, end_s: float) -> Diagnosis:
    if end_s - start_s < analysis.record.duration_s:
        analysis = analysis.window(start_s, end_s)
    return diagnose(analysis if leads == analysis.record.leads else analysis.keep_leads(leads), offset_s=start_s)
