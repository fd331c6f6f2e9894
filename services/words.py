"""Phrases that messages share: counts, and where a detail of a record is given."""

import re


def count_words(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'s' * bool(count != 1)}"


def count_records(count: int) -> str:
    return count_words(count, "record")


def tell_where(flag: str) -> str:
    """For a message that may be read on a page, in a terminal or in JSON."""
    return f"(under Edit details, or with {flag})"


def drop_flags(message: object) -> str:
    """A message or an error for a page, where a flag is of no use."""
    return re.sub(r", or with --[a-z ]+(?=\))", "", str(message))
