"""The diagnosis that the panels of several views ask for at the same moment, computed once."""

from services.analysis import Analysis
from services.diagnosis.reading import Diagnosis, diagnose


def read_whole(analysis: Analysis) -> Diagnosis:
    return analysis.recall(diagnose)


def read_part(analysis: Analysis, leads: tuple[str, ...], start_s: float, end_s: float) -> Diagnosis:
    if end_s - start_s >= analysis.record.duration_s and leads == analysis.record.leads:
        return read_whole(analysis)
    return analysis.recall(_diagnose_part, leads, start_s, end_s)


def _diagnose_part(analysis: Analysis, leads: tuple[str, ...], start_s: float, end_s: float) -> Diagnosis:
    if end_s - start_s < analysis.record.duration_s:
        analysis = analysis.window(start_s, end_s)
    return diagnose(analysis if leads == analysis.record.leads else analysis.keep_leads(leads), offset_s=start_s)
