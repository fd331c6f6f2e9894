"""Logistic models for ACM: many small fits at once, the three feature searches, and their nested scores."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats
from sklearn.model_selection import StratifiedKFold

from services.arrays import BoolArray, FloatArray, IntArray
from services.features.acm import NAMES, YES_NO
from services.inference.estimators import Dense, Scaler, sigmoid
from services.training.export import fit_scaler
from services.training.scores import Outputs
from services.training.searches import eliminate_backward, search_exhaustively, select_forward

RIDGE = 1.0  # On z-scores. Without it a few dozen people are often separable, and the weights grow without end.
CANDIDATE_P = 0.01
BACKWARD_TOLERANCE = 0.02
MAX_EXHAUSTIVE = 14
OUTER_FOLDS = 10
_NEWTON_STEPS = 7
_BATCH = 512  # Subsets fitted at once: small enough to stay in the processor's cache.

Search = Callable[[FloatArray, BoolArray], list[int]]


def fit_logistic(rows: FloatArray, is_case: BoolArray) -> tuple[Scaler, Dense]:
    scaler = fit_scaler(rows)
    weights = _solve(_with_intercept(scaler.predict(rows))[None], is_case)[0][0]
    return scaler, Dense(weights[:-1, None], weights[-1:], "logistic")


def predict_left_out(rows: FloatArray, is_case: BoolArray) -> FloatArray:
    """Exact leave-one-out probabilities, scaling included."""
    others = ~np.eye(len(rows), dtype=bool)
    return np.array([_fit_and_predict(rows[x], is_case[x], rows[~x])[0] for x in others])


def find_best_g(probabilities: FloatArray, is_case: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The highest G over all thresholds along the last axis, and that threshold."""
    order = np.argsort(probabilities, axis=-1)
    ordered, cases = np.take_along_axis(probabilities, order, axis=-1), is_case[order]
    sensitivity = 1 - cases.cumsum(axis=-1)[..., :-1] / is_case.sum()
    specificity = (~cases).cumsum(axis=-1)[..., :-1] / (~is_case).sum()
    g = np.sqrt(sensitivity * specificity) * (np.diff(ordered) > 0)
    thresholds = (ordered[..., :-1] + ordered[..., 1:]) / 2
    return g.max(axis=-1), np.take_along_axis(thresholds, g.argmax(axis=-1)[..., None], axis=-1)[..., 0]


def find_candidates(rows: FloatArray, is_case: BoolArray) -> list[int]:
    """Features that differ at p < 0.01, most significant first; at least the best one."""
    p_values = np.ones(len(NAMES))
    filled = np.where(np.isnan(rows), fit_scaler(rows).fill, rows)
    varies = np.ptp(filled, axis=0) > 0
    # Both tests are functions of the correlation with the group, which needs no variance within a group.
    r = np.corrcoef(is_case, filled[:, varies].T)[0, 1:].clip(-1 + 1e-12, 1 - 1e-12)
    count = len(rows)
    by_t = 2 * stats.t.sf(np.abs(r) * np.sqrt((count - 2) / (1 - r**2)), count - 2)
    p_values[varies] = np.where(np.isin(NAMES, YES_NO)[varies], stats.chi2.sf(count * r**2, 1), by_t)
    return np.argsort(p_values)[: max(1, (p_values < CANDIDATE_P).sum())].tolist()


def estimate_left_out(scaled: FloatArray, is_case: BoolArray, subsets: IntArray) -> FloatArray:
    """(subsets, people) leave-one-out probabilities by one Newton step from the full fit, instead of a refit each."""
    design = _with_intercept(scaled[:, subsets].transpose(1, 0, 2))
    weights, curvature = _solve(design, is_case)
    log_odds = (design @ weights[..., None])[..., 0]
    leverage = ((design @ np.linalg.inv(curvature)) * design).sum(axis=2)
    p = sigmoid(log_odds)
    return sigmoid(log_odds + leverage * (p - is_case) / (1 - p * (1 - p) * leverage))


def search_features(kind: str, rows: FloatArray, is_case: BoolArray) -> list[int]:
    """Choose features. `kind` is "forward", "backward", "exhaustive", or "all" for every candidate."""
    candidates, scaled = find_candidates(rows, is_case), fit_scaler(rows).predict(rows)

    def score(subsets: IntArray) -> FloatArray:
        batches = np.split(subsets, range(_BATCH, len(subsets), _BATCH))
        return np.concatenate([find_best_g(estimate_left_out(scaled, is_case, x), is_case)[0] for x in batches])

    searches: dict[str, Callable[[], list[int]]] = {
        "forward": partial(select_forward, candidates, score),
        "backward": partial(eliminate_backward, candidates, score, BACKWARD_TOLERANCE),
        "exhaustive": partial(search_exhaustively, candidates[:MAX_EXHAUSTIVE], score),
        "all": candidates.copy,
    }
    return searches[kind]()


def score_as_published(rows: FloatArray, is_case: BoolArray) -> tuple[Outputs, float]:
    """Leave-one-out with the threshold of best G, which is chosen on those same outputs; and that threshold."""
    probability = predict_left_out(rows, is_case)
    threshold = float(find_best_g(probability, is_case)[1])
    return Outputs(probability, probability > threshold), threshold


def score_nested(search: Search, rows: FloatArray, is_case: BoolArray) -> Outputs:
    """Candidates, search, weights and threshold are all redone without the people being scored."""
    probability, called = np.zeros(len(rows)), np.zeros(len(rows), bool)
    folds = StratifiedKFold(min(OUTER_FOLDS, is_case.sum(), (~is_case).sum()), shuffle=True, random_state=0)
    for fitted, held in folds.split(rows, is_case):
        kept = rows[:, search(rows[fitted], is_case[fitted])]
        probability[held] = _fit_and_predict(kept[fitted], is_case[fitted], kept[held])
        called[held] = probability[held] > score_as_published(kept[fitted], is_case[fitted])[1]
    return Outputs(probability, called)


def _fit_and_predict(rows: FloatArray, is_case: BoolArray, new_rows: FloatArray) -> FloatArray:
    scaler, linear = fit_logistic(rows, is_case)
    return linear.predict(scaler.predict(new_rows))[:, 0]


def _with_intercept(scaled: FloatArray) -> FloatArray:
    return np.concatenate([scaled, np.ones((*scaled.shape[:-1], 1))], axis=-1)


def _solve(design: FloatArray, is_case: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Newton's method on (fits, people, features): the weights, intercept last, and the loss's curvature there."""
    penalty = np.append(np.full(design.shape[2] - 1, RIDGE), 0)
    transposed = np.ascontiguousarray(design.transpose(0, 2, 1))
    weights = np.zeros((*transposed.shape[:2], 1))
    for _ in range(_NEWTON_STEPS):
        p = (1 + np.tanh(design @ weights / 2)) / 2
        curvature = transposed @ (design * (p * (1 - p))) + np.diag(penalty)
        weights -= np.linalg.solve(curvature, transposed @ (p - is_case[:, None]) + penalty[:, None] * weights)
    return weights[..., 0], curvature
