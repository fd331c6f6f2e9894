"""DICOM waveform objects. Of the patient's details only age and sex are read."""

import re
from pathlib import Path

from services.errors import UnreadableFileError
from services.formats.options import COUNTS, standard_unit
from services.formats.source import Source, parse_age, parse_sex


def read_dicom(path: Path) -> Source:
    import pydicom

    try:
        dataset = pydicom.dcmread(path)
        if "WaveformSequence" not in dataset:
            raise UnreadableFileError(
                "This DICOM file holds an image or a report, not a waveform. Export the waveform."
            )
        # The rhythm is the longest waveform; the other is usually the median beat.
        index, waveform = max(enumerate(dataset.WaveformSequence), key=lambda pair: pair[1].NumberOfWaveformSamples)
        channels = waveform.ChannelDefinitionSequence
        units = [channel.get("ChannelSensitivityUnitsSequence") for channel in channels]
        return Source(
            dataset.waveform_array(index).T.astype(float),
            tuple(re.sub(r"^Lead ", "", channel.ChannelSourceSequence[0].CodeMeaning) for channel in channels),
            tuple(standard_unit(unit[0].CodeValue) if unit else COUNTS for unit in units),
            float(waveform.SamplingFrequency),
            parse_age(str(dataset.get("PatientAge") or "")),
            parse_sex(str(dataset.get("PatientSex") or "")),
        )
    except UnreadableFileError:
        raise
    except Exception as error:  # pydicom raises whatever its parser runs into
        raise UnreadableFileError("The DICOM file is damaged or incomplete. Export it again.") from error
