"""Turns fitted scikit-learn estimators into the plain arrays of `services.inference.estimators`."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from services.arrays import FloatArray
from services.inference.estimators import Chain, Dense, Estimator, NaiveBayes, Scaler, Trees


@singledispatch
def export(fitted: Any) -> Estimator:
    """An estimator whose `predict` gives what `predict_proba` or `transform` gave. Register further kinds on it."""
    if isinstance(fitted, Estimator):
        return fitted
    raise TypeError(f"There is no portable form of {type(fitted).__name__}.")


@export.register(Pipeline)
def _export_pipeline(fitted: Pipeline) -> Chain:
    return Chain(tuple(export(step) for _, step in fitted.steps))


@export.register(StandardScaler)
def _export_scaler(fitted: StandardScaler) -> Scaler:
    count = fitted.n_features_in_
    mean = fitted.mean_ if fitted.with_mean else np.zeros(count)
    scale = fitted.scale_ if fitted.with_std else np.ones(count)
    return Scaler(np.full(count, np.nan), np.full(count, -np.inf), np.full(count, np.inf), mean, scale)


@export.register(LogisticRegression)
def _export_logistic(fitted: LogisticRegression) -> Dense:
    return Dense(fitted.coef_.T, fitted.intercept_, "logistic" if len(fitted.classes_) == 2 else "softmax")


@export.register(MLPClassifier)
def _export_network(fitted: MLPClassifier) -> Chain:
    functions = [fitted.activation] * (len(fitted.coefs_) - 1) + [fitted.out_activation_]
    return Chain(tuple(map(Dense, fitted.coefs_, fitted.intercepts_, functions)))


@export.register(GaussianNB)
def _export_naive_bayes(fitted: GaussianNB) -> NaiveBayes:
    return NaiveBayes(fitted.class_prior_, fitted.theta_, fitted.var_)


@export.register(HistGradientBoostingClassifier)
def export_boosting(fitted: HistGradientBoostingClassifier) -> Trees:
    # scikit-learn has no public view of these trees; the tests notice if the private one changes.
    trees = [(output, tree.nodes) for stage in fitted._predictors for output, tree in enumerate(stage)]
    nodes = np.concatenate([tree for _, tree in trees])
    sizes = [len(tree) for _, tree in trees]
    places = np.concatenate([np.arange(size) for size in sizes])
    leaf = nodes["is_leaf"].astype(bool)
    if nodes["is_categorical"].any() or (nodes["left"] != places + 1)[~leaf].any():
        raise TypeError("Only trees over numeric features, stored depth first, have a portable form.")
    return Trees(
        roots=np.cumsum([0, *sizes[:-1]]).astype(np.int32),
        outputs=np.array([output for output, _ in trees], np.int16),
        feature=nodes["feature_idx"].astype(np.int16),
        value=np.where(leaf, nodes["value"], nodes["num_threshold"]).astype(np.float32),
        right=np.where(leaf, 0, nodes["right"] - places).astype(np.int16),
        missing_left=nodes["missing_go_to_left"].astype(bool),
        bias=fitted._baseline_prediction.ravel(),
        function="logistic" if len(fitted.classes_) == 2 else "softmax",
    )


def join_trees(forests: Sequence[Trees]) -> Trees:
    """One forest that gives the raw scores of all these side by side, and is quicker to load and to walk."""
    first_nodes = np.cumsum([0, *(len(forest.value) for forest in forests)])
    first_outputs = np.cumsum([0, *(len(forest.bias) for forest in forests)])
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(forest, name) for forest in forests])
        for name in ("feature", "value", "right", "missing_left", "bias")
    }
    roots = np.concatenate([forest.roots + first_nodes[i] for i, forest in enumerate(forests)])
    outputs = np.concatenate([forest.outputs + first_outputs[i] for i, forest in enumerate(forests)])
    return Trees(roots.astype(np.int32), outputs.astype(np.int16), **joined)


def fit_scaler(rows: FloatArray, *, clip_sd: float = 3.0) -> Scaler:
    """Clipping at the median ± `clip_sd` SD, medians for missing values, and z-scores, as learnt from these rows."""
    known = np.where(np.isfinite(rows), rows, np.nan)
    known[:, np.isnan(known).all(axis=0)] = 0
    median, reach = np.nanmedian(known, axis=0), clip_sd * np.nanstd(known, axis=0)
    clipped = np.clip(np.where(np.isnan(known), median, known), median - reach, median + reach)
    spread = clipped.std(axis=0)
    return Scaler(median, median - reach, median + reach, clipped.mean(axis=0), np.where(spread > 0, spread, 1))
