import doctest
import json
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import latido
from app.cli import main
from tests.synthetic import irregular_beats, regular_beats, synthetic_record

ROOT = Path(__file__).parents[2]
RECORD = synthetic_record()


@pytest.fixture
def csv(tmp_path):
    latido.write(RECORD, tmp_path / "ecg.csv")
    return tmp_path / "ecg.csv"


@pytest.mark.parametrize("name", ["", *(x for x in latido.__all__ if x.islower()), "Reading", "Record"])
def test_the_examples_in_each_docstring_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = doctest.DocTestFinder().find(getattr(latido, name, latido), name or "latido", globs={"latido": latido})
    results = [doctest.DocTestRunner().run(test) for test in found if name or test.name == "latido"]
    assert sum(x.attempted for x in results) > 0
    assert sum(x.failed for x in results) == 0


def test_the_notebook_runs_from_a_csv_to_a_box_plot(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    notebook = nbformat.read(ROOT / "examples" / "csv-to-box-plot.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    figures = [x["application/vnd.plotly.v1+json"] for x in shown if "application/vnd.plotly.v1+json" in x]
    assert [figure["data"][0]["type"] for figure in figures] == ["scatter", "scatter", "scatter", "box"]


def test_importing_loads_no_server_and_nothing_slow_and_a_users_app_is_no_obstacle(tmp_path):
    (tmp_path / "app.py").write_text("raise SystemExit('the wrong app')")
    code = f"""
import sys; sys.path.append({str(ROOT)!r})
import latido
assert not {{"dash", "flask", "pandas", "plotly", "scipy.signal", "sklearn"}} & set(sys.modules)
import plotly.io
before = plotly.io.templates.default
latido.analyze(latido.example()).plot(), latido.vcg(latido.example()).plot()
assert plotly.io.templates.default == before
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_a_reading_is_the_commands_json(csv, capsys):
    main(["analyze", str(csv), "--json"])
    assert latido.analyze(csv).to_dict() == json.loads(capsys.readouterr().out)


def test_features_are_the_commands_table(csv, tmp_path):
    main(["features", str(csv), "--out", str(out := tmp_path / "table.csv"), "--sets", "spectral,hrv"])
    table, written = latido.features(csv, sets=["spectral", "hrv"]), pd.read_csv(out)
    assert table.columns.tolist() == written.columns.tolist()
    numbers = table.select_dtypes("number")
    np.testing.assert_allclose(numbers, written[numbers.columns], rtol=1e-6)


def test_one_bad_file_costs_only_its_row_and_records_mix_with_paths(csv, tmp_path):
    with pytest.warns(latido.LatidoWarning, match="gone"):
        table = latido.features([tmp_path / "gone.csv", RECORD, csv], sets="measurements")
    assert table["record"].tolist() == ["gone", RECORD.name, "ecg"]
    assert table["heart_rate_bpm"].round().fillna(0).tolist() == [0, 70, 70]


def test_a_file_without_a_rate_names_the_argument(tmp_path):
    np.savetxt(path := tmp_path / "bare.csv", RECORD.trace("II")[:4321])
    with pytest.raises(latido.MissingRateError, match="rate_hz=") as raised:
        latido.analyze(path)
    assert "--" not in str(raised.value)
    with pytest.warns(latido.LatidoWarning) as warned:
        assert latido.read(path, rate_hz=500).duration_s == 4321 / 500
    assert not any("--" in str(x.message) or "Edit details" in str(x.message) for x in warned)


def test_beats_have_their_classes_and_the_boundaries_that_were_planted():
    beats = latido.analyze(synthetic_record(ectopic=(3,), beats_s=regular_beats() - 0.33 * (np.arange(11) == 3))).beats
    assert "".join(beats["class"]) == "NNNVNNNNNNN"
    assert beats.loc[3].isna().sum() == 5
    np.testing.assert_allclose((beats["qrs_onset_s"] - beats["p_onset_s"]).dropna(), 0.16, atol=0.02)


def test_fibrillation_has_no_early_beats_and_no_p_waves():
    beats = latido.analyze(synthetic_record(pr_ms=None, beats_s=irregular_beats(100), heart_rate_bpm=100)).beats
    assert set(beats["class"]) == {"N"}
    assert beats["p_onset_s"].isna().all()


def test_a_flat_line_gets_no_beats_and_no_spectrum():
    flat = latido.Record.from_array(np.zeros(5000), rate_hz=500)
    reading = latido.analyze(flat)
    assert (reading.codes, len(reading.beats), reading.measurements["heart_rate_bpm"]) == (["NO_READING"], 0, None)
    with pytest.raises(latido.CannotAnswerError):
        latido.spectrum(flat)


@pytest.mark.parametrize(
    ("transform", "kind"),
    [("spectrum", "scatter"), ("bispectrum", "heatmap"), ("hilbert", "surface"), ("vcg", "scatter3d")],
)
def test_each_transform_plots_and_has_a_short_repr(transform, kind):
    result = getattr(latido, transform)(RECORD)
    assert kind in {trace.type for trace in result.plot().data}
    assert len(repr(result)) < 100


def test_a_name_cannot_add_markup_to_a_notebook():
    record = latido.Record.from_array(RECORD.trace("II"), rate_hz=500, name="<script>")
    assert "<script>" not in latido.analyze(record)._repr_html_()


def test_a_wrong_choice_names_the_argument_and_what_is_allowed():
    with pytest.raises(ValueError, match=r"flow must be one of .*'2\+'.*not '9'"):
        latido.filter(RECORD, "9")
    with pytest.raises(TypeError, match="from_array"):
        latido.analyze(RECORD.samples_mv)
