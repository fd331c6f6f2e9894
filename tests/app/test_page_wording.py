"""A page never tells its user to give a command-line flag."""

from dataclasses import replace

import pytest
from plotly.io.json import to_json_plotly

from app.pages import diagnosis, frame
from app.views import Context, draw_safely
from services.analysis import Analysis
from services.formats import read_record
from services.formats.options import ReadOptions
from tests.synthetic import synthetic_record

RECORD = synthetic_record()


@pytest.mark.parametrize(
    ("heading", "factor", "flag"),
    [("ECG (mV)", 1, "--leads"), ("II (mV)", 1000, "--unit")],
)
def test_a_warning_about_the_file(tmp_path, heading, factor, flag):
    (path := tmp_path / "a.csv").write_text("\n".join([heading, *(f"{factor * x:.4f}" for x in RECORD.trace("II"))]))
    analysis = Analysis(read_record(path, ReadOptions(rate_hz=RECORD.rate_hz)))
    banner = to_json_plotly(frame._draw_warnings(analysis))
    assert flag in " ".join(analysis.warnings)
    assert ("(under Edit details)" in banner, flag in banner) == (True, False)


def test_a_wrong_rate_wherever_it_stands_in_for_a_result():
    context = Context("id", Analysis(replace(RECORD, rate_hz=5 * RECORD.rate_hz)), {})
    panels = [draw_safely(lambda panel=panel: panel.draw(context)) for panel in diagnosis.VIEW.panels]
    page = to_json_plotly([frame._draw_warnings(context.analysis), *panels])
    assert "--rate" in context.analysis.problem
    assert ("(under Edit details)" in page, "--rate" in page) == (True, False)
