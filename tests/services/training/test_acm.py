from functools import partial
from importlib.util import find_spec

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression

from services.analysis import Analysis
from services.errors import LatidoError
from services.formats import write_record
from services.inference.acm.model import ask_second_opinion, score_acm
from services.inference.cards import read_cards
from services.training import acm
from services.training.acm import logistic as acm_logistic
from services.training.acm import study as acm_markov
from services.training.scores import score_classes
from tests.synthetic import synthetic_record

needs_hmmlearn = pytest.mark.skipif(not find_spec("hmmlearn"), reason="hmmlearn has no wheel for this Python")


@pytest.fixture
def people():
    is_case = np.arange(80) % 2 == 0
    return np.random.default_rng(0).normal(size=(80, 87)), is_case


def test_the_fit_is_scikit_learns(people):
    rows, is_case = people[0][:, :4] + people[1][:, None], people[1]
    scaler, linear = acm_logistic.fit_logistic(rows, is_case)
    reference = LogisticRegression(C=1 / acm_logistic.RIDGE, tol=1e-10).fit(scaler.predict(rows), is_case)
    assert linear.weights[:, 0] == pytest.approx(reference.coef_[0], abs=1e-5)
    quick = acm_logistic.estimate_left_out(scaler.predict(rows), is_case, np.array([[0, 1, 2, 3]]))[0]
    assert quick == pytest.approx(acm_logistic.predict_left_out(rows, is_case), abs=0.02)


def test_candidates_are_those_of_the_t_test(people):
    rows, is_case = people
    rows[:, [0, 1, 4, 5, 6]] += is_case[:, None] * np.array([0.3, 0.6, 0.8, 1, 2])
    p_values = stats.ttest_ind(rows[is_case], rows[~is_case]).pvalue
    assert set(acm_logistic.find_candidates(rows, is_case)) == set(np.flatnonzero(p_values < 0.01))


def test_on_pure_noise_only_the_nested_score_is_chance(monkeypatch, people):
    monkeypatch.setattr(acm_logistic, "CANDIDATE_P", 0.3)
    rows, is_case = people
    search = partial(acm_logistic.search_features, "forward")
    published, _ = acm_logistic.score_as_published(rows[:, search(rows, is_case)], is_case)
    nested = acm_logistic.score_nested(search, rows, is_case)
    optimistic, honest = (score_classes(is_case, x.probability, x.called).macro.g for x in (published, nested))
    assert optimistic.low > 0.55
    assert honest.low < 0.5 < honest.high


@needs_hmmlearn
def test_the_markov_likelihood_is_hmmlearns():
    beats = np.random.default_rng(0).normal(size=(7, 60, 3)) + np.sin(np.arange(60) / 5)[:, None]
    model = acm_markov.fit_group(beats[:6])
    assert acm_markov.export_markov(model).predict(beats[6])[-1, 0] == pytest.approx(model.score(beats[6]), rel=1e-5)


def write_family(folder, count):
    rng = np.random.default_rng(0)
    for k in range(count):
        t_mv = rng.uniform(-0.15, 0) if k % 2 else rng.uniform(0.3, 0.5)
        record = synthetic_record(t_mv=t_mv, r_mv=rng.uniform(0.9, 1.5), axis_deg=rng.uniform(20, 60), seed=k, sex=None)
        write_record(record, folder / f"p{k}.hea")
    lines = [f"p{k},{'ACM' if k % 2 else 'control'}" for k in range(count)]
    (folder / "labels.csv").write_text("\n".join(["record,group", *lines]))


@needs_hmmlearn
def test_training_writes_models_that_tell_new_people_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(acm_logistic, "MAX_EXHAUSTIVE", 4)
    monkeypatch.setattr(acm_logistic, "OUTER_FOLDS", 2)
    monkeypatch.setattr(acm_markov, "STATES", 4)
    write_family(tmp_path, 14)
    acm.train([tmp_path], tmp_path / "out", jobs=1, progress=print)
    for t_mv, affected in ((-0.1, True), (0.4, False)):
        analysis = Analysis(synthetic_record(t_mv=t_mv, axis_deg=40, seed=99))
        assert score_acm(analysis, tmp_path / "out").score.above_threshold == affected
        assert ask_second_opinion(analysis, tmp_path / "out").like_cases == affected
    (card,) = read_cards(tmp_path / "out")
    assert "7 cases and 7 controls" in card.split
    assert card.sources[0].name == "Local recordings"


@needs_hmmlearn
def test_too_few_people_are_refused(tmp_path):
    write_family(tmp_path, 3)
    with pytest.raises(LatidoError) as refusal:
        acm.train([tmp_path], tmp_path / "out", jobs=1, progress=print)
    assert (refusal.value.code, refusal.value.message.values) == (
        "train_few_people",
        {"least": 6, "cases": 1, "controls": 2},
    )
