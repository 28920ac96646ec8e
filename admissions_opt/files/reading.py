"""A DataFrame from a table as it was published."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import warn
from .numbers import is_code
from .table import Table
from .words import tell_apart


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    header: int | Sequence[int] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    key: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    missing: str | Iterable[str] | None = None,
    ignore: str | Iterable[str] | None = None,
    fill_down: str | Iterable[str] | None = None,
    keep_rows: str | Iterable[str] | None = None,
    skip_rows: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read a table as it was published. What the options leave out is detected.

    Parameters
    ----------
    path
        CSV, TSV, xlsx, xls, ods, JSON, JSON Lines, Stata, Parquet or PrefLib, compressed or not.
    sheet, header
        A sheet's name or number, and the header's row or rows. Both count from 1, and `header=0` means none.
    encoding, separator, decimal
        How a text file is written.
    columns
        Maps a role to the header that plays it, and renames that column.
    key
        The columns that make the index.
    where
        Maps a header to the value or values to keep.
    missing
        More marks for a missing value.
    ignore
        Columns to leave out. A * matches any text.
    fill_down
        Columns in which a blank stands for the label above it.
    keep_rows, skip_rows
        A row with one of these texts in a cell is data, or is left out.

    Returns
    -------
    DataFrame
        Titles, totals and notes are skipped with a warning, and listed by row in `.attrs["skipped"]`.

    Raises
    ------
    InputError
        If the file is damaged or ambiguous. The message names the place and the fix.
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
        ignore=ignore,
        fill_down=fill_down,
        keep_rows=keep_rows,
        skip_rows=skip_rows,
    )
    roles = {column: role for role, column in table.roles.items()}
    # A role takes its name from any other column that has it.
    others = {c: f"{name} (file)" if name in table.roles else name for c, name in enumerate(table.headers)}
    names = tell_apart(list((others | roles).values()))
    frame = pd.DataFrame(
        {name: _values(table, column) for column, name in enumerate(names) if column not in table.ignored}
    )
    if table.key:
        frame.index = pd.Index(table.labels(table.key))
    frame.attrs["skipped"] = table.skipped
    return frame


def _values(table: Table, column: int) -> Any:
    cells = table.cells[column]
    if column not in table.key and not any(map(is_code, cells)):
        words = table.words(column)
        # Marks for a missing value count only among numbers: a column of stars is a column of flags.
        is_text = any(table.text(column)) and all(map(table.is_missing, cells))
        if not words and not is_text:
            numbers = table.numbers(column)
            whole = (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all()
            written_whole = not any(isinstance(cell, str) and "." in cell[-3:] for cell in cells)
            return numbers.astype(np.int64) if whole and written_whole else numbers
        odd = [row for row, cell in enumerate(cells) if cell in words]
        if 0 < len(words) <= 3 and 2 * len(odd) < sum(not table.is_missing(cell) for cell in cells):
            warn(
                f"{table.place(odd[0], column)} is not a number, so the whole column is left as text. "
                "If it means that there is no value, say so with --missing (missing=)."
            )
    return [text or None for text in table.text(column)]
