"""The 1 mV pulse that some carts, Philips' among them, write after the last sample of the ECG."""

from dataclasses import replace

import numpy as np

from services.messages import Message
from services.record import Record

TAIL_S = 1.2  # the pulse and the flat line around it take up to a second
WIDTH_S = (0.05, 0.5)  # carts draw it 0.1 or 0.2 s wide
HEIGHT_MV = (0.95, 1.05)


def cut_calibration(record: Record) -> Record:
    """The record up to where its ECG ends, with a warning; the same object if it has no pulse.

    No heart makes what is looked for: every lead exactly level, but for one step of 1 mV and one step back.
    """
    start = record.sample_count - round(TAIL_S * record.rate_hz)
    if start <= 0 or not record.calibrated:
        return record
    steps_mv = np.diff(record.samples_mv[:, start:])
    steps_mv[np.isnan(steps_mv)] = 0
    moves = np.flatnonzero(steps_mv.any(axis=0))
    if len(moves) < 2:
        return record
    rise, fall = moves[-2:]
    if not (
        WIDTH_S[0] <= (fall - rise) / record.rate_hz <= WIDTH_S[1]
        and HEIGHT_MV[0] <= steps_mv[:, rise].max() <= HEIGHT_MV[1]
        and np.allclose(steps_mv[:, rise], -steps_mv[:, fall], atol=1e-3)
    ):
        return record
    end = start + 1 + (moves[-3] if len(moves) > 2 else 0)
    warning = Message(
        "calibration_pulse",
        "The last {length_s:.1f} s hold the cart's calibration pulse, which is left out of the analysis.",
        length_s=(record.sample_count - end) / record.rate_hz,
    )
    return replace(record, samples_mv=record.samples_mv[:, :end], warnings=(*record.warnings, warning))
