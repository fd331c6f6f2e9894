from benchmarks import accuracy
from services.formats import write_record
from tests.synthetic import regular_beats, synthetic_record


def write_database(folder, names):
    for name in names:
        write_record(synthetic_record().keep_leads(["II"]), folder / f"{name}.hea")
    rows = [f"{name},{time_s}\n" for name in names for time_s in regular_beats()]
    (folder / "beats.csv").write_text("record,time_s\n" + "".join(rows))


def test_the_qt_databases_excerpts_of_mit_bih_do_not_count_as_unseen(tmp_path, capsys):
    write_database(tmp_path, ["sel104", "sel223", "sel14046", "sel308", "sele0121"])
    accuracy.report_unseen(tmp_path)
    assert "3 records, 33 beats | 1.0000 / 1.0000" in capsys.readouterr().out


def test_records_that_were_not_fitted_on_get_rows_of_their_own(tmp_path, capsys):
    write_database(tmp_path, ["101", "104", "106", "207"])
    accuracy.report_beats(tmp_path)
    printed = capsys.readouterr().out
    assert "| Not fitted on: 2 records" in printed
    assert "| Not fitted on, without 207: 1 records" in printed
    assert "| All: 4 records" in printed
