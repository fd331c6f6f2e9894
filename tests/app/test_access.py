import re
import subprocess
import sys
from pathlib import Path

import pytest
import requests

from app.cli import main
from app.dashboard import create_dashboard
from app.guard import TOO_LARGE

TOKEN = "a-token-for-the-class"
BROWSER = {"Accept": "text/html"}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return create_dashboard(tmp_path_factory.mktemp("local")).server


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    return create_dashboard(tmp_path_factory.mktemp("shared"), token=TOKEN).server


def every_route(server):
    for rule in server.url_map.iter_rules():
        path = re.sub(r"<[^>]*>", "x", re.sub(r"<any\((\w+)[^>]*>", r"\1", rule.rule))
        yield from ((method, path) for method in rule.methods)


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:8050", "127.0.0.1:8050", "127.0.0.2", "[::1]:8050"])
def test_loopback_answers_to_its_own_names(local, host):
    assert local.test_client().get("/", headers={"Host": host, "Origin": f"http://{host}"}).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.test"},
        {"Host": "localhost.other.test"},
        {"Host": "127.0.0.1.other.test:8050"},
        {"Host": "other.test@localhost"},
        {"Origin": "http://other.test"},
        {"Origin": "http://localhost:9"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
    ],
)
def test_every_route_refuses_other_sites(local, headers):
    client = local.test_client()
    assert {client.open(path, method=verb, headers=headers).status_code for verb, path in every_route(local)} == {403}


def test_another_site_may_link_to_a_page(local):
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert local.test_client().get("/cohorts", headers=link).status_code == 200


@pytest.mark.parametrize("headers", [{}, {"Authorization": "Bearer "}, {"Authorization": f"Bearer {TOKEN}é"}, BROWSER])
def test_the_token_guards_every_route_but_liveness(shared, headers):
    client = shared.test_client()
    answers = {
        (path, client.open(path, method=verb, headers=headers).status_code) for verb, path in every_route(shared)
    }
    assert {path for path, status in answers if status != 401} == {"/healthz"}
    assert {"/upload", "/_dash-update-component", "/api/v1/analyze", "/records/x/report.pdf"} < dict(answers).keys()


def test_a_program_sends_the_token_in_a_header_under_any_host_name(shared):
    headers = {"Authorization": f"Bearer {TOKEN}", "Host": "ecg.school.test"}
    assert shared.test_client().get("/example.csv", headers=headers).status_code == 200
    assert shared.test_client().post("/upload", headers=headers | {"Origin": "http://other.test"}).status_code == 403


def test_a_browser_trades_the_token_in_the_address_for_a_cookie(shared):
    client = shared.test_client()
    response = client.get(f"/models?token={TOKEN}&model=acm", headers=BROWSER | {"X-Forwarded-Proto": "https"})
    assert (response.status_code, response.location) == (303, "/models?model=acm")
    assert {"HttpOnly", "Secure", "SameSite=Lax"} < set(response.headers["Set-Cookie"].split("; "))
    assert TOKEN not in response.headers["Set-Cookie"]
    assert client.get("/_dash-layout").status_code == 200


@pytest.mark.parametrize(("asked", "target"), [("/cohorts?a=1", "/cohorts?a=1"), ("//x.test", "/"), ("/\\x.test", "/")])
def test_the_form_signs_in_and_leads_to_no_other_site(shared, asked, target):
    client = shared.test_client()
    refused = client.post("/sign-in", data={"token": "guess", "next": '/"><script>'}, headers=BROWSER)
    assert (refused.status_code, 'role="alert"' in refused.text, "<script>" in refused.text) == (401, True, False)
    assert client.get("/").status_code == 401
    assert client.post("/sign-in", data={"token": TOKEN, "next": asked}).location == target
    assert client.get("/").status_code == 200


def test_a_short_token_is_a_wrong_call(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["serve", "--token", "1234"])
    assert "8 or more" in capsys.readouterr().err


def test_beyond_loopback_a_token_is_made_and_printed(tmp_path, monkeypatch):
    monkeypatch.delenv("LATIDO_TOKEN", raising=False)
    command = [sys.executable, "-m", "app", "serve", "--host", "0.0.0.0", "--port", "0", "--data-dir", str(tmp_path)]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, text=True) as server:
        try:
            address, token = re.search(r"(http://127.0.0.1:\d+/)\?token=(\S{32})", server.stdout.readline()).groups()
            assert requests.get(address).status_code == 401
            assert requests.get(address, params={"token": token}).status_code == 200
        finally:
            server.terminate()


def test_a_callback_cannot_fill_the_memory(local):
    response = local.test_client().post("/_dash-update-component", json={"output": "x" * 5 * 2**20})
    assert (response.status_code, response.json["error"]) == (413, TOO_LARGE)


def test_nothing_but_static_files_may_be_cached(local):
    client = local.test_client()
    assert client.get("/example.csv").headers["Cache-Control"] == "no-store"
    assert client.get("/assets/logo.svg").headers.get("Cache-Control") != "no-store"
