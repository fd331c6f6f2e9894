"""One feature across independent groups: descriptive statistics, the choice of a test, and corrections."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import special, stats

from services.arrays import FloatArray
from services.cohorts import effects
from services.cohorts.effects import EPSILON_SQUARED, Effect
from services.features.base import Feature
from services.messages import N_, Message

ALPHA = 0.05
FEWEST_IN_GROUP = 5  # below this no assumption can be checked, and a rank test can hardly reach 0.05
MOST_FOR_SHAPIRO = 5000  # its p is not accurate beyond
FEWEST_EXPECTED = 5  # Cochran's rule for χ²
MOST_FOR_EXACT_RANKS = 8  # in the smaller group; above it the normal approximation holds
MOST_EXACT_PAIRS = 2000  # the exact distribution costs their square
FISHER_TABLES = 19_999  # drawn where more than two groups have no exact formula
SMALLEST_P = 1e-300  # about where floating point gives 0, which a p never is
ROUNDING_SHARE = 1e-10  # values that differ by less than this share of their size are one value

STUDENT, WELCH = Message("student_t", "Student's t-test"), Message("welch_t", "Welch's t-test")
ANOVA, WELCH_ANOVA = Message("anova", "ANOVA"), Message("welch_anova", "Welch's ANOVA")
MANN_WHITNEY, KRUSKAL_WALLIS = Message("mann_whitney", "Mann-Whitney test"), Message("kruskal", "Kruskal-Wallis test")
CHI_SQUARED, FISHER = Message("chi_squared", "χ² test"), Message("fisher_exact", "Fisher's exact test")
SIMULATED_FISHER = Message("fisher_simulated", "Fisher's test by simulation")
SHORT_TEST_NAMES = {MANN_WHITNEY.code: "Mann-Whitney", KRUSKAL_WALLIS.code: "Kruskal-Wallis", CHI_SQUARED.code: "χ²"}
SHORT_TEST_NAMES[FISHER.code] = N_("Fisher's exact")


@dataclass(frozen=True)
class Check:
    """A test of an assumption, which holds unless p is below ALPHA."""

    name: str
    p: float

    @property
    def holds(self) -> bool:
        return self.p >= ALPHA


@dataclass(frozen=True, eq=False)
class Group:
    """A group's known `values` and their descriptive statistics, which are None for too few values."""

    name: str
    values: FloatArray
    missing: int
    mean: float | None = None
    sd: float | None = None
    q1: float | None = None
    median: float | None = None
    q3: float | None = None
    normality: Check | None = None

    @property
    def count(self) -> int:
        return self.values.size


@dataclass(frozen=True)
class Result:
    """A test's outcome. `corrected_p` is p until it is corrected for multiple testing."""

    test: Message
    symbol: str
    statistic: float | None
    df: tuple[float, ...]
    p: float
    corrected_p: float
    effect: Effect

    @property
    def is_significant(self) -> bool:
        return self.corrected_p < ALPHA


Test = Callable[[Sequence[FloatArray]], Result]


@dataclass(frozen=True, eq=False)
class FeatureTest:
    """A feature's test. `reason` says why this test was chosen or, without a result, why none was."""

    feature: Feature
    reason: Message
    result: Result | None


T = TypeVar("T", bound=FeatureTest)


@dataclass(frozen=True, eq=False)
class Comparison(FeatureTest):
    groups: tuple[Group, ...]
    yes_no: bool
    equal_spread: Check | None = None
    test: Test | None = field(default=None, repr=False)

    @property
    def tested(self) -> list[Group]:
        return [group for group in self.groups if group.count >= FEWEST_IN_GROUP]

    @property
    def by_ranks(self) -> bool:
        return self.test is compare_ranks


@dataclass(frozen=True)
class Pair:
    first: str
    second: str
    result: Result


def describe_group(name: str, values: FloatArray, *, check_normality: bool = True) -> Group:
    known = values[np.isfinite(values)]
    missing = values.size - known.size
    if not known.size:
        return Group(name, known, missing)
    q1, median, q3 = np.percentile(known, [25, 50, 75]).tolist()
    sd = float(known.std(ddof=1)) if known.size > 1 else None
    normality = _check_normality(known) if check_normality else None
    return Group(name, known, missing, float(known.mean()), sd, q1, median, q3, normality)


