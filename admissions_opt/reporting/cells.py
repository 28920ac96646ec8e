"""Tables for the page: each cell has the text that is read and the value that is sorted on."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ..markets.conditions import TOLERANCE

Format = Callable[[float], str]


@dataclass(frozen=True)
class Cell:
    text: str
    value: float | None = None


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[Cell]
    numeric: bool
    meaning: str = ""


def words(heading: str, values: Iterable[Any], meaning: str = "") -> Column:
    return Column(heading, [Cell(name_of(value)) for value in values], False, meaning)


def numbers(heading: str, values: Iterable[float], form: Format, meaning: str = "") -> Column:
    return Column(heading, [cell(value, form) for value in values], True, meaning)


def cell(value: float, form: Format) -> Cell:
    return Cell("–") if math.isnan(value) else Cell(form(value), float(value))


def name_of(label: Any) -> str:
    return " / ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def percentile(cutoff: float) -> str:
    return f"{100 * cutoff:z.2f}"


def percent(share: float) -> str:
    return f"{100 * share:z.1f}%" if abs(share) >= 0.01 or abs(share) < TOLERANCE else f"{significant(100 * share, 2)}%"


def significant(value: float, digits: int = 4) -> str:
    """Plain decimals where they fit, since not every reader knows scientific notation."""
    if not 1e-10 < abs(value) < 1e15:
        return f"{value:z.{digits}g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value)) + 1e-9), 0)}f}"


def head_count(students: float) -> Format:
    """How to write a number of students or seats in a market of this size."""

    def form(count: float) -> str:
        if math.isinf(count):
            return "no limit"
        if students == 1:
            return percent(count)
        return f"{count:z,.0f}" if students >= 200 else f"{count:z,.2f}"

    return form
