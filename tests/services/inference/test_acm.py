from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

from services.analysis import Analysis
from services.errors import CannotAnswerError
from services.features.acm import FEATURES
from services.inference.acm.model import CAVEAT, PERCENTILES, Contribution, score_acm, screen_acm
from tests.synthetic import synthetic_record


def screen(**options):
    return score_acm(Analysis(synthetic_record(**options)))


@pytest.mark.parametrize(("sex", "keys"), [("female", {"women"}), ("male", {"men"}), (None, {"forward", "backward"})])
def test_the_model_follows_the_sex_and_flat_t_waves_raise_the_score(sex, keys):
    healthy, affected = screen(sex=sex, t_mv=0.5), screen(sex=sex, t_mv=-0.1)
    assert healthy.score.key in keys
    assert not healthy.score.above_threshold
    assert logit(affected.score.probability) > logit(healthy.score.probability) + 1
    assert affected.to_json()["cautions"][0] is CAVEAT


def test_contributions_account_for_the_whole_difference_between_two_scores():
    scores = [screen(t_mv=x).score for x in (0.1, 0.4)]
    unexplained = [logit(score.probability) - sum(x.log_odds for x in score.contributions) for score in scores]
    assert unexplained[0] == pytest.approx(unexplained[1])


def test_hum_of_60_hz_leaves_the_score_alone_and_clipping_is_flagged():
    record = synthetic_record(t_mv=0.15)
    hum = 0.2 * np.sin(2 * np.pi * 60 * record.times_s)
    clean, humming, clipped = (
        score_acm(Analysis(replace(record, samples_mv=samples)))
        for samples in (record.samples_mv, record.samples_mv + hum, record.samples_mv.clip(-0.4, 0.4))
    )
    assert humming.score.probability == pytest.approx(clean.score.probability, abs=0.05)
    assert "acm_clipped" in [x.code for x in clipped.cautions]
    assert "acm_clipped" not in [x.code for x in clean.cautions]


def test_a_value_is_placed_among_each_group():
    placed = Contribution(FEATURES[0], 25.0, 0.0, cases=PERCENTILES, controls=PERCENTILES + 30)
    assert (placed.percentile_among_cases, placed.percentile_among_controls, placed.beyond_study) == (25, 0, False)
    assert replace(placed, value=131.0).beyond_study


def test_it_says_when_a_person_is_unlike_the_study():
    cautions = {x.code: x.values for x in screen(age_years=3, heart_rate_bpm=140, rate_hz=100).cautions}
    assert cautions["acm_unusual_age"]["value"] == 3
    assert cautions["acm_unusual_rate"]["value"] == pytest.approx(140, abs=1)
    assert cautions["acm_low_sampling_rate"] == {"rate_hz": 100}
    assert score_acm(Analysis(synthetic_record().with_arms_swapped())).cautions[0].code == "acm_arms_reversed"


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda record: record.keep_leads(["I", "II"]), "acm_only_leads"),
        (lambda record: replace(record, calibrated=False), "acm_no_scale"),
        (lambda record: replace(record, samples_mv=np.zeros_like(record.samples_mv)), "flat_line"),
    ],
)
def test_there_is_no_score_where_it_would_be_wrong(spoil, reason):
    analysis = Analysis(spoil(synthetic_record()))
    assert screen_acm(analysis) is None
    with pytest.raises(CannotAnswerError) as refusal:
        score_acm(analysis)
    assert refusal.value.code == reason
