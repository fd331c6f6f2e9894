import gettext
import re
from dataclasses import replace
from urllib.parse import parse_qsl

import numpy as np
import pandas as pd
import pytest

from app.dashboard import create_dashboard
from components import language
from components.cohorts import distributions, page, words
from components.cohorts.distributions import EXTREMES, MOST_POINTS, Cloud, colour_groups
from components.cohorts.plots import PLOTS
from services.cohorts.exploration import explore
from services.cohorts.selection import Selection
from services.cohorts.sources import AF, SINUS
from services.cohorts.statistics import compare_groups
from services.errors import LatidoError
from services.features.base import Feature
from services.library.store import Library
from services.messages import N_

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
        headline, centres = words.describe_comparison(compare_groups(FEATURE, groups), 1)[:2]
        assert headline.children == "Width is higher in High than in Low."
        assert centres.children.startswith("Means: 40\u00a0ms against 10\u00a0ms")
    same = words.describe_comparison(compare_groups(FEATURE, {"A": low, "B": low + 1}), 1)
    assert same[0].children == "No clear difference in Width."


@pytest.mark.parametrize(("p", "text"), [(0.5, "0.50"), (0.04961, "0.0496"), (2.04e-11, "2.0\u202f×\u202f10⁻¹¹")])
def test_p_values(p, text):
    assert words.format_p(p) == text


def test_a_significant_p_never_reads_as_the_threshold():
    assert words.format_p(0.049996) == "0.0499"


def test_a_missing_amount_has_no_unit():
    assert (words.format_amount(None, FEATURE), words.format_amount(90, FEATURE)) == ("—", "90\u00a0ms")


def test_a_column_has_one_precision():
    assert words.format_column([22.34, 2.0, None], FEATURE) == ["22.3", "2.0", "—"]
    assert words.format_column([22.34, 10.1], FEATURE) == ["22", "10"]


def test_equal_medians_are_not_given_as_the_evidence_of_a_difference():
    groups = {"Low": np.repeat([10.0, 20], [45, 55]), "High": np.repeat([20.0, 30], [55, 45])}
    headline, centres = words.describe_comparison(compare_groups(FEATURE, groups), 1)[:2]
    assert headline.children == "Width tends to be higher in High than in Low."
    assert centres.children.startswith("Medians: 20\u00a0ms in both, but the test ranks every value")


def test_a_marked_record_is_placed_from_the_side_where_most_records_lie():
    groups = {"A": np.arange(10.0), "B": np.arange(10.0) + 18, "C": np.arange(10.0) + 30, "D": np.full(9, 20.0)}
    said = words.describe_marked("Mine", 20, compare_groups(FEATURE, groups))
    assert said.endswith("above all of A, below 70% of B, below all of C, level with D.")


def test_a_group_keeps_its_colour_whichever_others_are_shown(library):
    def colour(**choices):
        return colour_groups(explore(library, Selection("chapman", **choices)))

    everyone = colour()
    assert colour(groups=(SINUS, AF)) == {SINUS: everyone[SINUS], AF: everyone[AF]}
    assert len(set(colour(groups=tuple(everyone)[1:], split=True).values())) == 8


class Brackets(gettext.NullTranslations):
    def gettext(self, message):
        return f"«{message}»"


@pytest.fixture
def in_brackets(monkeypatch):
    monkeypatch.setattr(gettext, "translation", lambda *_, **__: Brackets())
    with language.use_language("xx"):
        yield


@pytest.mark.usefixtures("in_brackets")
@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.parametrize("query", [{"groups": (SINUS, AF)}, {"by": "sex"}, {"groups": (AF,), "split": True}])
def test_our_names_of_groups_are_translated_on_the_page_and_not_in_the_address(library, plot, query):
    asked = replace(Selection("chapman", plot=plot, features=("qrs_ms", "qt_ms")), **query)
    exploration = explore(library, Selection.parse(dict(parse_qsl(asked.query))))
    shown = str([page.draw_heading(exploration), page.draw_result(exploration)])
    assert "«" in shown
    assert not re.findall("(?<!«)(?:Sinus rhythm|Atrial fibrillation|Women)", shown)
    assert "%C2%AB" not in exploration.selection.query


@pytest.mark.usefixtures("in_brackets")
def test_a_users_name_of_a_group_is_not_translated():
    assert (cloud_of([1.0], "Box").label, cloud_of([1.0], N_("Box")).label) == ("Box", "«Box»")


def test_the_paired_figure_saves_each_record_once(library):
    exploration = explore(library, replace(WHOLE, plot="paired"))
    saved = [trace for trace in PLOTS["paired"].draw(exploration).figure.data if trace.meta != "decoration"]
    assert sum(len(trace.x) for trace in saved) == exploration.pairings[0].count


@pytest.mark.parametrize("name", ["records.csv", "statistics.csv"])
def test_a_downloaded_csv_tells_excel_that_it_is_utf8(library, name):
    client = create_dashboard(library.folder).server.test_client()
    data = client.get(f"/cohorts/{name}?{WHOLE.query}").data
    assert data.startswith(b"\xef\xbb\xbf")
    assert data.decode("utf-8-sig").split(",")[0] in ("group", "feature")
