import numpy as np
import pytest
from scipy import stats
from statsmodels.stats import meta_analysis, multitest, nonparametric, oneway, proportion, weightstats

from services.cohorts import effects
from services.cohorts.paired import compare_pairs
from services.cohorts.statistics import compare_groups, compare_post_hoc, correct_for_features
from services.features.base import Feature

FEATURE = Feature("x", "X", "ms", "A number")


def normal(count, mean=0.0, sd=1.0):
    """As normal as a sample can be, so that the test chosen does not hang on a seed."""
    return mean + sd * stats.norm.ppf((np.arange(count) + 0.5) / count)


def skewed(count, scale=1.0):
    return scale * np.exp(normal(count))


def answers(yes, count):
    return (np.arange(count) < yes).astype(float)


def compare(*groups, **options):
    return compare_groups(FEATURE, dict(zip("ABCD", map(np.asarray, groups), strict=False)), **options)


def interval(effect):
    return pytest.approx([effect.low, effect.high], abs=1e-4)


def test_a_group_is_described_without_its_missing_values():
    group = compare([1.0, 2, 3, 4, 10, np.nan, np.inf], normal(9)).groups[0]
    assert (group.count, group.missing, group.mean, group.q1, group.median, group.q3) == (5, 2, 4, 2, 3, 4)
    assert group.sd == pytest.approx(12.5**0.5)
    assert group.normality.p == pytest.approx(stats.shapiro([1, 2, 3, 4, 10]).pvalue)


def test_normal_groups_of_one_spread_get_students_test():
    a, b = normal(30, 0.6), normal(24)
    comparison = compare(a, b)
    result = comparison.result
    assert result.test.code == "student_t"
    assert (result.statistic, result.p, *result.df) == pytest.approx(weightstats.ttest_ind(a, b))
    assert comparison.equal_spread.p == pytest.approx(oneway.test_scale_oneway([a, b], method="equal").pvalue)
    g, variance = meta_analysis.effectsize_smd(a.mean(), a.std(ddof=1), 30, b.mean(), b.std(ddof=1), 24)
    assert (result.effect.value, result.effect.size) == (pytest.approx(g), effects.Size.MEDIUM)
    assert stats.norm.interval(0.95, g, variance**0.5) == interval(result.effect)


def test_unequal_spreads_get_welchs_test():
    a, b = normal(30, 1, 4), normal(50)
    result = compare(a, b).result
    assert result.test.code == "welch_t"
    assert (result.statistic, result.p, *result.df) == pytest.approx(weightstats.ttest_ind(a, b, usevar="unequal"))


def test_a_skewed_group_gets_the_rank_test_and_is_named():
    a, b = skewed(400), normal(300, 0.8)
    comparison = compare(a, b)
    result = comparison.result
    assert (result.test.code, comparison.reason.values) == ("mann_whitney", {"groups": ["A"]})
    assert (result.statistic, result.p) == pytest.approx(tuple(stats.mannwhitneyu(a, b)))
    theirs = nonparametric.rank_compare_2indep(a, b)
    assert result.effect.value == pytest.approx(2 * theirs.prob1 - 1)
    assert [result.effect.low, result.effect.high] == pytest.approx(2 * np.array(theirs.conf_int()) - 1, abs=0.003)


def test_small_groups_that_do_not_overlap_have_an_exact_p_and_a_wide_interval():
    result = compare([10.0, 11, 12, 13, 90], [1.0, 2, 3, 4, 5]).result
    assert result.p == pytest.approx(2 / 252)  # two of the ways to choose five from ten
    assert (result.effect.value, result.effect.high) == (1, 1)
    assert result.effect.low < 0.5


@pytest.mark.parametrize(("sd", "name", "variances"), [(1, "anova", "equal"), (4, "welch_anova", "unequal")])
@pytest.mark.filterwarnings("ignore:::statsmodels")
def test_three_normal_groups(sd, name, variances):
    groups = [normal(20), normal(30, 1), normal(25, 2, sd)]
    result, theirs = compare(*groups).result, oneway.anova_oneway(groups, use_var=variances)
    assert result.test.code == name
    assert (result.statistic, result.p, *result.df) == pytest.approx((theirs.statistic, theirs.pvalue, *theirs.df))
    f = stats.f_oneway(*groups).statistic
    assert result.effect.value == pytest.approx(2 * f / (2 * f + 72))
    assert oneway.confint_effectsize_oneway(f, (2, 72)).eta2 == interval(result.effect)


def test_three_skewed_groups_and_their_pairs():
    groups = [skewed(40), skewed(50, 1.3), skewed(60, 2.5)]
    comparison = compare(*groups)
    h, p = stats.kruskal(*groups)
    assert (comparison.result.p, comparison.result.effect.value) == pytest.approx((p, h / 149))
    pairs = compare_post_hoc(comparison)
    assert [pair.first + pair.second for pair in pairs] == ["AB", "AC", "BC"]
    plain = [stats.mannwhitneyu(groups[i], groups[j]).pvalue for i, j in ((0, 1), (0, 2), (1, 2))]
    assert [pair.result.corrected_p for pair in pairs] == pytest.approx(
        multitest.multipletests(plain, method="holm")[1]
    )


