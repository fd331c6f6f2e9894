"""Phrases that messages share: counts, and where a detail of a record is given."""


def count_words(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'s' * bool(count != 1)}"


def count_records(count: int) -> str:
    return count_words(count, "record")
