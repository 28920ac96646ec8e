"""Cutoffs in the reader's own terms: marks, ranks, or the share of students who could get in."""

from collections.abc import Iterable
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from ..labels import Array
from ..markets.conditions import TOLERANCE
from ..prose import significant
from .cells import Cell, Column

# Marks are read at this many cutoffs, to learn how they are written and where they change.
_PROBES = 4001
_MOST_DECIMALS = 3
# Bisection stops once it knows where each mark starts to within this.
_STEP_WIDTH = 1e-13


@runtime_checkable
class MarkScheme(Protocol):
    """A ScoreTable, or a user's own way to turn cutoffs into marks."""

    def to_marks(self, cutoffs: Array, /) -> Array: ...


class Scale:
    """The share of students who meet a cutoff, as in "top 3.60%". A bare percentile could pass for a mark."""

    kind = "share"
    heading = "Cutoff"
    meaning = "Who can get in: “top 20%” means the fifth of students whom the school scores highest."
    value_of_any = np.inf  # where "any" sorts
    harder = -1  # the way that `values` move as a school becomes harder to enter

    def with_students(self, students: float) -> "Scale":
        """For a market with this many."""
        return self

    def values(self, cutoffs: Array) -> Array:
        """The numbers that the reader sees, which `text` writes."""
        return 1 - cutoffs

    def text(self, value: float) -> str:
        return f"top {significant(100 * value, 3)}%"

    def phrase(self, cutoff: float) -> str:
        """For a sentence."""
        if TOLERANCE < cutoff < 1:
            return self.in_a_sentence(self.cell(cutoff).text)
        return "none (any score gets in)" if cutoff <= TOLERANCE else "above the highest score"

    def movement(self, before: float, after: float, earlier: "Scale | None" = None) -> str:
        """The end of a sentence whose subject is a cutoff. `earlier` is the scale of `before`, if that differs."""
        old = (earlier or self).phrase(before)
        new = self.phrase(after)
        return f"stays at {old}" if old == new else f"goes from {old} to {new}"

    def range_of(self, low: float, high: float) -> str:
        """What to add to the name of a band of scores, which is already in shares."""
        return ""

    def in_a_sentence(self, text: str) -> str:
        return f"the {text}"

    def tick(self, cutoff: float) -> str:
        """For an axis."""
        return f"top {100 * (1 - cutoff):.4g}%" if 0 <= cutoff < 1 else ""

    def cell(self, cutoff: float) -> Cell:
        return self.cells([cutoff])[0]

    def cells(self, cutoffs: Iterable[float]) -> list[Cell]:
        given = np.fromiter(cutoffs, float)
        values = self.values(np.clip(np.nan_to_num(given), 0, 1))
        return [self._cell(cutoff, value) for cutoff, value in zip(given.tolist(), values.tolist(), strict=True)]

    def column(self, heading: str, cutoffs: Iterable[float], meaning: str = "") -> Column:
        return Column(heading, self.cells(cutoffs), True, meaning)

    def for_script(self) -> dict[str, object]:
        """What the page needs to write any cutoff as this class does."""
        return {"kind": self.kind}

    def _cell(self, cutoff: float, value: float) -> Cell:
        if not cutoff < 1:
            return Cell("–")
        return Cell("any", self.value_of_any) if cutoff <= TOLERANCE else Cell(self.text(value), value)


class Ranks(Scale):
    kind = "rank"
    heading = "Cutoff rank"
    meaning = "The rank of the last student admitted, where 1 is the best."

    def __init__(self, students: float) -> None:
        self._students = students

    def with_students(self, students: float) -> Scale:
        return Ranks(students)

    def values(self, cutoffs: Array) -> Array:
        return np.maximum(np.floor((1 - cutoffs) * self._students + 0.5), 1)

    def text(self, value: float) -> str:
        return f"{value:,.0f}"

    def in_a_sentence(self, text: str) -> str:
        return f"rank {text}"

    def range_of(self, low: float, high: float) -> str:
        return f" (ranks {self.tick(high)} to {self.tick(low)})"

    def tick(self, cutoff: float) -> str:
        return self.text(self.values(np.array([cutoff]))[0]) if 0 <= cutoff <= 1 else ""


class Marks(Scale):
    kind = "mark"
    heading = "Cutoff in marks"
    meaning = "The mark of the last student admitted."
    value_of_any = -np.inf
    harder = 1

    def __init__(self, table: MarkScheme) -> None:
        self._table = table

    def values(self, cutoffs: Array) -> Array:
        return np.round(self._table.to_marks(cutoffs), self._decimals)

    def text(self, value: float) -> str:
        return f"{value:z,.{self._decimals}f}"

    def in_a_sentence(self, text: str) -> str:
        return text

    def range_of(self, low: float, high: float) -> str:
        return f" (marks {self.tick(low)} to {self.tick(high)})"

    def tick(self, cutoff: float) -> str:
        return self.text(self.values(np.array([cutoff]))[0]) if 0 <= cutoff <= 1 else ""

    def for_script(self) -> dict[str, object]:
        starts = self._starts_of_marks()
        return {"kind": self.kind, "starts": starts.tolist(), "marks": list(map(self.text, self.values(starts)))}

    @cached_property
    def _decimals(self) -> int:
        """As many as the table has or, where it is mostly bands, enough for about a thousand different marks."""
        marks = np.asarray(self._table.to_marks(np.linspace(0, 1, _PROBES)))
        # For each number of decimals, the share of the marks that it writes exactly.
        exact_shares = [np.isclose(marks, marks.round(count), rtol=0).mean() for count in range(_MOST_DECIMALS + 1)]
        most_exact = exact_shares[-1]
        if most_exact <= 0.5:
            magnitude = np.floor(np.log10(np.ptp(marks)))
            return int(np.clip(2 - magnitude, 0, _MOST_DECIMALS))
        # If there are some bands, a few marks inside them are exact by chance, and must not earn a decimal.
        enough = most_exact if most_exact == 1 else most_exact - 0.01
        return next(count for count, share in enumerate(exact_shares) if share >= enough)

    def _starts_of_marks(self) -> Array:
        """The lowest cutoff that gives each mark, by bisecting every stretch over which the mark changes."""
        probes = np.linspace(0, 1, _PROBES)
        low = probes[:-1]
        high = probes[1:]
        while True:
            changes = self.values(low) != self.values(high)
            low = low[changes]
            high = high[changes]
            if not len(low) or (high - low).max() < _STEP_WIDTH:
                return np.sort(np.append(0.0, high))
            middle = (low + high) / 2
            low = np.append(low, middle)
            high = np.append(middle, high)
