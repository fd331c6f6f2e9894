from app.dashboard import create_dashboard
from services.errors import LatidoError
from services.library.importing import ImportReport
from services.messages import where_to_set
from tests.databases import finish


def test_a_pages_saved_lists_name_no_flag(tmp_path):
    server = create_dashboard(tmp_path / "library").server
    library = server.extensions["library"]
    error = LatidoError("no_rate", "Give the rate {where}.", where=where_to_set("--rate", "rate_hz"))
    report = ImportReport(questions=[("a.csv", error)], notes=[error.message])
    finish(library, library.tasks.start("one", "", lambda progress: report))
    text = server.test_client().get("/library/imports/one.txt").text
    assert "a.csv" in text
    assert "--rate" not in text
