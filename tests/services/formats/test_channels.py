"""Which channels are leads, and which lead each is."""

import numpy as np
import pytest

from services.analysis import Analysis
from services.formats.channel_choice import pick_ecg_channels
from services.formats.channel_names import BEAT_SERIES
from services.formats.options import ReadOptions
from services.leads import CHEST_LEADS, LIMB_LEADS, TWELVE_LEADS, is_inverted, standard_name
from tests.refusals import list_codes, refused
from tests.synthetic import synthetic_record

ECG = synthetic_record()
I, II, V1 = map(ECG.trace, ("I", "II", "V1"))  # noqa: E741
SLOW = np.sin(ECG.times_s)


@pytest.fixture
def read(read_bytes):
    def read_(head, columns, **options):
        rows = (",".join(f"{x:.3f}" for x in row) for row in zip(*columns, strict=True))
        return read_bytes("\n".join([head, *rows]).encode(), rate_hz=500, **options)

    return read_


def assert_leads(record, *leads):
    for lead in leads:
        np.testing.assert_allclose(record.trace(lead), ECG.trace(lead), atol=2e-3)


def test_a_monitors_leads_are_kept(read):
    assert read("II,V,MCL1,RESP,PLETH", [II, V1, V1, SLOW, SLOW]).leads == ("II", "V", "MCL1")
    assert "leads_unnamed" not in list_codes(read("MCL1", [V1]))
    assert "leads_unnamed" in list_codes(read("t,V", [ECG.times_s, II]))


@pytest.mark.parametrize("label", ["-aVR", "ECG -aVR", "Lead \u2212aVR", "aVR (inverted)", "MDC_ECG_LEAD_aVRneg"])
def test_an_inverted_lead_is_turned(read, label):
    assert_leads(read(f"{label},V1", [-ECG.trace("aVR"), V1]), "aVR")


@pytest.mark.parametrize("label", ["ECG-aVR", "ECG - aVR", "aVR"])
def test_a_dash_that_joins_is_no_minus(label):
    assert (standard_name(label), is_inverted(label)) == ("aVR", False)


def test_shimmers_headings_name_their_leads(read):
    names = (
        "LA-RA_24BIT_CAL",
        "LL-RA_24BIT_CAL",
        "RESP_24BIT_CAL",
        "Vx-RL_24BIT_CAL",
        "LA-RA_24BIT_UNCAL",
        "EMG_Status1",
    )
    head = ",".join(f"Shimmer_B64E_ECG_{x}" for x in names) + "\nmV,mV,mV,mV,no_units,no_units"
    columns = [I, II, SLOW, V1, I * 9000, I * 0]
    record = read(head, columns)
    assert record.leads == (*LIMB_LEADS, "Vx-RL")
    assert_leads(record, "I", "II", "III")
    assert read(head, columns, leads=("III", "Vx-RL")).leads == ("III", "Vx-RL")
    assert np.corrcoef(read(head, columns, leads=("Channel 2",)).samples_mv[0], II)[0, 1] > 0.999
    assert_leads(read(head, columns, leads=("I", "II", "V1")), "V1")


@pytest.mark.parametrize(
    "others",
    [
        [f"{letter}{k}" for letter in "CD" for k in range(1, 17)],
        ["Fp1", "C1", "C3", "FC5", "PO7"],
        ["ax", "ay", "az", "GyroX", "Breathing"],
        ["X (g)", "Y (g)", "Z (g)"],
    ],
)
def test_other_sensors_are_not_leads(others):
    labels = [*others, "EXG1"]
    for options in (ReadOptions(), ReadOptions(leads=("II",))):
        assert pick_ecg_channels(labels, [""] * len(labels), options) == [len(others)]


def test_columns_that_are_only_numbered_are_not_chest_leads(read):
    assert_leads(read(",".join(f"c{k + 1}" for k in range(12)), ECG.samples_mv), *TWELVE_LEADS)


@pytest.mark.parametrize(
    "order",
    [
        ("I", "II", "III", "aVR", "aVF", "aVL", *CHEST_LEADS),
        ("aVL", "I", "-aVR", "II", "aVF", "III", *CHEST_LEADS),
        ("I", "II", *CHEST_LEADS, "III", "aVR", "aVL", "aVF"),
        LIMB_LEADS,
    ],
)
def test_the_limb_leads_sums_give_their_order(read, order):
    record = read("", [-ECG.trace(x[1:]) if x[0] == "-" else ECG.trace(x) for x in order])
    assert_leads(record, *TWELVE_LEADS[: len(order)])
    assert record.warnings[0].values == {"leads": order}


def test_an_order_that_nothing_confirms_is_doubted_or_left_open(read):
    chest = [ECG.trace(x) for x in CHEST_LEADS]
    assert "lead_order_doubtful" in list_codes(read("", chest * 2))
    assert "leads_unnamed" in list_codes(read("", chest))


@pytest.mark.parametrize("heading", ["heartrate", "pulse", "BPM"])
def test_a_heading_does_not_outweigh_a_heartbeat(read, heading):
    record = read(f"resp,{heading}", [SLOW, np.round(500 + 200 * II)])
    assert (record.leads, list_codes(record)[0]) == (("ECG",), "heading_passed_over")


def test_a_stored_record_opens_with_the_leads_that_it_was_given(read):
    head = ",".join([*(f"D{k}" for k in range(1, 6)), "ECG"])
    assert_leads(read(head, [I, II, *[SLOW] * 4], leads=("I", "II"), stored=True), "I", "II")


@pytest.mark.parametrize("values", [70 + 9 * (ECG.times_s // 0.8 % 3), 70 + 5 * SLOW, 500 - 200 * (ECG.times_s % 0.8)])
def test_heart_rates_and_pulses_are_still_refused(read, values):
    with refused("no_ecg_channel", kind=BEAT_SERIES):
        read("heartrate", [values])


def test_a_flag_gets_past_any_heading(read):
    assert_leads(read("Resp", [II], leads=("II",)), "II")
    assert read("Fp1,Resp", [II, SLOW], leads=("Fp1",)).leads == ("Fp1",)
    assert not read("Resp", [II], unit="counts").calibrated
    assert_leads(read("C1,C2", [I, II], leads=("I", "II")), "I", "II")
    assert_leads(read("II,C1,Fp1", [II, V1, SLOW], leads=("II", "V1")), "V1")


def test_an_eegs_spare_input_must_show_a_heartbeat(read):
    assert read("F3,F4,P3,X1", [SLOW, SLOW, SLOW, II]).leads == ("X1",)
    for stored in (False, True):
        assert Analysis(read("F3,F4,P3,X1", [SLOW] * 4, stored=stored)).problem.code == "eeg_spare_inputs"
    assert Analysis(read("F3,F4,P3,X1", [SLOW, SLOW, SLOW, II])).problem is None


@pytest.mark.parametrize(
    ("head", "leads"), [("resp,heartrate", None), ("resp,heartrate", ("II",)), ("id,resp", ("II",))]
)
def test_a_stored_record_is_read_as_when_it_was_accepted(read, head, leads):
    first, again = (read(head, [SLOW, II], leads=leads, stored=stored) for stored in (False, True))
    assert first.leads == again.leads
    np.testing.assert_array_equal(first.samples_mv, again.samples_mv)
