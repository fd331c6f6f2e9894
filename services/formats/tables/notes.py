"""What the lines above a table say about it: rate, unit, leads, age, sex and a watch's time. Nothing else is kept."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count, takewhile

from services.formats.channel_names import find_unit
from services.formats.options import MV_PER_UNIT, parse_decimal, standard_unit
from services.formats.patient import Demographics, parse_age, parse_sex, parse_timestamp
from services.leads import LEAD_WORD, is_inverted, standard_name
from services.record import MIN_RATE_HZ

LONGEST_NOTE = 400
WATCH_RATES_HZ = (480, 540)  # an Apple Watch aims at 512 Hz, and writes what its clock achieved
STEP_RANGE_MV = (1e-9, 1e3)  # of one count: no converter is finer or coarser
USUAL_RATES_HZ = (100, 125, 128, 200, 250, 256, 300, 360, 400, 500, 512, 1000, 1024, 2000, 2048)
LOWEST_BARE_RATE_HZ = 100.0  # a frequency that is not called a rate, and is lower, is the mains or a filter's
_VALUE = r"(\d+(?:[.,]\d+)?(?:e-?\d+)?)"
_HERTZ = r"hz\b|hert[zs]|herci?|гц|герц|赫|ヘルツ|헤르츠|هرتز|הרץ|เฮิรตซ์|हर्ट्ज|χερτζ|sps\b|samples? ?(?:/|per )s"
_RATE_WORD = (
    r"sampl\w*[ _-]*(?:rate|freq)|\bfs(?![a-z])|\bs_?(?:rate|freq)|\brate_hz|abtast|messrate|muestreo"
    r"|[ée]chantillonnage|campionamento|amostragem|дискретизации|采样[速频]?率|サンプリング"
)
_NAMED_RATE = re.compile(rf"(?:{_RATE_WORD})\D{{0,20}}{_VALUE}")
_BARE_RATE = re.compile(rf"(?<![\d.~-])(?<!- )(?<!to ){_VALUE} ?k?(?:{_HERTZ})")
_FILTER = re.compile(r"filt|pass|notch|mains|band|cut|[hl]pf|фильтр|滤波")
_INTERVAL = re.compile(rf"(?:sampl\w*[ _]*(?:interval|period)|^interval|\bdt\b)[^.]{{0,40}}?{_VALUE} ?([mu]?)s")
_TIME_PER_SAMPLE = re.compile(rf"{_VALUE} ?([mu]?)s(?:ec)?/sample")
_COUNT = r"(?:(?:adc|a/d|ad) ?)?(?:lsb|bit|count|unit|digit|adu|step|adc)s?"
_PER = r" ?(?:/|per) ?"
_IS = r"[)\]]? ?[:=,;\t| ]+"
_ONE_VALUE = rf"(?P<value>{_VALUE})(?:[,;\t| ]+(?P=value))*$"  # once, or the same for each column
_VOLTAGE_PER_STEP = (
    re.compile(rf"(?P<value>{_VALUE}) ?(?P<prefix>[mun]?)v{_PER}{_COUNT}"),
    re.compile(rf"\b(?P<prefix>[mun]?)v{_PER}{_COUNT}{_IS}{_ONE_VALUE}"),
    re.compile(rf"(?:^lsb|\b1 {_COUNT}){_IS}(?P<value>{_VALUE}) ?(?P<prefix>[mun]?)v\b"),
    re.compile(rf"^lsb ?[(\[](?P<prefix>[mun]?)v{_IS}{_ONE_VALUE}"),
)
_STEPS_PER_VOLTAGE = (
    re.compile(rf"(?P<value>{_VALUE}) ?(?:{_COUNT}|(?={_PER}mv)){_PER}(?P<prefix>[mu]?)v"),
    re.compile(rf"\b{_COUNT}{_PER}(?P<prefix>[mu]?)v{_IS}{_ONE_VALUE}"),
    re.compile(rf"(?<![\d.,])1 ?(?P<prefix>m)v ?= ?(?P<value>{_VALUE}) ?{_COUNT}"),
)
_RANGE = re.compile(rf"range\W*?(?:±|\+/?-) ?{_VALUE} ?([mu])v\b")  # one in volts is the converter's, after a gain
_BITS = re.compile(r"\b([12]\d|8)[ -]?bits?\b|\bbits[:=,;\t| ]+([12]\d|8)$")
_VOLT_PREFIXES = {"milli": "m", "micro": "u", "nano": "n", None: ""}
_STEP_IN_BRACKETS = re.compile(rf"[(\[][x*×]? ?{_VALUE} ?([mun])v[)\]]")
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9}


@dataclass(frozen=True)
class Notes:
    """`step_mv` is the voltage of one count, where the file gives its gain.

    `bare_rate_hz` is a usual rate that stands alone above the table, with no word to say what it is.
    """

    rate_hz: float | None
    unit: str
    step_mv: float | None
    leads: tuple[str, ...]
    demographics: Demographics
    from_watch: bool = False
    bare_rate_hz: float | None = None


def read_notes(lines: Sequence[str]) -> Notes:
    """From lines such as "# Sampling rate: 500 Hz" or "Einheit;µV", in any language where their values are plain."""
    notes = [_simplify(line) for line in lines]
    if (device := next((k for k, x in enumerate(notes) if re.search(r"\bwatch\d+[,;\t]\d", x)), None)) is not None:
        rate_hz, unit = _find_watch_rate(notes[device + 1 :]), _find_unit(notes[device:]) or "uV"
        # In any language, the recording's is the only date that comes with a time.
        moments = (parse_timestamp(re.split("[,;\t]", note)[-1]) for note in notes)
        demographics = Demographics(recorded_at=next(filter(None, moments), None))
        return Notes(rate_hz, unit, None, ("I",), demographics, from_watch=True)
    step_mv = next(filter(None, map(_find_gain, notes)), None) or _find_range_step(notes)
    demographics = Demographics(_find_age(notes), parse_sex(_find_value("sex|gender|geschlecht|sexo|sexe", notes)))
    bare_hz = next((float(x) for x in USUAL_RATES_HZ if notes[:1] == [str(x)]), None)
    return Notes(_find_rate(notes), _find_unit(notes), step_mv, _find_leads(notes), demographics, bare_rate_hz=bare_hz)


@lru_cache(maxsize=256)
def find_step_mv(label: str) -> float | None:
    """The voltage of one count, from a heading such as "II (0.01 mV)" or "4.88 µV/LSB"."""
    text = _simplify(label) if "v" in label.lower() else ""
    match = _STEP_IN_BRACKETS.search(text)
    return parse_decimal(match[1]) * _PREFIXES[match[2]] * 1e3 if match else _find_gain(text)


def _simplify(line: str) -> str:
    text = unicodedata.normalize("NFKC", line[:LONGEST_NOTE]).lower().replace("μ", "u")
    return re.sub(" +", " ", re.sub("[\"']", "", text)).strip("#%/ ,;\t|")


def _find_value(key: str, notes: Sequence[str]) -> str:
    """What follows a key, as in "Age: 63" or "Lead,Lead I"."""
    matches = (re.fullmatch(rf"(?:{key}) ?[:=,;\t|][:=,;\t| ]*(.+)", note) for note in notes)
    return next((match[1] for match in matches if match), "")


def _find_leads(notes: Sequence[str]) -> tuple[str, ...]:
    """From "Leads: I, II", or from a line such as "Channel 1: II" for each."""
    labels = re.split(r" ?[,;\t] ?", _find_value(f"{LEAD_WORD}|channels?", notes))
    if not all(map(standard_name, labels)):
        labels = list(takewhile(bool, (_find_value(f"(?:channel|ch|column) ?{k}", notes) for k in count(1))))
    names = [f"{'-' * is_inverted(x)}{name}" for x in labels if (name := standard_name(x))]
    return tuple(names) if len(names) == len(labels) else ()


def _find_age(notes: Sequence[str]) -> float | None:
    """From "Age: 18 months" or "Age (months): 18"."""
    matches = (
        re.fullmatch(r"(?:age|alter|edad|âge)(?:[ _(\[]+(?:in )?(\w+)[)\]]?)? ?[:=,;\t|][:=,;\t| ]*(.+)", x)
        for x in notes
    )
    return next((parse_age(f"{match[2]} {match[1] or ''}") for match in matches if match), None)


def _find_unit(notes: Sequence[str]) -> str:
    for note in notes:
        key, _, value = re.sub(r" ?[:=,;\t|]+ ?", "\n", note, count=1).partition("\n")
        if re.search(r"\d ?[mu]?v\b|/ ?mv", note):  # a range, a calibration pulse or a gain
            continue
        if standard_unit(value) in MV_PER_UNIT and value != "v":
            return standard_unit(value)
        if match := re.search(
            r"(?:\bunits?|_units?|einheit|unidad|unité|amplitudes?|values)(?: in|[ :=,;\t|])+(\S+)", note
        ):
            if unit := find_unit(match[1].strip(".;")):
                return unit
        elif not value and (match := re.search(r"(?:\bin |[(\[])([mu]v|m\w+volts?)\b", key)):
            return find_unit(match[1])
    return ""


def _find_gain(note: str) -> float | None:
    """The voltage of one count, from a gain with its unit before or after it: "200 adu/mV", "Gain (digit/mV): 200"."""
    note = re.sub(r"(milli|micro|nano)?volts?\b", lambda match: f"{_VOLT_PREFIXES[match[1]]}v", note)
    for pattern in (*_VOLTAGE_PER_STEP, *_STEPS_PER_VOLTAGE):
        if (match := pattern.search(note)) and (value := parse_decimal(match["value"])):
            unit_mv = _PREFIXES[match["prefix"]] * 1e3
            step_mv = unit_mv / value if pattern in _STEPS_PER_VOLTAGE else value * unit_mv
            return step_mv if STEP_RANGE_MV[0] <= step_mv <= STEP_RANGE_MV[1] else None
    return None


def _find_range_step(notes: Sequence[str]) -> float | None:
    """The voltage of one count, from "Range: ±5 mV" with "Resolution: 16 bit"."""
    span, bits = (next(filter(None, map(pattern.search, notes)), None) for pattern in (_RANGE, _BITS))
    if not span or not bits:
        return None
    return 2 * parse_decimal(span[1]) * _PREFIXES[span[2]] * 1e3 / 2.0 ** int(bits[1] or bits[2])


def _find_rate(notes: Sequence[str]) -> float | None:
    for note in notes:
        if match := _NAMED_RATE.search(note):
            return _to_hertz(match)
    for note in (*notes, " ".join(notes[-2:])):  # PhysioNet puts "0.008 sec" on the line under "sample interval"
        match = _TIME_PER_SAMPLE.search(note) or _INTERVAL.search(note)
        if match and (interval_s := parse_decimal(match[1]) * _PREFIXES[match[2]]):
            return round(1 / interval_s, 3)
    bare = {_to_hertz(match) for note in notes if not _FILTER.search(note) for match in _BARE_RATE.finditer(note)}
    bare = {rate_hz for rate_hz in bare if rate_hz >= LOWEST_BARE_RATE_HZ}
    return bare.pop() if len(bare) == 1 else None


def _find_watch_rate(notes: Sequence[str]) -> float | None:
    """The rate that a watch writes under its model, whatever the language calls a rate or a hertz."""
    matches = (re.search(_VALUE, re.sub(r"(?<=\d)[;\t]", ",", note)) for note in notes)
    values = (parse_decimal(match[1]) for match in matches if match)
    return next((x for x in values if WATCH_RATES_HZ[0] <= x <= WATCH_RATES_HZ[1]), None) or _find_rate(notes)


def _to_hertz(match: re.Match[str]) -> float:
    value = parse_decimal(match[1])
    kilo = "khz" in match.string[match.start() : match.end() + 4]
    grouped = value < MIN_RATE_HZ and re.fullmatch(r"[1-9]\d?[.,]\d00", match[1])
    return value * 1000 if kilo or grouped else value
