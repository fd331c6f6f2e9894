"""The catalogue of statements, in the order of a cart's report. A new statement by rule is one entry in one module."""

from services.diagnosis.catalogue import conduction, critical, morphology, rhythm
from services.diagnosis.statements import CONCLUSION, PATTERN, Level, StatementKind
from services.inference.findings.model import OUTPUTS
from services.messages import Message

# The closing lines, which follow from the rest of the reading.
NO_FINDING = StatementKind("NO_FINDING", Message("no_finding", "No abnormal finding"), CONCLUSION, level=Level.NORMAL)
ATYPICAL = StatementKind(
    "ATYPICAL",
    Message("atypical", "No specific finding, but the waves are not those of a typical normal ECG"),
    CONCLUSION,
    level=Level.BORDERLINE,
)
NO_READING = StatementKind("NO_READING", Message("no_reading", "No reading"), CONCLUSION, level=Level.BORDERLINE)

_ENTRIES = (*critical.ENTRIES, *rhythm.ENTRIES, *conduction.ENTRIES, *morphology.ENTRIES)
CATALOGUE = {kind.code: kind for kind in (*_ENTRIES, NO_FINDING, ATYPICAL, NO_READING)}

# The classes are the statements that have a probability: the 26 of the 2021 PhysioNet challenge, and PTB-XL's five.
CLASSES = {code: kind for code, kind in CATALOGUE.items() if code in OUTPUTS or kind.estimate}
FINDINGS = tuple(kind for kind in CLASSES.values() if kind.group is not PATTERN)
SUPERCLASSES = tuple(kind for kind in CLASSES.values() if kind.group is PATTERN)
ALARMING = frozenset(kind.code for kind in FINDINGS if not kind.benign)
UNTRAINED = tuple(code for code in CLASSES if code not in OUTPUTS)
DEFINITIONS = {code: kind.definition for code, kind in CLASSES.items() if kind.definition}
CRITERIA = {code: kind.criterion for code, kind in CLASSES.items() if kind.criterion}
