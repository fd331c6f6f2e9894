import pytest

from services.formats import read_record, write_record
from tests.synthetic import synthetic_record


@pytest.mark.parametrize(("comment", "years"), [("Age: 18 months", 1.5), ("Age: 63 Sex: F", 63), ("Age: 45 M", 45)])
def test_a_wfdb_comments_age_keeps_its_unit(tmp_path, comment, years):
    write_record(synthetic_record(), path := tmp_path / "ecg.hea")
    lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    path.write_text("\n".join([*lines, f"# {comment}\n"]))
    assert read_record(path).age_years == years
