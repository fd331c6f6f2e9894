import json
import os
import random
from contextlib import suppress
from datetime import datetime

import numpy as np
import pytest

from services.errors import MissingRateError, SeveralPartsError, UnreadableFileError
from tests.refusals import list_codes, refused
from tests.synthetic import synthetic_record

ROUNDS = int(os.environ.get("LATIDO_FUZZ", "20"))
RATE_HZ = 250
I, II, III = synthetic_record(rate_hz=RATE_HZ, duration_s=4).samples_mv[:3]  # noqa: E741
TIMES_S = np.arange(len(II)) / RATE_HZ
WAVE = np.sin(7 * TIMES_S)


def write_rows(*columns, separator="\t", end=""):
    cells = [[x if isinstance(x, str) else f"{x:.8g}" for x in column] for column in columns]
    return [separator.join(row) + end for row in zip(*cells, strict=True)]


def to_bytes(lines):
    return "\r\n".join([*lines, ""]).encode()


def assert_holds(record, rate_hz=RATE_HZ, **leads):
    assert record.rate_hz == pytest.approx(rate_hz)
    for lead, values in leads.items():
        np.testing.assert_allclose(record.samples_mv[record.leads.index(lead)], values, atol=2e-3)


def biopac(separator="\t", *, timed=True, headed=True):
    header = ["Quixote.acq", "Recording on: 2024-02-21 11:05:38.634", "4 msec/sample", "3 channels"]
    header += ["Belt - RSP100C", "Volts", "Lead II - ECG100C", "microvolts", "Skin", "microsiemens"]
    first = int(not timed)
    if headed:
        header += [separator.join(x[first:]) + separator for x in (["min", "CH1", "CH2", "CH9"], ["", *["1000"] * 3])]
    return header + write_rows(*[TIMES_S / 60, WAVE, 1000 * II, 3 + WAVE][first:], separator=separator, end=separator)


def labchart(values=II, before=(TIMES_S,), after=(), date_format=""):
    header = ["Interval=\t4 ms", "ExcelDateTime=\t4.535250e+004\t01/03/2024 12:00:00", "TimeFormat=\tStartOfBlock"]
    header += [f"DateFormat=\t{date_format}", "ChannelTitle=\tChannel 1\tChannel 2", "Range=\t10.000 V\t2.000 V"]
    return [*header, "UnitName=\tmmHg\t*", *write_rows(*before, 90 + WAVE, values / 1000, *after)]


def labsystem(labels=("I", "CS 1-2", "II")):
    header = ["[Header]", "File Type: 1", "Channels exported: 3", "Samples per channel: 1000", "Sample Rate: 250Hz"]
    for k, (label, span) in enumerate(zip(labels, ("5mv ", "5mv ", "2500uv"), strict=True)):
        header += [f"Channel #:   {k + 1}", f"Label: {label}", f"Range: {span}", "Low: .5Hz", "Sample rate: 250Hz"]
    counts = np.round(np.array([I / 5, WAVE / 5, II / 2.5]) * 32768)
    return [*header, "", "[Data]", *write_rows(*counts, separator=",")]


def openbci(inputs=8, step=1, *, named=False):
    header = [f"%OpenBCI Raw {'EXG' if named else 'EEG'} Data", "%", "%Sample Rate = 250.0 Hz"]
    if named:
        header.append(", ".join(["Sample Index", *(f"EXG Channel {k}" for k in range(inputs)), "Accel Channel 0"]))
    unused = [np.full(len(II), -187500.02 * (k % 2)) for k in range(inputs - 2)]
    stamps = [f"2020-09-13 12:00:0{k // 250}.{k % 250:03}" for k in range(len(II))]
    columns = [np.arange(len(II)) * step % 256, 1000 * I + 45000, *unused, 1000 * II, WAVE, WAVE, WAVE, stamps]
    return header + write_rows(*columns, separator=", ")


def withings(*recordings):
    lines = ["date,type,frequency,duration,wearposition,signal,doctor_assessment,doctor_name"]
    for position, values in recordings:
        lines.append(f'"2024-03-01 09:30:00",ECG,250,4,{position},"{",".join(write_rows(values))}",,"Quixote, Don"')
    return lines


def sampled(code, values, **fields):
    data = {"origin": {"value": 0, "unit": "mV"}, "period": 4, "dimensions": 1, "data": " ".join(write_rows(values))}
    return {"code": {"coding": [{"code": code}]}, "valueSampledData": data | fields}


def observation(*components, time="2024-03-01T09:30:00+01:00", **fields):
    facts = {"effectiveDateTime": time, "subject": {"reference": "Patient/7"}, "component": list(components)}
    return {**facts, **fields, "resourceType": "Observation"}


def bundle(*resources):
    return json.dumps({"resourceType": "Bundle", "entry": [{"resource": x} for x in resources]}).encode()


