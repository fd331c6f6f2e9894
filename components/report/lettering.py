"""Text in any script, made ready for a PDF, which only sets glyphs from left to right in the font that it is given."""

import os
import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path

from reportlab.pdfbase import pdfmetrics, ttfonts

REGULAR, BOLD = "DejaVuSans", "DejaVuSans-Bold"
# Fonts for Chinese, Japanese and Korean that come with Windows, macOS and Linux, and that ReportLab can embed.
EAST_ASIAN_FONTS = (
    *("msyh.ttc", "simsun.ttc", "msgothic.ttc", "malgun.ttf", "Arial Unicode.ttf"),
    *("wqy-microhei.ttc", "wqy-zenhei.ttc", "DroidSansFallbackFull.ttf", "NanumGothic.ttf", "ipag.ttf"),
)
FONT_FOLDERS = (
    Path(os.environ.get("WINDIR", "C:/Windows"), "Fonts")
    if sys.platform == "win32"
    else Path("/System/Library/Fonts" if sys.platform == "darwin" else "/usr/share/fonts"),
)
ARABIC_FORMS = (*range(0xFB50, 0xFC00), *range(0xFE80, 0xFEFD))  # Unicode's joined shapes of letters, and of lam-alef
SYLLABLE = re.compile(r"(?:HANGUL SYLLABLE|HIRAGANA LETTER|KATAKANA LETTER) (\w+)")  # Unicode names these by sound
MIRRORED = str.maketrans("()[]{}<>«»", ")(][}{><»«")


@cache
def register_fonts() -> None:
    """The fonts built into PDF lack most alphabets, and a record's name may be in any."""
    spec = find_spec("matplotlib")
    folder = Path(str(spec and spec.origin)).parent / "mpl-data" / "fonts" / "ttf"
    for name in (REGULAR, BOLD):
        pdfmetrics.registerFont(ttfonts.TTFont(name, folder / f"{name}.ttf"))
    pdfmetrics.registerFontFamily(REGULAR, normal=REGULAR, bold=BOLD)


def set_text(text: str, font: str) -> list[tuple[str, str]]:
    """The text as runs from left to right, each with its font. A word that no font has is spelled out in brackets."""
    if text.isascii() and text.isprintable():
        return [(text, font)]
    ordered = _order(re.sub(r"[^\x00-\x7f]+", lambda word: _spell(word[0], font), _shape(text)))
    return [("".join(run), name or font) for name, run in groupby(ordered, lambda x: _find_font(x, font))]


def is_printable(text: str, font: str) -> bool:
    return all(_find_font(x, font) for x in _shape(text))


def measure(text: str, font: str, size: float) -> float:
    """The width in points."""
    return sum(pdfmetrics.stringWidth(run, name, size) for run, name in set_text(text, font))


def _spell(word: str, font: str) -> str:
    """All of a word or none of it: a few letters among numbers could be read in the wrong order."""
    if is_printable(word, font):
        return word
    letters = unicodedata.normalize("NFKC", word)
    sounds = [found[1].lower() for x in letters if (found := SYLLABLE.fullmatch(unicodedata.name(x, "")))]
    spelled = "-".join(sounds) if len(sounds) == len(letters) else " ".join(f"U+{ord(x):04X}" for x in letters)
    return f"[{spelled}]"


def _find_font(character: str, font: str) -> str | None:
    if _has(font, character):
        return font
    wide = unicodedata.east_asian_width(character) in {"W", "F", "H"}
    return next((name for name in _open_east_asian_fonts() if _has(name, character)), None) if wide else None


def _has(font: str, character: str) -> bool:
    return bool(pdfmetrics.getFont(font).face.charToGlyph.get(ord(character)))


def _open_east_asian_fonts() -> Iterator[str]:
    """One at a time, since each is some ten megabytes."""
    return filter(None, map(_open_font, _find_east_asian_fonts(FONT_FOLDERS)))


@cache
def _find_east_asian_fonts(folders: tuple[Path, ...]) -> list[Path]:
    found = {path.name: path for folder in folders for path in folder.rglob("*.tt[cf]")}
    return [found[name] for name in EAST_ASIAN_FONTS if name in found]


@cache
def _open_font(path: Path) -> str | None:
    with suppress(ttfonts.TTFError, OSError):  # as when its licence forbids embedding
        pdfmetrics.registerFont(ttfonts.TTFont(path.stem, path))
        return path.stem
    return None


@cache
def _list_forms() -> dict[tuple[str, str], str]:
    """Each Arabic shape, by its letters and its place in a word."""
    parts = {chr(code): unicodedata.decomposition(chr(code)).split() for code in ARABIC_FORMS}
    return {("".join(chr(int(x, 16)) for x in p[1:]), p[0].strip("<>")): form for form, p in parts.items() if p}


def _shape(text: str) -> str:
    """Accents put on their letters, Arabic letters joined, and what has no shape of its own left out.

    The optional vowel marks of Arabic and Hebrew go too, since nothing here could place them.
    """
    text = re.sub(r"[\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7\u064b-\u0652]", "", unicodedata.normalize("NFC", text))
    letters, forms = re.findall("\u0644[\u0622\u0623\u0625\u0627]|.", text, re.DOTALL), _list_forms()

    def joins(first: str, second: str) -> bool:
        return ((first, "initial") in forms or first == "\u0640") and ((second, "final") in forms or second == "\u0640")

    places = {(False, True): "initial", (True, True): "medial", (True, False): "final", (False, False): "isolated"}
    shaped = "".join(
        forms.get((letter, places[joins(before, letter), joins(letter, after)]), letter)
        for before, letter, after in zip(["", *letters], letters, [*letters[1:], ""], strict=False)
    )
    return "".join(x for x in re.sub(r"[\t\n\r]", " ", shaped) if unicodedata.category(x) not in {"Cc", "Cf"})


def _order(text: str) -> str:
    """Turn each right-to-left stretch of a left-to-right line round, but for its numbers, as the pages show it."""
    codes = {"R": "R", "AL": "R", "L": "L", "EN": "9", "AN": "9", "CS": ",", "ES": ","}
    kinds = "".join(x if x in "()" else codes.get(unicodedata.bidirectional(x), " ") for x in text)
    shown = list(text)
    for stretch in re.finditer(r"R(?:[^L()]*(?:\([^L()]*[R9][^L()]*\)|[R9]))*", kinds):
        parts = re.compile(r"9+(?:,9+)*|.").finditer(kinds, *stretch.span())
        turned = "".join(text[part.start() : part.end()] for part in reversed(list(parts)))
        shown[stretch.start() : stretch.end()] = turned.translate(MIRRORED)
    return "".join(shown)
