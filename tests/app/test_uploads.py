import io
import tracemalloc

import pytest

from app.dashboard import create_dashboard
from tests.databases import finish, write_wfdb


@pytest.fixture
def server(tmp_path):
    return create_dashboard(tmp_path / "deep" / "library").server


@pytest.fixture
def library(server):
    return server.extensions["library"]


@pytest.fixture
def pair(tmp_path):
    def pair_(sent_folder, name, **options):
        header = write_wfdb(tmp_path / "own", name, **options)
        return [(io.BytesIO(x.read_bytes()), sent_folder + x.name) for x in (header, header.with_suffix(".dat"))]

    return pair_


def test_a_folder_keeps_apart_files_of_one_name_and_passes_over_its_side_files(server, library, pair):
    table = (io.BytesIO(b"file,group\nbefore/a,rest\nafter/a,effort\nb,rest"), "Trial/labels.csv")
    files = [*pair("Trial/before/", "a", heart_rate_bpm=50), *pair("Trial/after/", "a", heart_rate_bpm=120), table]
    client = server.test_client()
    answer = client.post("/upload?background", data={"file": [*files, (io.BytesIO(b"Words."), "Trial/README")]}).json
    assert finish(library, answer["task"]).result.unreadable == []
    rows = client.get("/library/rows?cohort=Trial&sort=heart_rate_bpm").json["rows"]
    assert [(x["labels"], x["heart_rate_bpm"]) for x in rows] == [("rest", "50"), ("effort", "120")]
    assert "labels.csv, row 4: b" in client.get(f"/library/imports/{answer['task']}.txt").text
    assert client.get("/library/rows?start=1&sort=heart_rate_bpm").json["rows"] == rows[1:]
    assert not list(library.incoming_folder.iterdir())


def test_a_label_table_has_a_field_of_its_own(server, library, pair):
    data = {"file": pair("", "a"), "labels": (io.BytesIO(b"which,group\na,x\nb,y"), "t.csv"), "cohort": "Mine"}
    answer = server.test_client().post("/upload", data=data).json
    assert ([x["name"] for x in answer["records"]], answer["errors"]) == (["a"], [])
    assert (answer["unmatched_rows"], library.table("Mine")["labels"].tolist()) == (["t.csv, row 3: b"], [("x",)])


@pytest.mark.parametrize("folder", ["../../../", "/", "..\\\\..\\\\", "x/" * 3000])
def test_no_file_name_leaves_the_library(server, library, pair, tmp_path, folder):
    answer = server.test_client().post("/upload", data={"file": pair(folder, "a")}).json
    assert [record["name"] for record in answer["records"]] == ["a"]
    assert {x.parent for x in tmp_path.rglob("a.*")} == {tmp_path / "own", library.locate(library.entries()[0]).parent}


def test_many_small_files_are_not_held_in_memory(server, tmp_path):
    part = b'--b\r\nContent-Disposition: form-data; name="file"; filename="f/%d.pdf"\r\n\r\n%%PDF-%s\r\n'
    body = b"".join(part % (k, bytes(200_000)) for k in range(150)) + b"--b--\r\n"
    client, stream = server.test_client(), io.BytesIO(body)
    tracemalloc.start()
    try:
        response = client.post("/upload", input_stream=stream, content_type="multipart/form-data; boundary=b")
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "no recordings" in response.json["errors"][0]["error"]
    assert peak_bytes < len(body) / 4
