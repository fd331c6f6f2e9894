import doctest
import subprocess
import sys
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from services import record as record_module
from services.errors import LatidoError
from services.leads import INDEPENDENT_LEADS, LIMB_LEADS, TWELVE_LEADS
from services.record import Record
from tests.refusals import list_codes, refused
from tests.synthetic import synthetic_record

ECG = synthetic_record(duration_s=4)
II, V5 = ECG.trace("II"), ECG.trace("V5")


def limb_leads(right_arm, left_arm, leg):
    augmented = [
        a - (b + c) / 2
        for a, b, c in ((right_arm, left_arm, leg), (left_arm, right_arm, leg), (leg, right_arm, left_arm))
    ]
    return Record(
        "limbs", np.array([left_arm - right_arm, leg - right_arm, leg - left_arm, *augmented]), 500, LIMB_LEADS
    )


RIGHT, LEFT, LEG = np.random.default_rng(0).normal(size=(3, 50))


def test_swapping_arms_equals_exchanging_the_electrodes():
    expected = limb_leads(LEFT, RIGHT, LEG)
    np.testing.assert_allclose(limb_leads(RIGHT, LEFT, LEG).with_arms_swapped().samples_mv, expected.samples_mv)
    two = limb_leads(RIGHT, LEFT, LEG).keep_leads(["I", "II"]).with_arms_swapped()
    np.testing.assert_allclose(two.samples_mv, expected.samples_mv[:2])


def test_any_two_limb_leads_give_the_rest():
    full = limb_leads(RIGHT, LEFT, LEG)
    np.testing.assert_allclose(full.keep_leads(["aVF", "III"]).with_limb_leads().samples_mv, full.samples_mv)


def test_a_window_moves_the_time_of_recording():
    timed = replace(ECG, recorded_at=datetime(2020, 6, 1, 23, 59, 59))
    assert timed.window(1.5, 3).recorded_at == datetime(2020, 6, 2, 0, 0, 0, 500_000)
    assert timed.window(-5, 3).recorded_at == timed.recorded_at
    assert ECG.window(1.5, 3).recorded_at is None


def test_lead_spans_follow_the_samples_through_every_change(monkeypatch):
    monkeypatch.setattr(record_module, "SCANNED_SAMPLES", 300)
    record = ECG.keep_leads(["I", "II", "V5"])
    record.samples_mv[0, 1000:] = record.samples_mv[2, :1000] = record.samples_mv[1, 700:800] = np.nan
    assert record.lead_spans_s == {"I": (0, 2), "II": (0, 4), "V5": (2, 4)}
    assert record.window(2.5, 4).lead_spans_s == {"I": None, "II": (0, 1.5), "V5": (0, 1.5)}
    assert record.keep_leads(["V5"]).lead_spans_s == {"V5": (2, 4)}
    assert record.with_limb_leads().lead_spans_s["III"] == (0, 2)
    assert record.with_arms_swapped().lead_spans_s["II"] == (0, 2)  # it shows what III did


FORMS = {
    "leads by time": (np.array([V5, II]), ["v5", "Lead II"]),
    "time by leads": (np.array([V5, II]).T, ("V5", "II")),
    "lists": ([V5.tolist(), II.tolist()], "V5, II"),
    "frame": (pd.DataFrame({"time_s": ECG.times_s, "V5 (mV)": V5, "ii": II, "note": "ok"}), None),
    "frame to pick from": (pd.DataFrame({"V1": -II, "V5": V5, "II": II}), ["v5", "II"]),
    "frame to name": (pd.DataFrame({"t": ECG.times_s, "a": V5, "b": II}), ["V5", "II"]),
    "frame without names": (pd.DataFrame(np.array([V5, II]).T), ["V5", "II"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_samples_in_any_form_give_the_same_record(form):
    samples, leads = FORMS[form]
    record = Record.from_array(samples, 500, leads, name="a", age_years=63, sex="male")
    assert (record.leads, record.rate_hz, record.warnings) == (("II", "V5"), 500, ())
    assert (record.name, record.age_years, record.sex) == ("a", 63, "male")
    np.testing.assert_array_equal(record.samples_mv, [II, V5])


def test_an_array_is_copied_as_floats_with_gaps_for_infinities():
    given = np.append(II, np.inf)
    record = Record.from_array(given, 500, ["II"])
    assert (np.isnan(record.samples_mv[0, -1]), given[-1]) == (True, np.inf)
    assert Record.from_array([0, 1] * 200, 500).samples_mv.dtype == float


def test_an_array_s_leads_are_completed_and_turned_back_as_a_file_s_are():
    record = Record.from_array(ECG.keep_leads(INDEPENDENT_LEADS).samples_mv, 500, INDEPENDENT_LEADS)
    assert (record.leads, record.derived) == (TWELVE_LEADS, LIMB_LEADS[2:])
    np.testing.assert_allclose(record.samples_mv, ECG.samples_mv, atol=1e-9)
    np.testing.assert_array_equal(Record.from_array(-II, 500, ["-aVR"]).trace("aVR"), II)


@pytest.mark.parametrize(
    ("samples", "leads", "code"),
    [
        (ECG.samples_mv, TWELVE_LEADS, "array_order_assumed"),
        (pd.Series(II), ("ECG",), "array_leads_unnamed"),
        ([II, V5], ("Channel 1", "Channel 2"), "array_leads_unnamed"),
    ],
)
def test_an_array_without_names_says_what_was_assumed(samples, leads, code):
    record = Record.from_array(samples, 500)
    assert (record.leads, list_codes(record)) == (leads, [code])


@pytest.mark.parametrize(
    ("argument", "given", "code"),
    [
        ("rate_hz", 0.002, "argument_out_of_range"),
        ("rate_hz", None, "argument_out_of_range"),
        ("age_years", np.nan, "argument_out_of_range"),
        ("sex", "F", "sex_invalid"),
        ("leads", ["II", "V5"], "leads_miscounted"),
        ("samples_mv", "ecg.csv", "samples_not_numbers"),
        ("samples_mv", [II, V5[:-1]], "samples_not_numbers"),
        ("samples_mv", [], "samples_misshapen"),
        ("samples_mv", II[:100], "samples_misshapen"),
        ("samples_mv", np.zeros((3, 2000, 12)), "samples_misshapen"),
        ("samples_mv", np.zeros((2000, 187)), "samples_misshapen"),
        ("samples_mv", II * np.nan, "samples_all_missing"),
        ("samples_mv", II * 1000, "samples_not_millivolts"),
        ("samples_mv", pd.DataFrame({"V5": V5}), "leads_not_columns"),
    ],
)
def test_a_wrong_argument_is_named(argument, given, code):
    with refused(code, LatidoError) as caught:
        Record.from_array(**{"samples_mv": II, "rate_hz": 500, "leads": ["II"], argument: given})
    assert argument in caught.value.message


def test_a_lead_cannot_be_named_twice():
    with refused("leads_miscounted", LatidoError):
        Record.from_array([II, V5], 500, ["II", "ii"])


def test_the_docstring_s_example_runs():
    assert doctest.testmod(record_module) == (0, 5)


def test_importing_record_loads_nothing_heavy():
    script = "import sys, services.record; print({'pandas', 'scipy', 'services.formats'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