@pytest.mark.parametrize("separator", ["\t", ",", " "])
@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("headed", [True, False])
def test_biopac_takes_names_and_units_from_above_and_skips_the_counts(read_bytes, separator, timed, headed):
    record = read_bytes(to_bytes(biopac(separator, timed=timed, headed=headed)))
    assert_holds(record, II=II)
    assert (record.leads, list_codes(record)) == (("II",), ["channels_left_out"])
    assert record.recorded_at == datetime(2024, 2, 21, 11, 5, 38, 634000)


@pytest.mark.parametrize(("lines", "lead"), [(biopac(), "II"), (labchart(), "Channel 2")])
def test_decimal_commas_and_other_encodings(read_bytes, lines, lead):
    for encoding in ("utf-16", "utf-8-sig"):
        assert_holds(read_bytes("\n".join(lines).replace(".", ",").encode(encoding)), **{lead: II})


@pytest.mark.parametrize(("lines", "lead"), [(biopac(), "II"), (labchart(), "Channel 2")])
def test_rows_that_were_removed_leave_a_gap(read_bytes, lines, lead):
    expected = II.copy()
    expected[500:600] = np.nan
    assert_holds(read_bytes(to_bytes(lines[:-500] + lines[-400:])), **{lead: expected})
    thinned = read_bytes(to_bytes(lines[:-1000] + lines[-1000::2]))
    assert_holds(thinned, RATE_HZ / 2, **{lead: II[::2]})
    assert "rate_contradicted" in list_codes(thinned)


@pytest.mark.parametrize("lines", [biopac(), labsystem()])
def test_a_file_that_was_cut_says_so(read_bytes, lines):
    assert "fewer_samples_than_stated" in list_codes(read_bytes(to_bytes(lines[:-100])))


@pytest.mark.parametrize(
    "layout",
    [
        {"before": ()},
        {"before": (), "after": (0 * II,)},
        {"after": (0 * II,)},
        {"before": ([f"12:00:{x:06.3f}" for x in TIMES_S],)},
        {"before": (TIMES_S, ["01/03/2024"] * 1000), "date_format": "d/M/yyyy"},
    ],
)
def test_labchart_finds_its_channels_among_times_dates_and_markers(read_bytes, layout):
    assert_holds(read_bytes(to_bytes(labchart(**layout))), **{"Channel 2": II})


def test_labchart_passes_over_comments_and_fills_a_slower_channel(read_bytes):
    lines = labchart(np.where(np.arange(1000) % 2, np.nan, II), before=(TIMES_S + 60,))
    lines[20] += "\t#* Quixote stands\t2"
    record = read_bytes(to_bytes(lines).replace(b"nan", b"*"))
    np.testing.assert_allclose(record.samples_mv[0, ::2], II[::2], atol=1e-6)
    assert not np.isnan(record.samples_mv).any()
    assert record.recorded_at == datetime(2024, 3, 1, 12, 1)


def test_labchart_blocks_are_parts_however_far_into_the_file(read_bytes):
    lines = labchart(I) * 44 + labchart(II) + labchart(III)
    assert len(to_bytes(lines)) > 2**20
    with refused("several_recordings", SeveralPartsError, count=46) as asked:
        read_bytes(to_bytes(lines))
    assert {x.sample_count for x in asked.value.preview} == {1000}
    for part, values in {"1": I, "45": II, "46": III}.items():
        assert_holds(read_bytes(to_bytes(lines), part=part), **{"Channel 2": values})
    lines[-10] = "3.96\t90\tx"
    with refused("cell_not_number", line=len(lines) - 9):
        read_bytes(to_bytes(lines), part="46")


def test_labsystem_scales_each_surface_lead_by_its_range(read_bytes):
    record = read_bytes(to_bytes(labsystem()))
    assert_holds(record, I=I, II=II, III=III)
    assert "CS 1-2" not in record.leads


def test_catheters_are_read_only_if_asked_for(read_bytes):
    content = to_bytes(labsystem(("HIS d", "CS 1-2", "RV 1-2")))
    with refused("no_surface_lead"):
        read_bytes(content)
    assert_holds(read_bytes(content, leads=("RV 1-2",)), **{"RV 1-2": II})


@pytest.mark.parametrize("inputs", [4, 8, 16])
@pytest.mark.parametrize("named", [True, False])
def test_openbci_keeps_connected_inputs_at_the_stated_rate(read_bytes, inputs, named):
    record = read_bytes(to_bytes(openbci(inputs, named=named)))
    assert record.leads == ("Channel 1", f"Channel {inputs}")
    assert_holds(record, **dict(zip(record.leads, (I + 45, II), strict=True)))


@pytest.mark.parametrize("step", [1, 2])
def test_openbci_marks_lost_packets(read_bytes, step):
    lines, expected = openbci(step=step), II.copy()
    expected[500:520] = np.nan
    content = to_bytes(lines[:-500] + lines[-480:]).replace(b".", b",")
    assert_holds(read_bytes(content, leads=("I", "II")), II=expected)


