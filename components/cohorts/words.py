"""Results in plain words, to stand beside their plots."""

import math
from collections.abc import Sequence

import numpy as np
from dash import html
from dash.development.base_component import Component

from components.language import _, ngettext
from components.layout import Children, number, translate
from components.traces import round_figures
from services.cohorts.curves import CURVES, MeanCurve
from services.cohorts.effects import Effect, Size
from services.cohorts.paired import Pairing
from services.cohorts.statistics import SMALLEST_P, Comparison, Group, Result, sort_by_p
from services.features.base import Feature
from services.messages import N_, join

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SIZES = {
    Size.NEGLIGIBLE: N_("The effect is negligible: with many records, even a trifle is significant."),
    Size.SMALL: N_("That is a small effect."),
    Size.MEDIUM: N_("That is a medium effect."),
    Size.LARGE: N_("That is a large effect."),
}
_NO_PROOF = N_("That is no proof of sameness: the interval shows how large a difference is still possible.")


def format_p(p: float) -> str:
    """A p-value. Just under 0.05 it takes more figures, so that it never reads as the threshold itself."""
    if p < 1000 * SMALLEST_P:
        return "< 10⁻²⁹⁷"
    if p < 0.001:
        return _format_power(p, 1)
    if 0.0495 <= p < 0.05:
        return f"{min(p, 0.0499):.4f}"
    return f"{p:.2f}" if p >= 0.1 else f"{p:.3f}"


def state_p(p: float) -> str:
    return f"p {text}" if (text := format_p(p)).startswith("<") else f"p = {text}"


def state_corrected_p(result: Result | None) -> str:
    return _("corrected {p}", p=state_p(result.corrected_p)) if result else _("not tested")


def format_value(value: float | None, feature: Feature | None = None) -> str:
    """A value with the feature's own decimals, unless those would leave too little of it."""
    if not value:
        return number(value)
    if not 1e-4 <= abs(value) < 1e7:
        return _format_power(value, 2)
    if feature and feature.decimals is not None and abs(value) >= 5 / 10**feature.decimals:
        return _format_fixed(value, feature.decimals)
    return round_figures(value)


def format_column(values: Sequence[float | None], feature: Feature) -> list[str]:
    """Values with the same decimals: the feature's own, or one more where those would leave too little of any."""
    if feature.decimals is None:
        return [format_value(value) for value in values]
    decimals = feature.decimals + any(abs(value) < 5 / 10**feature.decimals for value in values if value)
    return ["—" if value is None else _format_fixed(value, decimals) for value in values]


def format_amount(value: float | None, feature: Feature) -> str:
    unit = "" if value is None else translate(feature.unit)
    return format_value(value, feature) + ("" if unit in ("", "°", "%") else "\u00a0") + unit


def format_effect(effect: Effect) -> tuple[str, str]:
    """The value and its interval."""
    value, low, high = (
        number(x, 2) if effect.steps else format_value(x) for x in (effect.value, effect.low, effect.high)
    )
    return value, _("{low} to {high}", low=low, high=high)


def format_centre(group: Group, comparison: Comparison) -> str:
    """The number that the test is about: a share, a mean, or else the median."""
    if comparison.yes_no:
        return "—" if group.mean is None else f"{100 * group.mean:.0f}%"
    by_mean = comparison.result and not comparison.by_ranks
    return format_amount(group.mean if by_mean else group.median, comparison.feature)


def paragraph(*sentences: str | None) -> str:
    """Whole sentences in one text, without the empty ones."""
    return _(join(filter(None, sentences)))


def summarise(headline: str, sentences: Sequence[str], facts: Sequence[tuple[str, Children]] = ()) -> list[Component]:
    """The text beside a plot: a headline, paragraphs, and terms with their values."""
    rows = [html.Div([html.Dt(translate(term)), html.Dd(text)]) for term, text in facts]
    return [html.H3(headline), *(html.P(translate(x)) for x in sentences if x), *([html.Dl(rows)] if rows else [])]


