"""A market at a set of cutoffs, seen as segments of students that each face cutoffs of their own."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..labels import Array, PerSchool, align_cutoffs, positions
from ..markets.conditions import group_shares
from ..markets.market import Market
from ..markets.results import Equilibrium
from ..oracles.base import Oracle


@dataclass(frozen=True)
class Segment:
    """One group, or everyone in a market that has no groups."""

    name: str | None
    oracle: Oracle
    share: float
    cutoffs: Array

    @property
    def bonus(self) -> Array:
        return getattr(self.oracle, "bonus", np.zeros(len(self.cutoffs)))

    @property
    def knots(self) -> Array:
        """The scores at which the density of scores changes, 0 and 1 among them."""
        return getattr(self.oracle, "knots", np.array([0.0, 1.0]))

    @property
    def lowest_scores(self) -> Array:
        """The score, before any bonus, that meets each cutoff."""
        return self.cutoffs - self.bonus

    def above(self, score: float) -> float:
        """The share of this segment that scores above `score`."""
        return 1 - float(np.interp(score, self.knots, getattr(self.oracle, "below", self.knots)))

    def only_above(self, score: float) -> Array:
        """Cutoffs that also shut out everyone below `score`."""
        return np.maximum(self.cutoffs, self.oracle.top if score >= 1 else score + self.bonus)

    def measure(self, of: str) -> Array:
        """Each school's "demand" or "appeal", in shares of this segment."""
        return self.oracle.evaluate(self.cutoffs) if of == "demand" else self.oracle.appeal(self.cutoffs)

    @cached_property
    def has_one_score(self) -> bool:
        return self.oracle.has_one_score()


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


def segments_of(oracle: Oracle, cutoffs: Array, group_cutoffs: Any) -> list[Segment]:
    if not oracle.groups:
        return [Segment(None, oracle, 1.0, cutoffs)]
    pairs = zip(group_shares(oracle), group_cutoffs, strict=True)
    return [Segment(group.name, group, share, own) for (group, share), own in pairs]


def ratio(part: Array, whole: Array) -> Array:
    """NaN where the whole is nothing."""
    return np.divide(part, whole, out=np.full(len(part), np.nan), where=whole > 0)
