"""The explorer's downloads. Each takes the page's own query."""

import codecs
import io

from flask import Blueprint, Response, request, send_file

from app.views import current_library
from services.cohorts.exploration import explore
from services.cohorts.export import list_sheets, tabulate_records, tabulate_statistics
from services.cohorts.selection import Selection
from services.spreadsheets import write_csv, write_xlsx

routes = Blueprint("cohorts", __name__)


@routes.get("/cohorts/<any('comparison.xlsx', 'records.csv', 'statistics.csv'):name>")
def export(name: str) -> Response:
    exploration, file = explore(current_library(), Selection.parse(request.args)), io.BytesIO()
    if name == "comparison.xlsx":
        write_xlsx(list_sheets(exploration), file)
    else:
        file.write(codecs.BOM_UTF8)  # without it, Excel reads the text in the local code page
        write_csv((tabulate_records if name == "records.csv" else tabulate_statistics)(exploration), file)
    file.seek(0)
    return send_file(file, as_attachment=True, download_name=f"latido-{name}")
