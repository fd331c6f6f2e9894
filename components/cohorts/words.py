"""Results in plain words, to stand beside their plots."""

import math
from collections.abc import Sequence

import numpy as np
from dash import html
from dash.development.base_component import Component

from components.layout import Children, number
from components.traces import round_figures
from services.cohorts.curves import Curve, MeanCurve
from services.cohorts.effects import Effect
from services.cohorts.paired import Pairing
from services.cohorts.statistics import SMALLEST_P, Comparison, Group, Result
from services.features.base import Feature

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
NO_PROOF = "That is no proof of sameness: the interval shows how large a difference is still possible."


def write_p(p: float) -> str:
    """Just under 0.05 it takes more figures, so that it never reads as the threshold itself."""
    if p < 1000 * SMALLEST_P:
        return "< 10⁻²⁹⁷"
    if p >= 0.001:
        return f"{min(p, 0.0499):.4f}" if 0.0495 <= p < 0.05 else f"{p:.2f}" if p >= 0.1 else f"{p:.3f}"
    return _write_power(p, 1)


def state_p(p: float) -> str:
    return f"p {text}" if (text := write_p(p)).startswith("<") else f"p = {text}"


def write_value(value: float | None, feature: Feature | None = None) -> str:
    """With the feature's own decimals, unless those would leave too little of it."""
    if not value:
        return number(value)
    if not 1e-4 <= abs(value) < 1e7:
        return _write_power(value, 2)
    if feature and feature.decimals is not None and abs(value) >= 5 / 10**feature.decimals:
        return _write_fixed(value, feature.decimals)
    return round_figures(value)


def write_column(values: Sequence[float | None], feature: Feature) -> list[str]:
    """All with the same decimals: the feature's own, or one more where those would leave too little of any."""
    if feature.decimals is None:
        return [write_value(value) for value in values]
    decimals = feature.decimals + any(abs(value) < 5 / 10**feature.decimals for value in values if value)
    return ["—" if value is None else _write_fixed(value, decimals) for value in values]


def write_amount(value: float | None, feature: Feature) -> str:
    unit = "" if value is None else feature.unit
    return write_value(value, feature) + ("" if unit in ("", "°", "%") else "\u00a0") + unit


def write_effect(effect: Effect) -> tuple[str, str]:
    """The value and its interval."""
    value, low, high = (
        number(x, 2) if effect.steps else write_value(x) for x in (effect.value, effect.low, effect.high)
    )
    return value, f"{low} to {high}"


def write_centre(group: Group, comparison: Comparison) -> str:
    """The number that the test is about: a share, a mean, or else the median."""
    if comparison.yes_no:
        return "—" if group.mean is None else f"{100 * group.mean:.0f}%"
    return write_amount(group.mean if _is_about_means(comparison) else group.median, comparison.feature)


def tell(headline: str, sentences: Sequence[str], facts: Sequence[tuple[str, Children]] = ()) -> list[Component]:
    rows = [html.Div([html.Dt(term), html.Dd(text)]) for term, text in facts]
    return [html.H3(headline), *map(html.P, sentences), *([html.Dl(rows)] if rows else [])]


def tell_comparison(comparison: Comparison, tested_count: int) -> list[Component]:
    result, label, groups = comparison.result, comparison.feature.label, comparison.tested
    if result is None:
        return tell(f"{label} was not tested.", [comparison.reason])
    if len(groups) == 2:
        verb = "is commoner" if comparison.yes_no else "tends to be higher" if comparison.by_ranks else "is higher"
        high, low = groups if result.effect.value > 0 else groups[::-1]
        found = f"{label} {verb} in {high.name} than in {low.name}."
    else:
        by_mean = comparison.yes_no or _is_about_means(comparison)
        low, *_, high = sorted(groups, key=lambda group: (group.mean if by_mean else group.median) or 0)
        found = f"{label} differs among the {len(groups)} groups."
    sentences = [f"{_tell_centres(comparison, high, low)} {_judge(result)}"]
    if comparison.by_ranks and len(groups) == 2 and result.is_significant:
        share = 50 + 50 * abs(result.effect.value)
        ties = ", with ties shared" * bool(np.isin(high.values, low.values).any())
        sentences.append(f"Take one record of each, and that of {high.name} is higher {share:.0f} times in 100{ties}.")
    headline = found if result.is_significant else f"No clear difference in {_lower(label)}."
    return tell(headline, sentences, _list_facts(result, comparison.reason, tested_count))


def tell_pairing(pairing: Pairing, flows: tuple[str, str], tested_count: int) -> list[Component]:
    feature, result, agreement = pairing.feature, pairing.result, pairing.agreement
    if agreement is None:
        return tell(f"{feature.label} was not compared.", [pairing.reason])
    low, high = (write_value(limit) for limit in agreement.limits)
    same = f" They are equal in {100 * agreement.equal_share:.0f}%." if agreement.equal_share else ""
    squared = f" ({feature.unit})²" if len(feature.unit) > 2 else f" {feature.unit}²" if feature.unit else ""
    sentences = [f"{pairing.count:,} records have both values.{same}"]
    facts = [("MSE", write_value(agreement.mse) + squared), ("Limits of agreement", f"{low} to {high} {feature.unit}")]
    if result is None:
        return tell(f"The flows agree on {_lower(feature.label)}.", [*sentences, pairing.reason], facts)
    first, second = flows if pairing.first_is_higher else flows[::-1]
    found = f"{first} gives a higher {_lower(feature.label)} than {second.lower()}."
    headline = found if result.is_significant else f"Neither flow gives a clearly higher {_lower(feature.label)}."
    return tell(headline, sentences, [*facts, *_list_facts(result, pairing.reason, tested_count, feature.unit)])


