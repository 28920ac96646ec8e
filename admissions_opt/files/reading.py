"""A DataFrame from a table as it was published."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import warn
from .numbers import is_code
from .table import Table, tell_apart


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    header: int | Sequence[int] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str] | None = None,
    key: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    missing: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, xls, ods or JSON table. What the options leave out is detected.

    `sheet` is a name or a number, and `header` a row or rows; both count from 1. `columns` maps a role to
    the header that plays it, and renames that column. `key` names the columns that make the index. `where`
    maps a header to the value or values to keep. `missing` adds marks for a missing value.

    Titles, totals and notes are skipped with a warning, and listed by row in `.attrs["skipped"]`.
    """
    table = Table(
        path,
        sheet=sheet,
        header=header,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        columns=columns,
        key=key,
        where=where,
        missing=missing,
    )
    roles = {column: role for role, column in table.roles.items()}
    # A role takes its name from any other column that has it.
    others = {c: f"{name} (file)" if name in table.roles else name for c, name in enumerate(table.headers)}
    names = tell_apart(list((others | roles).values()))
    frame = pd.DataFrame({name: _values(table, column) for column, name in enumerate(names)})
    if table.key:
        frame.index = pd.Index(table.labels(table.key))
    frame.attrs["skipped"] = table.skipped
    return frame


def _values(table: Table, column: int) -> Any:
    cells = table.cells[column]
    if column not in table.key and not any(map(is_code, cells)):
        words = table.words(column)
        if not words:
            numbers = table.numbers(column)
            whole = (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all()
            written_whole = not any(isinstance(cell, str) and "." in cell[-3:] for cell in cells)
            return numbers.astype(np.int64) if whole and written_whole else numbers
        odd = [row for row, cell in enumerate(cells) if cell in words]
        if len(words) <= 3 and 2 * len(odd) < sum(not table.is_missing(cell) for cell in cells):
            warn(
                f"{table.place(odd[0], column)} is not a number, so the whole column is left as text. "
                "If it means that there is no value, say so with --missing (missing=)."
            )
    return [text or None for text in table.text(column)]
