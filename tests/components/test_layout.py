"""The building blocks translate what they are given, and leave a notebook's own figures alone."""

import subprocess
import sys

import plotly.graph_objects as go
import pytest
from babel.messages import Catalog
from babel.messages.mofile import write_mo
from plotly.io.json import to_json_plotly

from app.views import Choice, Number, Switch, draw_safely
from components import layout
from components.language import DOMAIN, use_language
from services.errors import CannotAnswerError
from services.messages import N_, Message

LABEL = N_("Lead {lead}", lead="II")


@pytest.fixture
def spanish(tmp_path):
    catalogue = Catalog("es")
    catalogue.add("Lead {lead}", "Canal {lead}")
    folder = tmp_path / "es" / "LC_MESSAGES"
    folder.mkdir(parents=True)
    with (folder / f"{DOMAIN}.mo").open("wb") as file:
        write_mo(file, catalogue)
    with use_language("es", tmp_path):
        yield


def refuse():
    raise CannotAnswerError(Message("test_refusal", "Lead {lead}", lead="II"))


@pytest.mark.usefixtures("spanish")
@pytest.mark.parametrize(
    "draw",
    [
        lambda: layout.graph(go.Figure(), LABEL),
        lambda: layout.notice([layout.icon("x"), LABEL]),
        lambda: layout.caption(LABEL),
        lambda: layout.how_to_read(LABEL, [LABEL]),
        lambda: layout.table([LABEL], [[[LABEL]]]),
        lambda: layout.stats([(LABEL, LABEL, LABEL)]),
        lambda: Choice("x", LABEL, {"a": LABEL, "b": LABEL}).draw(None, None),
        lambda: Switch("x", LABEL).draw(None, None),
        lambda: draw_safely(lambda: Number("x", LABEL, 1, 0, 2).parse(3, None)),
        lambda: draw_safely(refuse),
    ],
)
def test_a_message_is_translated_when_drawn(draw):
    drawn = to_json_plotly(draw())
    assert ("Canal II" in drawn, "Lead II" in drawn) == (True, False)


def test_only_the_dashboard_changes_the_default_template():
    script = """
import plotly.io as pio
before = pio.templates.default
import components.analyses.spectra
assert pio.templates.default == before and "latido" in pio.templates
import app.views
assert pio.templates.default == "latido"
"""
    subprocess.run([sys.executable, "-c", script], check=True)