def tell_features(comparisons: Sequence[Comparison], ranked: Sequence[Comparison], *sentences: str) -> list[Component]:
    """`ranked` are those that were tested, with the strongest evidence first."""
    if not ranked:
        return tell("No feature was tested.", [comparisons[0].reason])
    clear = [(x.feature.label, x.result) for x in ranked if x.result and x.result.is_significant]
    untested = len(comparisons) - len(ranked)
    method = f"The p-values are corrected for testing {len(ranked)} at once, so at most 1 in 20 should be chance."
    sentences += (method if len(ranked) > 1 and clear else "", f"{untested} more could not be tested." * bool(untested))
    facts = [
        (label, f"{x.effect.name} {write_effect(x.effect)[0]}, {state_p(x.corrected_p)}") for label, x in clear[:3]
    ]
    headline = f"{len(clear) or 'None'} of {len(ranked)} feature{'s' * (len(ranked) > 1)} clearly"
    return tell(f"{headline} differ{'s' * (len(clear) < 2)}.", list(filter(None, sentences)), facts)


def tell_marked(name: str, value: float | None, comparison: Comparison) -> Component:
    if value is None:
        return html.P(f"{name} has no value for this feature.", className="marked")
    if comparison.yes_no:
        return html.P(f"{name}: {'yes' if value else 'no'}.", className="marked")
    places = [_place_among(value, group) for group in comparison.groups if group.count]
    place = f", which is {(' and ' if len(places) == 2 else ', ').join(places)}" if places else ""
    return html.P(f"{name} has {write_amount(value, comparison.feature)}{place}.", className="marked")


def describe_curve(curve: Curve, mean: MeanCurve) -> str:
    """Where it is highest; for a beat, farthest from its baseline."""
    heights = np.abs(mean.mean) if curve.key == "beat" else mean.mean
    peak = np.unravel_index(heights.argmax(), heights.shape)
    if curve.key == "beat":
        return f"Largest deflection {write_value(mean.mean[peak])} mV"
    area = f", area {write_value(mean.mean.sum())} mV²·Hz" if curve.key == "envelope" else ""
    return f"Highest at {' and '.join(f'{curve.axis[k]:g}' for k in peak)} Hz{area}"


def _tell_centres(comparison: Comparison, high: Group, low: Group) -> str:
    """Where the centres as written do not show a difference that the test found, it says what does."""
    groups, clear = comparison.tested, bool(comparison.result and comparison.result.is_significant)
    kind = "Shares" if comparison.yes_no else "Means" if _is_about_means(comparison) else "Medians"
    upper, lower = write_centre(high, comparison), write_centre(low, comparison)
    if upper == lower:
        centres = f"{kind}: {upper} in {'both' if len(groups) == 2 else 'every group'}"
    elif len(groups) > 2:
        centres = f"{kind}: from {lower} in {low.name} to {upper} in {high.name}"
    else:
        centres = f"{kind}: {' against '.join(write_centre(x, comparison) for x in ((high, low) if clear else groups))}"
    if clear and comparison.by_ranks and (upper == lower or (high.median or 0) < (low.median or 0)):
        return f"{centres}, but the test ranks every value, not only the middle one."
    return f"{centres}{', but for rounding' * (clear and upper == lower)}."


def _place_among(value: float, group: Group) -> str:
    above, below = (group.values < value).mean(), (group.values > value).mean()
    side, share = ("above", above) if above >= below else ("below", below)
    if share < 0.01:
        return f"level with {group.name}"
    return f"{side} {'all' if share == 1 else f'{math.floor(100 * share)}%'} of {group.name}"


def _judge(result: Result) -> str:
    if not result.is_significant:
        return NO_PROOF
    if result.effect.size == "negligible":
        return "The effect is negligible: with many records, even a trifle is significant."
    return f"That is a {result.effect.size} effect."


def _list_facts(result: Result, reason: str, tested_count: int, unit: str = "") -> list[tuple[str, Children]]:
    freedom = f"({', '.join(f'{round(x, 1):g}' for x in result.freedom)})" if result.freedom else ""
    value = result.statistic
    digits = "" if value is None else f"{value:,.1f}".removesuffix(".0") if abs(value) >= 100 else number(value, 2)
    statistic = f"{result.symbol}{freedom} = {digits}, " if digits else ""
    effect, interval = write_effect(result.effect)
    correction = (
        f"Benjamini-Hochberg, for {tested_count} features" if tested_count > 1 else "Only one feature was tested"
    )
    return [
        (result.test, [f"{statistic}{state_p(result.p)}", html.Small(reason)]),
        (result.effect.name, [f"{effect} {unit}".strip(), html.Small(f"95% interval {interval}", className="beside")]),
        ("Corrected p", [write_p(result.corrected_p), html.Small(correction)]),
    ]


def _is_about_means(comparison: Comparison) -> bool:
    return bool(comparison.result) and not comparison.by_ranks


def _lower(label: str) -> str:
    """For the middle of a sentence. An abbreviation, a letter or a person's name keeps its capital."""
    word = label.split()[0]
    is_name = word in ("Poincaré", "Shannon", "Lempel-Ziv", "Lorenz", "Welch")
    return label[0].lower() + label[1:] if word[:2].isalpha() and word[1:].islower() and not is_name else label


def _write_fixed(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}".replace(",", "\u202f").replace("-", "−")


def _write_power(value: float, decimals: int) -> str:
    mantissa, exponent = f"{value:.{decimals}e}".split("e")
    return f"{mantissa.replace('-', '−')}\u202f×\u202f10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
