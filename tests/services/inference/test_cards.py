import math

import numpy as np
import pytest

from services.errors import LatidoError
from services.inference.cards import (
    Card,
    Curves,
    DataCredit,
    Estimate,
    Headline,
    Table,
    read_card,
    read_cards,
    write_card,
)


def make_card(key="rhythm", cell=0.5):
    return Card(
        key,
        "Título",
        "Summary",
        (DataCredit("Data", "Credit", "Terms"),),
        "Split",
        "Fit",
        (Headline("F1", Estimate(0.8, 0.75, 0.85)),),
        (Table("Table", ("Class", "n", "F1", "G"), (("Normal", 3, cell, None),), shipped_row=0),),
        (Curves("Normal", (0.0, 1.0), (0.0, 1.0), (0.5,), (0.25,), (12,)),),
        ("A limit.",),
    )


def test_a_card_reads_back_as_written(tmp_path):
    assert read_card(write_card(make_card(cell=np.float32(0.5)), tmp_path)) == make_card()


def test_an_undefined_figure_is_valid_json_and_stays_undefined(tmp_path):
    path = write_card(make_card(cell=Estimate(math.nan)), tmp_path)
    assert "NaN" not in path.read_text(encoding="utf-8")
    assert math.isnan(read_card(path).tables[0].rows[0][2].value)


def test_cards_come_in_the_order_of_the_page(tmp_path):
    for key in ("acm", "mine", "findings", "rhythm"):
        write_card(make_card(key), tmp_path)
    assert [card.key for card in read_cards(tmp_path)] == ["findings", "rhythm", "acm", "mine"]


@pytest.mark.parametrize("text", ["", "[]", '{"key": "acm"}'])
def test_a_broken_card_says_what_to_do(tmp_path, text):
    (tmp_path / "acm.card.json").write_text(text)
    with pytest.raises(LatidoError) as refusal:
        read_cards(tmp_path)
    assert (refusal.value.code, refusal.value.message.values["file"]) == ("card_unreadable", "acm.card.json")
