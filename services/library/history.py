"""A record's edits, step by step. Each step holds all the edits then, as times at the sampling rate of that moment."""

import json
import sqlite3
from collections.abc import Collection
from contextlib import closing
from dataclasses import replace

from services.edits import Edits
from services.errors import LatidoError
from services.leads import LIMB_LEADS

# Another sheet or variable of the file is another signal, so each has its own edits.
_PART = "json_extract(records.corrections, '$.part')"
OWN_STEPS = f"edits.record_id = records.id AND edits.part IS {_PART}"
LATEST_STEP = f"(SELECT max(step) FROM edits WHERE {OWN_STEPS})"
_NEED_NO_OTHER_LEAD = {"I", "aVF"}  # exchanged arms invert the one and leave the other


def parse_edits(text: str | None, made_at_hz: float, rate_hz: float | None) -> Edits:
    """A step's edits, on the same samples at another rate."""
    edits = Edits.from_json(json.loads(text)) if text else Edits()
    if not edits or not rate_hz or rate_hz == made_at_hz:
        return edits
    scale = made_at_hz / rate_hz
    return replace(
        edits,
        added_s=tuple(time * scale for time in edits.added_s),
        deleted_s=tuple(time * scale for time in edits.deleted_s),
        boundaries=tuple((name, time and time * scale) for name, time in edits.boundaries),
    )


def check_edits(edits: Edits, leads: Collection[str]) -> None:
    """Refuse edits and leads with which a record would not open."""
    limb = set(leads) & set(LIMB_LEADS)
    if edits.arms_swapped and len(limb) == 1 and not limb <= _NEED_NO_OTHER_LEAD:
        raise LatidoError(
            "arm_correction_needs_leads",
            "Correcting for exchanged arm electrodes needs two limb leads. Keep two, or do without that correction.",
        )


def add_step(connection: sqlite3.Connection, record_id: str, rate_hz: float | None, edits: Edits) -> None:
    connection.execute(
        f"INSERT INTO edits (record_id, part, rate_hz, edits) SELECT id, {_PART}, ?, ? FROM records WHERE id = ?",
        (rate_hz, json.dumps(edits.to_json()), record_id),
    )


def find_undoable(connection: sqlite3.Connection, record_id: str) -> int | None:
    """The last step that changed a beat or a boundary. One that only corrected the arms is passed over."""
    query = f"SELECT step, rate_hz, edits FROM records JOIN edits ON {OWN_STEPS} WHERE id = ? ORDER BY step DESC"
    with closing(connection.execute(query, (record_id,))) as rows:
        row = rows.fetchone()
        while row:
            step, made_at_hz, text = row
            row = rows.fetchone()
            earlier = parse_edits(row["edits"], row["rate_hz"], made_at_hz) if row else Edits()
            edits = parse_edits(text, made_at_hz, made_at_hz)
            if edits != replace(earlier, arms_swapped=edits.arms_swapped):
                return step
    return None


def remove_steps(connection: sqlite3.Connection, record_id: str, first_step: int) -> None:
    steps = f"SELECT step FROM records JOIN edits ON {OWN_STEPS} WHERE id = ? AND step >= ?"
    connection.execute(f"DELETE FROM edits WHERE step IN ({steps})", (record_id, first_step))