def test_yes_or_no_gets_chi_squared_or_fishers_test():
    common = compare(answers(30, 50), answers(15, 45), yes_no=True).result
    assert common.test.code == "chi_squared"
    assert common.p == pytest.approx(proportion.proportions_chisquare([30, 15], [50, 45])[1])
    assert proportion.confint_proportions_2indep(30, 50, 15, 45, method="newcomb") == interval(common.effect)
    rare = compare(answers(5, 5), answers(0, 5), yes_no=True).result
    assert (rare.test.code, rare.p) == ("fisher_exact", pytest.approx(2 / 252))


def test_yes_or_no_in_three_groups():
    counts = [[20, 20], [10, 30], [30, 10]]
    result = compare(*(answers(yes, 40) for yes, _ in counts), yes_no=True).result
    assert result.p == pytest.approx(stats.chi2_contingency(counts).pvalue)
    assert result.effect.value == pytest.approx(stats.contingency.association(counts))
    rare = compare(answers(3, 6), answers(0, 6), answers(0, 6), yes_no=True).result
    assert rare.p == pytest.approx(3 * 20 / 816, abs=0.006)  # all three in any one group


@pytest.mark.parametrize(
    ("measure", "draw", "truth"),
    [
        (effects.measure_hedges_g, lambda rng: (rng.normal(0.8, 1, 15), rng.normal(0, 1, 25)), 0.8),
        (effects.measure_unpooled_d, lambda rng: (rng.normal(2, 3, 15), rng.normal(0, 1, 60)), 2 / 5**0.5),
        (effects.measure_cliffs_delta, lambda rng: (rng.exponential(3, 20), rng.exponential(1, 30)), 0.5),
    ],
)
def test_intervals_hold_the_truth_19_times_in_20(measure, draw, truth):
    rng = np.random.default_rng(0)
    found = [measure(*draw(rng)) for _ in range(1500)]
    assert np.mean([x.low <= truth <= x.high for x in found]) == pytest.approx(0.95, abs=0.02)


def test_the_correction_counts_only_features_that_were_tested():
    comparisons = [compare(normal(30, shift), normal(30)) for shift in (0.1, 0.5, 0.55, 1)]
    corrected = correct_for_features([compare(np.ones(9), np.ones(9)), *comparisons])
    expected = multitest.multipletests([x.result.p for x in comparisons], method="fdr_bh")[1]
    assert corrected[0].result is None
    assert [x.result.corrected_p for x in corrected[1:]] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("groups", "code", "small"),
    [
        ([normal(4), normal(50, 9)], "test_too_few", [("A", 4)]),
        ([np.full(9, np.nan), normal(50)], "test_too_few", [("A", 0)]),
        ([np.full(9, np.nan), np.full(9, np.nan)], "test_no_values", []),
        ([np.full(9, 0.3), np.full(9, 0.1 + 0.2)], "test_constant", []),
        ([np.zeros(9), np.zeros(9)], "test_constant", []),
        ([normal(50)], "test_one_group", []),
    ],
)
def test_what_cannot_be_tested_gets_a_sentence(groups, code, small):
    comparison = compare(*groups)
    assert comparison.result is None
    assert comparison.reason.code == code
    assert [(x.values["group"], x.values["n"]) for x in comparison.reason.values.get("small", [])] == small


def test_a_tiny_third_group_stays_out_of_the_test():
    assert compare(normal(30), [50.0, 60], normal(30, 1)).result == compare(normal(30), normal(30, 1)).result


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "groups",
    [
        [np.zeros(9), np.ones(9)],
        [np.zeros(9), np.zeros(9), np.ones(9)],
        [np.zeros(9), normal(9)],
        [normal(9) * 1e-25, normal(9, 1) * 1e-25],
        [normal(9000), normal(9000, 30), normal(9000, 60)],
        [skewed(9000), skewed(6)],
        [normal(9), normal(9), normal(9)],
    ],
)
def test_awkward_groups_give_finite_answers(groups):
    comparison = compare(*groups)
    for result in (comparison.result, *(pair.result for pair in compare_post_hoc(comparison))):
        assert 0 < result.p <= 1
        assert result.effect.low - 1e-3 <= result.effect.value <= result.effect.high


def test_pairs():
    rng = np.random.default_rng(1)
    first = rng.normal(10, 3, 40)
    second = first - rng.normal(0.3, 0.5, 40)
    pairing = compare_pairs(FEATURE, np.append(first, 1), np.append(second, np.nan))
    differences = first - second
    assert (pairing.count, pairing.missing) == (40, 1)
    assert pairing.result.p == pytest.approx(stats.wilcoxon(first, second).pvalue)
    assert pairing.agreement.mse == pytest.approx(np.mean(differences**2))
    assert weightstats.DescrStatsW(differences).tconfint_mean() == interval(pairing.agreement.bias)
    limits = differences.mean() + np.array([-1.96, 1.96]) * differences.std(ddof=1)
    assert pairing.agreement.limits == pytest.approx(limits, abs=1e-4)


def test_pairs_that_hardly_differ_are_not_tested():
    first = np.arange(1, 31) * 0.1
    pairing = compare_pairs(FEATURE, first, np.arange(1, 31) / 10 + (first < 0.25))
    assert (pairing.result, pairing.agreement.equal_share) == (None, 28 / 30)
    assert (pairing.reason.code, pairing.reason.values) == ("pairs_tied", {"n": 2})
    assert compare_pairs(FEATURE, first[:3], first[:3]).agreement is None
