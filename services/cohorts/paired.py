"""Two processings of the same records: how far they agree, and whether one gives higher values."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from services.arrays import FloatArray
from services.cohorts.effects import Z_95, Effect
from services.cohorts.statistics import FEWEST_IN_GROUP, Result, report
from services.features.base import Feature

FEWEST_DIFFERENCES = 6  # with five, even all of one sign give p = 0.06
DIFFERENCE_FIGURES = 9  # 1.2 − 1.1 and 1.3 − 1.2 are a tie, though floating point says otherwise


@dataclass(frozen=True)
class Agreement:
    """Of the first less the second. 95% of normal differences lie within Bland and Altman's `limits`."""

    mse: float
    bias: Effect
    limits: tuple[float, float]
    equal_share: float


@dataclass(frozen=True, eq=False)
class Pairing:
    """`count` records have both values. `reason` says why this test was chosen or, without a result, why none was."""

    feature: Feature
    count: int
    missing: int
    reason: str
    medians: tuple[float, float] | None = None
    agreement: Agreement | None = None
    result: Result | None = None
    first_is_higher: bool = False  # by the signed ranks, which a few large differences do not turn as they do the mean


def compare_pairs(feature: Feature, first: FloatArray, second: FloatArray) -> Pairing:
    both = np.isfinite(first) & np.isfinite(second)
    first, second, count = first[both], second[both], int(both.sum())
    too_few = f"Agreement needs at least {FEWEST_IN_GROUP} records with both values, and there are {count}."
    pairing = Pairing(feature, count, both.size - count, too_few)
    if count < FEWEST_IN_GROUP:
        return pairing
    scale = 10.0 ** math.floor(math.log10(np.abs([first, second]).max() or 1))
    differences = np.round((first - second) / scale, DIFFERENCE_FIGURES) * scale
    agreement = _measure_agreement(differences)
    pairing = replace(pairing, medians=(float(np.median(first)), float(np.median(second))), agreement=agreement)
    if (differing := np.count_nonzero(differences)) < FEWEST_DIFFERENCES:
        but = f" but {differing}" if differing else ""
        return replace(
            pairing, reason=f"The two values are the same in every record{but}, so there is nothing to test."
        )
    differences = differences[differences != 0]
    w, p = stats.wilcoxon(differences)
    pairing = replace(pairing, first_is_higher=bool(stats.rankdata(np.abs(differences)) @ np.sign(differences) > 0))
    reason = "Each record is measured twice, so its differences are ranked. Equal values count for neither side."
    return replace(pairing, reason=reason, result=report("Wilcoxon signed-rank test", "W", w, p, agreement.bias))


def _measure_agreement(differences: FloatArray) -> Agreement:
    mean, sd = float(differences.mean()), float(differences.std(ddof=1))
    margin = float(special.stdtrit(differences.size - 1, 0.975)) * sd / math.sqrt(differences.size)
    bias = Effect("Mean difference", mean, mean - margin, mean + margin)
    limits = (mean - Z_95 * sd, mean + Z_95 * sd)
    return Agreement(float(np.mean(differences**2)), bias, limits, float(np.mean(differences == 0)))
