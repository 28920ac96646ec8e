"""Text with separators: CSV, TSV and their kin."""

import csv
import io
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Any

from ..errors import InputError
from .grid import Cell, Grid, require_size
from .numbers import either

# A comma is last because it is also a decimal mark.
_SEPARATORS = "\t;|,"
_RUN_TOGETHER = re.compile(r"[\t;|,]-?\d")
_INVISIBLE = re.compile("[\0\u200b\ufeff]|\x1a$")


def tidy(text: str) -> str:
    """One spelling for text that looks the same."""
    return _INVISIBLE.sub("", unicodedata.normalize("NFC", text)).replace("\xa0", " ").replace("\u202f", " ")


def read_delimited(text: str, source: str, separator: str | None) -> Grid:
    text = tidy(text)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        text, separator = text[declared.end() :], separator or declared[1]
    separator = "\t" if separator in ("tab", "\\t") else separator or max(_SEPARATORS, key=lambda s: _merit(text, s))
    if not isinstance(separator, str) or len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"The separator must be one character, or the word tab, not {separator!r}.")
    require_size(source, text.count(separator) + text.count("\n"))
    return _split(text + "\n\n", source, separator)


def _reader(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _merit(text: str, separator: str) -> int:
    """Rows that split to the same width, plus rows that leave no number stuck to another separator."""
    reader = _reader(io.StringIO(text[:100_000], newline=""), separator)
    rows = [row for row in itertools.islice(reader, 200) if len(row) > 1]
    clean = sum(not any(_RUN_TOGETHER.search(cell) and either(cell.strip()) is None for cell in row) for row in rows)
    return clean + max(Counter(map(len, rows)).values(), default=0)


def _split(text: str, source: str, separator: str) -> Grid:
    physical = io.StringIO(text, newline="").readlines()
    reader = _reader(physical, separator)
    rows: list[list[Cell]] = []
    lines, line = [], 1
    try:
        for row in reader:
            # Text after a closing quote is harmless within one line. Over several, a quote has swallowed rows.
            if reader.line_num > line:
                next(_reader(physical[line - 1 : reader.line_num], separator, strict=True))
            rows.append(list(map(str.strip, row)))
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        start = physical[line - 1].strip()[:60]
        raise InputError(
            f"{source}, row {line}: a cell in {start!r} has no proper end. Close its quotation mark, or remove it."
        ) from None
    return Grid(source, "text", rows, lines, separator)
