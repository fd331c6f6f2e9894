"""OpenSignals text files, from BITalino and biosignalsplux boards: converter counts under a line of JSON."""

import json
from pathlib import Path

import numpy as np

from services.errors import UnreadableFileError
from services.formats.options import COUNTS
from services.formats.source import Source

SIGNATURE = b"# OpenSignals"
BITALINO_SPAN_MV = 3.0  # its ECG sensor spreads ±1.5 mV over the converter's range


def is_opensignals(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE


def read_opensignals(path: Path) -> Source:
    """The channels that the header marks as ECG sensors."""
    try:
        lines = path.read_text("latin-1").splitlines()
        (device,) = json.loads(lines[1].lstrip("# ")).values()
        sensors = {label: x for label, x in zip(device["label"], device["sensor"], strict=True) if x.startswith("ECG")}
        if not sensors:
            raise UnreadableFileError("No channel of this OpenSignals file is marked as ECG. Set its sensor to ECG.")
        columns = [device["column"].index(label) for label in sensors]
        values = np.loadtxt(lines, usecols=columns, ndmin=2).T
        known_scale = set(sensors.values()) == {"ECGBIT"} and not device.get("convertedValues")
        if known_scale:
            values = (values / 2.0 ** np.array(device["resolution"])[columns, None] - 0.5) * BITALINO_SPAN_MV
        units = ("mV" if known_scale or device.get("convertedValues") else COUNTS,) * len(sensors)
        return Source(values, tuple(sensors), units, float(device["sampling rate"]))
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise UnreadableFileError(
            "The OpenSignals file is damaged, or holds several devices. Export one device's recording again."
        ) from error
