"""Model cards: what training measured, kept as JSON beside each model. Their text is English data.

A card holds plain names and sentences, never class codes, so the page that draws it knows nothing of any one model.
"""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from services.errors import LatidoError
from services.inference.estimators import MODELS_DIR

CARD_SUFFIX = ".card.json"
CARD_ORDER = ("findings", "rhythm", "acm")
_DECIMALS = 4  # Finer than any interval on a card, and keeps the files small.


@dataclass(frozen=True)
class Estimate:
    """A figure with its 95% interval, where one was computed. An undefined figure is NaN."""

    value: float
    low: float | None = None
    high: float | None = None


Cell = Estimate | float | int | str | None


@dataclass(frozen=True)
class DataCredit:
    """A database, the people it is credited to, and its terms."""

    name: str
    credit: str
    terms: str


@dataclass(frozen=True)
class Headline:
    label: str
    estimate: Estimate


@dataclass(frozen=True)
class Table:
    """Rows whose first cell names them. `shipped_row` is the index of the shipped model in a comparison."""

    title: str
    columns: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]
    note: str = ""
    shipped_row: int | None = None
    folded: bool = False


@dataclass(frozen=True)
class Curves:
    """One class's ROC curve, and its calibration: mean predicted against observed share, in bins of `counts`."""

    name: str
    false_positive_rate: tuple[float, ...]
    sensitivity: tuple[float, ...]
    predicted: tuple[float, ...]
    observed: tuple[float, ...]
    counts: tuple[int, ...]


@dataclass(frozen=True)
class Card:
    """`split` says how records were held out; `shipped_fit` whether the shipped parameters then used them."""

    key: str
    title: str
    summary: str
    sources: tuple[DataCredit, ...]
    split: str
    shipped_fit: str
    headlines: tuple[Headline, ...]
    tables: tuple[Table, ...]
    curves: tuple[Curves, ...]
    limits: tuple[str, ...]
    decimals: int = 3  # Fewer for a model of few people.


def write_card(card: Card, folder: Path) -> Path:
    path = folder / f"{card.key}{CARD_SUFFIX}"
    folder.mkdir(parents=True, exist_ok=True)
    text = json.dumps(_round_numbers(asdict(card)), ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")
    return path


def read_card(path: Path) -> Card:
    try:
        return _parse_card(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise LatidoError(
            "card_unreadable",
            "The model card {file} cannot be read. Train that model again to rewrite it.",
            file=path.name,
        ) from error


def read_cards(folder: Path = MODELS_DIR) -> tuple[Card, ...]:
    """Every card in a folder of models, Latido's own three first."""
    cards = [read_card(path) for path in sorted(folder.glob(f"*{CARD_SUFFIX}"))]
    return tuple(sorted(cards, key=lambda card: (*CARD_ORDER, card.key).index(card.key)))


def _round_numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _round_numbers(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_round_numbers(item) for item in value]
    if hasattr(value, "item"):  # A NumPy scalar.
        value = value.item()
    if isinstance(value, float):
        return round(value, _DECIMALS) if math.isfinite(value) else None
    return value


def _parse_estimate(data: dict[str, Any]) -> Estimate:
    return Estimate(math.nan if data["value"] is None else data["value"], data["low"], data["high"])


def _parse_table(data: dict[str, Any]) -> Table:
    rows = tuple(tuple(_parse_estimate(x) if isinstance(x, dict) else x for x in row) for row in data["rows"])
    return Table(data["title"], tuple(data["columns"]), rows, data["note"], data["shipped_row"], data["folded"])


def _parse_card(data: dict[str, Any]) -> Card:
    parts: dict[str, Any] = {
        "sources": tuple(DataCredit(**source) for source in data["sources"]),
        "headlines": tuple(Headline(x["label"], _parse_estimate(x["estimate"])) for x in data["headlines"]),
        "tables": tuple(map(_parse_table, data["tables"])),
        "curves": tuple(Curves(x.pop("name"), **{key: tuple(x[key]) for key in x}) for x in data["curves"]),
        "limits": tuple(data["limits"]),
    }
    return Card(**data | parts)
