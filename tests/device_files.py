"""Small files in the devices' formats, all of one ECG and one made-up patient: a woman of 63, born on 2 March 1957.

It was recorded on 1 June 2020 at 10:00.
"""

import base64
import io
import struct
import zlib
from binascii import crc_hqx

import numpy as np
import pydicom
from pydicom.dataset import Dataset, FileMetaDataset

from services.leads import INDEPENDENT_LEADS, TWELVE_LEADS
from tests.synthetic import synthetic_record

NAME, PATIENT_ID = "Quixote", "MRN7741"
RATE_HZ, STEP_UV = 250, 5
ECG = synthetic_record(rate_hz=RATE_HZ, duration_s=3)
COUNTS = dict(zip(TWELVE_LEADS, np.rint(ECG.samples_mv * 1000 / STEP_UV).astype(int), strict=True))
EIGHT = {lead: COUNTS[lead] for lead in INDEPENDENT_LEADS}
SCP_CODES = dict(zip((*INDEPENDENT_LEADS, "III", "aVR", "aVL", "aVF"), (*range(1, 9), 61, 62, 63, 64), strict=True))


def in_mv(counts):
    return np.asarray(counts) * STEP_UV / 1000


def pack(counts):
    return np.asarray(counts).astype("<i2").tobytes()


def to_bytes(bits):
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def wfdb_pair(leads=EIGHT):
    """The header and the content of the file that it names, ecg.dat."""
    lines = [
        f"ecg {len(leads)} {RATE_HZ} {ECG.sample_count} 10:0:0 01/06/2020",
        *(f"ecg.dat 16 200/mV 16 0 0 0 0 {x}" for x in leads),
    ]
    lines += [f"# Name: {NAME} ({PATIENT_ID})", "# Age: 63", "# Sex: F"]
    return "\n".join(lines).encode(), pack(np.array(list(leads.values())).T)


