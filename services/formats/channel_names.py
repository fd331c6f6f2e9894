"""What a channel's label says: its unit, whether it is an ECG, and whether it may be shown.

People head a column with a patient's name or number, so a label is shown only if all its words are known.
"""

import re
from functools import lru_cache

from services.formats.options import COUNTS, MV_PER_UNIT, standard_unit
from services.leads import LEAD_WORD, LONGEST_LABEL, standard_name
from services.messages import Message

# What a channel holds if it is no ECG.
PRESSURE = Message("pressure_channel", "blood pressure")
BEAT_SERIES = Message("beat_series_channel", "a series of heart rates or RR intervals")
BEAT_TABLE = Message("beat_table_channel", "a table of separate beats or features")
OTHER_SIGNAL = Message("other_signal_channel", "another kind of signal")
METADATA = Message("metadata_channel", "notes on the samples")
LOOSELY_USED = (BEAT_SERIES, BEAT_TABLE)  # people head an ECG with "heartrate" or "QRS", too

# Sensors that an ECG recorder carries as well, so that their channels may have "ECG" in their names.
_OTHER_SENSOR = re.compile(
    r"resp|rsp|respiration|respiratory|breath(ing)?|pleth(ysmogra\w+)?|ppg|bvp|s[ap]o|temp|temperature"
    r"|acc[xyz]?|accel(erometer|eration|[xyz])?|gyro?(scope|[xyz])?|mag(netometer|[xyz])?|[ag][xyz]"
)
_KINDS = {
    PRESSURE: r"[ains]?bp|dbp|nibp|art|arterial|pap|cvp|icp|pressure|presi[oó]n|(blut)?druck|(sys|dia)stolic|mmhg|kpa",
    BEAT_SERIES: r"hr|hrv|bpm|rri?|ibi|nni?|heartrate|rate|pulse?|intervals?|herzfrequenz",
    BEAT_TABLE: r"qrs|qtc?|peaks?|onsets?|offsets?",
    OTHER_SIGNAL: rf"{_OTHER_SENSOR.pattern}|e[emo]g|eda|gsr|mg|ohms?|chin|snore|flow|airflow|thor|thorax|abdo|abdomen"
    r"|co|pcg|conductance",
    METADATA: r"id|mrn|dob|birth|age|sex|label|class|target|annotations?|marker|events?|trigger|status|quality|flag"
    r"|batt(ery)?|fs|phase|off|lo",
}
_KIND_WORDS = {kind: re.compile(words) for kind, words in _KINDS.items()}
_ECG = re.compile(r"e[ck]g|экг|心电|心電", re.IGNORECASE)
_SCALP = re.compile(
    r"(?i)(eeg )?((fp[12z]|f[3478z]|[cpo]z|p[3478]|t[3-8])([-:_ ]\w{1,4})?|(o[12]|c[34])[-:](a[12]|m[12]|ref))"
)
_MONITOR_LEAD = re.compile(r"(?i)(?:(?:e[ck]g|lead)[ _-]*)*(v|mcl[1-6]?|c[mcs]5)|.*(?<![a-z])(vx)-rl(?![a-z]).*")
_OTHER_UNIT = re.compile(r"mm ?hg|bpm|(?<![a-z])mg|[(\[](g|m/s.*|deg.*)[)\]]")
_PLAIN_WORD = re.compile(
    rf"[a-z]|i+|av[rlf]|mli*|e[ck]g(bit)?|экг|{LEAD_WORD}|ch|chn|chan|channel|[ck]anal|col|column|port|in|input|out|output"
    r"|sig|signal|se[nñ]al|sinal|segnale|val|values?|valor|valeur|valore|wert|messwert|data|datos|samples?|reading|trace"
    r"|wave|waveform|amp|amplitude?|ampiezza|voltage|voltaje|tension|spannung|potential|raw|clean|cleaned|filt|filtered"
    r"|noisy|denoised|original|analog|sensor|heart|blood|cardiac|chest|strap|patch|limb|mod|modified|la|ra|ll|rl|es|as|ai"
    r"|cm|cc|cs|mcl|vx|exg|noise|ms|hz|ad|sheet|rest|exercise"
)