def describe_comparison(comparison: Comparison, tested_count: int) -> list[Component]:
    result, label, groups = comparison.result, comparison.feature.label, comparison.tested
    if result is None:
        return summarise(_("{feature} was not tested.", feature=label), [comparison.reason])
    if len(groups) == 2:
        high, low = groups if result.effect.value > 0 else groups[::-1]
    else:
        low, *_between, high = sorted(groups, key=lambda x: (x.median if comparison.by_ranks else x.mean) or 0)
    if not result.is_significant:
        headline = N_("No clear difference in {feature}.")
    elif len(groups) > 2:
        headline = N_("{feature} differs among the {count} groups.")
    elif comparison.yes_no:
        headline = N_("{feature} is commoner in {high} than in {low}.")
    elif comparison.by_ranks:
        headline = N_("{feature} tends to be higher in {high} than in {low}.")
    else:
        headline = N_("{feature} is higher in {high} than in {low}.")
    size = _SIZES[result.effect.size or Size.NEGLIGIBLE] if result.is_significant else _NO_PROOF
    sentences = [paragraph(_describe_centres(comparison, high, low), size)]
    if comparison.by_ranks and len(groups) == 2 and result.is_significant:
        odds = N_("Take one record of each, and that of {group} is higher {share:.0f} times in 100.")
        if np.isin(high.values, low.values).any():
            odds = N_(
                "Take one record of each, and that of {group} is higher {share:.0f} times in 100, with ties shared."
            )
        sentences.append(_(odds, group=high.name, share=50 + 50 * abs(result.effect.value)))
    facts = _list_facts(result, comparison.reason, tested_count)
    return summarise(_(headline, feature=label, count=len(groups), high=high.name, low=low.name), sentences, facts)


def describe_pairing(pairing: Pairing, flows: Sequence[str], tested_count: int) -> list[Component]:
    label, unit, result, agreement = pairing.feature.label, pairing.feature.unit, pairing.result, pairing.agreement
    if agreement is None:
        return summarise(_("{feature} was not compared.", feature=label), [pairing.reason])
    low, high = (format_value(limit) for limit in agreement.limits)
    same = _("They are equal in {share:.0%}.", share=agreement.equal_share) if agreement.equal_share else None
    both = paragraph(_("{count:,} records have both values.", count=pairing.count), same)
    squared = f" ({unit})²" if len(unit) > 2 else f" {unit}²" if unit else ""
    limits = _("{low} to {high} {unit}", low=low, high=high, unit=unit)
    facts = [(_("MSE"), format_value(agreement.mse) + squared), (_("Limits of agreement"), limits)]
    if result is None:
        return summarise(_("The flows agree on {feature}.", feature=label), [both, pairing.reason], facts)
    headline = _("Neither flow gives a clearly higher {feature}.", feature=label)
    if result.is_significant:
        first, second = flows if pairing.first_is_higher else flows[::-1]
        headline = _("{first} gives a higher {feature} than {second}.", first=first, feature=label, second=second)
    return summarise(headline, [both], [*facts, *_list_facts(result, pairing.reason, tested_count, unit)])


def describe_features(comparisons: Sequence[Comparison], remark: str = "") -> list[Component]:
    """How many of the features differ, and the three with the smallest p."""
    if not (ranked := sort_by_p(comparisons)):
        return summarise(_("No feature was tested."), [comparisons[0].reason])
    clear = [(x.feature.label, x.result) for x in ranked if x.result and x.result.is_significant]
    count, sentences = len(ranked), [remark]
    if count > 1 and clear:
        sentences.append(
            _("The p-values are corrected for testing {n} at once, so at most 1 in 20 should be chance.", n=count)
        )
    if untested := len(comparisons) - count:
        sentences.append(_("{count} more could not be tested.", count=untested))
    if not clear:
        headline = ngettext(
            "None of {count} feature clearly differs.", "None of {count} features clearly differs.", count
        )
    elif len(clear) == 1:
        headline = ngettext("1 of {count} feature clearly differs.", "1 of {count} features clearly differs.", count)
    else:
        headline = _("{clear} of {count} features clearly differ.", clear=len(clear), count=count)
    facts = [
        (label, f"{_(x.effect.name)} {format_effect(x.effect)[0]}, {state_p(x.corrected_p)}") for label, x in clear
    ]
    return summarise(headline, sentences, facts[:3])


