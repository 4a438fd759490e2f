"""XML written an element at a time, with numbers as Java reads them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from io import TextIOBase
from typing import Any
from xml.sax.saxutils import XMLGenerator

NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # even when escaped


class XmlWriter:
    def __init__(self, file: TextIOBase) -> None:
        self._xml = XMLGenerator(file, "UTF-8", short_empty_elements=True)
        self._xml.startDocument()

    def leaf(self, tag: str, attributes: Mapping[str, object] | None = None, text: str = "") -> None:
        self._open(tag, attributes)
        self._xml.characters(text)
        self._close(tag)

    @contextmanager
    def parent(self, tag: str, attributes: Mapping[str, object] | None = None) -> Iterator[None]:
        self._open(tag, attributes)
        self._xml.characters("\n")
        yield
        self._close(tag)

    def _open(self, tag: str, attributes: Mapping[str, object] | None) -> None:
        text: Any = {key: _as_text(value) for key, value in (attributes or {}).items()}
        self._xml.startElement(tag, text)

    def _close(self, tag: str) -> None:
        self._xml.endElement(tag)
        self._xml.characters("\n")


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}" if math.isfinite(value) else "NaN"  # Java rejects Python's spelling
    return NOT_IN_XML.sub("\ufffd", value) if isinstance(value, str) else str(value).lower()
