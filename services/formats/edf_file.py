"""The European Data Format, EDF and EDF+."""

import math
import re
from fractions import Fraction
from pathlib import Path

import numpy as np

from services.errors import UnreadableFileError
from services.formats.options import standard_unit
from services.formats.source import Source, is_ecg_channel, parse_sex
from services.leads import standard_name
from services.record import Record
from services.signal.bands import bridge_gaps, find_runs

GAP = "gap in "  # EDF has no missing value, so gaps are written as annotations
PADDING = "padding"  # and it holds whole data records only


def read_edf(path: Path) -> Source:
    import edfio

    try:
        edf = edfio.read_edf(path, lazy_load_data=False)
        annotations, continuous = edf.annotations, edf.is_continuous
        signals = [x for x in edf.signals if is_ecg_channel(x.label, standard_unit(x.physical_dimension))]
        leads = [x for x in signals if standard_name(x.label) or re.search("e[ck]g", x.label, re.IGNORECASE)]
        signals = leads or signals or list(edf.signals)
        rate_hz = signals[0].sampling_frequency
        signals = [x for x in signals if x.sampling_frequency == rate_hz]
        values = np.array([x.data for x in signals])
    except Exception as error:  # edfio raises whatever its parser runs into
        raise UnreadableFileError("The EDF file is damaged or incomplete. Export it again.") from error
    if not continuous:
        raise UnreadableFileError("This EDF+ file has interruptions. Export a continuous part of it.")
    labels = [x.label for x in signals]
    for onset_s, duration_s, text in annotations:
        start, end = round(onset_s * rate_hz), round((onset_s + (duration_s or 0)) * rate_hz)
        if text == PADDING:
            values = values[:, :start]
        elif text.startswith(GAP) and text.removeprefix(GAP) in labels:
            values[labels.index(text.removeprefix(GAP)), start:end] = np.nan
    patient = edf.local_patient_identification.split()
    sex = parse_sex(patient[1]) if len(patient) > 1 else None
    return Source(values, tuple(labels), tuple(standard_unit(x.physical_dimension) for x in signals), rate_hz, sex=sex)


def write_edf(record: Record, path: Path) -> None:
    import edfio

    per_block, block_s = _data_record(record)
    padding = -record.sample_count % per_block
    signals, annotations = [], []
    for lead, trace in zip(record.leads, record.samples_mv, strict=True):
        label = lead.encode("ascii", "replace").decode()[:16]
        filled = np.pad(bridge_gaps(trace[None])[0], (0, padding), mode="edge")
        limit = math.ceil(np.abs(filled).max() + 1e-6)
        unit = "mV" if record.calibrated else "a.u."
        signals.append(
            edfio.EdfSignal(
                filled, per_block / block_s, label=label, physical_dimension=unit, physical_range=(-limit, limit)
            )
        )
        gaps_s = find_runs(np.isnan(trace)) / record.rate_hz
        annotations += [edfio.EdfAnnotation(start, end - start, GAP + label) for start, end in gaps_s]
    if padding:
        annotations.append(edfio.EdfAnnotation(record.duration_s, padding / record.rate_hz, PADDING))
    patient = edfio.Patient(sex="F" if record.sex == "female" else "M" if record.sex else "X")
    edfio.Edf(signals, patient=patient, data_record_duration=block_s, annotations=annotations or None).write(path)


def _data_record(record: Record) -> tuple[int, int]:
    """Samples and whole seconds in one data record, so that even a fractional rate is kept."""
    ratio = Fraction(record.rate_hz).limit_denominator(30)
    return ratio.numerator, ratio.denominator
