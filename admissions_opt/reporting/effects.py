"""What a policy does to one market, in numbers."""

from functools import cached_property

import numpy as np

from ..analysis.comparison import Comparison, compare
from ..analysis.situation import Segment, situation_of
from ..labels import Array, Mask, Positions
from ..markets.conditions import TOLERANCE
from ..markets.results import Equilibrium

# As a share of the students. A smaller change in seats is a solver's rounding.
_NO_CHANGE = 1e-9


class Effects:
    """`name` tells a policy's markets apart, and is empty if it has one."""

    def __init__(self, before: Equilibrium, after: Equilibrium, name: str = "") -> None:
        self.before, self.after, self.name = before, after, name
        self.schools, self.students = after.market.schools, after.market.students
        self.seats_before: Array = before.market.capacity.to_numpy()
        self.seats_after: Array = after.market.capacity.to_numpy()
        is_the_same = np.isclose(self.seats_after, self.seats_before, rtol=0, atol=_NO_CHANGE * self.students)
        self.seat_change: Array = np.subtract(
            self.seats_after, self.seats_before, out=np.zeros(len(self.schools)), where=~is_the_same
        )
        self.closes: Mask = (self.seat_change < 0) & (self.seats_after <= _NO_CHANGE * self.students)

    @cached_property
    def comparison(self) -> Comparison:
        return compare(self.before, self.after)

    @cached_property
    def changed(self) -> Positions:
        """The schools whose seats change: gains, closures and losses in turn, each from the largest down."""
        places = np.flatnonzero(self.seat_change)
        kinds = np.where(self.seat_change[places] > 0, 0, np.where(self.closes[places], 1, 2))
        return places[np.lexsort((-self.before.point.cutoffs[places], -np.abs(self.seat_change[places]), kinds))]

    @cached_property
    def cutoff_change(self) -> Array:
        """0 at a school that is closed on either side."""
        change = self.after.point.cutoffs - self.before.point.cutoffs
        is_open = (self.seats_before > 0) & (self.seats_after > 0) & ~self.closes
        return np.where(is_open & (np.abs(change) > TOLERANCE), change, 0.0)

    @property
    def placed(self) -> tuple[float, float]:
        return float(self.before.demand.sum()), float(self.after.demand.sum())

    @cached_property
    def welfare_gain(self) -> float | None:
        can_tell = self.before.market.oracle.can("welfare") and self.after.market.oracle.can("welfare")
        return self.after.welfare - self.before.welfare if can_tell else None

    @property
    def empty_new_seats(self) -> float:
        gains = (self.seat_change > 0) & np.isfinite(self.seat_change)
        empty = (self.seats_after - self.after.demand.to_numpy())[gains]
        return float(np.clip(empty, 0, self.seat_change[gains]).sum())

    @cached_property
    def doors(self) -> tuple[float, float] | None:
        """The students to whom some school opens, and those to whom one shuts. None unless there is one score."""
        sides = situation_of(self.before).segments, situation_of(self.after).segments
        if not all(part.has_one_score for part in sides[0]):
            return None
        opened = shut = 0.0
        for old, new in zip(*sides, strict=True):
            # Each cutoff as the share of the segment that it turns away.
            was, now = (np.interp(part.lowest_scores, part.knots, _shares_below(part)) for part in (old, new))
            opened += new.share * _length_of_union(now, was)
            shut += new.share * _length_of_union(was, now)
        return opened * self.students, shut * self.students


def _shares_below(part: Segment) -> list[float]:
    return [1 - part.above(score) for score in part.knots]


def _length_of_union(starts: Array, ends: Array) -> float:
    real = ends - starts > TOLERANCE
    order = np.argsort(starts[real])
    starts, ends = starts[real][order], ends[real][order]
    covered = np.append(0.0, np.maximum.accumulate(ends)[:-1])[: len(ends)]
    return float(np.maximum(ends - np.maximum(starts, covered), 0).sum())
