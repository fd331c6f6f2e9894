from dataclasses import replace

import numpy as np
import pytest

from services.diagnosis.catalogue import CLASSES
from services.diagnosis.criteria import Facts
from services.diagnosis.reading import list_beyond
from services.diagnosis.rules import decide
from services.inference.findings.lead_sets import Coverage, choose_lead_set
from services.inference.findings.model import OUTPUTS, SINUS, Thresholds
from services.leads import TWELVE_LEADS

THRESHOLDS = Thresholds(dict.fromkeys(OUTPUTS, 0.4), dict.fromkeys(OUTPUTS, 0.05))
NORMAL = Facts(70, 160, 90, 400, 50, 2.8, 2.0, 0.9, "male")
SURE_OF_SINUS = dict.fromkeys(OUTPUTS, 0.001) | dict.fromkeys((SINUS, "NSR", "NORM"), 0.99)


def call(facts=None, unjudged=None, **probabilities):
    return decide(SURE_OF_SINUS | probabilities, replace(NORMAL, **facts or {}), THRESHOLDS, unjudged or {})


def present(calls):
    return {code for code, x in calls.items() if x.present} - {"NORM"}


def test_no_probabilities_or_measurements_can_make_the_calls_contradict():
    random = np.random.default_rng(0)
    seen = set()
    for _ in range(1500):
        numbers = random.integers([30, 100, 70, 350, -180], [170, 300, 180, 560, 180]).tolist()
        facts = Facts(*numbers, *random.uniform(0, [3, 2, 1]).tolist())
        calls = decide(dict(zip(OUTPUTS, random.random(len(OUTPUTS)) ** 3, strict=True)), facts, THRESHOLDS, {})
        found, flagged = present(calls), {code for code, x in calls.items() if x.screen}
        seen |= found
        assert found <= flagged
        assert not any(calls[code].unjudged for code in found)
        assert not (found & {"AF", "AFL"} and flagged & {"NSR", "SB", "STach", "SA", "IAVB", "LPR", "PAC"})
        for rivals in ({"AF", "AFL"}, {"LBBB", "RBBB", "IRBBB", "NSIVCB"}, {"PR", "NSR"}):
            assert len(found & rivals) <= 1
        assert len(flagged & {"LAD", "RAD"}) <= 1
        assert not found & {"SB", "Brady"} or facts.rate_bpm < 60
        assert "STach" not in found or facts.rate_bpm > 100
        assert "IAVB" not in found or facts.pr_ms > 200
        assert "LQT" not in found or facts.qtc_ms > 460
        assert not found & {"LAD", "LAnFB", "RAD"} or not -30 <= facts.axis_deg <= 90
        assert not found & {"LBBB", "RBBB", "BBB"} or facts.qrs_ms > 110
    assert seen == set(CLASSES) - {"NORM"}


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ({}, {"NSR"}),
        ({"rate_bpm": 60}, {"NSR"}),
        ({"rate_bpm": 59}, {"NSR", "SB", "Brady"}),
        ({"rate_bpm": 100}, {"NSR"}),
        ({"rate_bpm": 101}, {"STach"}),
        ({"pr_ms": 260}, {"NSR", "IAVB", "LPR"}),
        ({"axis_deg": -70}, {"NSR", "LAD"}),
        ({"axis_deg": 140}, {"NSR", "RAD"}),
        ({"axis_deg": -170}, {"NSR", "RAD"}),
        ({"qtc_ms": 520}, {"NSR", "LQT"}),
        ({"limb_sum_mv": 0.9}, {"NSR", "LQRSV"}),
        ({"chest_mv": 0.5}, {"NSR", "LQRSV"}),
    ],
)
def test_a_number_well_past_its_limit_decides_alone(facts, expected):
    assert present(call(facts)) == expected


def test_close_to_a_limit_the_model_must_agree_or_the_finding_is_borderline():
    assert call({"pr_ms": 206}, IAVB=0.7)["IAVB"].present
    doubted = call({"pr_ms": 206})["IAVB"]
    assert doubted.borderline
    assert not doubted.present
    assert not call({"pr_ms": 190}, IAVB=0.99)["IAVB"].present


def test_the_qt_limit_depends_on_sex():
    assert call({"qtc_ms": 455, "sex": "male"}, LQT=0.9)["LQT"].present
    assert not call({"qtc_ms": 455, "sex": "female"}, LQT=0.9)["LQT"].present


def test_a_record_split_between_fibrillation_and_flutter_is_still_not_sinus():
    assert present(call(AF=0.35, AFL=0.3, sinus=0.3)) == {"AF"}


def test_slow_fibrillation_is_bradycardia_but_not_sinus_bradycardia():
    assert present(call({"rate_bpm": 45}, AF=0.99, sinus=0.01)) == {"AF", "Brady"}


def test_what_cannot_be_measured_or_seen_is_not_judged():
    assert call({"pr_ms": None}, IAVB=0.99)["IAVB"].unjudged is CLASSES["IAVB"].definition.unmeasured
    calls = call({"qrs_ms": 150}, list_beyond(Coverage.ONE_LEAD, ()), LBBB=0.99, TAb=0.99)
    assert present(calls) == {"NSR", "BBB"}
    assert calls["LBBB"].screen
    assert calls["LBBB"].unjudged.code == "needs_septal_leads"


@pytest.mark.parametrize(
    ("leads", "model"),
    [
        (TWELVE_LEADS, "twelve"),
        (TWELVE_LEADS[1:], "twelve"),
        (TWELVE_LEADS[:-1], "septal"),
        (("I", "II", "V2"), "septal"),
        (("I", "II", "V1"), "limb"),
        (("II", "III"), "limb"),
        (("I", "V2"), "lead-i"),
        (("MLII", "V5"), "lead-ii"),
        (("V1",), "any-lead"),
        (("ECG",), "any-lead"),
    ],
)
def test_a_record_gets_the_richest_model_that_its_leads_allow(leads, model):
    assert choose_lead_set(leads).model == model
    assert choose_lead_set(leads, calibrated=False).model == "any-lead"
