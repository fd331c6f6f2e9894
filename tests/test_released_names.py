"""Python names that earlier releases offered, used as their programs use them."""

import json
from importlib import import_module

import numpy as np
import pytest

from services.analysis import Analysis
from services.diagnosis.reading import diagnose
from services.edits import Edits
from services.formats import read_record, write_record
from services.formats.options import ReadOptions
from services.formats.source import Source, build_record
from services.library.store import Library
from services.record import Record
from services.summary import summarise
from tests.holter_days import sinus
from tests.synthetic import synthetic_record

NAMES = {
    "app.cli": "FLOWS MODELS",
    "app.pages": "VIEWS",
    "app.views": "Context Number Panel SIGNAL_CONTROLS View",
    "components.layout": "Children graph",
    "components.theme": "FLOW_COLOURS",
    "services.diagnosis.cards": "CARD_ORDER Card",
    "services.diagnosis.reading": "Diagnosis",
    "services.errors": "CannotAnswerError LatidoError",
    "services.features.base": "Feature FeatureSet",
    "services.features.reference": "",
    "services.formats": "DEVICE_FORMATS",
    "services.formats.source": "Source build_record",
    "services.library.database": "MIGRATIONS",
    "services.signal.flows": "FLOW_NAMES _STAGES",
    "services.training.acm": "train",
    "services.training.export": "",
    "services.training.findings": "train",
    "services.training.reference_tables": "",
    "services.training.rhythm": "train",
}


@pytest.mark.parametrize("module", NAMES)
def test_names_that_the_manual_showed_are_where_they_were(module):
    assert set(NAMES[module].split()) <= set(vars(import_module(module)))


def test_a_script_reads_diagnoses_and_stores_a_record_and_gets_text(tmp_path):
    made = synthetic_record(heart_rate_bpm=35)
    write_record(
        Record("slow", made.samples_mv, 500, made.leads, 60, "male", True, (), ()), path := tmp_path / "slow.csv"
    )
    analysis = Analysis(read_record(path, ReadOptions(unit="mV")), Edits())
    diagnosis = diagnose(analysis)
    assert " ".join(diagnosis.statements).startswith(diagnosis.urgent[0])
    assert json.loads(json.dumps(summarise(analysis)))["warnings"] == list(diagnosis.warnings)
    assert [(x.kind.code, x.name, x.is_abnormal, x.call.present) for x in diagnosis.list_stated()] == [
        ("SB", "Sinus bradycardia", False, True)
    ]
    library = Library(tmp_path / "library")
    assert len(library.analysis(library.add_file(path).id).beats) == len(analysis.beats)


def test_the_stretch_that_evidence_comes_from_is_an_analysis_with_the_records_own_beats():
    short = Analysis(synthetic_record())
    assert diagnose(short, offset_s=5).example == (short, 5)
    day = Analysis(sinus(2100))
    stretch, start_s = diagnose(day).example
    assert stretch.record.duration_s < day.record.duration_s
    assert len(stretch.beats) > 200
    assert np.isin(np.round(stretch.beats.times_s[1:-1] + start_s, 4), np.round(day.beats.times_s, 4)).all()


def test_a_reader_of_another_format_gives_a_source_with_plain_warnings():
    made = synthetic_record().keep_leads(["II"])
    source = Source(made.samples_mv * 1000, ("II",), ("uV",), 500, 60, "male", ("My own warning.",))
    record = build_record("mine", source, ReadOptions())
    assert (record.age_years, record.sex) == (60, "male")
    assert np.allclose(record.samples_mv, made.samples_mv)
    assert "My own warning." in summarise(Analysis(record))["warnings"]
    assert build_record("bare", Source(made.samples_mv, ("II",), ("mV",), 500), ReadOptions()).sex is None