def describe_marked(name: str, value: float | None, comparison: Comparison) -> str:
    """Where the marked record's value lies in each group."""
    if value is None:
        return _("{name} has no value for this feature.", name=name)
    if comparison.yes_no:
        return _("{name}: yes.", name=name) if value else _("{name}: no.", name=name)
    places = [_place_among(value, group) for group in comparison.groups if group.count]
    values = {"name": name, "value": format_amount(value, comparison.feature), "places": places}
    if len(places) > 2:
        return _("{name} has {value}, which is {places}.", **values)
    return _("{name} has {value}, which is {places:and}.", **values) if places else _("{name} has {value}.", **values)


def describe_curve(key: str, mean: MeanCurve) -> str:
    """Where a mean curve is highest; for a beat, farthest from its baseline."""
    if key == "beat":
        return _("Largest deflection {value} mV", value=format_value(max(mean.mean, key=abs)))
    peak_hz = [CURVES[key].axis[k] for k in np.unravel_index(mean.mean.argmax(), mean.mean.shape)]
    if key == "envelope":
        return _("Highest at {hz:g} Hz, area {area} mV²·Hz", hz=peak_hz[0], area=format_value(mean.mean.sum()))
    if key == "bispectrum":
        return _("Highest at {first:g} and {second:g} Hz", first=peak_hz[0], second=peak_hz[1])
    return _("Highest at {hz:g} Hz", hz=peak_hz[0])


def _describe_centres(comparison: Comparison, high: Group, low: Group) -> str:
    """The groups' centres. Where these as written do not show a difference that the test found, it says what does."""
    groups, clear = comparison.tested, bool(comparison.result and comparison.result.is_significant)
    kind = _("Shares") if comparison.yes_no else _("Medians") if comparison.by_ranks else _("Means")
    first, second = (format_centre(x, comparison) for x in ((high, low) if clear or len(groups) > 2 else groups))
    if first == second:
        template = N_("{kind}: {first} in both") if len(groups) == 2 else N_("{kind}: {first} in every group")
    elif len(groups) > 2:
        template = N_("{kind}: from {second} in {low} to {first} in {high}")
    else:
        template = N_("{kind}: {first} against {second}")
    centres = _(template, kind=kind, first=first, second=second, high=high.name, low=low.name)
    if clear and comparison.by_ranks and (first == second or (high.median or 0) < (low.median or 0)):
        return _("{centres}, but the test ranks every value, not only the middle one.", centres=centres)
    return _("{centres}, but for rounding.", centres=centres) if clear and first == second else f"{centres}."


def _place_among(value: float, group: Group) -> str:
    above, below = (group.values < value).mean(), (group.values > value).mean()
    if (share := max(above, below)) < 0.01:
        place = N_("level with {group}")
    elif above >= below:
        place = N_("above all of {group}") if share == 1 else N_("above {percent}% of {group}")
    else:
        place = N_("below all of {group}") if share == 1 else N_("below {percent}% of {group}")
    return _(place, percent=math.floor(100 * share), group=group.name)


def _list_facts(result: Result, reason: str, tested_count: int, unit: str = "") -> list[tuple[str, Children]]:
    df = f"({', '.join(f'{round(x, 1):g}' for x in result.df)})" if result.df else ""
    value = result.statistic
    digits = "" if value is None else f"{value:,.1f}".removesuffix(".0") if abs(value) >= 100 else number(value, 2)
    statistic = f"{result.symbol}{df} = {digits}, " if digits else ""
    effect, interval = format_effect(result.effect)
    beside = html.Small(_("95% interval {interval}", interval=interval), className="beside")
    correction = _("Only one feature was tested")
    if tested_count > 1:
        correction = _("Benjamini-Hochberg, for {count} features", count=tested_count)
    return [
        (result.test, [f"{statistic}{state_p(result.p)}", html.Small(_(reason))]),
        (result.effect.name, [f"{effect} {unit}".strip(), beside]),
        (_("Corrected p"), [format_p(result.corrected_p), html.Small(correction)]),
    ]


def _format_fixed(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}".replace(",", "\u202f").replace("-", "−")


def _format_power(value: float, decimals: int) -> str:
    mantissa, exponent = f"{value:.{decimals}e}".split("e")
    return f"{mantissa.replace('-', '−')}\u202f×\u202f10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
