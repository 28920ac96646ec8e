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
    if scale is not None:
        choose(scale, SCALES, "scale")
    outcomes = {name: column for name in ("rank", "mark") if (column := own_role(table, name)) is not None}
    if table.role("cutoff") is not None or not outcomes:
        column = table.require("cutoff")
        # With a score table the column holds marks, unless they have a column of their own.
        default = "score" if has_scores and "mark" not in outcomes else "percentile"
        outcomes[_COLUMN_FOR_SCALE.get(scale or default, "cutoff")] = column
    if scale is not None and _COLUMN_FOR_SCALE.get(scale, "cutoff") not in outcomes:
        table.require("cutoff", f"--scale {scale} describes that column.")
    if scale == "score":
        outcomes.pop("rank", None)

    for name, column in outcomes.items():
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
