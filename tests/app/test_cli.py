import csv
import json
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pypdf
import pytest

from app.cli import FLOWS, main
from services.analysis.notices import FLAT_LINE
from services.formats import read_record, write_record
from services.leads import TWELVE_LEADS
from services.signal.flows import FLOW_NAMES
from tests.refusals import refused
from tests.synthetic import synthetic_record

ECG = synthetic_record(heart_rate_bpm=72, pr_ms=160, qrs_ms=90, qt_ms=390, axis_deg=50)


@pytest.fixture
def ecg(tmp_path):
    write_record(ECG, tmp_path / "ecg.csv")
    return tmp_path / "ecg.csv"


@pytest.fixture
def latido(capsys):
    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        assert "Traceback" not in err
        return status, out, err

    return run


def lines(out):
    return [json.loads(line, parse_constant=pytest.fail) for line in out.splitlines()]


def test_json_holds_the_reading(latido, ecg):
    status, out, _ = latido("analyze", ecg, "--json")
    (result,) = lines(out)
    assert status == 0
    assert (result["record"], result["sampling_rate"], result["duration_s"]) == ("ecg", 500, 10)
    assert result["leads"] == list(TWELVE_LEADS)
    np.testing.assert_allclose(np.diff(result["beats_s"]), 60 / 72, atol=0.01)
    measured = result["measurements"]
    expected = {"heart_rate_bpm": (72, 1), "pr_ms": (160, 20), "qrs_ms": (90, 15), "qrs_axis_deg": (50, 10)}
    assert all(measured[name] == pytest.approx(value, abs=error) for name, (value, error) in expected.items())
    assert measured["qtc_fridericia_ms"] == pytest.approx(measured["qt_ms"] / np.cbrt(60 / 72), abs=1)
    assert measured["peak_to_peak_mv"]["V2"] == pytest.approx(np.ptp(ECG.trace("V2")), abs=1e-3)
    assert len(result["findings"]) == 26
    assert result["findings"]["NSR"]["present"]
    assert set(result["superclasses"]) == {"NORM", "MI", "STTC", "CD", "HYP"}
    assert sum(result["rhythm"]["probabilities"].values()) == pytest.approx(1, abs=0.01)
    assert 0 <= result["acm"]["probability"] <= 1


def test_a_flat_line_is_read_and_gives_no_findings(latido, tmp_path):
    np.savetxt(tmp_path / "flat.csv", np.zeros((5000, 12)), delimiter=",")
    status, out, _ = latido("analyze", tmp_path / "flat.csv", "--json")
    (result,) = lines(out)
    assert (status, result["findings"], result["beats_s"]) == (0, {}, [])
    assert result["measurements"]["heart_rate_bpm"] is None
    assert FLAT_LINE in result["warnings"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_record_does_not_stop_the_others(latido, ecg, jobs):
    (spoilt := ecg.with_name("a.csv")).write_text("I,II\n" + "1,2\n" * 50 + "1,x\n" + "1,2\n" * 50)
    with refused("cell_not_number", line=52) as bad_cell:
        read_record(spoilt)
    with refused("no_such_file") as no_file:
        read_record(Path("missing.csv"))
    with zipfile.ZipFile(ecg.with_name("batch.zip"), "w") as archive:
        archive.write(spoilt, "a.csv")
        archive.write(ecg, "b.csv")
    status, out, _ = latido("analyze", ecg.with_name("batch.zip"), "missing.csv", "--json", "--jobs", jobs)
    bad, good, missing = lines(out)
    assert status == 1
    assert (bad["record"], good["record"], missing["record"]) == ("a", "b", "missing")
    assert (bad["error"], missing["error"]) == (bad_cell.value.message, no_file.value.message)
    assert "error" not in good


def test_a_cluster_gives_the_same_results(latido, ecg):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, host="127.0.0.1", dashboard_address=None, processes=False, protocol="tcp"
    ) as cluster:
        remote = latido("analyze", ecg, "missing.csv", "--json", "--scheduler", cluster.scheduler_address)
    assert remote[:2] == latido("analyze", ecg, "missing.csv", "--json")[:2]


