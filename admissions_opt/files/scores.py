"""Score tables, and columns of published cutoffs turned into percentiles."""

from typing import Any

import numpy as np

from ..errors import InputError, name_some, warn
from ..labels import Array
from ..marks import ScoreTable, from_ranks
from ..marks.bands import parse_band
from ..settings import choose
from .numbers import either, parse
from .table import Table

SCALES = ("percentile", "percent", "rank", "score")
SCORE_ROLES = ("score", "count", "cumulative", "percentile")


def read_score_table(path: Any, **options: Any) -> ScoreTable:
    """Read a column `score` with one of `count`, `cumulative` or `percentile`. Options are those of `read_table`."""
    table = Table(path, **options)
    marks = _bands(table, table.require("score"))
    given = [role for role in SCORE_ROLES[1:] if role in table.roles]
    roles = given or [role for role in SCORE_ROLES[1:] if table.role(role) is not None]
    if not roles and len(table.headers) > 1:
        table.require("count", "A column for cumulative or percentile would do as well.")
    if not roles:
        warn(f"{table.source} has no column of counts, so each of its {len(table):,} rows was read as one candidate.")
    if "count" in roles or "cumulative" in roles:
        roles = [role for role in roles if role != "percentile"]
    values = {role: table.amounts(table.roles[role], counts=role != "percentile") for role in roles}
    if len(values) == 2:
        _check_running_total(table, marks, values["count"], values["cumulative"])
    try:
        if "cumulative" in values:
            return ScoreTable.from_cumulative(marks, values["cumulative"])
        if "percentile" in values:
            return ScoreTable.from_percentiles(marks, values["percentile"])
        return ScoreTable(marks, values.get("count"))
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None


def read_cutoffs(table: Table, scale: str | None, scores: ScoreTable | None, cohort: float | None) -> Array:
    """The table's cutoffs as percentiles, with NaN where one is missing."""
    scale = scale or (None if scores is None else "score")
    if scale is not None:
        choose(scale, SCALES, "scale")
    column = table.require("cutoff")
    values = table.numbers(column, counts=scale == "rank")
    if scale == "score":
        return marks_to_percentiles(table, column, scores)
    if scale == "rank":
        if cohort is None:
            raise InputError("Ranks need the number of students who were ranked. Give it with --students.")
        table.reject(
            (values < 1) | (values > cohort),
            column,
            f"is not a rank from 1 to {cohort:,.10g}. Check it, or --students.",
        )
        return from_ranks(values, cohort)
    top = 100 if scale == "percent" else 1
    table.reject(
        (values < 0) | (values > top),
        column,
        f"is outside [0, {top}], so it is not the share of students who score below the cutoff. Correct it, or say "
        "what the column holds: --scale score --score-table FILE for marks, --scale rank --students N for ranks, "
        "or --scale percent for percentiles from 0 to 100.",
    )
    if scale == "percent" and any("%" in text for text in table.text(column)):
        return values
    return values / top


def marks_to_percentiles(table: Table, column: int, scores: ScoreTable | None) -> Array:
    if scores is None:
        raise InputError(
            f"{table.source} gives marks in column {table.headers[column]!r}, and they mean nothing without the "
            "number of candidates at each mark. Give that table with --score-table FILE."
        )
    marks = table.numbers(column)
    mismatch = "Check that the score table is for the same exam and scale."
    table.reject(marks > scores.highest, column, f"is above the score table's top, {scores.highest:g}. {mismatch}")
    lowest = scores.to_marks(0)
    if (marks > 0).any() and not (marks >= lowest).any() and np.nanmax(marks) <= 1:
        table.reject(marks > 0, column, f"is below the score table's bottom, {lowest:g}. {mismatch}")
    cutoffs = scores.to_percentile(marks)
    unlisted = scores.to_marks(cutoffs) > marks + 1e-6
    if scores.total is not None and (unlisted := unlisted & (marks > lowest)).any():
        warn(
            f"The score table has nobody at the mark {name_some(np.unique(marks[unlisted]).tolist())}, so the next "
            "mark up stands for it. If its rows are bands, write them as ranges, such as 390-399."
        )
    return cutoffs


def _bands(table: Table, column: int) -> list[Any]:
    """Marks as numbers, and bands as text."""
    cells = table.cells[column]
    table.reject([table.is_missing(cell) for cell in cells], column, "gives no mark. Fill it in, or delete the row.")
    plain = [cell for cell in cells if either(cell) is not None]
    decimal = table.decimal_for(column, plain)
    marks = [parse(cell, decimal) if either(cell) is not None else cell for cell in cells]
    unread = [parse_band(mark) is None for mark in marks]
    table.reject(unread, column, "is not a mark or a band. Write it like 8.5, 390-399, 700+ or <100.")
    return marks


def _check_running_total(table: Table, marks: list[Any], counts: Array, cumulative: Array) -> None:
    """The row where the total starts is exempt: it often includes marks that the table leaves out."""
    order = sorted(range(len(marks)), key=lambda row: parse_band(marks[row]) or ())
    order = order[::-1] if cumulative[order[0]] > cumulative[order[-1]] else order
    wrong = np.zeros(len(marks), dtype=bool)
    wrong[order[1:]] = ~np.isclose(np.diff(cumulative[order]), counts[order[1:]], rtol=1e-9)
    table.reject(
        wrong,
        table.roles["cumulative"],
        "is not the running total of the counts. Correct it, or choose one column with --column count=HEADER.",
    )
