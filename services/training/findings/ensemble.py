"""Fits the networks and boosted trees of one lead set, and blends them into calibrated probabilities.

Each member leaves out one part of the fitting records, and its scores on that part are what the blend and the
thresholds are learnt from.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression

from services.arrays import BoolArray, FloatArray
from services.diagnosis.catalogue import CLASSES
from services.inference.estimators import Average, Chain, Columns, Dense, Estimator, SideBySide, Trees
from services.inference.findings.lead_sets import ANY_LEAD_MODEL, MODEL_LEADS, TWELVE, Coverage
from services.inference.findings.model import OUTPUTS, Apportion
from services.inference.findings.strip import AFTER, BEFORE
from services.training.export import export_boosting, fit_scaler, join_trees
from services.training.findings.dataset import HELD_OUT, PARTS, TrainingSet
from services.training.findings.network import Recipe, fit_network
from services.training.measuring import run_fits

MIN_POSITIVES = 10  # of a class, and as many negatives; with fewer it is not learnt
ANONYMOUS_SHARE = 0.1  # of the records lose their age, or their sex, so that a file without them is nothing new
MIN_NEGATIVES, NEGATIVES_PER_POSITIVE = 2500, 2  # a tree learns little from more, and takes longer
TREES_PER_CLASS = 120
RECIPE = Recipe()
FEW_LEADS_EPOCHS = 20  # with less to look at, a network has learnt it sooner
ATRIAL = [OUTPUTS.index("AF"), OUTPUTS.index("AFL")]
_BY_RHYTHM = np.array([code not in CLASSES or CLASSES[code].needs == Coverage.RHYTHM for code in OUTPUTS])


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`scores` and `probabilities` cover every record, and come only from members that never saw it.

    `scores` are the logits of the networks, those of the trees, and that of flutter against fibrillation.
    """

    estimator: Estimator
    scores: FloatArray
    probabilities: FloatArray


def fit_ensemble(dataset: TrainingSet, model: str, jobs: int) -> Ensemble:
    rows, targets = np.array([x.inputs[model] for x in dataset.measured]), dataset.labels.targets
    lead_count = len(MODEL_LEADS[model]) if model in MODEL_LEADS else 1
    seen = [dataset.fitted & (dataset.parts != part) for part in range(PARTS)]
    recipe = RECIPE if model == TWELVE.model else replace(RECIPE, epochs=min(RECIPE.epochs, FEW_LEADS_EPOCHS))
    known = dataset.labels.known & (_BY_RHYTHM | (model != ANY_LEAD_MODEL))
    fits = [partial(_fit_member, rows[x], targets[x], known[x], lead_count, recipe, k) for k, x in enumerate(seen)]
    members = tuple(run_fits(fits, jobs))
    average = Average(members)
    scores = np.zeros((len(rows), 2 * len(OUTPUTS) + 1))
    for part, estimator in (*enumerate(members), (HELD_OUT, average)):
        if (unseen := dataset.parts == part).any():
            scores[unseen] = estimator.predict(rows[unseen])
    blend = Chain((_fit_blend(dataset, scores), Apportion(*ATRIAL)))
    return Ensemble(Chain((average, blend)), scores, blend.predict(scores))


def is_learnable(truth: BoolArray) -> bool:
    return min(truth.sum(), (~truth).sum()) >= MIN_POSITIVES


