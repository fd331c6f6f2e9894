import re
from itertools import product
from pathlib import Path

from services.features.catalogue import FEATURE_SETS, list_columns
from services.features.reference import render_reference
from services.leads import TWELVE_LEADS

COLUMNS = [column.name for column in list_columns(FEATURE_SETS)]


def expand(pattern):
    parts = re.split(r"\{(.*?)\}", pattern.replace("{lead}", "{" + ",".join(TWELVE_LEADS) + "}"))
    return ["".join(choice) for choice in product(*(part.split(",") for part in parts))]


def test_the_docs_are_current():
    page = Path(__file__).parents[3] / "docs" / "features.md"
    assert page.read_text(encoding="utf-8") == render_reference(), "run python -m services.features.reference"


def test_the_abbreviated_names_stand_for_every_column_once():
    named = []
    for heading in re.findall(r"^- (.*?): ", render_reference(), re.MULTILINE):
        patterns = re.findall(r"`(.*?)`", heading)
        if "` to `" in heading:
            named += COLUMNS[COLUMNS.index(patterns[0]) : COLUMNS.index(patterns[1]) + 1]
        else:
            named += [name for pattern in patterns for name in expand(pattern)]
    assert sorted(named) == sorted(COLUMNS)
