"""One school's demand as its own cutoff moves and all the others stay."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..labels import PerSchool, number
from ..oracles.curves import moved
from .situation import Segment, Situation, situation_of

_CHORD_ERROR = 1e-4  # relative to demand, where the curve is smooth
_NARROWEST = 1e-6


def demand_curve(source: Any, school: Any, *, cutoffs: PerSchool = None) -> pd.DataFrame:
    """Points (`cutoff`, `demand`) of the school's curve, to be joined by straight lines.

    With a single score the points are the kinks, and the lines are exact. A smooth curve gets
    as many points as keep the lines within about 0.01% of it.
    """
    curve = _Curve(situation_of(source, cutoffs), school)
    points = {cutoff: curve(cutoff) for cutoff in curve.kinks()}
    gaps = list(pairwise(points))
    while gaps:
        low, high = gaps.pop()
        middle, chord = (low + high) / 2, (points[low] + points[high]) / 2
        if high - low > _NARROWEST and abs((demand := curve(middle)) - chord) > _CHORD_ERROR * chord:
            points[middle] = demand
            gaps += [(low, middle), (middle, high)]
    return pd.DataFrame(sorted(points.items()), columns=["cutoff", "demand"])


def cutoff_for(source: Any, school: Any, demand: float, *, cutoffs: PerSchool = None) -> float:
    """The lowest cutoff at which the school enrols no more than `demand`, if no other school responds."""
    curve, target = _Curve(situation_of(source, cutoffs), school), number(demand, "demand")
    most, least = curve(0.0), curve(curve.top)
    if not least * (1 - 1e-12) <= target <= most * (1 + 1e-12):
        raise InputError(
            f"No cutoff gives {school!r} a class of {target:,.6g}: it enrols {most:,.6g} with a cutoff of 0 and "
            f"{least:,.6g} with the highest. Give a size between those, in the unit of the market's students."
        )
    return _falls_to(curve, target, curve.top)


class _Curve:
    def __init__(self, situation: Situation, school: Any) -> None:
        self._situation, self._at = situation, situation.position(school)
        self.top = situation.market.oracle.top
        # However high the cutoff goes, a reserve keeps as many of its seats as the group can fill.
        self._kept = [0.0] * len(situation.segments)
        if situation.equilibrium is not None:
            floor = situation.equilibrium.conditions.floor[self._at]
            for held in situation.market.provisions.holdings:
                if held.school == self._at:
                    self._kept[held.group] = min(held.seats, self._share(situation.segments[held.group])(floor))

    def __call__(self, cutoff: float) -> float:
        pairs = zip(self._situation.segments, self._kept, strict=True)
        return sum(max(self._share(part)(cutoff), kept) for part, kept in pairs) * self._situation.market.students

    def kinks(self) -> list[float]:
        """Where the slope may change, with the two ends and the present cutoff."""
        found = [0.0, self.top, self._situation.cutoffs[self._at]]
        for part, kept in zip(self._situation.segments, self._kept, strict=True):
            rivals = np.delete(part.lowest_scores, self._at) if part.oracle.piecewise_linear else np.linspace(0, 1, 9)
            found.extend(np.clip(np.append(rivals, part.knots), 0, 1) + part.bonus[self._at])
            if kept:
                found.append(_falls_to(self._share(part), kept, self.top))
        ordered = np.unique(found)
        return ordered[np.diff(ordered, prepend=-1) > 1e-13].tolist()

    def _share(self, part: Segment) -> Callable[[float], float]:
        return lambda cutoff: part.share * float(part.oracle.evaluate(moved(part.cutoffs, self._at, cutoff))[self._at])


def _falls_to(curve: Callable[[float], float], level: float, top: float) -> float:
    """Bisection, which unlike faster root finders settles on the start of a flat stretch."""
    low, high, level = 0.0, top, level * (1 + 1e-14)
    if curve(low) <= level:
        return low
    while high - low > 1e-15:
        middle = (low + high) / 2
        low, high = (low, middle) if curve(middle) <= level else (middle, high)
    return high
