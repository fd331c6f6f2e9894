"""The diagnosis that the panels of several views ask for at the same moment, computed once."""

from services.analysis import Analysis
from services.diagnosis.reading import Diagnosis, diagnose
from services.once import compute_once

KEPT_WINDOWS = 8


def read_whole(analysis: Analysis) -> Diagnosis:
    return compute_once(analysis.results, "diagnosis", lambda: diagnose(analysis))


def read_part(analysis: Analysis, leads: tuple[str, ...], start_s: float, end_s: float) -> Diagnosis:
    whole, all_leads = end_s - start_s >= analysis.record.duration_s, leads == analysis.record.leads
    if whole and all_leads:
        return read_whole(analysis)

    def read() -> Diagnosis:
        part = analysis if whole else analysis.window(start_s, end_s)
        return diagnose(part if all_leads else part.keep_leads(leads), offset_s=start_s)

    windows = analysis.results.setdefault("windows", {})
    if len(windows) > KEPT_WINDOWS:
        windows = analysis.results["windows"] = {}
    return compute_once(windows, (leads, start_s, end_s), read)
