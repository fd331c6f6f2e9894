import io
import unicodedata
from dataclasses import replace

import pypdf
import pytest
from fontTools.ttLib import TTFont
from reportlab.pdfbase import pdfmetrics

from components.report import NAME_SPELLED, describe_reading, lettering, write_report
from components.report.lettering import BOLD, REGULAR, set_text
from services.analysis import Analysis
from tests.synthetic import synthetic_record


@pytest.fixture(autouse=True)
def no_fonts_but_ours(monkeypatch):
    monkeypatch.setattr(lettering, "FONT_FOLDERS", ())
    lettering.register_fonts()


def read_report(record):
    write_report(Analysis(record), file := io.BytesIO())
    pdf = pypdf.PdfReader(file)
    return " ".join(pdf.pages[0].extract_text().split()), pdf.metadata.title


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("Sen\u0303ora Żółć Иванов", "Señora Żółć Иванов"),
        ("ecg שרה 12.5 (לב) rest", "ecg (בל) 12.5 הרש rest"),
        ("שָׂרָה_03", "03_הרש"),
        ("\u202eabc\x07", "abc"),
        ("张伟_2", "[U+5F20 U+4F1F]_2"),
        ("김민수 たなか", "[gim-min-su] [ta-na-ka]"),
    ],
)
def test_text_is_set_from_left_to_right_in_letters_that_the_font_has(name, printed):
    assert set_text(name, BOLD) == [(printed, BOLD)]


def test_arabic_letters_are_joined():
    ((printed, _font),) = set_text("سلام محمد", BOLD)
    assert [unicodedata.name(x).split(maxsplit=2)[-1].removesuffix(" FORM") for x in reversed(printed)] == [
        *("SEEN INITIAL", "LAM WITH ALEF FINAL", "MEEM ISOLATED", "SPACE"),
        *("MEEM INITIAL", "HAH MEDIAL", "MEEM MEDIAL", "DAL FINAL"),
    ]


def test_a_name_without_a_font_is_spelled_whole_and_explained():
    text, title = read_report(replace(synthetic_record(), name="欧阳张伟_2024_0117"))
    assert "[U+6B27 U+9633 U+5F20 U+4F1F]_2024_0117" in text
    assert NAME_SPELLED in text
    assert title.endswith("欧阳张伟_2024_0117")


def test_an_installed_font_prints_a_chinese_name_and_warning(tmp_path, monkeypatch):
    font = TTFont(pdfmetrics.getFont(REGULAR).face.filename)
    for table in font["cmap"].tables:
        table.cmap |= {ord("张"): "A", ord("伟"): "B"} if table.isUnicode() else {}
    font["name"].removeNames(nameID=6)
    font["name"].setName("StandIn", 6, 3, 1, 0x409)
    font.save(tmp_path / "simsun.ttc")
    (tmp_path / "msyh.ttc").write_bytes(b"damaged")
    monkeypatch.setattr(lettering, "FONT_FOLDERS", (tmp_path,))
    text, _title = read_report(replace(synthetic_record(), name="张伟", warnings=("伟张",)))
    assert "张伟" in text
    assert "伟张" in text
    assert NAME_SPELLED not in text


def test_the_report_says_which_reading_it_holds():
    record = synthetic_record().keep_leads(["II", "V1"])
    reading = describe_reading(record)
    assert reading.values == {"length": "10 s", "leads": ("II", "V1")}
    assert reading in read_report(record)[0]
