from dataclasses import replace
from pathlib import Path

import pytest
from openpyxl import Workbook

from services.diagnosis.catalogue import FINDINGS
from services.errors import LatidoError
from services.library.label_tables import match_table
from services.library.labels import SNOMED, read_header_labels
from tests.databases import PTBXL_HEADINGS, ptbxl_row, write_wfdb

CHAPMAN = [
    ["FileName", "Rhythm", "Beat", "PatientAge", "Gender", "VentricularRate", "QRSDuration"],
    ["MUSE_20200101_000001_11000", "AFIB", "RBBB TWC", 93, "MALE", 120, 130],
    ["MUSE_20200101_000002_22000", "AF", "NONE", 62, "FEMALE", 150, 90],
    ["MUSE_20200101_000003_33000", "SB", "VEB", 43, "MALE", 50, 88],
]


@pytest.fixture
def match(tmp_path):
    def match_(content, *names, file="labels.csv", roles=None):
        if isinstance(content, str):
            (tmp_path / file).write_text(content, "utf-8")
        else:
            workbook = Workbook()
            for row in content:
                workbook.active.append(row)
            workbook.save(tmp_path / (file := "Diagnostics.xlsx"))
        paths = {tmp_path / name: name for name in names}
        found = match_table(tmp_path / file, paths, roles)
        return replace(found, facts={paths[path]: facts for path, facts in found.facts.items()})

    return match_


@pytest.fixture
def read(match):
    """Each row's facts in a table of one column, and how the column was understood."""

    def read_(heading, cells, role=None):
        rows = [["record", heading], *([f"r{k}", cell] for k, cell in enumerate(cells))]
        text = "\n".join(f'{name},"{cell}"' for name, cell in rows)
        found = match(text, *(f"r{k}.csv" for k in range(len(cells))), roles=role and {1: role})
        return list(found.facts.values()), found.columns[0]

    return read_


def test_chapmans_table_names_its_csv_files_and_its_af_is_flutter(match):
    first, second = "MUSE_20200101_000001_11000.csv", "MUSE_20200101_000002_22000.csv"
    found = match(CHAPMAN, first, second)
    assert found.facts[first].labels == ("Atrial fibrillation", "Right bundle branch block", "Abnormal T waves")
    assert (found.facts[second].labels, found.facts[second].age_years) == (("Atrial flutter",), 62)
    assert found.facts[second].sex == "female"
    assert found.facts[second].columns == {"Rhythm": "Atrial flutter", "Ventricular rate": 150, "QRS duration": 90}
    assert found.unmatched == [(4, "MUSE_20200101_000003_33000")]
    assert match([CHAPMAN[0], CHAPMAN[2]], second).facts[second].labels == ("Atrial flutter",)


def test_chapmans_rows_are_physionets_numbers_only_in_the_published_order(match, tmp_path):
    names = [
        write_wfdb(tmp_path, f"JS0000{k}", f"Age: {min(CHAPMAN[k][3], 89)}", f"Sex: {CHAPMAN[k][4]}").name
        for k in (1, 3)
    ]
    assert match(CHAPMAN, *names).facts["JS00003.hea"].labels == ("Sinus bradycardia", "Ventricular escape beats")
    with pytest.raises(LatidoError) as refusal:
        match([CHAPMAN[0], CHAPMAN[2], CHAPMAN[1], CHAPMAN[3]], *names)
    assert refusal.value.code == "label_table_unmatched"


def test_ptbxls_table_names_every_edition_and_has_its_own_codings(match):
    rows = [
        ptbxl_row(1, 15709, 56, 1, {"NORM": 100.0, "LVOLT": 0.0, "SR": 0.0}),
        ptbxl_row(2, 15709, 300, 0, {"AMI": 50.0, "LAO/LAE": 100.0, "AFLT": 0.0}),
        ptbxl_row(3, 20372, 2, 0, {"SR": 0.0}),
    ]
    names = ("records100/00000/00001_lr.hea", "records500/00000/00001_hr.hea", "HR00002.hea", "00003_hr.hea")
    found = match("\n".join([PTBXL_HEADINGS, *rows]), *names)
    low, high, old, other = (found.facts[name] for name in names)
    assert low == high
    assert (low.labels, low.age_years, low.sex) == (("Normal ECG", "Low QRS voltage", "Sinus rhythm"), 56, "female")
    assert (old.age_years, old.sex) == (None, "male")
    assert set(old.labels) == {
        *("Anterior infarction", "Left atrial enlargement", "Atrial flutter", "Myocardial infarction", "Hypertrophy")
    }
    assert low.patient == old.patient != other.patient
    assert low.filled().columns == {"Height": 170, "Strat fold": 3}
    assert "15709" not in repr(found)


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["AFIB", "AF"], ["Atrial fibrillation", "Atrial flutter"]),
        (["AFL", "AF"], ["Atrial flutter", "Atrial fibrillation"]),
        (["SB", "AF"], ["Sinus bradycardia", "AF"]),
        (["AMI", "NORM"], ["AMI", "Normal ECG"]),
        (["ST", "rest"], ["ST", "rest"]),
        (["A", "N"], ["A", "N"]),
        (["A", "~"], ["Atrial fibrillation", "Too noisy"]),
        (["164889003", "123456789"], ["Atrial fibrillation", "Label 123456789"]),
        (["0", "1"], ["Label 0", "Label 1"]),
    ],
)
def test_a_code_gets_a_name_only_where_its_meaning_is_certain(match, cells, labels):
    found = match(f"record,label\na,{cells[0]}\nb,{cells[1]}", "a.csv", "b.csv")
    assert [facts.labels for facts in found.facts.values()] == [(label,) for label in labels]


