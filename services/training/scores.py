"""Held-out figures with 95% intervals, and the curves of a model card. Shared by all three models."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from services.arrays import BoolArray, FloatArray
from services.cohorts.effects import find_wilson_interval
from services.inference.cards import Curves, Estimate, Table

RESAMPLES = 400  # Puts ten resamples beyond each end of a 95% interval.
_ROC_POINTS = 100
_CALIBRATION_EDGES = np.array([0, 0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0])  # Finer where rare classes fall.
_MIN_BIN_RECORDS = 10  # Fewer give an observed share that is mostly noise; such bins join their neighbour.


@dataclass(frozen=True, eq=False)
class Outputs:
    """A classifier's probability for each record, and its call."""

    probability: FloatArray
    called: BoolArray


@dataclass(frozen=True)
class ClassScores:
    """`g` is √(sensitivity × specificity) of the screening calls; the rest are of the reported calls."""

    positives: int
    auroc: Estimate
    sensitivity: Estimate
    specificity: Estimate
    ppv: Estimate
    f1: Estimate
    g: Estimate


@dataclass(frozen=True)
class Scores:
    """`macro` averages the classes that have enough positives."""

    per_class: tuple[ClassScores, ...]
    macro: ClassScores


def score_classes(
    truth: ArrayLike,
    probability: ArrayLike,
    present: ArrayLike,
    screen: ArrayLike | None = None,
    *,
    patients: ArrayLike | None = None,
    resamples: int = RESAMPLES,
    min_positives: int = 1,
) -> Scores:
    """Score (records, classes) arrays, or one class given as vectors.

    Intervals resample whole patients, except a class's three proportions, which get Wilson's: the bootstrap would call
    10 of 10 certain. `resamples=0` leaves the bootstrap out.
    """
    truths, called = _as_columns(truth).astype(bool), _as_columns(present).astype(bool)
    screened = called if screen is None else _as_columns(screen).astype(bool)
    weights = _draw_weights(np.arange(len(truths)) if patients is None else np.asarray(patients), resamples)
    columns = zip(truths.T, _as_columns(probability).T, called.T, screened.T, strict=True)
    figures = np.array([_weighted_figures(weights, *column) for column in columns])
    per_class = tuple(map(_summarise_class, figures, truths.T, called.T))
    scored = (truths.sum(axis=0) >= min_positives) & ~truths.all(axis=0)
    defined = np.ma.masked_invalid(figures[scored])
    macro = defined.mean(axis=0).filled(np.nan) if scored.any() else np.full(figures.shape[1:], np.nan)
    return Scores(per_class, ClassScores(int(truths[:, scored].sum()), *map(_summarise, macro)))


def estimate_share(hits: int, total: int) -> Estimate:
    """A proportion with Wilson's interval."""
    if total == 0:
        return Estimate(math.nan)
    low, high = find_wilson_interval(hits / total, total)
    return Estimate(hits / total, max(0.0, low), min(1.0, high))


def tabulate_classes(title: str, names: Sequence[str], scores: Sequence[ClassScores], note: str = "") -> Table:
    rows = tuple(
        (name, x.positives, x.auroc, x.sensitivity, x.specificity, x.ppv, x.f1, x.g)
        for name, x in zip(names, scores, strict=True)
    )
    return Table(title, ("Class", "Positives", "AUROC", "Sensitivity", "Specificity", "PPV", "F1", "G"), rows, note)


def trace_curves(name: str, truth: ArrayLike, probability: ArrayLike) -> Curves:
    """The ROC and calibration curves of a class that has both positives and negatives."""
    truths, scores = np.asarray(truth, bool), np.asarray(probability, float)
    positives, negatives = _count_by_score(np.ones((1, len(truths))), truths, -scores)
    false_rate, sensitivity = (np.append(0, x.cumsum()) / max(x.sum(), 1) for x in (negatives, positives))
    along_curve = false_rate + sensitivity
    kept = np.unique(np.searchsorted(along_curve, np.linspace(0, along_curve[-1], _ROC_POINTS)))
    bins = _bin_probabilities(scores)
    return Curves(
        name,
        tuple(false_rate[kept].tolist()),
        tuple(sensitivity[kept].tolist()),
        tuple(float(scores[members].mean()) for members in bins),
        tuple(float(truths[members].mean()) for members in bins),
        tuple(int(members.sum()) for members in bins),
    )


def _as_columns(values: ArrayLike) -> FloatArray:
    array = np.asarray(values, float)
    return array[:, None] if array.ndim == 1 else array


def _draw_weights(patients: np.ndarray, resamples: int) -> FloatArray:
    """How often each record counts: once in the first row, then as in each bootstrap resample."""
    distinct, patient_of = np.unique(patients, return_inverse=True)
    count = len(distinct)
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), size=resamples)
    return np.vstack([np.ones(count), draws])[:, patient_of]


def _count_by_score(weights: FloatArray, truth: BoolArray, scores: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Weights of the positives and of the negatives at each distinct score, lowest score first."""
    order = np.argsort(scores)
    starts = np.unique(scores[order], return_index=True)[1]
    ordered = weights[:, order]
    positives = np.add.reduceat(ordered * truth[order], starts, axis=1)
    return positives, np.add.reduceat(ordered, starts, axis=1) - positives


def _weighted_figures(
    weights: FloatArray, truth: BoolArray, scores: FloatArray, called: BoolArray, screened: BoolArray
) -> FloatArray:
    """The figures of ClassScores in its order, one column for each row of weights."""
    positives_at, negatives_at = _count_by_score(weights, truth, scores)
    ranked_right = (positives_at * (negatives_at.cumsum(axis=1) - negatives_at / 2)).sum(axis=1)
    positives, negatives = weights @ truth, weights @ ~truth
    hits, alarms = weights @ (truth & called), weights @ (~truth & called)
    screened_right = (weights @ (truth & screened)) * (weights @ (~truth & ~screened))
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.array(
            [
                ranked_right / (positives * negatives),
                hits / positives,
                1 - alarms / negatives,
                hits / (hits + alarms),
                2 * hits / (positives + hits + alarms),
                np.sqrt(screened_right / (positives * negatives)),
            ]
        )


def _summarise(figure: FloatArray) -> Estimate:
    resampled = figure[1:][np.isfinite(figure[1:])]
    if not len(resampled):
        return Estimate(float(figure[0]))
    low, high = np.percentile(resampled, [2.5, 97.5])
    return Estimate(float(figure[0]), float(low), float(high))


def _summarise_class(figures: FloatArray, truth: BoolArray, called: BoolArray) -> ClassScores:
    auroc, _, _, _, f1, g = map(_summarise, figures)
    hits, positives = int((truth & called).sum()), int(truth.sum())
    specificity = estimate_share(int((~truth & ~called).sum()), len(truth) - positives)
    ppv = estimate_share(hits, int(called.sum()))
    return ClassScores(positives, auroc, estimate_share(hits, positives), specificity, ppv, f1, g)


def _bin_probabilities(scores: FloatArray) -> list[BoolArray]:
    bin_of = np.searchsorted(_CALIBRATION_EDGES[1:-1], scores, side="right")
    bins: list[BoolArray] = []
    pending = np.zeros(len(scores), bool)
    for index in np.unique(bin_of)[::-1]:
        pending = pending | (bin_of == index)
        if pending.sum() >= _MIN_BIN_RECORDS:
            bins.append(pending)
            pending = np.zeros_like(pending)
    return [*bins[:-1], pending | bins[-1]][::-1] if bins else [pending]
