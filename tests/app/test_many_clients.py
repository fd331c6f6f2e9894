"""Twenty clients at once against a real server, each with a heart rate of its own."""

import json
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
import requests

from services.formats import write_record
from tests.serving import serving
from tests.synthetic import synthetic_record

RATES_BPM = range(50, 110, 3)


def call(address, output, inputs, state=()):
    """A Dash callback, as the page sends it."""
    callbacks = requests.get(f"{address}/_dash-dependencies").json()
    callback = next(x for x in callbacks if x["output"] == f"{output}.children")

    def fill(specs, values):
        return [[] if "ALL" in x["id"] else x | {"value": values.get(f"{x['id']}.{x['property']}")} for x in specs]

    body = {"output": callback["output"], "outputs": {"id": output, "property": "children"}, "changedPropIds": []}
    body |= {"inputs": fill(callback["inputs"], inputs), "state": fill(callback["state"], dict(state))}
    response = requests.post(f"{address}/_dash-update-component", json=body)
    assert response.status_code == 200
    return json.dumps(response.json())


def test_twenty_clients_get_no_error_and_only_their_own_results(tmp_path):
    together = Barrier(len(RATES_BPM))
    for rate_bpm in RATES_BPM:
        write_record(synthetic_record(heart_rate_bpm=rate_bpm, rate_hz=250), tmp_path / f"{rate_bpm}.csv")

    def visit(rate_bpm):
        file = {"file": ("ecg.csv", (tmp_path / f"{rate_bpm}.csv").read_bytes())}  # all have the same name
        together.wait()
        stored = requests.post(f"{address}/upload", files=file).json()
        assert not stored["errors"]
        path = stored["records"][0]["url"]
        record_id = path.rpartition("/")[2]
        assert record_id in call(address, "page", {"url.pathname": path})
        assert "drop-zone" in call(address, "page", {"url.pathname": "/"})
        shown = call(address, "record-reading", {}, {"record-id.value": record_id})
        measured = requests.post(f"{address}/api/v1/analyze", files=file).json()["measurements"]["heart_rate_bpm"]
        assert f'"{measured:.0f}"' in shown[: shown.index("measurement-heart_rate_bpm")]
        signal = requests.get(f"{address}{path}/signal.csv").content
        assert signal.splitlines()[-500:] == file["file"][1].splitlines()[-500:]
        return measured

    with serving(tmp_path / "library") as address, ThreadPoolExecutor(len(RATES_BPM)) as clients:
        assert list(clients.map(visit, RATES_BPM)) == pytest.approx(list(RATES_BPM), abs=1)
    assert not (tmp_path / "library" / "latido.log").read_text()
