"""Paired values of the same records: Bland-Altman agreement and Wilcoxon's signed-rank test."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from services.arrays import FloatArray
from services.cohorts.effects import Z_95, Effect
from services.cohorts.statistics import FEWEST_IN_GROUP, FeatureTest, make_result
from services.features.base import Feature
from services.messages import Message

FEWEST_DIFFERENCES = 6  # with five, even all of one sign give p = 0.06
DIFFERENCE_FIGURES = 9  # 1.2 − 1.1 and 1.3 − 1.2 are a tie, though floating point says otherwise
WILCOXON = Message("wilcoxon", "Wilcoxon signed-rank test")


@dataclass(frozen=True)
class Agreement:
    """Statistics of the first value minus the second. 95% of normal differences lie within Bland-Altman's `limits`."""

    mse: float
    bias: Effect
    limits: tuple[float, float]
    equal_share: float


@dataclass(frozen=True, eq=False)
class Pairing(FeatureTest):
    """A paired comparison of the `count` records that have both values."""

    count: int
    missing: int
    medians: tuple[float, float] | None = None
    agreement: Agreement | None = None
    first_is_higher: bool = False  # by the signed ranks, which a few large differences do not turn as they do the mean


def compare_pairs(feature: Feature, first: FloatArray, second: FloatArray) -> Pairing:
    both = np.isfinite(first) & np.isfinite(second)
    first, second, count, missing = first[both], second[both], int(both.sum()), int(np.sum(~both))
    if count < FEWEST_IN_GROUP:
        reason = Message(
            "pairs_too_few",
            "Agreement needs at least {fewest} records with both values, and there are {count}.",
            fewest=FEWEST_IN_GROUP,
            count=count,
        )
        return Pairing(feature, reason, None, count, missing)
    scale = 10.0 ** math.floor(math.log10(np.abs([first, second]).max() or 1))
    differences = np.round((first - second) / scale, DIFFERENCE_FIGURES) * scale
    medians, agreement = (float(np.median(first)), float(np.median(second))), _measure_agreement(differences)
    differences = differences[differences != 0]
    if differences.size < FEWEST_DIFFERENCES:
        return Pairing(feature, _explain_ties(differences.size), None, count, missing, medians, agreement)
    w, p = stats.wilcoxon(differences)
    higher = bool(stats.rankdata(np.abs(differences)) @ np.sign(differences) > 0)
    reason = Message(
        "paired_ranks",
        "Each record is measured twice, so its differences are ranked. Equal values count for neither side.",
    )
    result = make_result(WILCOXON, "W", w, p, agreement.bias)
    return Pairing(feature, reason, result, count, missing, medians, agreement, higher)


def _explain_ties(n: int) -> Message:
    if not n:
        return Message("pairs_equal", "The two values are the same in every record, so there is nothing to test.")
    return Message(
        "pairs_tied", "The two values are the same in every record but {n}, so there is nothing to test.", n=n
    )


def _measure_agreement(differences: FloatArray) -> Agreement:
    mean, sd = float(differences.mean()), float(differences.std(ddof=1))
    margin = float(special.stdtrit(differences.size - 1, 0.975)) * sd / math.sqrt(differences.size)
    bias = Effect(Message("mean_difference", "Mean difference"), "", mean, mean - margin, mean + margin)
    limits = (mean - Z_95 * sd, mean + Z_95 * sd)
    return Agreement(float(np.mean(differences**2)), bias, limits, float(np.mean(differences == 0)))