def compare_groups(feature: Feature, values: Mapping[str, FloatArray], *, yes_no: bool = False) -> Comparison:
    """Describe the groups and test their difference. NaN is a missing value, and too small a group is not tested."""
    groups = tuple(describe_group(name, column, check_normality=not yes_no) for name, column in values.items())
    tested = [group for group in groups if group.count >= FEWEST_IN_GROUP]
    if refusal := _explain_untestable(groups, tested):
        return Comparison(feature, refusal, None, groups, yes_no)
    samples = [group.values for group in tested]
    equal_spread = None if yes_no else _check_spread(samples)
    test, reason = (compare_shares, _explain_share_test(samples)) if yes_no else _choose_test(tested, equal_spread)
    return Comparison(feature, reason, test(samples), groups, yes_no, equal_spread, test)


def correct_for_features(comparisons: Sequence[T]) -> list[T]:
    """Correct p for multiple testing by Benjamini-Hochberg, over the features that were tested."""
    results = [x.result for x in comparisons if x.result]
    corrected = iter(stats.false_discovery_control([result.p for result in results]) if results else ())
    return [
        replace(x, result=replace(x.result, corrected_p=float(next(corrected)))) if x.result else x for x in comparisons
    ]


def compare_post_hoc(comparison: Comparison) -> list[Pair]:
    """Test each pair of three or more groups by the same kind of test, with Holm's correction for the pairs."""
    if comparison.test is None or len(comparison.tested) < 3:
        return []
    pairs = [
        Pair(first.name, second.name, comparison.test(samples))
        for first, second in combinations(comparison.tested, 2)
        if not is_constant(np.concatenate(samples := [first.values, second.values]))
    ]
    p = np.array([pair.result.p for pair in pairs])
    order = p.argsort()
    p[order] = np.maximum.accumulate(p[order] * np.arange(p.size, 0, -1)).clip(max=1)
    return [
        replace(pair, result=replace(pair.result, corrected_p=x)) for pair, x in zip(pairs, p.tolist(), strict=True)
    ]


