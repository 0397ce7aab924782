"""Text that a cell shows raised. It marks a footnote, which as a digit turns 350 into 3501."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

if TYPE_CHECKING:
    import xlrd

_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_SPAN_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}style-name"
_XLS_SUPERSCRIPT = 1


def lowered_shared_strings(xml: bytes) -> dict[int, str]:
    """Of an xlsx workbook's strings, those with a raised part, by number and without that part."""
    strings = enumerate(_elements(xml, "si"))
    return {n: text for n, string in strings if (text := _without_raised_runs(string)) is not None}


def lowered_inline_strings(xml: bytes) -> dict[str, str]:
    """The same for the strings that an xlsx sheet holds itself, by their cells' addresses."""
    cells = _elements(xml, "c")
    return {c.get("r", ""): text for c in cells if (text := _without_raised_runs(c)) is not None}


def _elements(xml: bytes, tag: str) -> Iterator[Element]:
    if b"superscript" in xml:
        yield from ElementTree.fromstring(xml).iterfind(f".//{{*}}{tag}")


def _without_raised_runs(string: Element) -> str | None:
    runs = string.findall(".//{*}r")
    level = [run for run in runs if run.find(".//{*}vertAlign[@val='superscript']") is None]
    if len(level) == len(runs):
        return None
    return "".join(run.findtext("{*}t", "") for run in level)


def lowered_xls_text(book: xlrd.Book, text: str, runs: list[tuple[int, int]]) -> str:
    """`runs` have the place where each font begins."""
    ends = [start for start, _ in runs[1:]] + [len(text)]
    for (start, font), end in reversed(list(zip(runs, ends, strict=False))):
        if book.font_list[font].escapement == _XLS_SUPERSCRIPT:
            text = text[:start] + text[end:]
    return text


def lower_ods_text(document: Element) -> None:
    """Empty the spans whose style raises them, by name or by a percentage above 0."""
    raised = set()
    for style in document.iter(f"{_STYLE}style"):
        for properties in style.iter(f"{_STYLE}text-properties"):
            position = properties.get(f"{_STYLE}text-position", "0")
            if not position.startswith(("0", "-", "sub")):
                raised.add(style.get(f"{_STYLE}name"))
    for span in document.findall(".//{*}span") if raised else []:
        if span.get(_SPAN_STYLE) in raised:
            span.text = ""
