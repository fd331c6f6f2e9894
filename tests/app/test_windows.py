"""What Windows does differently, simulated."""

import io
import mimetypes
import re
import sys

import pytest

from app.cli import main
from app.dashboard import create_dashboard


def test_scripts_and_styles_keep_their_types_whatever_the_registry_says(tmp_path):
    for suffix in (".js", ".css"):
        mimetypes.add_type("text/plain", suffix)
    client = create_dashboard(tmp_path).server.test_client()
    linked = re.findall(r'(?:src|href)="(/[^"]+\.(js|css)(?:\?[^"]*)?)"', client.get("/").text)
    assert {suffix for _path, suffix in linked} == {"js", "css"}
    for path, suffix in linked:
        with client.get(path) as answer:
            assert answer.mimetype.endswith("/javascript" if suffix == "js" else "/css")


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
@pytest.mark.parametrize(
    ("encoding", "expected"),
    [("cp1252", r"-98° >= \u5f20"), ("ascii", r"-98deg >= \u5f20"), ("utf-8", "−98° ≥ 张")],
)
def test_redirected_output_keeps_its_signs(monkeypatch, stream, encoding, expected):
    monkeypatch.setattr(sys, stream, output := io.TextIOWrapper(written := io.BytesIO(), encoding))
    with pytest.raises(SystemExit):
        main(["--version"])
    print("−98° ≥ 张", file=output, flush=True)
    assert written.getvalue().decode(encoding).splitlines()[-1] == expected
