"""An exam's distribution of marks, which turns marks into percentiles and back."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import InputError, name_some, warn
from ..labels import Array, reject
from .bands import parse_band
from .values import Values, shares

# A solved cutoff this close below a mark's percentile is that mark.
_SNAP = 1e-8


class ScoreTable:
    """How many candidates had each mark. The rows may come in any order, and repeated marks add up.

    A row is a mark, a range ("390-399") or an open band ("700+", "<100"). Without `counts`, each entry of
    `marks` is one candidate. `total` is the number of candidates, or None in a table of percentiles.
    """

    total: float | None

    def __init__(self, marks: Iterable[Any], counts: Iterable[float] | None = None) -> None:
        if counts is None and isinstance(marks, Mapping):
            counts = marks.values()
        rows = _rows(marks, counts, "count")
        rows = rows.groupby(["lower", "upper"], as_index=False).agg({"value": "sum", "name": "first"})
        lower, end = _edges(rows)
        if not rows["value"].any():
            raise InputError("The score table counts no candidates. Give the number at each mark.")
        through = rows["value"].cumsum().to_numpy()
        self.total = float(through[-1])
        self._set(lower, end, np.append(0, through[:-1]) / self.total, through / self.total)

    @classmethod
    def from_cumulative(cls, marks: Iterable[Any], cumulative: Iterable[float]) -> Self:
        """From the number of candidates at or above each mark, or at or below it: the trend shows which."""
        rows = _rows(marks, cumulative, "cumulative count")
        if rows["value"].iloc[0] > rows["value"].iloc[-1]:
            rows = rows[::-1]
        counts = np.diff(rows["value"], prepend=0)
        reject(counts < 0, pd.Index(rows["name"]), "The cumulative count turns back", "Correct it.")
        return cls(rows["name"], counts)

    @classmethod
    def from_percentiles(cls, marks: Iterable[Any], percentiles: Iterable[float]) -> Self:
        """From the share below each mark, as 0-1 or 0-100. Marks between rows are interpolated linearly."""
        rows = _rows(marks, percentiles, "percentile").drop_duplicates(["lower", "upper", "value"])
        names, below = pd.Index(rows["name"]), rows["value"].to_numpy()
        reject(below > 100, names, "The percentile is above 100", "For counts, use ScoreTable(marks, counts).")
        reject(np.diff(below, prepend=0) < 0, names, "The percentile falls", "Give the share who score below a mark.")
        below = below / 100 if below.max() > 1 else below
        lower, end = _edges(rows)
        through = np.append(below[1:], 1.0 if end[-1] > lower[-1] else below[-1])
        end = np.append(lower[1:], end[-1])
        if below[0] > 0 and np.isfinite(lower[0]):
            # Those below the first row make an open band.
            lower, end = np.append(-np.inf, lower), np.append(lower[0], end)
            below, through = np.append(0, below), np.append(below[0], through)
        table = cls.__new__(cls)
        table.total = None
        table._set(lower, end, below, through)
        return table

    @property
    def highest(self) -> float:
        """Where the table ends: infinite if its top band is open."""
        return float(self._end[-1])

    def to_percentile(self, marks: Any) -> Any:
        """The share of candidates strictly below each mark: those who tie with a cutoff are admitted."""
        values = Values(marks, "The mark")
        given = values.numbers
        values.reject(
            (given > self.highest) | np.isinf(given),
            f"The mark is beyond the score table, which ends at {self.highest:g},",
            "Check that the table is for the same exam and scale.",
        )
        row = np.maximum(np.searchsorted(self._lower, given, side="right") - 1, 0)
        lower, end = self._lower[row], self._end[row]
        inside = (given > lower) & (given < end)
        if (unknown := inside & np.isinf(end - lower)).any():
            warn(
                f"The mark of {name_some(values.labels[unknown])} lies inside an open band of the score table, "
                "so the whole band is counted as reaching it."
            )
        known = inside & ~unknown
        part = ((given > lower) & ~inside).astype(float)
        part[known] = (given - lower)[known] / (end - lower)[known]
        return values.like(self._below[row] * (1 - part) + self._through[row] * part, "cutoff")

    def to_marks(self, percentiles: Any) -> Any:
        """The mark of the last candidate admitted at each cutoff. An open band answers with its edge."""
        values = shares(percentiles)
        # A row that counts nobody cannot hold the last candidate.
        rows = np.flatnonzero((self._through > self._below) | (self.total is None))
        row = rows[np.maximum(np.searchsorted(self._below[rows], values.numbers + _SNAP, side="right") - 1, 0)]
        lower = np.where(np.isinf(self._lower), self._end, self._lower)[row]
        width = np.nan_to_num(self._end - self._lower, posinf=0)[row]
        passed, share = values.numbers - self._below[row], (self._through - self._below)[row]
        part = np.divide(passed, share, out=np.zeros(len(row)), where=(share > 0) & (passed > _SNAP))
        return values.like(np.where(part * width > 0, np.round(lower + part * width, 9), lower), "mark")

    def __repr__(self) -> str:
        size = "percentiles" if self.total is None else f"{self.total:,.10g} candidates"
        return f"ScoreTable({size}, marks from {self.to_marks(0):g} to {self.to_marks(1):g})"

    def _set(self, lower: Array, end: Array, below: Array, through: Array) -> None:
        """Over each row, the share rises from `below` at the mark `lower` to `through` at `end`."""
        self._lower, self._end, self._below, self._through = lower, end, below, through


def _rows(marks: Iterable[Any], values: Iterable[float] | None, what: str) -> pd.DataFrame:
    """The rows from the lowest mark up."""
    if isinstance(marks, str | pd.DataFrame) or not isinstance(marks, Iterable):
        raise InputError("A ScoreTable takes a column of marks and one of counts. For a file, use read_score_table.")
    names = pd.Index(list(marks), dtype=object)
    numbers = np.ones(len(names)) if values is None else Values(_listed(values), f"The {what}").numbers
    if not len(names) or len(numbers) != len(names):
        raise InputError(f"The score table has {len(names)} marks and {len(numbers)} {what}s. Give one for each mark.")
    bands = [parse_band(name) for name in names]
    unread = np.array([band is None for band in bands])
    reject(unread, names, "The score table has no mark or band", "Write it like 8.5, 390-399, 700+ or <100.")
    reject(~np.isfinite(numbers) | (numbers < 0), names, f"The {what} is missing or negative", "Give 0 or more.")
    rows = pd.DataFrame(bands, columns=["lower", "upper"]).assign(value=numbers, name=names.to_numpy())
    return rows.sort_values(["lower", "upper"], ignore_index=True)


def _listed(values: Any) -> Any:
    return list(values) if isinstance(values, Iterable) else values


def _edges(rows: pd.DataFrame) -> tuple[Array, Array]:
    """Where each row starts and ends. With whole marks, 390-399 runs up to 400."""
    lower, upper = rows["lower"].to_numpy(copy=True), rows["upper"].to_numpy(copy=True)
    closed = np.isfinite(upper - lower)
    gaps = (lower[1:] - upper[:-1]).round(9)
    between = gaps[closed[1:] & closed[:-1]]
    # No step is coarser than a whole mark: a wider gap is a band that nobody fell in.
    step = min(float(between.min() if len(between) else gaps.max(initial=0)), 1.0)
    twice = (gaps == 0) & (lower[:-1] == upper[:-1]) & closed[1:]
    overlap = np.append(False, (gaps < 0) | twice)
    reject(overlap, pd.Index(rows["name"]), "The score table's rows overlap", "Count each candidate once.")
    if len(gaps) and gaps[-1] == 0 and upper[-1] == np.inf:
        lower[-1] += step or (1.0 if lower[-2] == upper[-2] else 0.0)  # "over 700", after a row that holds 700
    end = np.where(upper > lower, (upper + step).round(9), upper)
    return lower, np.minimum(end, np.append(lower[1:], np.inf))