def test_a_table_as_people_make_it(match):
    text = "Study of 2020\nAge;Sex;ECG file;Diagnosis;BMI\n100;F;Ward/ECG1.CSV;flutter, athlete;21,5\n101;M;7;;\n"
    found = match(text, "ecg1.csv", "007.edf", "100.hea", "101.hea")
    assert list(found.facts) == ["ecg1.csv", "007.edf"]
    first = found.facts["ecg1.csv"]
    assert (first.labels, first.age_years, first.sex, first.columns) == (
        ("flutter", "athlete"),
        100,
        "female",
        {"BMI": 21.5},
    )


def test_a_table_without_headings_loses_no_row(match):
    found = match("A00001,N\nA00002,A\nA00003,O", "A00002.hea", "A00003.hea", file="REFERENCE.csv")
    assert found.facts["A00002.hea"].labels == ("Atrial fibrillation",)
    assert found.unmatched == [(1, "A00001")]


def test_numbers_for_sex_are_not_guessed(match):
    facts = match("record,sex\na,1\nb,0", "a.csv", "b.csv").facts["a.csv"]
    assert (facts.sex, facts.columns) == (None, {"Sex as coded": 1})


@pytest.mark.parametrize(
    ("heading", "cells", "sexes"),
    [
        ("sexo", ["M", "H"], ["female", "male"]),
        ("sex", ["m", "Varón"], ["female", "male"]),
        ("Sexo (H/M)", ["M", "M"], ["female", "female"]),
        ("sexo", ["M", "F"], ["male", "female"]),
        ("sexo", ["M", "M"], [None, None]),
        ("sexo", ["M", "F", "H"], [None, "female", "male"]),
        ("Sex (M/F)", ["M", "F"], ["male", "female"]),
        ("Geschlecht", ["m", "w"], ["male", "female"]),
        ("Sex (1=female, 2=male)", ["1", "2"], ["female", "male"]),
        ("Sex (M=0, F=1)", ["1", "0"], ["female", "male"]),
    ],
)
def test_a_letter_for_sex_is_read_beside_the_others(read, heading, cells, sexes):
    assert [x.sex for x in read(heading, cells)[0]] == sexes


@pytest.mark.parametrize(
    ("heading", "cells", "years", "unread"),
    [
        ("age", ["24 y", "6 months", ">89", ""], [24, 0.5, None, None], 1),
        ("Age (months)", ["18", "2 years"], [1.5, 2], 0),
        ("age_weeks", ["26"], [0.498], 0),
        ("Age at ECG [years]", ["61,5"], [61.5], 0),
    ],
)
def test_an_age_has_the_unit_of_its_cell_or_heading(read, heading, cells, years, unread):
    facts, column = read(heading, cells)
    assert ([x.age_years for x in facts], column.unread_count) == (years, unread)


@pytest.mark.parametrize(
    ("heading", "cells", "values", "unread"),
    [
        ("Exercise time", ["7.5", "12"], [7.5, 12], 0),
        ("Time point", ["pre", "post", "Pre", "post", "pre"], ["pre", "post", "pre", "post", "pre"], 0),
        ("Number of episodes", ["3", "0"], [3, 0], 0),
        ("Birth weight", ["3200", "2900"], [3200, 2900], 0),
        ("LVEF", ["55%", "n.d."], [55, None], 0),
        ("BMI", ["#DIV/0!", "27.25"], [None, 27.25], 1),
        ("Troponin", ["<5", "12", "30"], [None, 12, 30], 1),
        ("Stage", ["3", "3b", "3", "3"], ["3", "3b", "3", "3"], 0),
        ("Time", ["10:30", "10:30"], [None, None], 0),
        ("Hospital number", ["4411", "4412"], [None, None], 0),
    ],
)
def test_a_column_is_kept_unless_it_may_identify_somebody(read, heading, cells, values, unread):
    facts, column = read(heading, cells)
    assert ([x.columns.get(heading) for x in facts], column.unread_count) == (values, unread)