def test_withings_rows_are_parts_with_their_devices_units(read_bytes):
    content = to_bytes(withings((1, np.round(1000 * I)), (3, II)))
    with refused("several_recordings", SeveralPartsError, count=2):
        read_bytes(content)
    assert_holds(read_bytes(content, part="1"), ECG=I)
    assert_holds(read_bytes(content, part="2"), ECG=II)
    with refused("no_samples"):
        read_bytes(to_bytes(withings()))


def test_fhir_applies_factor_and_origin_and_marks_errors(read_bytes):
    cells = [*write_rows((1000 * II[:-1] + 2000) / 2), "E"]
    second = sampled("131330", cells, factor=2, origin={"value": -2000, "code": "uV"})
    first = sampled("131329", I, period=None, interval=0.004, intervalUnit="s")
    record = read_bytes(json.dumps(observation(first, second)).encode())
    assert_holds(record, I=I, II=[*II[:-1], np.nan])


def test_fhir_joins_the_pieces_of_a_lead_but_not_its_median_beat_or_unnamed_channels(read_bytes):
    pieces = [sampled("131329", x, period=0.004) for x in (I[:600], I[600:])]
    record = read_bytes(bundle(observation(*pieces)))
    assert_holds(record, I=I)
    assert list_codes(record) == ["period_in_seconds"]
    with_median = observation(sampled("131329", I[:200]), sampled("131329", I), sampled("131330", II))
    assert_holds(read_bytes(bundle(with_median)), I=I, II=II)
    unnamed = observation(sampled("131328", I), sampled("131328", II))
    interleaved = observation(sampled("131328", np.array([I, II]).T.ravel(), dimensions=2))
    for resource in (unnamed, interleaved):
        assert_holds(read_bytes(bundle(resource), leads=("I", "II")), I=I, II=II)


def test_a_bundle_gives_the_leads_of_one_time_and_their_patient(read_bytes):
    patients = [
        {"resourceType": "Patient", "id": name, "gender": sex, "birthDate": "1960-06-01"}
        for name, sex in (("7", "female"), ("8", "male"))
    ]
    pressure = observation(sampled("ABP", 90 + WAVE, origin={"value": 0, "code": "mm[Hg]"}))
    leads = [observation(**sampled(code, x)) for code, x in (("131329", I), ("MDC_ECG_ELEC_POTL_II", II))]
    record = read_bytes(bundle(*patients, pressure, *leads))
    assert_holds(record, I=I, II=II)
    assert (record.age_years, record.sex, record.recorded_at) == (63, "female", datetime(2024, 3, 1, 9, 30))
    later = observation(sampled("131389", III), time="2024-03-02T09:30:00Z")
    on_lines = "\n".join(map(json.dumps, [*leads, later])).encode()
    with refused("several_recordings", SeveralPartsError, count=2):
        read_bytes(on_lines)
    assert read_bytes(on_lines, part="2").leads == ("III",)
    with refused("fhir_without_samples"):
        read_bytes(bundle(*patients))
    with pytest.raises(UnreadableFileError):
        read_bytes(bundle(pressure))


def test_a_rate_that_is_missing_or_wrong_can_be_given(read_bytes):
    for period in (None, 250):
        content = bundle(observation(sampled("131330", II, period=period)))
        with pytest.raises(MissingRateError):
            read_bytes(content)
        assert_holds(read_bytes(content, rate_hz=RATE_HZ), II=II)


def test_a_stored_export_with_names_for_the_plain_table_still_opens(read_bytes):
    lines = ["%OpenBCI Raw EEG Data", "%Sample Rate = 250 Hz", "%Number of channels = 1"]
    content = to_bytes(lines + write_rows(np.arange(1000), 1000 * I, 1000 * II, separator=", "))
    assert "read_as_table" in list_codes(read_bytes(content, leads=("I", "II"), stored=True))
    assert "read_as_table" not in list_codes(read_bytes(content, leads=("I",), stored=True))


@pytest.mark.parametrize(
    "content",
    [
        *map(to_bytes, [biopac(), labchart() * 2, labsystem(), openbci(named=True), withings((1, II))]),
        bundle(observation(sampled("131330", II))),
    ],
    ids=["biopac", "labchart", "labsystem", "openbci", "withings", "fhir"],
)
def test_a_damaged_export_is_read_or_refused(read_bytes, content):
    rng = random.Random(0)
    for _ in range(ROUNDS):
        at = rng.randrange(450)
        patch = rng.choice([b"", b"0", b"-1", b"99999999", b"1e308", b"nan", b"\n", b"\t", b","])
        spoilt = content[:at] + patch + content[at + rng.randrange(4) :]
        with suppress(UnreadableFileError):
            read_bytes(spoilt[: rng.choice([None, None, None, at + 30])], part=rng.choice([None, "1"]))


def test_a_first_channel_that_climbs_is_no_time_column(read_bytes):
    lines = ["Interval=\t0.004 s", "ChannelTitle=\tTemperature\tII", "Range=\t50 °C\t2 mV"]
    assert_holds(read_bytes(to_bytes(lines + write_rows(30 + TIMES_S, II))), II=II)
