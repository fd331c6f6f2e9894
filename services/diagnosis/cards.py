"""Where the released manual says that the model cards are. They are read by `services.inference.cards`."""

from services.inference.cards import CARD_ORDER, Card

__all__ = ["CARD_ORDER", "Card"]
