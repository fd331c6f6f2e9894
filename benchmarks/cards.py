"""The figures on the models' cards, as training measured them.

    python -m benchmarks.cards [findings|rhythm|acm] [--models DIR]

Nothing is measured again: `latido train` does that, and writes the cards.
"""

import argparse
import math
from pathlib import Path

from benchmarks.reporting import print_header, print_row
from services.inference.cards import CARD_ORDER, Card, Cell, Estimate, read_cards
from services.inference.estimators import MODELS_DIR


def format_cell(cell: Cell, decimals: int) -> str:
    """An estimate has its 95% interval in brackets. An undefined figure is empty."""
    if isinstance(cell, Estimate):
        value, low, high = (format_cell(x, decimals) for x in (cell.value, cell.low, cell.high))
        return f"{value} [{low}, {high}]" if low and high else value
    if isinstance(cell, float):
        return f"{cell:.{decimals}f}" if math.isfinite(cell) else ""
    return "" if cell is None else str(cell)


def print_card(card: Card) -> None:
    print(f"# {card.title}\n\n{card.split} {card.shipped_fit}\n")
    for headline in card.headlines:
        print(f"- {headline.label}: {format_cell(headline.estimate, card.decimals)}")
    for table in card.tables:
        print(f"\n## {table.title}")
        print_header(*table.columns)
        for row in table.rows:
            print_row(*(format_cell(cell, card.decimals) for cell in row))
        print(f"\n{table.note}")
    print("\n## Limits\n", *(f"- {limit}" for limit in card.limits), "", sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("key", nargs="?", choices=CARD_ORDER)
    parser.add_argument("--models", type=Path, default=MODELS_DIR, metavar="DIR")
    arguments = parser.parse_args()
    for card in read_cards(arguments.models):
        if arguments.key in (None, card.key):
            print_card(card)


if __name__ == "__main__":
    main()
