import socket
from urllib.parse import urlsplit

import pytest
import requests

from tests.serving import serving

TOKEN = "a-token-for-the-class"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
GIGABYTE = f"Content-Length: {10**9}\r\n"


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("library"), "--token", TOKEN) as address:
        yield address


@pytest.mark.parametrize(
    ("path", "headers", "body", "status"),
    [
        ("/upload", GIGABYTE, "", 401),
        ("/api/v1/analyze", GIGABYTE + "Expect: 100-continue\r\nAuthorization: Bearer wrong\r\n", "", 401),
        ("/upload", "Transfer-Encoding: chunked\r\n", "ffffff\r\n" + "0" * 10_000, 401),
        (f"/upload?token={TOKEN}", GIGABYTE + "Sec-Fetch-Site: cross-site\r\n", "", 403),
        ("/sign-in", GIGABYTE, "", 413),
        ("/healthz", GIGABYTE, "", 405),
        (f"/upload?token={TOKEN}", GIGABYTE + "Expect: 100-continue\r\n", "", 100),
    ],
    ids=range(7),
)
def test_the_answer_does_not_wait_for_the_body(address, path, headers, body, status):
    server = urlsplit(address)
    with socket.create_connection((server.hostname, server.port), timeout=20) as connection:
        connection.sendall(f"POST {path} HTTP/1.1\r\nHost: {server.netloc}\r\n{headers}\r\n{body}".encode())
        assert int(connection.recv(100).split()[1]) == status


def test_a_sender_that_reads_only_when_it_has_finished_gets_the_refusal(address):
    assert requests.post(f"{address}/upload", files={"file": bytes(30_000_000)}).status_code == 401


def test_the_token_and_the_cookie_admit_an_upload(address):
    files = {"file": ("ecg.csv", requests.get(f"{address}/example.csv", headers=BEARER).content)}
    assert requests.post(f"{address}/upload", files=files, headers=BEARER).json()["records"]
    with requests.Session() as browser:
        browser.post(f"{address}/sign-in", data={"token": TOKEN})
        assert browser.post(f"{address}/upload", files=files).json()["records"]
