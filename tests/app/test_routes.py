import html
import io
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from babel.messages import Catalog
from babel.messages.mofile import write_mo

from app.cli import main
from app.dashboard import ASSETS, create_dashboard
from app.guard import FaultFormatter
from components.html_pages import SCRIPT_TEXTS
from components.language import use_language
from services.errors import LatidoError
from services.formats import read_record, write_record
from services.library.store import Library
from tests.synthetic import synthetic_record

ECG = synthetic_record(heart_rate_bpm=80)


@pytest.fixture
def library(tmp_path):
    return Library(tmp_path / "library")


@pytest.fixture
def client(library):
    return create_dashboard(library.folder).server.test_client()


@pytest.fixture
def files(tmp_path):
    write_record(ECG, tmp_path / "ecg.csv")
    write_record(ECG, tmp_path / "pair.hea")
    return lambda *names: {"file": [(io.BytesIO((tmp_path / name).read_bytes()), name) for name in names]}


def test_pandas_is_loaded_before_any_request_can_race_for_it():
    code = "import sys, app.dashboard; sys.exit('pandas' not in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2]).returncode == 0


def test_health(client):
    assert client.get("/healthz").json == {"status": "ok"}


def test_the_api_answers_as_the_command_does_and_stores_nothing(client, files, library, tmp_path, capsys):
    response = client.post("/api/v1/analyze", data=files("pair.dat", "pair.hea") | {"leads": "I,II"})
    main(["analyze", str(tmp_path / "pair.hea"), "--json", "--leads", "I,II"])
    assert response.json == json.loads(capsys.readouterr().out)
    assert response.json["measurements"]["heart_rate_bpm"] == pytest.approx(80, abs=1)
    assert not library.entries()


def test_the_api_explains_a_bad_request(client, files):
    assert client.post("/api/v1/analyze").status_code == 400
    assert "one at a time" in client.post("/api/v1/analyze", data=files("ecg.csv", "pair.hea")).json["error"]
    response = client.post("/api/v1/analyze", data=files("pair.hea"))
    assert (response.status_code, response.json["record"]) == (422, "pair")
    assert "pair.dat" in response.json["error"]


def test_an_upload_stores_what_it_can_and_names_the_rest(client, files, library):
    data = files("ecg.csv", "pair.hea", "pair.dat")
    data["file"] += [(io.BytesIO(b"words"), "ecg.csv"), (files("ecg.csv")["file"][0][0], "../Señora Ñ.csv")]
    result = client.post("/upload", data=data).json
    assert [record["name"] for record in result["records"]] == ["ecg", "pair", "Señora Ñ"]
    assert [error["name"] for error in result["errors"]] == ["ecg.csv"]
    assert len(library.entries()) == 3


def test_other_sites_are_refused(client, files, library):
    assert client.post("/upload", data=files("ecg.csv"), headers={"Origin": "http://other.test"}).status_code == 403
    assert client.get("/", headers={"Host": "other.test"}).status_code == 403
    assert not library.entries()


def test_downloads_read_back(client, library, tmp_path):
    record_id = library.add_record(ECG).id
    zipfile.ZipFile(io.BytesIO(client.get(f"/records/{record_id}/signal.hea").data)).extractall(tmp_path)
    np.testing.assert_allclose(read_record(tmp_path / "synthetic.hea").samples_mv, ECG.samples_mv, atol=6e-4)
    assert client.get(f"/records/{record_id}/report.pdf").data.startswith(b"%PDF")
    with pytest.raises(LatidoError) as missing:
        library.entry("gone")
    assert client.get("/records/gone/report.pdf").json["error"] == missing.value.message
    (tmp_path / "example.csv").write_bytes(client.get("/example.csv").data)
    example = read_record(tmp_path / "example.csv")
    assert (len(example.leads), example.duration_s, example.warnings) == (12, 10, ())


def test_the_api_names_the_field_that_it_needs(client):
    column = "\n".join(f"{value:.3f}" for value in ECG.trace("II")).encode()
    asked = client.post("/api/v1/analyze", data={"file": (io.BytesIO(column), "bare.txt")})
    assert (asked.status_code, asked.json["needs"]) == (422, "rate")
    assert asked.json["error"].endswith("Give the rate in Hz in the field named rate.")
    answered = client.post("/api/v1/analyze", data={"file": (io.BytesIO(column), "bare.txt"), "rate": "500"})
    assert answered.json["measurements"]["heart_rate_bpm"] == pytest.approx(80, abs=1)


def test_the_api_has_a_status_for_each_wrong_call(client, files):
    assert client.get("/api/v1/analyze").status_code == 405
    assert client.put("/api/v1/analyze").status_code == 405
    assert client.post("/api/v2/analyze").status_code == 404
    assert client.post("/api/v1/analyze", data=files("ecg.csv") | {"rate": "fast"}).status_code == 400
    assert client.post("/api/v1/analyze", data=files(*["pair.hea"] * 300)).status_code == 413


def test_a_logged_fault_does_not_quote_the_file(monkeypatch):
    monkeypatch.delenv("LATIDO_DEBUG", raising=False)
    cell = "Quixote"
    with pytest.raises(ValueError, match=cell) as fault:
        float(cell)
    logged = FaultFormatter().formatException((fault.type, fault.value, fault.tb))
    assert ("ValueError" in logged, "test_routes.py" in logged, cell in logged) == (True, True, False)


def test_the_scripts_texts_and_the_grids_rows_arrive_translated(client, library, tmp_path):
    catalogue = Catalog("es")
    catalogue.add("Delete {name}", "Borrar {name}")
    catalogue.add("Not yet analysed", "Sin analizar")
    catalogue.add(("{count:,} record", "{count:,} records"), ("{count:,} registro", "{count:,} registros"))
    (folder := tmp_path / "es" / "LC_MESSAGES").mkdir(parents=True)
    with (folder / "latido.mo").open("wb") as file:
        write_mo(file, catalogue)
    library.add_record(ECG)
    with use_language("es", tmp_path):
        page, grid = client.get("/").text, client.get("/library/rows").json
    texts = json.loads(html.unescape(re.search(r'data-texts="(.*?)"', page)[1]))
    assert texts["delete_record"] == "Borrar {name}"
    assert (grid["caption"], grid["rows"][0]["reading"]) == ("1 registro", "Sin analizar")
    assert "Borrar" not in client.get("/").text


def test_the_scripts_ask_for_exactly_the_texts_that_the_page_brings():
    calls = re.findall(r"\bsay\(([^,)]*)", "".join(path.read_text("utf-8") for path in ASSETS.glob("*.js")))
    assert {code for call in calls for code in re.findall(r'"(\w+)"', call.rpartition("?")[2])} == SCRIPT_TEXTS.keys()
