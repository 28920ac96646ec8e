"""Open a file by what it holds, whatever its name says."""

import json
import os
import re
from pathlib import Path
from typing import Any

from ..errors import InputError
from .decoding import decode
from .delimited import read_delimited, tidy
from .grid import MOST_BYTES, Cell, Grid, require_size
from .workbook import SIGNATURES, read_workbook

_OTHER_FORMATS = {b"%PDF": "a PDF", b"\x1f\x8b": "compressed", b"\x89PNG": "a picture", b"PAR1": "a Parquet file"}


def open_grid(path: Any, sheet: str | int | None, encoding: str | None, separator: str | None) -> Grid:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not {type(path).__name__}.")
    source, data = str(path), _read(path)
    if data.startswith(SIGNATURES):
        return read_workbook(data, source, sheet)
    for signature, what in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{source} is {what}. Give the table as CSV, TSV, xlsx, xls or ods.")
    if sheet is not None:
        raise InputError(f"{source} is a text file, which has no sheets. Leave out --sheet (sheet=).")
    text = decode(data, source, encoding)
    if re.match(r"\s*<(!doctype|html|table|\?xml|head|meta)", text, re.IGNORECASE):
        raise InputError(f"{source} is a web page or XML. Open it in a spreadsheet and save it as xlsx or CSV.")
    if re.match(r'\s*(\[\s*[{\]]|\{\s*")', text):
        return _read_records(text, source)
    return read_delimited(text, source, separator)


def _read(path: str | os.PathLike[str]) -> bytes:
    try:
        with Path(path).expanduser().open("rb") as file:
            # A pipe has no size, so the read is capped as well.
            if os.fstat(file.fileno()).st_size <= MOST_BYTES and len(data := file.read(MOST_BYTES + 1)) <= MOST_BYTES:
                return data
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}. Check the path.") from None
    raise InputError(
        f"{path} is larger than the limit of {MOST_BYTES / 1e6:,.0f} MB. Keep only the rows and columns that you need."
    )


def _read_records(text: str, source: str) -> Grid:
    try:
        records = json.loads(text, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON ({error}). Export it again.") from None
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise InputError(f'{source} must be a list with an object for each row: [{{"school": "A", ...}}, ...].')
    headers = list(dict.fromkeys(header for record in records for header in record))
    require_size(source, len(headers) * len(records))
    rows = [[_cell(header) or "unnamed" for header in headers]]
    rows += [[_cell(record.get(header)) for header in headers] for record in records]
    return Grid(source, "records", rows, list(range(len(rows))))


def _cell(value: object) -> Cell:
    if isinstance(value, float):
        return value
    return "" if value is None else tidy(str(value).encode(errors="replace").decode()).strip()
