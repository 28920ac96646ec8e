"""Tell a table's data from what surrounds it: titles, units, repeated headers, totals and notes."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain

from ..errors import InputError
from .grid import Cell, Grid, as_text
from .header import OPTION, Shape, filled, find_header, given_header, header_parts, is_number, is_units
from .numbers import either, parse
from .words import fold, is_total, mentions_total

_NOTE = re.compile(r"(notes?|notas?|sources?|fonte|fuente|quelle|sursa|注|备注|来源)\s*[:：]|[*#†©]|```|\(\w\) ", re.I)


@dataclass
class Layout:
    """Rows are given by their position in the grid."""

    names: list[tuple[str, ...]]
    data: list[int]
    skipped: dict[int, str]


def find_layout(
    grid: Grid, header: int | Sequence[int] | None, missing: frozenset[str], wanted: Collection[str]
) -> Layout:
    """`wanted` holds the values that a row filter asks for, which are data even if they say "Total"."""
    rows = grid.rows
    if grid.kind == "records":
        return Layout(header_parts(rows[:1]), list(range(1, len(rows))), {})
    shape = Shape(grid, missing)
    heads = find_header(shape) if header is None else given_header(grid, header)
    skipped = {at: "above the header" for at in range(heads[-1]) if at not in heads}
    start = heads[-1] + 1
    if start < len(rows) - 1 and is_units(shape, rows[start]):
        skipped[start] = "units"
        start += 1
    skipped |= _interruptions(shape, start)
    skipped |= _totals(shape, [at for at in range(start, len(rows)) if at not in skipped], wanted)
    skipped |= _footer(shape, start, skipped)
    layout = Layout(
        header_parts([rows[at] for at in heads]),
        [at for at in range(start, len(rows)) if at not in skipped],
        dict(sorted(skipped.items())),
    )
    if grid.kind == "text":
        _reject_long_rows(grid, layout)
    return layout


def _interruptions(shape: Shape, start: int) -> dict[int, str]:
    """Comments, and the top of the table printed again on a later page."""
    rows, found = shape.grid.rows, {}
    top = {tuple(as_text(cell).casefold() for cell in row) for row in rows[:start] if any(map(shape.is_word, row))}
    openings = {next(filter(None, row)) for row in top}
    for at in range(start, len(rows)):
        row = rows[at]
        first = next(cell for cell in row if cell != "")
        if not isinstance(first, str):
            continue
        if first.casefold() in openings and tuple(as_text(cell).casefold() for cell in row) in top:
            found[at] = "repeated header"
        elif first[0] == "#" and len(filled(row)) == 1 < len(shape.usual):
            found[at] = "note"
    return found


def _totals(shape: Shape, body: list[int], wanted: Collection[str]) -> dict[int, str]:
    rows = shape.grid.rows
    cells = set(chain.from_iterable(rows[at] for at in body))
    words = (cell for cell in cells if isinstance(cell, str) and not cell[:12].replace(".", "").isdecimal())
    hints = {word for word in words if mentions_total(word) and fold(word) not in wanted}
    # A word in every row, as in a column "Sex: Total", marks none of them out.
    hints = {word for word in hints if len(body) < 2 or not all(word in rows[at] for at in body)}
    if not hints:
        return {}
    suspects = {at for at in body if not hints.isdisjoint(rows[at])}
    plain = [rows[at] for at in body if at not in suspects]
    found, everything = {}, _sums(shape, plain)
    section: list[list[Cell]] = []
    for at in body:
        row = rows[at]
        # "Total Fitness Academy" is a school unless its numbers are sums.
        if at in suspects and (
            any(is_total(as_text(cell), cell == row[filled(row)[0]]) for cell in hints.intersection(row))
            or (len(plain) > 1 and _adds_up(shape, row, everything))
            or (
                section
                and (len(section) > 1 or row.count("") > section[0].count(""))
                and _adds_up(shape, row, _sums(shape, section))
            )
        ):
            found[at], section = "total", []
        else:
            section.append(row)
    return found


def _sums(shape: Shape, rows: list[list[Cell]]) -> dict[tuple[int, str], float]:
    """Each column's sum under each decimal mark, since the file's is not known yet."""
    return {(c, mark): sum(parse(row[c], mark) or 0 for row in rows) for c in shape.numeric for mark in ".,"}


def _adds_up(shape: Shape, row: list[Cell], sums: dict[tuple[int, str], float]) -> bool:
    agree = [
        any(math.isclose(parse(row[c], mark) or math.nan, sums[c, mark], rel_tol=1e-6) for mark in ".,")
        for c in shape.numeric
        if either(row[c])
    ]
    return any(agree) and 2 * sum(agree) >= len(agree)


def _footer(shape: Shape, start: int, skipped: dict[int, str]) -> dict[int, str]:
    """Notes and unlabelled totals below the last full row."""
    rows, found = shape.grid.rows, {}
    labels = [c for c in shape.usual if c not in shape.numeric]

    def unlabelled(row: list[Cell]) -> bool:
        return bool(labels) and not any(map(shape.is_word, row))

    def marked(row: list[Cell]) -> bool:
        return bool(_NOTE.match(as_text(row[filled(row)[0]]))) and any(row[c] == "" for c in shape.usual)

    def prose(row: list[Cell]) -> bool:
        return bool(shape.numeric) and not any(map(is_number, row)) and len(filled(row)) == 1

    end = len(rows)
    while end > start + 1 and (end - 1 in skipped or any(test(rows[end - 1]) for test in (unlabelled, marked, prose))):
        end -= 1
    # Until something shows that the table has ended, a bare name is a school with no figures.
    ended = False
    for at in range(end, len(rows)):
        row = rows[at]
        if at in skipped:
            ended = True
        elif not unlabelled(row):
            if ended := ended or marked(row) or shape.after_blank(at) or bool(shape.words_over_numbers(row)):
                found[at] = "note"
        elif ended or (at == end > start + 1 and _adds_up(shape, row, _sums(shape, rows[start:end]))):
            found[at], ended = "total", True
    return found


def _reject_long_rows(grid: Grid, layout: Layout) -> None:
    width = max(c for c, names in enumerate(layout.names) if names) + 1
    if width == len(layout.names):
        return
    for at in layout.data:
        if extra := filled(grid.rows[at][width:]):
            raise InputError(
                f"{grid.source}, row {grid.lines[at]}: {grid.rows[at][width + extra[0]]!r} is in column "
                f"{width + extra[0] + 1}, but the header names only {width}. Put quotation marks round any value "
                f"that contains {grid.separator!r}, or name the column, or give {OPTION} or --separator (separator=)."
            )
