"""Lay out what each scenario returns as columns, and join them all into one table."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .grid import Scenario

Columns = dict[Any, list[Any]]


@dataclass(frozen=True)
class Outcome:
    columns: Columns = field(default_factory=dict)
    error: str | None = None


def failure(error: BaseException) -> Outcome:
    return Outcome(error=f"{type(error).__name__}: {error}")


def as_columns(result: Any) -> Columns:
    """Plain lists, so that a result is the same whether it was computed here, elsewhere or in an earlier run."""
    if result is None:
        return {}
    if isinstance(result, Mapping):
        return {_plain(name): [_plain(value)] for name, value in result.items()}
    if isinstance(result, np.ndarray) and result.ndim == 1:
        result = pd.Series(result)
    if isinstance(result, pd.Series):
        result = result.to_frame("value" if result.name is None else result.name)
    elif not isinstance(result, pd.DataFrame) and hasattr(result, "to_frame"):
        result = result.to_frame()
    if not isinstance(result, pd.DataFrame):
        return {"value": [_plain(result)]}
    if not result.columns.is_unique:
        raise InputError("The function returned a table with two columns of one name. Rename one.")
    columns: Columns = {}
    for level, name in enumerate(result.index.names):
        labels = result.index.get_level_values(level).tolist()
        name = ("item" if result.index.nlevels == 1 else f"item_{level}") if name is None else name
        if name not in result.columns or result[name].tolist() != labels:
            columns[_unused(name, [*result.columns, *columns], "_index")] = labels
    return columns | {name: column.tolist() for name, column in result.items()}


def join(scenarios: list[Scenario], outcomes: list[Outcome]) -> pd.DataFrame:
    lengths = [max([1, *map(len, outcome.columns.values())]) for outcome in outcomes]
    rows = np.repeat(np.arange(len(scenarios)), lengths)
    table: dict[Any, Any] = {"scenario": rows}
    for name in dict.fromkeys(name for scenario in scenarios for name in scenario.shown):
        table[name] = _column([_plain(scenario.shown.get(name)) for scenario in scenarios]).array.take(rows)
    for name in dict.fromkeys(name for outcome in outcomes for name in outcome.columns):
        parts = (outcome.columns.get(name) or [None] * size for outcome, size in zip(outcomes, lengths, strict=True))
        table[_unused(name, [*table, "error"], "_result")] = _column([value for part in parts for value in part])
    table["error"] = pd.Series(np.array([outcome.error for outcome in outcomes], dtype=object)[rows], dtype=object)
    return pd.DataFrame(table)


def _column(values: list[Any]) -> pd.Series:
    kinds = set(map(type, values))
    if kinds in ({int, type(None)}, {bool, type(None)}):
        # A gap must not turn labels and counts into floats.
        return pd.Series(pd.array(values))
    cells = np.fromiter(values, dtype=object, count=len(values))
    return pd.Series(values) if kinds <= {int, float, bool, str, type(None)} else pd.Series(cells).infer_objects()


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def _unused(name: Any, taken: list[Any], suffix: str) -> Any:
    while name in taken:
        name = f"{name}{suffix}"
    return name
