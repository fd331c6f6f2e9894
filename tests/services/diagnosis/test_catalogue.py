"""A statement by rule is one entry: it reaches every view of the reading, and bears on the others as it says."""

import io
from dataclasses import replace

import pytest
from plotly.io.json import to_json_plotly
from pypdf import PdfReader

from components.reading.panel import diagnosis_panel
from components.report import write_report
from services.analysis import Analysis
from services.diagnosis import evidence
from services.diagnosis.catalogue import CATALOGUE, CLASSES, FINDINGS, SUPERCLASSES
from services.diagnosis.reading import diagnose
from services.diagnosis.statements import CONDUCTION, Level, StatementKind
from services.inference.findings.lead_sets import Coverage
from services.inference.findings.model import OUTPUTS, SINUS
from services.library.results import summarise_reading
from services.messages import Message
from services.summary import summarise
from tests.synthetic import synthetic_record

NAME = Message("invented", "An invented statement")
INVENTED = StatementKind(
    "INVENTED",
    NAME,
    CONDUCTION,
    "What it means.",
    needs=Coverage.FRONTAL,
    rule=lambda case: [NAME] if case.facts.rate_bpm > 65 else [],
    evidence=evidence.show_pr,
)


@pytest.fixture
def read(monkeypatch):
    def read(record=None, **changes):
        monkeypatch.setitem(CATALOGUE, INVENTED.code, replace(INVENTED, **changes))
        return diagnose(Analysis(record or synthetic_record()))

    return read


def codes(diagnosis):
    return [statement.code for statement in diagnosis.reading]


def test_a_new_entry_reaches_the_json_the_grid_the_panel_and_the_report(read):
    diagnosis = read()
    assert codes(diagnosis) == ["NSR", "INVENTED"]  # with no closing line that reassures
    assert NAME in summarise(diagnosis.analysis)["statements"]
    row = summarise_reading(diagnosis.analysis)
    assert (NAME in row["statements"], row["abnormal"]) == (True, True)
    panel = to_json_plotly(diagnosis_panel(diagnosis))
    assert (NAME in panel, INVENTED.explanation in panel) == (True, True)
    write_report(diagnosis.analysis, file := io.BytesIO())
    assert NAME in PdfReader(file).pages[0].extract_text()


def test_a_critical_entry_comes_first_and_is_urgent(read):
    diagnosis = read(level=Level.CRITICAL)
    assert (codes(diagnosis), diagnosis.urgent) == (["INVENTED", "NSR"], (NAME,))


def test_an_entry_is_not_stated_where_its_rule_or_its_leads_fail(read):
    assert "INVENTED" not in codes(read(synthetic_record(heart_rate_bpm=62)))
    assert "INVENTED" not in codes(read(synthetic_record().keep_leads(["II"])))


def test_an_entry_covers_and_hides_the_classes_that_it_names(read):
    record = synthetic_record(pr_ms=270)
    assert "IAVB" in codes(read(record))
    covering = read(record, covers=("IAVB",))
    assert ("IAVB" in codes(covering), covering.calls["IAVB"].present) == (False, True)
    hiding = read(record, hides=("IAVB",), hiding_reason=NAME)
    assert (hiding.calls["IAVB"].present, hiding.calls["IAVB"].unjudged) == (False, NAME)


def test_entries_name_only_each_other_and_every_output_has_one():
    for kind in CATALOGUE.values():
        named = {
            *kind.covers,
            *kind.hides,
            *kind.implies,
            *kind.excludes,
            *kind.opposites,
            kind.synonym_of or kind.code,
        }
        assert named <= CATALOGUE.keys()
        assert bool(kind.hides) == bool(kind.hiding_reason)
        assert kind.definition is None or kind.definition.unmeasured
    assert set(OUTPUTS) - CLASSES.keys() == {SINUS}
    assert (len(FINDINGS), len(SUPERCLASSES)) == (26, 5)
    assert all(kind.snomed and kind.evidence and kind.explanation for kind in FINDINGS)
