from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from components.cohorts import distributions, page, words
from components.cohorts.plots import PLOTS
from components.cohorts.points import EXTREMES, MOST_POINTS, Cloud
from services.cohorts.exploration import explore
from services.cohorts.selection import Selection
from services.cohorts.statistics import compare_groups
from services.errors import LatidoError
from services.features.base import Feature
from services.library.store import Library

FEATURE = Feature("x", "Width", "ms", "A number", decimals=0)
WHOLE = Selection("acm", features=("qrs_ms", "Num_TNeg", "RFrag(I)"))


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return Library(tmp_path_factory.mktemp("empty"))


def cloud_of(values, name="A"):
    table = pd.DataFrame({"x": values}, [f"id{k}" for k in range(len(values))])
    return Cloud(name, "#000000", table, pd.Series(f"<i>{name}", table.index))


@pytest.mark.parametrize("plot", PLOTS)
def test_every_plot_draws_with_nothing_imported(library, plot):
    drawing = PLOTS[plot].draw(explore(library, replace(WHOLE, plot=plot)))
    assert drawing.figure.data
    assert "nan" not in str(drawing.words).lower().split("'")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("changes", [{"sample": 1, "log": True}, {"groups": ("ACM", "All others"), "age_to": 9}])
def test_one_record_or_an_empty_group_gives_a_plot_or_a_sentence(library, changes):
    for plot in PLOTS:
        exploration = explore(library, replace(WHOLE, plot=plot, **changes))
        try:
            said = str([page.draw_result(exploration), page.draw_features(exploration)])
        except LatidoError as error:
            said = str(error)
        assert "p = " not in said
        assert "nan" not in said.split()


def test_a_large_group_is_thinned_but_its_box_and_its_outliers_are_whole():
    values = np.random.default_rng(0).lognormal(size=20_000)
    box, points = distributions.plot_boxes([cloud_of(values)], FEATURE).data
    assert [*box.q1, *box.median, *box.q3] == pytest.approx(np.percentile(values, [25, 50, 75]))
    assert len(points.y) <= MOST_POINTS + 2 * EXTREMES
    assert set(np.sort(values)[-EXTREMES:]) <= set(points.y)
    assert [values[int(x.removeprefix("id"))] for x in points.customdata] == list(points.y)


def test_names_stay_text():
    figure = distributions.plot_boxes([cloud_of([1.0, 2.0], "<b>%{x}")], replace(FEATURE, label="<a href=x>"))
    assert not any(tag in figure.to_json(engine="json").replace("\\u003c", "<") for tag in ("<b>", "<i>", "<a "))
    assert "%{x}" not in figure.data[1].hovertemplate


@pytest.mark.parametrize("values", [np.arange(40.0) % 7, np.full(9, 3.0), np.random.default_rng(0).normal(size=300)])
def test_a_histogram_holds_every_record(values):
    assert sum(distributions.plot_histograms([cloud_of(values)], FEATURE).data[0].y) == pytest.approx(100)


def test_the_words_name_the_higher_group_whichever_comes_first():
    low, high = np.arange(20.0), np.arange(20.0) + 30
    for groups in ({"Low": low, "High": high}, {"High": high, "Low": low}):
        headline, centres = words.tell_comparison(compare_groups(FEATURE, groups), 1)[:2]
        assert headline.children == "Width is higher in High than in Low."
        assert centres.children.startswith("Means: 40\u00a0ms against 10\u00a0ms")
    same = words.tell_comparison(compare_groups(FEATURE, {"A": low, "B": low + 1}), 1)
    assert same[0].children == "No clear difference in width."


@pytest.mark.parametrize(("p", "text"), [(0.5, "0.50"), (0.04961, "0.0496"), (2.04e-11, "2.0\u202f×\u202f10⁻¹¹")])
def test_p_values(p, text):
    assert words.write_p(p) == text


def test_a_significant_p_never_reads_as_the_threshold():
    assert words.write_p(0.049996) == "0.0499"


def test_a_missing_amount_has_no_unit():
    assert (words.write_amount(None, FEATURE), words.write_amount(90, FEATURE)) == ("—", "90\u00a0ms")
