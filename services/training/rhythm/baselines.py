"""Our reimplementation of the published rhythm classifiers: a network, an SVM and naive Bayes on the 81 features.

Backward elimination scores some 3,300 subsets, too many to fit a real network or SVM to. Inside a search each is
therefore replaced by a least-squares form of itself, on a subsample. The chosen features then go to the real one.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg
from sklearn.exceptions import ConvergenceWarning
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC

from services.arrays import FloatArray, IntArray
from services.features.rhythm import CLASS_NAMES, OWN_FEATURES, PROFILE_THRESHOLDS_MS, measure_profile_distances
from services.training.export import fit_scaler
from services.training.searches import ScoreSubsets, eliminate_backward, select_forward

BACKWARD_TOLERANCE = 0.05
SEARCH_FIT_RECORDS, SEARCH_SCORE_RECORDS = 1500, 1500
SVM_CENTRES = 100
HIDDEN_UNITS = 32
RANDOM_UNITS = 64
SELECTIONS = ("all 81 features", "forward selection", "backward elimination")
SCORED_CLASSES = 3  # The challenge's score leaves out the noisy class, which comes last.
_CLASS_COUNT = len(CLASS_NAMES)
_RIDGE = 0.1

# From the scaled rows to fit, their labels and the rows to call, all with the same few columns, to the calls.
QuickFit = Callable[[FloatArray, IntArray, FloatArray], IntArray]
# By classifier and feature selection: its calls, and its number of features.
Baselines = dict[tuple[str, str], tuple[IntArray, int]]


def score_challenge(labels: IntArray, calls: IntArray) -> float:
    """The mean F1 of normal, AF and other."""
    confusion = np.bincount(labels * _CLASS_COUNT + calls, minlength=_CLASS_COUNT**2).reshape(_CLASS_COUNT, -1)
    f1 = 2 * confusion.diagonal() / np.maximum(confusion.sum(axis=0) + confusion.sum(axis=1), 1)
    return float(f1[:SCORED_CLASSES].mean())


def learn_profiles(rows: FloatArray, labels: IntArray) -> FloatArray:
    """Each class's mean pNNx curve, from rows of RhythmInputs."""
    profiles = np.nan_to_num(_take_profiles(rows))
    return np.array([profiles[labels == label].mean(axis=0) for label in range(_CLASS_COUNT)])


def run_baselines(rows: FloatArray, labels: IntArray, new_rows: FloatArray) -> Baselines:
    """Fit every baseline to `rows`, and classify `new_rows` with it."""
    class_profiles = learn_profiles(rows, labels)
    rows, new_rows = (
        np.hstack([x[:, : len(OWN_FEATURES)], measure_profile_distances(_take_profiles(x), class_profiles)])
        for x in (rows, new_rows)
    )
    scaler = fit_scaler(rows)
    rows, new_rows = scaler.predict(rows), scaler.predict(new_rows)
    everything, results = list(range(rows.shape[1])), {}
    for name, (make, quick_fit) in _CLASSIFIERS.items():
        score = _score_quickly(quick_fit, rows.astype(np.float32), labels)
        chosen = (
            everything,
            select_forward(everything, score),
            eliminate_backward(everything, score, BACKWARD_TOLERANCE),
        )
        for selection, columns in zip(SELECTIONS, chosen, strict=True):
            with warnings.catch_warnings(category=ConvergenceWarning, action="ignore"):
                fitted = make().fit(rows[:, columns], labels)
            results[name, selection] = fitted.predict(new_rows[:, columns]), len(columns)
    return results


def _take_profiles(rows: FloatArray) -> FloatArray:
    return rows[:, len(OWN_FEATURES) :][:, : len(PROFILE_THRESHOLDS_MS)]


def _score_quickly(quick_fit: QuickFit, rows: FloatArray, labels: IntArray) -> ScoreSubsets:
    halves = np.array_split(np.random.default_rng(0).permutation(len(rows)), 2)
    fitted, scored = halves[0][:SEARCH_FIT_RECORDS], halves[1][:SEARCH_SCORE_RECORDS]
    by_column = [np.ascontiguousarray(rows[x].T) for x in (fitted, scored)]

    def score(subsets: IntArray) -> FloatArray:
        calls = (quick_fit(by_column[0][x].T, labels[fitted], by_column[1][x].T) for x in subsets)
        return np.array([score_challenge(labels[scored], x) for x in calls])

    return score


def _call_by_least_squares(units: FloatArray, labels: IntArray, new_units: FloatArray) -> IntArray:
    targets = np.eye(_CLASS_COUNT, dtype=units.dtype)[labels]
    gram = units.T @ units + _RIDGE * np.eye(units.shape[1])
    weights = linalg.cho_solve(linalg.cho_factor(gram, check_finite=False), units.T @ targets, check_finite=False)
    return (new_units @ weights.astype(units.dtype)).argmax(axis=1)


_RANDOM_WEIGHTS = np.random.default_rng(0).normal(size=(128, RANDOM_UNITS)).astype(np.float32)


def _fit_network_quickly(rows: FloatArray, labels: IntArray, new_rows: FloatArray) -> IntArray:
    """A tanh layer with fixed random weights, of which only the output layer is fitted."""
    weights, bias = _RANDOM_WEIGHTS[: rows.shape[1]] / rows.shape[1] ** 0.5, _RANDOM_WEIGHTS[-1]
    return _call_by_least_squares(np.tanh(rows @ weights + bias), labels, np.tanh(new_rows @ weights + bias))


def _fit_svm_quickly(rows: FloatArray, labels: IntArray, new_rows: FloatArray) -> IntArray:
    """A least-squares SVM whose support vectors are the first rows."""
    centres = rows[:SVM_CENTRES]

    def apply_kernel(x: FloatArray) -> FloatArray:
        closeness = x @ (2 * centres.T) - np.einsum("ij,ij->i", x, x)[:, None] - (centres**2).sum(axis=1)
        return np.exp(closeness / x.shape[1])

    return _call_by_least_squares(apply_kernel(rows), labels, apply_kernel(new_rows))


def _fit_bayes_quickly(rows: FloatArray, labels: IntArray, new_rows: FloatArray) -> IntArray:
    """Gaussian naive Bayes itself, without scikit-learn's checks."""
    members = np.eye(_CLASS_COUNT, dtype=rows.dtype)[labels].T
    counts = members.sum(axis=1, keepdims=True) + 1e-6
    means = members @ rows / counts
    variances = np.maximum(members @ rows**2 / counts - means**2, 1e-4)
    constant = np.log(counts[:, 0]) - (means**2 / variances + np.log(variances)).sum(axis=1) / 2
    return (new_rows @ (means / variances).T - new_rows**2 @ (0.5 / variances).T + constant).argmax(axis=1)


_CLASSIFIERS: dict[str, tuple[Callable[[], Any], QuickFit]] = {
    "Network": (
        lambda: MLPClassifier(
            (HIDDEN_UNITS,), "tanh", alpha=0.03, learning_rate_init=0.005, max_iter=60, random_state=0
        ),
        _fit_network_quickly,
    ),
    "SVM": (lambda: SVC(C=3), _fit_svm_quickly),
    "Naive Bayes": (GaussianNB, _fit_bayes_quickly),
}