@pytest.mark.parametrize(
    ("cells", "role", "labels"),
    [
        (["Heart failure, reduced EF", "Heart failure"], None, ("Heart failure, reduced EF",)),
        (["Hypertension, severe; smoker"], None, ("Hypertension, severe", "smoker")),
        (["Heart failure, type 2 diabetes", "Type 2 diabetes"], None, ("Heart failure", "type 2 diabetes")),
        (["Heart failure, atrial fibrillation"], None, ("Heart failure", "atrial fibrillation")),
        (["['Heart failure, reduced EF', 'smoker']"], None, ("Heart failure, reduced EF", "smoker")),
        (["treated", "Treated", "Treated"], None, ("Treated",)),
        (["Heart failure, old age"], "comma_labels", ("Heart failure", "old age")),
        (["a, b; c"], "one_label", ("a, b; c",)),
    ],
)
def test_labels_keep_their_own_commas_and_have_one_spelling(read, cells, role, labels):
    assert read("group", cells, role)[0][0].labels == labels


def test_chosen_roles_outweigh_guesses_and_are_described(match):
    text = "record,age,años,who,group,x,x\na,1,40,Roe,2,#REF!,4"
    found = match(text, "a.csv", roles={2: "age", 3: "category", 4: "left_out"})
    assert [(x.heading, x.role) for x in found.columns] == [
        *(("Age", "number"), ("Años", "age"), ("Who", "category"), ("Group", "left_out")),
        *(("X", "number"), ("X (2)", "number")),
    ]
    assert (found.facts["a.csv"].age_years, found.facts["a.csv"].labels) == (40, ())
    assert [x.code for x in found.describe_columns("t")] == ["label_columns_read", "label_cells_unread"]
    with pytest.raises(LatidoError) as refusal:
        match(text, "a.csv", roles={1: "age", 2: "age"})
    assert refusal.value.code == "label_role_repeated"


@pytest.mark.parametrize("top", ["Details,,Values,\nrecord,group,age,sex", "record,Clinical,,\n,group,age,sex"])
def test_headings_may_take_two_rows(match, top):
    found = match(f"{top}\nz,control group,1,F\na,x,40,F", "a.csv")
    assert (found.facts["a.csv"].labels, found.facts["a.csv"].age_years) == (("x",), 40)
    assert found.unmatched == [(3, "z")]


def test_a_row_for_another_folder_does_not_label_its_namesake(match):
    found = match("file,group\ncases/a.csv,x\ncontrols/a.csv,y", "controls/a.csv")
    assert (found.facts["controls/a.csv"].labels, found.unmatched) == (("y",), [(2, "cases/a.csv")])


def test_nothing_that_identifies_a_patient_is_kept(match):
    rows = [f"r{k},Doe{k // 2},Roe{k},4455667{k},1961-03-0{k // 2 + 1},H77{k // 2},arm {k % 2}" for k in range(4)]
    found = match("\n".join(["record,Last name,who,ref,seen,MRN,arm", *rows]), *(f"r{k}.csv" for k in range(4)))
    assert found.facts["r1.csv"].columns == {"Arm": "arm 1"}
    assert found.left_out == ["Last name", "Who", "Ref", "Seen"]
    assert "H77" not in repr(found)
    assert match("patient_id,group\nH1,x\nH2,y", "H1.csv").unmatched == [(3, "")]


def test_a_name_in_two_folders_needs_its_folder(match):
    found = match("file,group\nbefore/a,x\nafter/a.csv,y\na,z", "before/a.csv", "after/a.csv")
    assert {name: x.labels for name, x in found.facts.items()} == {"before/a.csv": ("x",), "after/a.csv": ("y",)}
    assert found.unmatched == [(4, "a")]


def test_several_rows_add_labels_and_cancel_what_they_dispute(match):
    facts = match("record,label,age,sex\na,x,40,F\na,y,50,F", "a.csv").facts["a.csv"]
    assert (facts.labels, facts.age_years, facts.sex) == (("x", "y"), None, "female")


@pytest.mark.parametrize(
    ("text", "code", "values"),
    [
        ("record\na", "label_table_one_column", {}),
        ("record,x\nb,1", "label_table_unmatched", {"example": "a"}),
        ("record,beat" + "\na,N" * 30, "label_table_of_beats", {}),
    ],
)
def test_a_table_that_does_not_fit_says_why(match, text, code, values):
    with pytest.raises(LatidoError) as refusal:
        match(text, "a.csv")
    assert (refusal.value.code, refusal.value.message.values) == (code, values)


def test_header_codes_become_the_names_that_findings_have(tmp_path):
    header = write_wfdb(tmp_path, "a", " Dx: 164889003,59118001,55827005", "Name: Jane Doe", "Rx: Unknown")
    assert read_header_labels(header) == (
        "Atrial fibrillation",
        "Right bundle branch block",
        "Left ventricular high voltage",
    )
    assert read_header_labels(write_wfdb(tmp_path, "b", "Dx: Unknown")) == read_header_labels(Path("a.csv")) == ()
    assert all(SNOMED[code] == kind.name for kind in FINDINGS for code in kind.snomed)
