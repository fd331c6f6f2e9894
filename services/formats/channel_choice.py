"""Which of a file's channels are ECG leads, judged by their labels together and by what the user asked for."""

import re
from collections import defaultdict
from collections.abc import Sequence

from services.errors import UnreadableFileError
from services.formats.channel_names import (
    LOOSELY_USED,
    METADATA,
    OTHER_SIGNAL,
    find_monitor_lead,
    find_other_kind,
    is_called_ecg,
    is_plain,
    names_other_sensor,
    suggests_eeg,
)
from services.formats.options import COUNTS, MV_PER_UNIT, ReadOptions
from services.leads import FRANK_LEADS, LIMB_LEADS, is_loose_name, number_channels, standard_name
from services.messages import N_, Message, counted

LISTED_LABELS = 12
LAST_LEAD_NUMBER = {"c": 9, "d": 3}  # C1 to C9 and D1 to D3 may be leads; a series that runs on is only numbered
LEAST_CAP_BUNDLE = 16  # BioSemi's caps number their electrodes in bundles of 16 or 32: A1, A2, … B1, …
_NUMBERED = re.compile(r"([a-h])(\d{1,3})", re.IGNORECASE)
_ELECTRODE = re.compile(r"(fp|af|f[ct]?|cp?|tp?|po?|o)(\d\d?|z)\.*", re.IGNORECASE)  # of the 10-10 system
_INSIST = Message("name_to_insist", "If it is an ECG, name its leads with --leads.")


def pick_ecg_channels(labels: Sequence[str], units: Sequence[str], options: ReadOptions) -> list[int]:
    """Named leads if there are any, else channels called ECG, else whatever may be a voltage; and those asked for.

    Failing all those, a heading such as "heartrate" leaves it to the signal, which `build_record` looks at.
    """
    kinds, names = find_kinds(labels, units), name_channels(labels, units)
    everything, asked = list(range(len(labels))), options.leads or ()
    usable = [k for k in everything if kinds[k] is None]
    signals = [k for k in everything if kinds[k] is not METADATA]
    if not signals:
        return everything
    kept = _pick_leads(labels, units, names, usable, len(asked))
    if asked and not set(asked) <= set(labels) and renames_channels(labels, [names[k] for k in kept], asked):
        called_ecg = [k for k in usable if is_called_ecg(labels[k])]
        if set(asked) <= set(number_channels(len(labels))) and any(names[k] for k in kept):
            return called_ecg or usable
        for channels in (kept, called_ecg, everything, usable, signals):
            if len(channels) == len(asked):
                return channels
    lacking = set(asked) - {names[k] for k in kept}
    if options.stored:  # it may have been accepted with a lead that the other labels speak against
        names = [standard_name(label) for label in labels]
    wanted = [k for k in everything if labels[k] in asked or names[k] in lacking]
    if kept or wanted:
        return sorted({*kept, *wanted})
    if options.unit == COUNTS or any(kind in LOOSELY_USED for kind in kinds):
        return signals
    if options.stored:
        return everything
    raise UnreadableFileError(explain_no_ecg(labels, units))


def find_kinds(labels: Sequence[str], units: Sequence[str]) -> list[Message | None]:
    """What each channel holds if it is no ECG. Among electrodes of the head, C3 is one of them."""
    on_head = any(map(suggests_eeg, labels))
    has_cap = sum(len(numbers) >= LEAST_CAP_BUNDLE for numbers in _list_series(labels).values()) > 1

    def is_electrode(label: str) -> bool:
        if on_head and (_ELECTRODE.fullmatch(label) or (label.lower().startswith("c") and standard_name(label))):
            return True
        return has_cap and _NUMBERED.fullmatch(label) is not None

    return [
        OTHER_SIGNAL if is_electrode(x) else find_other_kind(x, unit) for x, unit in zip(labels, units, strict=True)
    ]


def name_channels(labels: Sequence[str], units: Sequence[str]) -> list[str | None]:
    """Each label's standard name, except for loose ones that the other labels speak against."""
    last = {letter: max(numbers) for letter, numbers in _list_series(labels).items()}
    runs_on = any(last.get(letter, 0) > number for letter, number in LAST_LEAD_NUMBER.items())
    names = [None if runs_on and _NUMBERED.fullmatch(label) else standard_name(label) for label in labels]
    pairs = list(zip(names, units, strict=True))
    return [
        None if pairs.count(pair) > 1 and is_loose_name(x) else pair[0] for x, pair in zip(labels, pairs, strict=True)
    ]


def renames_channels(labels: Sequence[str], names: Sequence[str | None], asked: Sequence[str]) -> bool:
    """Whether the user's list may name the channels: no label is surely a lead's, and it asks for no name found."""
    if any(standard_name(x) in names and not is_loose_name(x) for x in labels if standard_name(x)):
        return False
    offered = {*names, *filter(None, map(find_monitor_lead, labels))} if any(names) else set()
    if len(offered.intersection(LIMB_LEADS)) > 1:
        offered.update(LIMB_LEADS)
    return not {standard_name(lead) or lead for lead in asked} <= offered


def explain_no_ecg(labels: Sequence[str], units: Sequence[str]) -> Message:
    kind = next(x for x in find_kinds(labels, units) if x not in (None, METADATA))
    pairs = zip(labels, units, strict=True)
    held = [N_("{label} in {unit}", label=x, unit=unit) if x and unit else x or unit for x, unit in pairs]
    if shown := list_labels(list(filter(is_plain, held))):
        return Message(
            "no_ecg_channel",
            "This looks like {kind} ({labels}), not an ECG. Choose a file with ECG leads. {remedy}",
            kind=kind,
            labels=shown,
            remedy=_INSIST,
        )
    return Message(
        "no_ecg_signal",
        "This looks like {kind}, not an ECG. Choose a file with ECG leads. {remedy}",
        kind=kind,
        remedy=_INSIST,
    )


def list_labels(labels: Sequence[str]) -> list[str]:
    """The first labels that name nobody, then a count of the rest."""
    shown = [label for label in labels if is_plain(label)][:LISTED_LABELS]
    if rest := len(labels) - len(shown):
        shown.append(counted("other_channels", "{count:,} other channel", "{count:,} other channels", count=rest))
    return shown


def _pick_leads(
    labels: Sequence[str], units: Sequence[str], names: Sequence[str | None], usable: list[int], asked_count: int
) -> list[int]:
    named = [k for k in usable if names[k]]
    called_ecg = [k for k in usable if is_called_ecg(labels[k])]
    # X, Y and Z beside a channel called ECG are an accelerometer's axes, not Frank leads.
    if called_ecg and all(names[k] in FRANK_LEADS for k in named):
        named = []
    kept = sorted({*named, *(k for k in called_ecg if not names_other_sensor(labels[k]))}) or called_ecg or usable
    if asked_count == len(kept) and not named:
        return kept
    kept = sorted({*kept, *(k for k in usable if find_monitor_lead(labels[k]) and (named or labels[k].upper() != "V"))})
    if converted := {names[k] for k in kept if units[k] in MV_PER_UNIT}:  # counts are the same signal before conversion
        kept = [k for k in kept if units[k] != COUNTS or (names[k] and names[k] not in converted)]
    return kept


def _list_series(labels: Sequence[str]) -> dict[str, list[int]]:
    """The numbers that follow each letter, in labels such as A1."""
    series = defaultdict(list)
    for match in filter(None, map(_NUMBERED.fullmatch, labels)):
        series[match[1].lower()].append(int(match[2]))
    return series
