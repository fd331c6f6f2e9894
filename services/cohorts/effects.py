"""Effect sizes with their 95% confidence intervals. Of two groups, it is always the first minus the second."""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import optimize, special

from services.arrays import FloatArray
from services.messages import Message

Z_95 = float(special.ndtri(0.975))
ETA_SQUARED, EPSILON_SQUARED = Message("eta_squared", "η²"), Message("epsilon_squared", "ε²")
# Where small, medium and large begin: Cohen's conventions, and what they come to on the other scales.
_STANDARDISED_STEPS = (0.2, 0.5, 0.8)
_RANK_STEPS = (0.11, 0.28, 0.43)
_SHARE_STEPS = (0.1, 0.24, 0.39)
_VARIANCE_STEPS = (0.01, 0.06, 0.14)


class Size(IntEnum):
    NEGLIGIBLE, SMALL, MEDIUM, LARGE = range(4)


@dataclass(frozen=True)
class Effect:
    name: Message
    symbol: str
    value: float
    low: float
    high: float
    steps: tuple[float, ...] = ()

    @property
    def size(self) -> Size | None:
        """Its conventional class, where there is a convention."""
        return Size(bisect(self.steps, abs(self.value))) if self.steps else None


def measure_hedges_g(first: FloatArray, second: FloatArray) -> Effect:
    """The difference of the means in pooled standard deviations, less its bias in small samples."""
    count = first.size + second.size
    pooled = (first.size * first.var() + second.size * second.var()) / (count - 2)
    g = (1 - 3 / (4 * count - 9)) * (first.mean() - second.mean()) / math.sqrt(pooled)
    margin = Z_95 * math.sqrt(count / (first.size * second.size) + g**2 / (2 * (count - 3.94)))
    return Effect(Message("hedges_g", "Hedges' g"), "g", g, g - margin, g + margin, _STANDARDISED_STEPS)


def measure_unpooled_d(first: FloatArray, second: FloatArray) -> Effect:
    """Cohen's d for unequal variances: over the root of their mean, with an interval that does not pool them."""
    variances = np.array([first.var(ddof=1), second.var(ddof=1)])
    shares, dfs = variances / variances.mean(), np.array([first.size, second.size]) - 1
    d = (first.mean() - second.mean()) / math.sqrt(variances.mean())
    margin = Z_95 * math.sqrt(np.sum((d**2 * shares**2 / 8 + shares) / dfs))
    return Effect(Message("cohens_d", "Cohen's d"), "d", d, d - margin, d + margin, _STANDARDISED_STEPS)


def measure_cliffs_delta(first: FloatArray, second: FloatArray) -> Effect:
    """Of all pairs, the share in which the first is higher less that in which it is lower: the rank-biserial r.

    The interval is Cliff's asymmetric one, which stays within ±1 and has a width even if the groups do not overlap.
    """
    rows, columns = _dominance(first, second), _dominance(second, first)
    delta = float(rows.mean())
    if abs(delta) == 1:
        fewer = min(first.size, second.size)
        low, high = sorted((delta, delta * (fewer - Z_95**2) / (fewer + Z_95**2)))
    else:
        spread = Z_95 * math.sqrt(rows.var(ddof=1) / rows.size + columns.var(ddof=1) / columns.size)
        margin = spread * math.hypot(1 - delta**2, spread)
        low, high = ((delta - delta**3 + side) / (1 - delta**2 + spread**2) for side in (-margin, margin))
    return Effect(Message("cliffs_delta", "Cliff's δ"), "δ", delta, low, high, _RANK_STEPS)


def measure_share_difference(first: FloatArray, second: FloatArray) -> Effect:
    """The difference of two proportions, with Newcombe's interval, which holds for proportions of 0 and 1 too."""
    (first_below, first_above), (second_below, second_above) = find_share_margins(first), find_share_margins(second)
    gap = float(first.mean() - second.mean())
    low, high = gap - math.hypot(first_below, second_above), gap + math.hypot(first_above, second_below)
    return Effect(Message("share_difference", "Difference in share"), "Δ", gap, low, high, _SHARE_STEPS)


def find_share_margins(values: FloatArray) -> tuple[float, float]:
    """How far Wilson's interval reaches below and above the share of ones."""
    share = values.mean()
    low, high = find_wilson_interval(share, values.size)
    return share - low, high - share


def find_wilson_interval(share: float, count: int) -> tuple[float, float]:
    weight = Z_95**2 / count
    centre = (share + weight / 2) / (1 + weight)
    margin = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return centre - margin, centre + margin


def measure_eta_squared(groups: Sequence[FloatArray], name: Message = ETA_SQUARED) -> Effect:
    """The share of the variance that lies between the groups, with the interval of the non-central F."""
    everything = np.concatenate(groups)
    count = everything.size
    share = max(0.0, 1 - sum(group.size * group.var() for group in groups) / (count * everything.var()))
    if math.isclose(share, 1, rel_tol=1e-4):
        return Effect(name, name, share, share, 1.0, _VARIANCE_STEPS)
    between, within = len(groups) - 1, count - len(groups)
    f = share / (1 - share) * within / between

    def find_limit(probability: float) -> float:
        def excess(limit: float) -> float:
            # Far out in its tail the function gives NaN for 0.
            return np.nan_to_num(special.ncfdtr(between, within, count * limit / (1 - limit), f)) - probability

        return optimize.brentq(excess, 0, 1 - (1 - share) / 100, xtol=1e-7) if excess(0) > 0 else 0.0

    # η² leans upwards, so near zero the exact interval can fall short of it.
    return Effect(name, name, share, find_limit(0.975), max(share, find_limit(0.025)), _VARIANCE_STEPS)


def measure_cramers_v(groups: Sequence[FloatArray]) -> Effect:
    """Cramér's V. For ones and zeros it is the root of η², and its interval is taken from there."""
    squared = measure_eta_squared(groups)
    value, low, high = np.sqrt([squared.value, squared.low, squared.high])
    return Effect(Message("cramers_v", "Cramér's V"), "V", value, low, high, _SHARE_STEPS)


def _dominance(values: FloatArray, others: FloatArray) -> FloatArray:
    """For each value, the share of the others below it less the share above it."""
    ordered = np.sort(others)
    return (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")) / others.size - 1