def _fit_blend(dataset: TrainingSet, scores: FloatArray) -> Dense:
    """For each class, a logistic regression on its two scores: the blend and the calibration in one.

    A last output tells flutter from fibrillation. Hospitals draw that line differently, so each database weighs alike.
    """
    count, labels = len(OUTPUTS), dataset.labels
    weights, bias = np.zeros((scores.shape[1], count + 1)), np.zeros(count + 1)

    def fit_output(
        output: int, inputs: list[int], truth: BoolArray, kept: BoolArray, weight: FloatArray | None
    ) -> None:
        bias[output] = _find_prior(truth[kept])
        if is_learnable(truth[kept]):
            fitted = LogisticRegression(max_iter=1000).fit(scores[kept][:, inputs], truth[kept], weight)
            weights[inputs, output], bias[output] = fitted.coef_[0], fitted.intercept_[0]

    for i in range(count):
        fit_output(i, [i, count + i], labels.clinical[:, i], labels.known[:, i] & dataset.fitted, None)
    atrial = dataset.fitted & (labels.given[:, ATRIAL].sum(axis=1) == 1)
    _, database, sizes = np.unique(dataset.databases[atrial], return_inverse=True, return_counts=True)
    inputs = [*ATRIAL, *(count + i for i in ATRIAL), 2 * count]
    fit_output(count, inputs, labels.given[:, ATRIAL[1]], atrial, sizes.min(initial=len(atrial)) / sizes[database])
    return Dense(weights, bias, "logistic")


def _find_prior(labels: FloatArray | BoolArray) -> float:
    return float(np.log((labels.sum() + 0.5) / (len(labels) - labels.sum() + 0.5)))


def _fit_member(
    rows: FloatArray, targets: FloatArray, known: BoolArray, lead_count: int, recipe: Recipe, seed: int
) -> Estimator:
    random = np.random.default_rng(seed)
    rows = rows.copy()
    rows[random.random(len(rows)) < ANONYMOUS_SHARE, -2] = np.nan
    rows[random.random(len(rows)) < ANONYMOUS_SHARE, -1] = 0
    network = fit_network(rows, targets, known.astype(np.float32), lead_count, recipe, seed)
    numbers = Columns(np.flatnonzero(np.isfinite(rows).any(axis=0))[lead_count * (BEFORE + AFTER) :].astype(np.int16))
    table = numbers.predict(rows)
    forests = [_fit_trees(table[kept], column[kept], random) for column, kept in zip(targets.T, known.T, strict=True)]
    atrial = targets[:, ATRIAL].sum(axis=1) == 1
    flutter = _fit_flutter(table[atrial], targets[atrial, ATRIAL[1]] > 0)
    return SideBySide((network, Chain((numbers, SideBySide((join_trees(forests), flutter))))))


def _fit_flutter(rows: FloatArray, is_flutter: BoolArray) -> Estimator:
    """The logit of flutter rather than fibrillation. With so few flutters, a stiff linear model does best."""
    if not is_learnable(is_flutter):
        return Dense(np.zeros((rows.shape[1], 1)), np.zeros(1))
    scaler = fit_scaler(rows)
    fitted = LogisticRegression(C=0.02, max_iter=1000).fit(scaler.predict(rows), is_flutter)
    return Chain((scaler, Dense(fitted.coef_.T, fitted.intercept_)))


def _fit_trees(rows: FloatArray, targets: FloatArray, random: np.random.Generator) -> Trees:
    """A record whose target is a half is given once as each class. The larger class is thinned."""
    positives, negatives = np.flatnonzero(targets > 0), np.flatnonzero(targets < 1)
    fewer = min(len(positives), len(negatives))
    if fewer < MIN_POSITIVES:
        leaf = np.zeros(1, np.int16)
        return Trees(leaf, leaf, leaf, leaf.astype(np.float32), leaf, leaf > 0, np.array([_find_prior(targets)]))
    most = max(MIN_NEGATIVES, NEGATIVES_PER_POSITIVE * fewer)
    positives, negatives = (random.permutation(group)[:most] for group in (positives, negatives))
    booster = HistGradientBoostingClassifier(
        max_iter=TREES_PER_CLASS,
        learning_rate=0.07,
        max_leaf_nodes=8,
        max_features=0.15,
        max_bins=31,
        l2_regularization=5,
        early_stopping=False,
        random_state=int(random.integers(2**31)),
    )
    chosen = np.concatenate([positives, negatives])
    return export_boosting(booster.fit(rows[chosen], np.arange(len(chosen)) < len(positives)))
