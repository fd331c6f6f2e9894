import math

import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn import metrics

from services.training.scores import estimate_share, score_classes, trace_curves


@pytest.fixture
def calibrated():
    rng = np.random.default_rng(1)
    probability = rng.beta(0.7, 1.5, (2000, 3)).round(2)  # Rounded, so that scores tie.
    return rng.random(probability.shape) < probability, probability


def test_figures_match_scikit_learn(calibrated):
    truth, probability = calibrated
    called, screened = probability > 0.5, probability > 0.3
    scores = score_classes(truth, probability, called, screened)
    assert scores.macro.auroc.value == pytest.approx(metrics.roc_auc_score(truth, probability))
    assert scores.macro.f1.value == pytest.approx(metrics.f1_score(truth, called, average="macro"))
    first = scores.per_class[0]
    assert first.ppv.value == pytest.approx(metrics.precision_score(truth[:, 0], called[:, 0]))
    recalls = metrics.recall_score(truth[:, 0], screened[:, 0], average=None)
    assert first.g.value == pytest.approx(math.sqrt(recalls.prod()))
    assert first.auroc.low < first.auroc.value < first.auroc.high


@pytest.mark.parametrize(("hits", "total"), [(10, 10), (0, 7), (33, 41)])
def test_share_has_wilsons_interval(hits, total):
    share = estimate_share(hits, total)
    assert (share.low, share.high) == pytest.approx(binomtest(hits, total).proportion_ci(method="wilson"), abs=1e-6)


def test_copies_of_a_patient_do_not_narrow_the_interval(calibrated):
    truth, probability = (x[:200, 0] for x in calibrated)
    once = score_classes(truth, probability, probability > 0.5).macro.auroc
    truth, probability, patients = (np.repeat(x, 9) for x in (truth, probability, np.arange(200)))
    copied = score_classes(truth, probability, probability > 0.5, patients=patients).macro.auroc
    assert (copied.low, copied.high) == pytest.approx((once.low, once.high))


def test_a_class_without_positives_is_undefined_and_out_of_the_macro(calibrated):
    truth, probability = calibrated
    truth[:, 2] = False
    scores = score_classes(truth, probability, probability > 0.5, resamples=0)
    assert math.isnan(scores.per_class[2].auroc.value)
    assert scores.macro.auroc.value == pytest.approx(metrics.roc_auc_score(truth[:, :2], probability[:, :2]))


def test_curves_enclose_the_auroc_and_follow_the_diagonal_when_calibrated(calibrated):
    truth, probability = (x.ravel() for x in calibrated)
    curves = trace_curves("Any", truth, probability)
    area = np.trapezoid(curves.sensitivity, curves.false_positive_rate)
    assert area == pytest.approx(metrics.roc_auc_score(truth, probability), abs=0.002)
    assert curves.observed == pytest.approx(curves.predicted, abs=0.05)
    assert sum(curves.counts) == len(truth)
