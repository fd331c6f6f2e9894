"""XML as carts write it, parsed without entities, without the network, and within limits."""

import codecs
import re
from pathlib import Path
from typing import NoReturn
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

import numpy as np

from services.arrays import FloatArray
from services.errors import UnreadableFileError
from services.formats.limits import MAX_XML_ELEMENTS

CHUNK_BYTES = 2**25
MAX_DEPTH = 200  # HL7, the deepest, reaches 30
MAX_NAMESPACE_LENGTH = 500  # it is copied into every name
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")  # forbidden in XML, yet found in typed-in fields
_PROLOG = re.compile(r"(?:\s+|<\?.*?\?>|<!--.*?-->)*+<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?([A-Za-z_][\w.-]*)[\s/>\[]", re.S)


def root_name(head: bytes) -> str | None:
    """The outermost element's name in lower case, or None if this is no XML."""
    match = b"<" in head and _PROLOG.match(head.decode(_guess_encoding(head), "replace"))
    return match[1].lower() if match else None


def mentions_ecg(head: bytes) -> bool:
    """Whether the elements of XML in an unknown layout suggest a recording."""
    text = head.decode(_guess_encoding(head), "replace")
    return re.search(r"<[\w:]{0,40}(e[ck]g|cardio|waveform)|<\w+>\w{0,8}ECG<", text, re.IGNORECASE) is not None


def parse_xml(path: Path) -> Element:
    """The root, with no namespaces in the names of elements."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import DefusedXMLParser

    parser = DefusedXMLParser(target=_BoundedTree())
    parser.parser.AttlistDeclHandler = _refuse_declarations  # a default attribute multiplies as an entity does
    try:
        with path.open("rb") as file:
            chunk = file.read(min(CHUNK_BYTES, path.stat().st_size))
            decoder = codecs.getincrementaldecoder(_guess_encoding(chunk))("replace")
            parser.feed(_CONTROL.sub("", decoder.decode(chunk)).lstrip())
            while file.peek(1):
                parser.feed(_CONTROL.sub("", decoder.decode(file.read(CHUNK_BYTES))))
        return parser.close()
    except DefusedXmlException:
        _refuse_declarations()
    except ParseError as error:
        raise UnreadableFileError(
            "xml_damaged", "The XML is damaged or cut short at line {line}. Export it again.", line=error.position[0]
        ) from None


def find_text(element: Element, *paths: str) -> str:
    """The text at the first of these paths that has any."""
    return next((text for path in paths if (text := (element.findtext(path) or "").strip())), "")


def find_attribute(element: Element, path: str, name: str) -> str:
    found = element.find(path)
    return "" if found is None else found.get(name, "").strip()


def parse_numbers(text: str) -> FloatArray:
    """Numbers with white space between them. Raises ValueError at anything else."""
    return np.fromiter((float(word[0]) for word in re.finditer(r"\S+", text)), float)


def _guess_encoding(head: bytes) -> str:
    """The encoding by the bytes, as editors leave the declaration wrong. All that is read from the file is ASCII."""
    if head[:2] in {codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE}:
        return "utf-16"
    return "utf-16-le" if head[1:2] == b"\0" else "utf-16-be" if head[:1] == b"\0" else "utf-8-sig"


def _refuse_declarations(*_: object) -> NoReturn:
    raise UnreadableFileError(
        "xml_entities",
        "The XML declares entities or defaults of its own, which no ECG export does and Latido does not expand. "
        "Export it again.",
    ) from None


class _BoundedTree:
    def __init__(self) -> None:
        self._tree = TreeBuilder()
        self._count = self._depth = 0
        self.data, self.close = self._tree.data, self._tree.close

    def start_ns(self, prefix: str, uri: str) -> None:
        if len(uri) > MAX_NAMESPACE_LENGTH:
            raise ValueError("an endless namespace")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._count += 1
        self._depth += 1
        if self._count > MAX_XML_ELEMENTS or self._depth > MAX_DEPTH:
            raise UnreadableFileError(
                "xml_too_large",
                "The XML is over the limit of {elements:,} elements, {depth} deep. Export one recording, "
                "without annotations.",
                elements=MAX_XML_ELEMENTS,
                depth=MAX_DEPTH,
            )
        self._tree.start(tag.rpartition("}")[2], attributes)

    def end(self, tag: str) -> None:
        self._depth -= 1
        self._tree.end(tag.rpartition("}")[2])