def edf(signals=None, *, onsets_s=None, claimed=None, sample_bytes=2, seconds=3):
    """Data records of 1 s, of signals given as (label, unit, counts). With onsets it is an interrupted EDF+."""
    signals = signals or [(f"ECG {lead}", "uV", counts) for lead, counts in EIGHT.items()]
    columns = [
        (label, "", unit, -10000, 10000, -2000, 2000, "", len(counts) // seconds, "") for label, unit, counts in signals
    ]
    columns += [("EDF Annotations", "", "", -1, 1, -32768, 32767, "", 40, "")] if onsets_s else []
    fields = [f"{PATIENT_ID} F 02-MAR-1957 {NAME}", "Startdate 01-JUN-2020 X X X", "01.06.2010.00.00"]
    fields += [256 * (len(columns) + 1), "EDF+D" if onsets_s else "", claimed or seconds, 1, len(columns)]
    text = "0       " if sample_bytes == 2 else "\xffBIOSEMI"
    text += "".join(str(x).ljust(width) for x, width in zip(fields, (80, 80, 16, 8, 44, 8, 8, 4), strict=True))
    for k, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        text += "".join(str(column[k]).ljust(width) for column in columns)
    data = text.encode("latin-1")
    for second in range(seconds):
        for _, _, counts in signals:
            wide = np.array_split(counts, seconds)[second].astype("<i4")
            data += wide.view(np.uint8).reshape(-1, 4)[:, :sample_bytes].tobytes()
        if onsets_s:
            data += f"+{onsets_s[second]}\x14\x14\0+0\x14Called {NAME}\x14".encode().ljust(80, b"\0")
    return data


def _item(**elements):
    item = Dataset()
    item.update(elements)
    return item


def dicom_group(leads=EIGHT, *, unit="uV", **elements):
    """The leads are named in German, so that only their codes tell which they are."""
    channels = [
        _item(
            ChannelSourceSequence=[_item(CodeValue=f"2:{SCP_CODES.get(lead, 999)}", CodeMeaning=f"Kanal {k}")],
            ChannelSensitivity=STEP_UV / 2,
            ChannelSensitivityCorrectionFactor=2,
            ChannelSensitivityUnitsSequence=[_item(CodeValue=unit)],
        )
        for k, lead in enumerate(leads)
    ]
    counts = np.array(list(leads.values()))
    group = _item(
        WaveformOriginality="ORIGINAL",
        NumberOfWaveformChannels=len(leads),
        NumberOfWaveformSamples=counts.shape[1],
        SamplingFrequency=RATE_HZ,
        ChannelDefinitionSequence=channels,
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
    )
    group.add_new("WaveformData", "OW", pack(counts.T))
    group.update(elements)
    return group


def dicom(groups=None, *, syntax=pydicom.uid.ExplicitVRLittleEndian, **elements):
    dataset = _item(
        SOPClassUID=pydicom.uid.TwelveLeadECGWaveformStorage,
        SOPInstanceUID="1.2.3",
        StudyDate="20200601",
        StudyTime="1000",
        PatientName=NAME,
        PatientID=PATIENT_ID,
        PatientBirthDate="19570302",
        PatientSex="F",
        WaveformSequence=[dicom_group()] if groups is None else groups,
    )
    dataset.update(elements)
    dataset.file_meta = FileMetaDataset(_item(TransferSyntaxUID=syntax))
    dataset.save_as(file := io.BytesIO(), enforce_file_format=True)
    return file.getvalue()


def atc(leads=None):
    blocks = [(b"info", f"2020-06-01T10:00:00.000-04:00\0\0\0{NAME} {PATIENT_ID}".encode().ljust(264, b"\0"))]
    blocks += [(b"fmt ", struct.pack("<BHHBH", 1, RATE_HZ, 1000 * STEP_UV, 46, 0)), (b"pre ", pack(range(300)))]
    for lead, counts in (leads or {"I": COUNTS["I"]}).items():
        blocks.append((b"ecg" + b" 23456789abc"[TWELVE_LEADS.index(lead) :][:1], pack(counts)))
    framed = [tag + struct.pack("<I", len(body)) + body for tag, body in [*blocks, (b"avg ", pack(range(450)))]]
    return b"ALIVE\0\0\0\4\0\0\0" + b"".join(block + struct.pack("<I", sum(block)) for block in framed)


def default_huffman(numbers):
    def code(number):
        if abs(number) <= 8:
            return "1" * abs(number) + "0" + ("" if not number else "1" if number < 0 else "0")
        return f"1111111110{number % 2**8:08b}" if -128 <= number < 128 else f"1111111111{number % 2**16:016b}"

    return to_bytes("".join(map(code, numbers)))


def scp_leads(traces, *, encode=default_huffman, difference=2, step_uv=STEP_UV, rate_hz=RATE_HZ, bimodal=False):
    """Section 5 or 6."""
    coded = [encode([*x[:difference], *np.diff(x, difference)]) for x in traces]
    start = struct.pack("<HHBB", 1000 * step_uv, 10**6 // rate_hz, difference, bimodal)
    return start + b"".join(struct.pack("<H", len(x) % 2**16) for x in coded) + b"".join(coded)


def scp(leads=EIGHT, *, sections=(), subtracted=False, first=1):
    """`sections` replaces those of these numbers; None leaves one out."""
    tags = {0: NAME.encode(), 2: PATIENT_ID.encode(), 5: struct.pack("<HBB", 1957, 3, 2), 8: b"\2"}
    tags |= {25: struct.pack("<HBB", 2020, 6, 1), 26: bytes([10, 0, 0]), 255: b""}
    listed = b"".join(struct.pack("<IIB", first, len(x), SCP_CODES[lead]) for lead, x in leads.items())
    bodies = {
        1: b"".join(struct.pack("<BH", tag, len(value)) + value for tag, value in tags.items()),
        2: struct.pack("<H", 19999),
        3: bytes([len(leads), 4 + subtracted]) + listed,
        6: scp_leads(leads.values()),
    } | dict(sections)

    def frame(number, body):
        body += bytes(len(body) % 2)
        rest = struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, b"" if number else b"SCPECG") + body
        return struct.pack("<H", crc_hqx(rest, 0xFFFF)) + rest

    pointers, content = struct.pack("<HII", 0, 136, 7), b""
    for number in range(1, 12):
        section = b"" if bodies.get(number) is None else frame(number, bodies[number])
        pointers += struct.pack("<HII", number, len(section), 143 + len(content) if section else 0)
        content += section
    rest = struct.pack("<I", 142 + len(content)) + frame(0, pointers) + content
    return struct.pack("<H", crc_hqx(rest, 0xFFFF)) + rest


def _elements(**texts):
    return "".join(f"<{name}>{text}</{name}>" for name, text in texts.items())


def muse(leads=EIGHT):
    def waveform(kind, traces):
        listed = "".join(
            _elements(
                LeadData=_elements(
                    LeadTimeOffset=0,
                    LeadSampleCountTotal=len(x),
                    LeadAmplitudeUnitsPerBit=f"{STEP_UV}.00",
                    LeadAmplitudeUnits="MICROVOLTS",
                    LeadID=lead.upper(),
                    LeadSampleSize=2,
                    LeadDataCRC32=zlib.crc32(pack(x)),
                    WaveFormData=base64.encodebytes(pack(x)).decode(),
                )
            )
            for lead, x in traces.items()
        )
        return _elements(Waveform=_elements(WaveformType=kind, SampleBase=RATE_HZ, SampleExponent=0) + listed)

    patient = _elements(PatientID=PATIENT_ID, PatientAge=63, AgeUnits="YEARS", Gender="FEMALE", PatientLastName=NAME)
    body = _elements(PatientDemographics=patient + "<Site>Alcalá</Site>")
    body += _elements(TestDemographics=_elements(AcquisitionTime="10:00:00", AcquisitionDate="06-01-2020"))
    body += waveform("Median", {lead: 2 * x[:300] for lead, x in EIGHT.items()}) + waveform("Rhythm", leads)
    prolog = '<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n'
    return (prolog + _elements(RestingECG=body)).encode("latin-1")


def _lzw(data):
    """Codes of 10 bits, ended by the highest."""
    known, codes, run = {bytes([k]): k for k in range(256)}, [], b""
    for byte in data:
        if run + bytes([byte]) not in known:
            codes.append(known[run])
            if len(known) < 1023:
                known[run + bytes([byte])] = len(known)
            run = b""
        run += bytes([byte])
    return to_bytes("".join(f"{code:010b}" for code in [*codes, known[run], 1023]))


def xli(leads):
    i, ii, iii, avr, avl, avf, *rest = leads.values()
    data = b""
    for x in [i, ii, ii - i - iii, -((i + ii) // 2) - avr, (i - iii) // 2 - avl, (ii + iii) // 2 - avf, *rest]:
        bends = np.diff(x, 2)
        numbers = np.array([*x[:2], *(64 - bends[1:]), 0]).astype(">i2")
        packed = _lzw(numbers.view(np.uint8).reshape(-1, 2).T.tobytes())
        data += struct.pack("<IHh", len(packed), 1, -bends[0]) + packed
    return base64.encodebytes(data).decode()


def sierra(leads=COUNTS, *, version="1.04", coding='dataencoding="Base64" compression="XLI"', text=None):
    signal = _elements(samplingrate=RATE_HZ, acquisitiontype="STD-12", numberchannelsallocated=len(leads))
    attributes = f'{coding} durationperchannel="{len(leads["I"]) * 1000 // RATE_HZ}"'
    if version == "1.03":
        signal, age = signal + _elements(signalresolution=STEP_UV), _elements(years=63)
    else:
        attributes += f' numberofleads="{len(leads)}" leadlabels="{" ".join(leads)}" resolution="{STEP_UV}"'
        age = _elements(dateofbirth="1957-03-02")
    patient = _elements(patientid=PATIENT_ID, name=_elements(lastname=NAME), sex="Female")
    return (
        '<?xml version="1.0" encoding="utf-16"?><restingecgdata xmlns="http://www3.medical.philips.com">'
        + _elements(documentinfo=_elements(documenttype="PhilipsECG", documentversion=version))
        + '<dataacquisition date="2020-06-01" time="10:00:00">'
        + f"{_elements(signalcharacteristics=signal)}</dataacquisition>"
        + _elements(patient=_elements(generalpatientdata=f'{patient}<age defaultage="50">{age}</age>'))
        + _elements(waveforms=f"<parsedwaveforms {attributes}>{text or xli(leads)}</parsedwaveforms>")
        + "</restingecgdata>"
    ).encode("utf-8" if version == "1.03" else "utf-16")


def aecg_set(leads=EIGHT, head="20200601100000.000"):
    sequences = [
        f'<code code="TIME_ABSOLUTE"/><value><head value="{head}"/><increment value="4" unit="ms"/></value>',
        *(
            f'<code code="MDC_ECG_LEAD_{lead.upper()}"/><value><origin value="-0.5" unit="mV"/>'
            f'<scale value="{STEP_UV}" unit="uV"/><digits>{" ".join(map(str, x + 100))}\n</digits></value>'
            for lead, x in leads.items()
        ),
    ]
    return _elements(
        component=_elements(sequenceSet="".join(_elements(component=_elements(sequence=x)) for x in sequences))
    )


def aecg(sets=None):
    person = f'<name>{NAME}</name><administrativeGenderCode code="F"/><birthTime value="19570302"/>'
    median = _elements(derivation=_elements(derivedSeries=aecg_set({"I": np.arange(900)})))
    return (
        '<?xml version="1.0"?>\n<!-- An example -->\n<AnnotatedECG xmlns="urn:hl7-org:v3">'
        '<effectiveTime><center value="20200601100000"/></effectiveTime>'
        + _elements(trialSubject=f'<id extension="{PATIENT_ID}"/>{_elements(subjectDemographicPerson=person)}')
        + _elements(component=_elements(series=f'<code code="RHYTHM"/>{aecg_set() if sets is None else sets}{median}'))
        + "</AnnotatedECG>"
    ).encode()


def ishne(leads=EIGHT, *, claimed=ECG.sample_count, step_nv=1000 * STEP_UV):
    def twelve(numbers):
        return pack([*numbers, *[-9] * 12][:12])

    head = b"ISHNE1.0" + struct.pack("<H4Ih", 0, 4, claimed, 522, 526, 1)
    head += struct.pack("40s40s20s", b"", NAME.encode(), PATIENT_ID.encode())
    head += pack([2, 0, 2, 3, 1957, 1, 6, 2020, 5, 6, 2020, 10, 0, 0, len(leads)])
    head += twelve(5 + TWELVE_LEADS.index(x) if x in TWELVE_LEADS else 0 for x in leads) + twelve([])
    head += twelve([step_nv] * len(leads)) + bytes(42) + pack([RATE_HZ])
    return head.ljust(526, b"\0") + pack(np.array(list(leads.values())).T)


def acq(signals=None, *, order="<", markers=0):
    """AcqKnowledge 3.7, of signals given as (label, unit, counts). A shorter one is sampled less often."""
    signals = signals or [(f"Lead {lead}", "mV", counts) for lead, counts in EIGHT.items()]
    dividers = [ECG.sample_count // len(counts) for _, _, counts in signals]
    data = struct.pack(f"{order}h2ih4xd", 0, 38, 2000, len(signals), 1000 / RATE_HZ).ljust(2000, b"\0")
    for k, (label, unit, counts) in enumerate(signals):
        fields = 252, k, label.encode(), unit.encode(), len(counts), STEP_UV / 1000, -0.5, k, dividers[k]
        data += struct.pack(f"{order}ih40s22x20si2dh140xh", *fields)
    data += struct.pack(f"{order}2h", 4, 0) + struct.pack(f"{order}2h", 2, 2) * len(signals)
    paces = [(counts + 100, divider) for (_, _, counts), divider in zip(signals, dividers, strict=True)]
    samples = [x[k // divider] for k in range(ECG.sample_count) for x, divider in paces if k % divider == 0]
    return data + np.array(samples, f"{order}i2").tobytes() + struct.pack(f"{order}2i", 0, markers)


BUILDERS = {
    "edf": edf,
    "edf+d": lambda: edf(onsets_s=[0, 1, 2]),
    "bdf": lambda: edf(sample_bytes=3),
    "dicom": dicom,
    "atc": lambda: atc(COUNTS),
    "scp": scp,
    "muse": muse,
    "sierra-1.03": lambda: sierra(version="1.03"),
    "sierra-1.04": sierra,
    "aecg": aecg,
    "ishne": ishne,
}
