import json
import logging

import pytest
from dash import Input

from app.dashboard import create_dashboard
from app.guard.callbacks import CALLBACK_PATH
from components.cohorts.page import address_studies
from services.formats import write_record
from services.library.examples import EXAMPLES
from tests.synthetic import synthetic_record

WRONG = (None, 7, 1.5, True, "x", [], [7], [[]], {"a": 1}, {"points": [{"x": "x"}]})
NAMES = {"example": next(iter(EXAMPLES))} | {f"cohort-{x}": "source" for x in ("choice", "entry", "field")}


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    return create_dashboard(tmp_path_factory.mktemp("library"))


@pytest.fixture(scope="module")
def record_id(app, tmp_path_factory):
    write_record(synthetic_record(), path := tmp_path_factory.mktemp("files") / "ecg.edf")
    with path.open("rb") as file:
        return app.server.test_client().post("/upload", data={"file": file}).json["records"][0]["url"].split("/")[-1]


def fill(dependency, record_id):
    """What a page would send for an input, a state or an output."""
    identity, name = dependency["id"], dependency["property"]
    many = '"ALL"' in identity
    if identity.startswith("{"):
        identity = {key: NAMES.get(key, "1") if isinstance(x, list) else x for key, x in json.loads(identity).items()}
    usual = {"id": identity, "pathname": "/", "n_clicks": 1, "submit_n_clicks": 1}
    sent = {"id": identity, "property": name, "value": record_id if identity == "record-id" else usual.get(name)}
    count = len(address_studies(None)) if "cohort-study" in identity else 1
    return [sent] * count if many else sent


def make_body(app, output, record_id):
    declared = app.callback_map[output]
    body = {part: [fill(x, record_id) for x in declared[part]] for part in ("inputs", "state")}
    outputs = declared["output"]
    if isinstance(outputs, list):
        return body | {"output": output, "outputs": [fill(x.to_dict(), record_id) for x in outputs]}
    return body | {"output": output, "outputs": fill(outputs.to_dict(), record_id)}


def test_no_value_of_any_callback_gets_a_500(app, record_id):
    client, failed = app.server.test_client(), set()
    by_name = {
        (x["callback"].__module__, x["callback"].__qualname__): output
        for output, x in app.callback_map.items()
        if "callback" in x
    }
    for name, output in by_name.items():
        body = make_body(app, output, record_id)
        sent = [x[0] if isinstance(x, list) else x for x in body["inputs"] + body["state"]]
        identity = sent[0]["id"] if isinstance(sent[0]["id"], str) else json.dumps(sent[0]["id"], separators=",:")
        body["changedPropIds"] = [f"{identity}.{sent[0]['property']}"]
        for argument in sent:
            usual = argument["value"]
            for argument["value"] in WRONG:
                if client.post(CALLBACK_PATH, json=body).status_code == 500:
                    failed.add((*name, str(argument["id"]), repr(argument["value"])))
            argument["value"] = usual
    assert not failed, "\n".join(map(str, sorted(failed)))


@pytest.mark.parametrize("part", ["output", "inputs", "state", "changedPropIds"])
@pytest.mark.parametrize("wrong", [None, 7, "x", [7], {"a": 1}])
def test_a_malformed_request_is_refused_and_is_no_fault(app, caplog, part, wrong):
    for body in (wrong, make_body(app, "page.children", "") | {part: wrong}):
        answer = app.server.test_client().post(CALLBACK_PATH, data=json.dumps(body), content_type="application/json")
        assert answer.status_code == 400
    assert not caplog.records


@pytest.mark.parametrize(("value", "status", "logged"), [("text", 500, [logging.ERROR]), (7, 400, [])])
def test_a_fault_with_the_right_values_is_still_logged(tmp_path, caplog, value, status, logged):
    app = create_dashboard(tmp_path)

    @app.callback(Input("box", "value"))
    def fail(_text: str) -> None:
        raise TypeError

    body = {"output": list(app.callback_map)[-1], "inputs": [{"id": "box", "property": "value", "value": value}]}
    assert app.server.test_client().post(CALLBACK_PATH, json=body).status_code == status
    assert [record.levelno for record in caplog.records] == logged