def sort_by_p(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Those that were tested, by p, and by effect size where p is too small to tell them apart."""
    keys = {x: (x.result.p, -abs(x.result.effect.value)) for x in comparisons if x.result}
    return sorted(keys, key=keys.__getitem__)


def correlate(values: pd.DataFrame) -> pd.DataFrame:
    """Spearman's ρ of each pair of columns; NaN where too few records have both, or a column is constant."""
    return values.corr("spearman", min_periods=FEWEST_IN_GROUP)


def is_constant(values: FloatArray) -> bool:
    return bool(np.ptp(values) <= ROUNDING_SHARE * np.abs(values).max())


def make_result(test: Message, symbol: str, statistic: float | None, p: float, effect: Effect, *df: float) -> Result:
    p = max(float(p), SMALLEST_P)
    return Result(test, symbol, None if statistic is None else float(statistic), df, p, p, effect)


def compare_means(samples: Sequence[FloatArray]) -> Result:
    count = sum(sample.size for sample in samples)
    if len(samples) == 2:
        t, p = stats.ttest_ind(*samples)
        return make_result(STUDENT, "t", t, p, effects.measure_hedges_g(*samples), count - 2)
    f = max(0.0, stats.f_oneway(*samples).statistic)  # equal means can round to below zero, where its p is NaN
    df = (len(samples) - 1, count - len(samples))
    return make_result(ANOVA, "F", f, special.fdtrc(*df, f), effects.measure_eta_squared(samples), *df)


def compare_unpooled_means(samples: Sequence[FloatArray]) -> Result:
    if len(samples) == 2:
        t = stats.ttest_ind(*samples, equal_var=False)
        return make_result(WELCH, "t", t.statistic, t.pvalue, effects.measure_unpooled_d(*samples), float(t.df))
    k = len(samples)
    counts, means, variances = np.array([(x.size, x.mean(), x.var(ddof=1)) for x in samples]).T
    weights = counts / variances
    imbalance = np.sum((1 - weights / weights.sum()) ** 2 / (counts - 1)) / (k**2 - 1)
    f = weights @ (means - np.average(means, weights=weights)) ** 2 / (k - 1) / (1 + 2 * (k - 2) * imbalance)
    df = (k - 1, float(1 / (3 * imbalance)))
    return make_result(WELCH_ANOVA, "F", f, special.fdtrc(*df, f), effects.measure_eta_squared(samples), *df)


def compare_ranks(samples: Sequence[FloatArray]) -> Result:
    everything, sizes = np.concatenate(samples), [sample.size for sample in samples]
    if len(samples) == 2:
        few = min(sizes) <= MOST_FOR_EXACT_RANKS and sizes[0] * sizes[1] <= MOST_EXACT_PAIRS
        method = "exact" if few and np.unique(everything).size == everything.size else "asymptotic"
        u, p = stats.mannwhitneyu(*samples, method=method)
        return make_result(MANN_WHITNEY, "U", u, p, effects.measure_cliffs_delta(*samples))
    h, p = stats.kruskal(*samples)
    ranks = np.split(stats.rankdata(everything), np.cumsum(sizes)[:-1])
    return make_result(KRUSKAL_WALLIS, "H", h, p, effects.measure_eta_squared(ranks, EPSILON_SQUARED), len(samples) - 1)


def compare_shares(samples: Sequence[FloatArray]) -> Result:
    counts, two = _count_answers(samples), len(samples) == 2
    effect = effects.measure_share_difference(*samples) if two else effects.measure_cramers_v(samples)
    if _suits_chi_squared(counts):
        outcome = stats.chi2_contingency(counts, correction=False)
        return make_result(CHI_SQUARED, "χ²", outcome.statistic, outcome.pvalue, effect, outcome.dof)
    if two:
        return make_result(FISHER, "", None, stats.fisher_exact(counts).pvalue, effect)
    drawn = stats.MonteCarloMethod(n_resamples=FISHER_TABLES, rng=np.random.default_rng(0))
    return make_result(SIMULATED_FISHER, "", None, stats.fisher_exact(counts, method=drawn).pvalue, effect)


def _explain_untestable(groups: Sequence[Group], tested: Sequence[Group]) -> Message | None:
    if not any(group.count for group in groups):
        return Message(
            "test_no_values", "None of these records has a value for this feature, so there is nothing to test."
        )
    if len(groups) < 2:
        return Message("test_one_group", "One group can be described, but not tested. Choose a second group.")
    if len(tested) < 2:
        small = [N_("{group} has {n}", group=x.name, n=x.count) for x in groups if x not in tested]
        return Message(
            "test_too_few",
            "A test needs at least {n} values in each of two groups, and {small}.",
            n=FEWEST_IN_GROUP,
            small=small,
        )
    if is_constant(np.concatenate([group.values for group in tested])):
        return Message("test_constant", "Every record has the same value, so there is nothing to test.")
    return None


def _check_normality(values: FloatArray) -> Check | None:
    if values.size < FEWEST_IN_GROUP or is_constant(values):
        return None
    scores = (values - values.mean()) / values.std()  # Shapiro-Wilk takes very small numbers for zero
    if values.size > MOST_FOR_SHAPIRO:
        return Check("D'Agostino-Pearson", max(float(stats.normaltest(scores).pvalue), SMALLEST_P))
    return Check("Shapiro-Wilk", max(float(stats.shapiro(scores).pvalue), SMALLEST_P))


def _check_spread(samples: Sequence[FloatArray]) -> Check | None:
    """Levene's test about the medians, which skew does not mislead."""
    if all(is_constant(np.abs(sample - np.median(sample))) for sample in samples):
        return None
    return Check("Levene", max(float(stats.levene(*samples, center="median").pvalue), SMALLEST_P))


def _choose_test(groups: Sequence[Group], equal_spread: Check | None) -> tuple[Test, Message]:
    if skewed := [group.name for group in groups if not (group.normality and group.normality.holds)]:
        return compare_ranks, _explain_rank_test(skewed, len(groups))
    if equal_spread and equal_spread.holds:
        why = Message("equal_spread", "The groups look normal and alike in spread, so their means are compared.")
        return compare_means, why
    why = Message("unequal_spread", "The groups look normal but differ in spread, so their variances are not pooled.")
    return compare_unpooled_means, why


def _explain_rank_test(skewed: Sequence[str], group_count: int) -> Message:
    if (n := len(skewed)) == group_count:
        return Message("none_normal", "The values do not look normal in any group, so their ranks are compared.")
    if n > 2:
        return Message(
            "many_not_normal", "The values do not look normal in {n} of the groups, so their ranks are compared.", n=n
        )
    return Message(
        "not_normal", "The values do not look normal in {groups:or}, so their ranks are compared.", groups=skewed
    )


def _explain_share_test(samples: Sequence[FloatArray]) -> Message:
    n = FEWEST_EXPECTED
    if _suits_chi_squared(_count_answers(samples)):
        return Message("counts_large", "The feature is yes or no, and every expected count is at least {n}.", n=n)
    return Message("counts_small", "The feature is yes or no, and an expected count is below {n}, too few for χ².", n=n)


def _count_answers(samples: Sequence[FloatArray]) -> np.ndarray:
    return np.array([(np.sum(sample != 0), np.sum(sample == 0)) for sample in samples])


def _suits_chi_squared(counts: np.ndarray) -> bool:
    return bool(stats.contingency.expected_freq(counts).min() >= FEWEST_EXPECTED)