def test_rate_unit_and_leads_describe_a_bare_column(latido, tmp_path):
    np.savetxt(tmp_path / "bare.txt", ECG.trace("II") * 1000)
    status, _, err = latido("analyze", tmp_path / "bare.txt")
    assert status == 1
    assert "--rate" in err
    status, out, _ = latido("analyze", tmp_path / "bare.txt", "--rate", 500, "--unit", "uV", "--leads", "ii")
    assert status == 0
    assert out.startswith("bare: II; 10 s at 500 Hz")
    assert "72 bpm" in out


@pytest.mark.parametrize(
    "words",
    [
        "analyze",
        "analyse x.csv",
        "analyze x.csv --rate 0",
        "analyze x.csv --rate nan",
        "analyze x.csv --unit feet",
        "analyze x.csv --leads I,i",
        "analyze x.csv --jobs 0",
        "export x.csv --out x.pdf",
        "export x.csv --out nowhere/x.csv",
        "export x.csv --out y.csv --flow 9",
        "features x.csv --out y.csv --sets colours",
        "serve --port 99999",
    ],
)
def test_a_wrong_call_exits_with_2(latido, words):
    assert latido(*words.split())[:2] == (2, "")


def test_export_writes_time_then_millivolts(latido, ecg):
    assert tuple(FLOW_NAMES) == FLOWS
    out = ecg.with_name("out.csv")
    assert latido("export", ecg, "--out", out, "--leads", "V1,II")[0] == 0
    assert out.read_text().startswith("time_s,V1,II\n")
    table = np.loadtxt(out, delimiter=",", skiprows=1).T
    np.testing.assert_allclose(table, [ECG.times_s, ECG.trace("V1"), ECG.trace("II")], atol=1e-6)
    out = ecg.with_name("out.edf")
    assert latido("export", ecg, "--out", out, "--flow", "3")[0] == 0
    assert abs(read_record(out).trace("II").mean()) < 0.1 * abs(ECG.trace("II").mean())


@pytest.mark.parametrize("command", ["export", "features"])
def test_no_command_writes_over_its_input(latido, ecg, command):
    before = ecg.read_bytes()
    assert latido(command, ecg, "--out", ecg)[0] == 1
    assert ecg.read_bytes() == before


def test_features_give_a_row_for_each_record(latido, ecg):
    status, _, _ = latido(
        "features", ecg, "missing.csv", "--out", out := ecg.with_name("t.csv"), "--sets", "hrv,filters"
    )
    good, bad = csv.DictReader(out.read_text("utf-8-sig").splitlines())
    assert (status, next(iter(good)), good["record"], bad["sdnn_ms"]) == (1, "record", "ecg", "")
    assert float(good["sdnn_ms"]) < 3
    assert float(good["mse_flow2_uv2"]) > 0


def test_report_writes_a_letter_page(latido, ecg):
    out = ecg.with_name("r.pdf")
    assert latido("report", ecg, "--out", out, "--paper", "Letter")[0] == 0
    assert list(pypdf.PdfReader(out).pages[0].mediabox) == [0, 0, 792, 612]


def test_a_port_in_use_is_explained(latido, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, err = latido("serve", "--port", taken.getsockname()[1], "--data-dir", tmp_path)
    assert status == 1
    assert "another --port" in err


def test_analysing_needs_none_of_the_slow_packages(ecg):
    code = "import sys; from app.cli import main; main(sys.argv[1:]); print(*sys.modules, file=sys.stderr)"
    command = [sys.executable, "-c", code, "analyze", str(ecg), "--json"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=True)
    assert lines(done.stdout)[0]["findings"]
    assert not {"dash", "neurokit2", "sklearn", "pandas", "matplotlib"} & set(done.stderr.split())
