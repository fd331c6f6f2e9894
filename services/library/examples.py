"""Two real ECGs that come with packages Latido depends on, so that they work offline."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path

import numpy as np

from services.formats import read_record
from services.messages import N_
from services.record import Record


@dataclass(frozen=True)
class Example:
    title: str
    description: str
    load: Callable[[], Record]


def load_resting() -> Record:
    """Ten seconds of 12 leads from pydicom's test data, without any of its patient fields."""
    record = read_record(Path(str(files("pydicom") / "data" / "test_files" / "waveform_ecg.dcm")))
    return replace(record, name="Resting 12-lead example", age_years=None, sex=None)


def load_ambulatory() -> Record:
    """Five minutes of record 208 of the MIT-BIH Arrhythmia Database (Moody and Mark 2001), from SleepECG."""
    from sleepecg import get_toy_ecg

    trace_mv, rate_hz = get_toy_ecg()
    return Record("Five-minute Holter example", np.array([trace_mv], dtype=float), float(rate_hz), ("MLII",))


EXAMPLES = {
    "resting": Example(N_("Resting 12-lead"), N_("Ten seconds from a hospital cart"), load_resting),
    "holter": Example(N_("Five-minute Holter"), N_("One lead with many ventricular beats"), load_ambulatory),
}
