"""The tables that `forecast` reads: past years, and next year's plan."""

from collections.abc import Sequence

import pandas as pd

from ..errors import InputError
from ..settings import choose
from .markets import school_columns
from .scores import SCALES, read_cutoffs
from .table import Table
from .words import fold

PLAN_ROLES = ("school", "capacity", "students", "formerly", "year")
HISTORY_ROLES = (*PLAN_ROLES, "cutoff", "rank", "mark", "demand")
_HEADERS = {
    "year": ("year", "academic year", "año", "ano", "année", "anul", "jahr", "yıl", "yil", "年份"),
    "rank": ("rank", "closing rank", "cutoff rank", "last rank", "位次", "最低位次"),
    "mark": ("mark",),
    "formerly": ("formerly",),
}
_COLUMN_FOR_SCALE = {"rank": "rank", "score": "mark"}


def read_history(table: Table, attributes: Sequence[str], scale: str | None, has_scores: bool) -> pd.DataFrame:
    """The columns that `forecast` takes. It lacks `year` and `students` if the file does."""
    frame = _read_offer(table, attributes)
    for name, column in _outcome_columns(table, scale, has_scores).items():
        if name == "cutoff":
            frame[name] = read_cutoffs(table, scale or "percentile", None, None)
        else:
            frame[name] = table.optional_numbers(column, counts=name == "rank")
    if (demand := table.role("demand")) is not None:
        frame["demand"] = table.numbers(demand, counts=True)
    return frame


def read_plan(table: Table, attributes: Sequence[str]) -> pd.DataFrame:
    frame = _read_offer(table, attributes)
    table.reject(frame["capacity"].isna(), table.require("capacity"), "gives no value. Give 0 if the school closes.")
    return frame


def own_role(table: Table, role: str) -> int | None:
    """`Table.role`, for the roles that only these tables have."""
    if role not in table.roles:
        free = [column for column in range(len(table.headers)) if column not in table.roles.values()]
        found = [c for header in _HEADERS[role] for c in free if fold(table.headers[c]) == fold(header)]
        if found:
            table.roles[role] = found[0]
    return table.roles.get(role)


def as_year(text: str) -> int | str:
    """2023 and 2023.0 are one year."""
    digits = text.removesuffix(".0")
    return int(digits) if digits.isdecimal() else text


def _outcome_columns(table: Table, scale: str | None, has_scores: bool) -> dict[str, int]:
    """The columns that hold `cutoff`, `rank` and `mark`. `scale` says which of them the forecast must use."""
    if scale is not None:
        choose(scale, SCALES, "scale")
    found = {name: column for name in ("rank", "mark") if (column := own_role(table, name)) is not None}
    stated = None if scale is None else _COLUMN_FOR_SCALE.get(scale, "cutoff")
    if stated is not None:
        if stated not in found or "cutoff" in table.roles:
            found[stated] = table.require("cutoff")
    elif not found or table.role("cutoff") is not None:
        column = table.require("cutoff")
        # Beside ranks or a score table, numbers too large for percentiles are marks.
        is_marks = "mark" not in found and (has_scores or "rank" in found) and (table.numbers(column) > 1).any()
        found["mark" if is_marks else "cutoff"] = column
    if stated == "mark":
        found.pop("rank", None)
    return found


def _read_offer(table: Table, attributes: Sequence[str]) -> pd.DataFrame:
    names = school_columns(table)
    parts = zip(*(table.text(column) for column in names), strict=True)
    frame = pd.DataFrame({"school": [" | ".join(filter(None, row)) for row in parts]})
    table.reject(frame["school"] == "", names[0], "leaves the row without a name. Fill it in.")
    if (year := own_role(table, "year")) is not None:
        table.reject([not text for text in table.text(year)], year, "gives no year. Fill it in.")
        frame["year"] = [as_year(text) for text in table.text(year)]
    table.reject(
        frame.duplicated(),
        names[0],
        "is in the same year twice. To tell schools apart by several columns use --key, and to keep only some rows, "
        "--where.",
    )

    frame["capacity"] = table.numbers(table.require("capacity"), counts=True)
    if (students := table.role("students")) is not None:
        frame["students"] = table.numbers(students, counts=True)
    if (formerly := own_role(table, "formerly")) is not None:
        frame["formerly"] = table.text(formerly)
    for name in attributes:
        if name in HISTORY_ROLES:
            raise InputError(f"--attribute {name} names a role. Name a column that groups schools, such as a field.")
        frame[name] = table.text(table.find(name))
    return frame
