"""Every word reaches a person through gettext. A made-up language that brackets each message shows any that do not."""

import ast
import builtins
import io
import json
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import flask
import pytest
from babel.messages.catalog import Catalog
from babel.messages.extract import extract_from_file
from babel.messages.frontend import parse_keywords
from babel.messages.mofile import write_mo
from plotly.io.json import to_json_plotly
from pypdf import PdfReader

from app.pages import VIEWS
from app.views import Context, draw_safely
from app.views.view import lay_out_view
from components.language import DOMAIN, _, ngettext, use_language
from components.report import write_report
from services.library.store import Library
from services.messages import N_, counted
from tests.holter_days import eventful
from tests.synthetic import irregular_beats, synthetic_record

ROOT = Path(__file__).parents[2]
SOURCE = [path for top in ("app", "components", "latido", "services") for path in (ROOT / top).rglob("*.py")]
KEYWORDS = parse_keywords(re.findall(r"-k (\S+)", (ROOT / "Makefile").read_text()))
SHOWN = {"children", "label", "title", "text", "name", "hovertext", "aria-label", "placeholder"}
SYMBOLS = {
    *("bpm", "ms", "dB", "mV", "Hz", "min", "mm", "bits", "samples"),
    *("aVR", "aVL", "aVF", "fMP", "sFSB", "QTc", "cos", "exp", "log", "kn"),
    *("haar", "db", "sym", "coif", "bior"),
    *("Latido", "Kors", "Bazett", "Framingham", "Fridericia", "NeuroKit", "Pan", "Tompkins", "Welch"),
}


@pytest.fixture(scope="module")
def bracketed(tmp_path_factory):
    catalogue = Catalog("eo")
    for path in SOURCE:
        for _line, text, *_rest in extract_from_file("python", path, KEYWORDS):
            catalogue.add(text, f"«{text}»" if isinstance(text, str) else tuple(f"«{x}»" for x in text))
    folder = tmp_path_factory.mktemp("locales")
    (folder / "eo" / "LC_MESSAGES").mkdir(parents=True)
    with (folder / "eo" / "LC_MESSAGES" / f"{DOMAIN}.mo").open("wb") as file:
        write_mo(file, catalogue)
    return lambda: use_language("eo", folder)


def list_shown(node, key=None):
    if isinstance(node, dict):
        hidden = ("template", "id", "name" if key == "props" else "")  # a trace's name is shown, but not an input's
        return [x for name, value in node.items() if name not in hidden for x in list_shown(value, name)]
    if isinstance(node, list):
        return [x for item in node for x in list_shown(item, key)]
    return [node] if isinstance(node, str) and key in SHOWN else []


def find_english(text):
    while (outside := re.sub("«[^«»]*»", " ", text)) != text:
        text = outside
    words = re.findall(r"[A-Za-z]*[a-z]{2}[A-Za-z]*", re.sub(r"<[^>]*>|%\{[^}]*\}", " ", text))
    return set(words) - SYMBOLS


def test_a_language_holds_within_its_block_for_values_and_plurals_too(bracketed):
    message = counted("beats", "{count:,} beat", "{count:,} beats", count=2)
    with bracketed():
        assert _("{name}: {number}", name=N_("Rhythm"), number=message) == "««Rhythm»: «2 beats»»"
        assert ngettext("{count:,} beat", "{count:,} beats", 1) == "«1 beat»"
    assert _(message) == "2 beats"


@pytest.mark.parametrize(
    "make",
    [
        lambda: synthetic_record(pr_ms=260, qt_ms=530, ectopic=(4,), rate_hz=250),
        lambda: synthetic_record(pr_ms=None, beats_s=irregular_beats(100), rate_hz=250).keep_leads(["II"]),
        lambda: synthetic_record(duration_s=1.5),
        eventful,
    ],
    ids=["twelve leads", "fibrillation", "too short", "long"],
)
def test_no_view_or_report_shows_a_word_that_gettext_has_not_seen(make, bracketed, tmp_path):
    server = flask.Flask(__name__)
    library = server.extensions["library"] = Library(tmp_path)
    entry = library.add_record(replace(make(), name="ECG"))
    context = Context(entry.id, library.analysis(entry.id), {})
    with server.app_context(), bracketed():
        drawn = [lay_out_view(view, context) for view in VIEWS]
        drawn += [draw_safely(lambda x=panel: x.draw(context)) for view in VIEWS for panel in view.panels]
        write_report(context.analysis, file := io.BytesIO())
    texts = [*list_shown(json.loads(to_json_plotly(drawn))), *(x.extract_text() for x in PdfReader(file).pages)]
    assert sum("«" in text for text in texts) > 100
    assert [text for text in texts if find_english(text)] == []


def test_a_code_has_one_wording_and_errors_are_given_messages():
    wordings, plain = defaultdict(set), []
    for path in SOURCE:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            name = getattr(node.func, "id", "") if isinstance(node, ast.Call) and node.args else ""
            if name in KEYWORDS and name != "ngettext" and node.args[1:] and getattr(node.args[0], "value", ""):
                wordings[ast.unparse(node.args[0])].add(ast.unparse(node.args[1]))
            elif (
                name.endswith("Error")
                and name not in vars(builtins)
                and isinstance(node.args[0], ast.Constant | ast.JoinedStr | ast.BinOp)
            ):
                plain.append(f"{path.relative_to(ROOT)}:{node.lineno}")
    assert len(wordings) > 200
    assert ({code: texts for code, texts in wordings.items() if len(texts) > 1}, plain) == ({}, [])
