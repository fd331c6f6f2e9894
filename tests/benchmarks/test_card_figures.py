import math

import pytest

from benchmarks.cards import format_cell, print_card
from services.inference.cards import Estimate, read_cards


@pytest.mark.parametrize(
    ("cell", "text"),
    [(Estimate(0.5, 0.0, 0.756), "0.50 [0.00, 0.76]"), (Estimate(0.5), "0.50"), (Estimate(math.nan), ""), (87, "87")],
)
def test_a_cell_shows_its_interval_where_it_has_one(cell, text):
    assert format_cell(cell, 2) == text


def test_every_row_of_a_shipped_card_is_printed(capsys):
    card = read_cards()[0]
    print_card(card)
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    assert len(lines) == sum(2 + len(table.rows) for table in card.tables)
