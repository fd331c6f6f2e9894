"""Changing the names, tags, notes and cohorts of records. None of it changes a result."""

import json
import re
from collections.abc import Iterable
from typing import Literal

from services.errors import LatidoError
from services.library.entry import find_entry
from services.library.members import dissolve, join_by_hand
from services.library.store import Library
from services.messages import Message

MOST_NAME_CHARACTERS = 200
MOST_TAGS = 50
MOST_NOTE_CHARACTERS = 10_000
_BAD_NAME = {
    "record": Message(
        "bad_record_name", "A record's name must have 1 to {most} characters.", most=MOST_NAME_CHARACTERS
    ),
    "cohort": Message(
        "bad_cohort_name", "A cohort's name must have 1 to {most} characters.", most=MOST_NAME_CHARACTERS
    ),
    "tag": Message("bad_tag_name", "A tag's name must have 1 to {most} characters.", most=MOST_NAME_CHARACTERS),
}
_NOTE_TOO_LONG = Message("note_too_long", "A note can have {most:,} characters. Shorten it.", most=MOST_NOTE_CHARACTERS)


def check_name(text: str, kind: Literal["record", "cohort", "tag"]) -> str:
    """Put a name on one line and check its length. Any sign is allowed: it never becomes a path or a query."""
    name = " ".join(re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", " ", str(text)).split())
    if not 0 < len(name) <= MOST_NAME_CHARACTERS:
        raise LatidoError(_BAD_NAME[kind])
    return name


def parse_tags(text: str) -> list[str]:
    return _check_tags(check_name(tag, "tag") for tag in str(text).split(",") if tag.strip())


def annotate(library: Library, record_id: str, name: str, tags: Iterable[str], note: str) -> None:
    """Replace a record's name, tags and note. Its file keeps the name that it came with."""
    if len(note) > MOST_NOTE_CHARACTERS:
        raise LatidoError(_NOTE_TOO_LONG)
    values = (check_name(name, "record"), json.dumps(_check_tags(tags)), note.strip().encode(errors="replace").decode())
    with library.change() as connection:
        entry = find_entry(connection, record_id)
        connection.execute("UPDATE records SET name = ?, tags = ?, note = ? WHERE id = ?", (*values, entry.id))


def add_tags(library: Library, record_ids: Iterable[str], tags: Iterable[str]) -> None:
    added = list(tags)
    with library.change() as connection:
        for record_id in record_ids:
            for (text,) in connection.execute("SELECT tags FROM records WHERE id = ?", (record_id,)).fetchall():
                both = json.dumps(_check_tags([*json.loads(text), *added]))
                connection.execute("UPDATE records SET tags = ? WHERE id = ?", (both, record_id))


def add_to_cohort(library: Library, record_ids: Iterable[str], cohort: str) -> None:
    """Add records to a cohort, which exists as long as it has any. A record may be in several."""
    name = check_name(cohort, "cohort")
    with library.change() as connection:
        join_by_hand(connection, name, record_ids)


def dissolve_cohort(library: Library, cohort: str) -> None:
    with library.change() as connection:
        dissolve(connection, cohort)


def rename_cohort(library: Library, cohort: str, new_name: str) -> str:
    name = check_name(new_name, "cohort")
    with library.change() as connection:
        if name != cohort and connection.execute("SELECT 1 FROM members WHERE cohort = ?", (name,)).fetchone():
            raise LatidoError("cohort_exists", "There is a cohort “{name}” already. Choose another name.", name=name)
        connection.execute("UPDATE members SET cohort = ? WHERE cohort = ?", (name, cohort))
    return name


def _check_tags(tags: Iterable[str]) -> list[str]:
    different = list(dict.fromkeys(tags))
    if len(different) > MOST_TAGS:
        raise LatidoError("too_many_tags", "A record can have {most} tags. Remove some.", most=MOST_TAGS)
    return different
