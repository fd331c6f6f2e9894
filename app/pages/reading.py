"""The diagnosis that the panels of several views ask for at the same moment, computed once."""

from services.analysis import Analysis
from services.diagnosis.reading import Diagnosis, diagnose


def read_whole(analysis: Analysis) -> Diagnosis:
    return analysis.recall(diagnose)