def split_words(label: str) -> list[str]:
    """The runs of letters in lower case, also where capitals join them, as in HeartRate."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label[: 2 * LONGEST_LABEL]).lower())


def find_unit(label: str) -> str:
    """The unit of voltage, or counts, in a label such as "II (mV)" or "ecg_uv"; else ""."""
    words = re.split(r"[\s_/()\[\],:-]+", label[:LONGEST_LABEL])
    # A V on its own is a chest lead, and in "16 bit" or "ADC (mV)" the counts are not the unit.
    units = [standard_unit(word) for word in words if words != ["V"] and word.lower() != "bit"]
    return next((unit for unit in (*MV_PER_UNIT, COUNTS) if unit in units), "")


def is_called_ecg(label: str) -> bool:
    return _ECG.search(label) is not None


def find_monitor_lead(label: str) -> str | None:
    """The name of a lead that has no place among the standard ones, such as a bedside monitor's V or MCL1."""
    match = _MONITOR_LEAD.fullmatch(label[:LONGEST_LABEL])
    return (match[1].upper() if match[1] else "Vx-RL") if match else None


def names_other_sensor(label: str) -> bool:
    return any(map(_OTHER_SENSOR.fullmatch, split_words(label)))


def names_scalp(label: str) -> bool:
    """Whether a label is an electrode of an EEG's 10-20 system, other than C3 and C4, which are also chest leads."""
    return _SCALP.fullmatch(label[:LONGEST_LABEL].strip(". ")) is not None


@lru_cache(maxsize=1024)
def suggests_eeg(label: str) -> bool:
    """Whether a channel comes from the head, so that a C3 or C4 beside it does too."""
    return names_scalp(label) or label.upper() == "O1" or not {"eeg", "eog"}.isdisjoint(split_words(label))


@lru_cache(maxsize=1024)
def find_other_kind(label: str, unit: str) -> Message | None:
    """What a channel holds, if its label or unit says that this is no ECG."""
    if names_scalp(label):
        return OTHER_SIGNAL
    foreign_unit = unit not in {"", COUNTS, *MV_PER_UNIT}
    if standard_name(label) and not foreign_unit and not _OTHER_UNIT.search(label.lower()):
        return None
    words = split_words(f"{label} {unit}".replace("mmHg", "mmhg"))
    kinds = [kind for kind, known in _KIND_WORDS.items() if any(map(known.fullmatch, words))]
    if is_called_ecg(label) and not foreign_unit:
        return next((kind for kind in kinds if kind is not OTHER_SIGNAL), None)
    return next(iter(kinds), OTHER_SIGNAL if foreign_unit or standard_name(label) else None)


def is_ecg_heading(label: str) -> bool:
    """Whether a column's name is that of a lead or an ECG channel, unlike "ecg_id" or "ecg_file"."""
    called = is_called_ecg(label) and is_plain(label) and find_other_kind(label, "") is None
    return called or standard_name(label) is not None


def is_plain(label: str) -> bool:
    """Whether a label is made only of words for channels and of small numbers, and so names nobody."""
    numbers = re.findall(r"\d+", label.replace("8232", ""))  # the AD8232 is the hobbyist's ECG amplifier
    words = split_words(label.replace("mmHg", "mmhg"))
    return (
        bool(words)
        and re.fullmatch(r"[\w .+/#()\[\]-]{1,40}", label) is not None
        and len(numbers) <= 2
        and all(len(number) <= 2 for number in numbers)
        and all(map(_is_known, words))
    )


def _is_known(word: str) -> bool:
    return bool(
        _PLAIN_WORD.fullmatch(word)
        or standard_unit(word) in {*MV_PER_UNIT, COUNTS}
        or any(known.fullmatch(word) for known in _KIND_WORDS.values())
    )
