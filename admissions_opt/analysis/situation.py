"""A market at a set of cutoffs, seen as segments of students that each face cutoffs of their own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..labels import Array, PerSchool, align_cutoffs, positions
from ..markets.market import Market
from ..markets.results import Equilibrium
from ..markets.segments import Segment, segments_of


@dataclass(frozen=True)
class Situation:
    market: Market
    cutoffs: Array
    segments: list[Segment]
    equilibrium: Equilibrium | None

    def total(self, of: str) -> Array:
        """Each school's "demand" or "appeal", in shares of all the students."""
        return np.sum([part.share * part.measure(of) for part in self.segments], axis=0)

    def position(self, school: Any) -> int:
        if isinstance(school, list | set | dict | np.ndarray):
            raise InputError("school takes the label of one school, not a collection of them.")
        return int(positions([school], self.market.schools, "school")[0])


def equilibrium_of(result: Any, what: str = "result") -> Equilibrium:
    found = getattr(result, "equilibrium", result)
    if not isinstance(found, Equilibrium):
        raise InputError(
            f"{what} must be a solved market, not {type(result).__name__}. Pass ao.solve(market), "
            "ao.solve(fit.market()), or the result of a model with one EquilibriumBlock."
        )
    return found


def situation_of(source: Any, cutoffs: PerSchool = None) -> Situation:
    """`source` is a solved market or a fit, at its own cutoffs unless others are given, or a Market with cutoffs."""
    if isinstance(source, Market):
        market = source
        if cutoffs is None:
            raise InputError("A Market has no cutoffs of its own. Pass ao.solve(market), or give cutoffs=.")
    elif callable(getattr(source, "market", None)):
        market, fitted = source.market(), source.to_frame()
        cutoffs = fitted.get("fitted_cutoff", fitted["cutoff"]) if cutoffs is None else cutoffs
    else:
        result = equilibrium_of(source, "The first argument")
        market, point = result.market, result.point
        if cutoffs is None:
            return Situation(
                market, point.cutoffs, segments_of(market.oracle, point.cutoffs, point.group_cutoffs), result
            )
    given = align_cutoffs(cutoffs, market.schools, top=market.oracle.top)
    return Situation(market, given, segments_of(market.oracle, given, [given] * len(market.oracle.groups)), None)


def ratio(part: Array, whole: Array) -> Array:
    """NaN where the whole is nothing."""
    return np.divide(part, whole, out=np.full(len(part), np.nan), where=whole > 0)
