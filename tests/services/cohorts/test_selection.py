from urllib.parse import parse_qsl

import pytest

from services.cohorts.selection import Selection
from services.cohorts.sources import STUDIES


def read_address(query):
    return Selection.parse(dict(parse_qsl(query, keep_blank_values=True)))


@pytest.mark.parametrize("names", [(), ("a, b", 'say "x"', " spaced "), ("50% & more=#?+", "two\nlines", "Pławiak")])
def test_any_names_survive_the_address(names):
    selection = Selection(cohort="".join(names), groups=names, having=names, split=True)
    assert read_address(selection.query) == selection


def test_numbers_and_studies_survive_the_address():
    studies = [selection for subject in STUDIES.values() for selection in subject.values()]
    for selection in (Selection(age_from=0.0, measure_to=-30.5, sample=20, seed=0), *studies):
        assert read_address(selection.query) == selection


def test_what_is_not_of_its_kind_counts_as_not_given():
    assert read_address("age_from=old&age_to=nan&seed=inf&sample=&other=1") == Selection()
    assert Selection.parse({"groups": 3, "by": ["x"], "having": [1, "a"], "seed": {}}) == Selection(having=("a",))
