"""Named groups of students, with their own size, scores, bonus and preferences."""

import copy
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from ..labels import Array, PerSchool, align, is_labelled, number, reject
from .algebra import Algebra, Term, Terms
from .base import DemandCurves, Measure, Oracle, Sample, Variable, area_under
from .derivatives import slopes_of
from .fixed import Fixed
from .mixture import Mixture
from .slopes import Slopes, diagonal_matrix, total

_INHERITED = ("differentiate", "linearise", "welfare", "sample", "with_gamma", "formulate", "formulate_welfare")
_CURVE_POINTS = 33
_NEW_GROUP = "Build a new Group, and a new market with it."


class Group(Oracle):
    """Students who choose as `oracle` says, `size` of them (a share or a head count).

    `scores` maps a score on the common 0-1 scale to the share of this group below it: a dict or Series,
    joined by straight lines from (0, 0) to (1, 1), or a function, which is read at 33 even steps.
    `bonus`, one number or one for each school, is added to the group's scores.
    """

    oracle = Fixed[Oracle](_NEW_GROUP)
    size = Fixed[float](_NEW_GROUP)
    gamma = Fixed[pd.Series | None]("Use with_gamma(...).")
    bonus = Fixed[Array](_NEW_GROUP)
    knots = Fixed[Array](_NEW_GROUP)
    below = Fixed[Array](_NEW_GROUP)

    def __init__(self, name: str, oracle: Oracle, size: float, scores: Any = None, bonus: PerSchool = 0.0) -> None:
        if not isinstance(oracle, Oracle):
            raise InputError(f"Group {name!r} needs an oracle as its second argument, not {oracle!r}.")
        self.name, self.oracle, self.schools = name, oracle, oracle.schools
        self.size = number(size, f"The size of group {name!r}", strict=True)
        self.gamma, self.piecewise_linear = oracle.gamma, oracle.piecewise_linear
        self.bonus = align(bonus, self.schools, f"The bonus of group {name!r}", default=0.0).copy()
        outside = (self.bonus < 0) | (self.bonus > 1)
        reject(outside, self.schools, "bonus is outside [0, 1]", "Give it on the cutoffs' 0-1 scale.")
        self.top = 1 + float(self.bonus.max())
        self.knots, self.below = _distribution(scores, name)
        self._slopes = np.concatenate([[0.0], np.diff(self.below) / np.diff(self.knots), [0.0]])

    def can(self, method: str) -> bool:
        return method in _INHERITED and self.oracle.can(method)

    def percentiles(self, cutoffs: Array) -> Array:
        """The share of the group that each cutoff shuts out."""
        return np.interp(cutoffs - self.bonus, self.knots, self.below)

    def evaluate(self, cutoffs: Array) -> Array:
        return self.oracle.evaluate(self.percentiles(cutoffs))

    def linearise(self, cutoffs: Array) -> Slopes:
        return slopes_of(self.oracle, self.percentiles(cutoffs)).scaled(columns=self._density(cutoffs))

    def linearise_measure(self, cutoffs: Array, of: Measure, wrt: Variable) -> Slopes | None:
        if of == "appeal" and len(self.knots) > 2:
            if self.has_one_score():
                return self._appeal_in_log_gamma(cutoffs) if wrt == "log_gamma" else None
            return self._appeal_by_lottery(cutoffs, wrt)
        slopes = slopes_of(self.oracle, self.percentiles(cutoffs), of, wrt)
        return slopes.scaled(columns=self._density(cutoffs)) if wrt == "cutoff" else slopes

    def demand_curves(self, cutoffs: Array) -> DemandCurves:
        curves = self.oracle.demand_curves(self.percentiles(cutoffs))
        return lambda own: curves(self.percentiles(own))

    def appeal(self, cutoffs: Array) -> Array:
        """Of scores before any bonus. Between two knots, a score is linear in the group's own percentile."""
        start = self.percentiles(cutoffs)
        if len(self.knots) == 2:
            return self.oracle.appeal(start)
        edges = [np.maximum(start, share) for share in self.below]
        if self.has_one_score():
            counts = np.array([self.oracle.evaluate(edge) for edge in edges])
            areas = -np.diff([self.oracle.appeal(edge) for edge in edges] - edges * counts, axis=0)
        else:
            curves = self.oracle.demand_curves(start)
            counts = np.array([curves(edge) for edge in edges])
            areas = np.array([area_under(curves, *piece) for piece in pairwise(edges)])
        # The sum of scores is the integral, over scores, of how many in the class are above each.
        shut_out = np.maximum(np.minimum(self.knots[1:, None], cutoffs - self.bonus) - self.knots[:-1, None], 0)
        widths, rises = np.diff(self.knots)[:, None], np.diff(self.below)[:, None]
        sloped = shut_out * counts[0] + areas * widths / np.where(rises > 0, rises, 1.0)
        return np.where(rises > 0, sloped, widths * counts[:-1]).sum(axis=0)

    def has_one_score(self) -> bool:
        return self.oracle.has_one_score()

    def welfare(self, cutoffs: Array) -> float:
        return self.oracle.welfare(self.percentiles(cutoffs))

    def with_gamma(self, gamma: PerSchool) -> Self:
        other = copy.copy(self)
        oracle = self.oracle.with_gamma(gamma)
        vars(other).update(oracle=oracle, gamma=oracle.gamma)
        return other

    def sample(self, size: int, rng: np.random.Generator) -> Sample:
        drawn = self.oracle.sample(size, rng)
        scores = np.interp(drawn.scores, self.below, self.knots) + self.bonus[drawn.choices]
        return Sample(drawn.choices, scores, np.full(size, self.name, dtype=object))

    def formulate(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Terms:
        return self.oracle.formulate(algebra, self._percentile_terms(algebra, cutoffs), gamma)

    def formulate_welfare(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Term:
        return self.oracle.formulate_welfare(algebra, self._percentile_terms(algebra, cutoffs), gamma)

    def form_size(self, exact: bool) -> float:
        return self.oracle.form_size(exact) + len(self.schools) * len(self.knots)

    def _appeal_in_log_gamma(self, cutoffs: Array) -> Slopes:
        """Under one score, `appeal` is a weighted sum of the oracle's demand and appeal above each knot."""
        start, widths, rises = self.percentiles(cutoffs), np.diff(self.knots), np.diff(self.below)
        stretches = np.divide(widths, rises, out=np.zeros(len(rises)), where=rises > 0)
        bends, jumps = np.diff(stretches, prepend=0.0), widths * (rises == 0)
        shut_out = np.maximum(np.minimum(self.knots[1:, None], cutoffs - self.bonus) - self.knots[:-1, None], 0)
        parts = [slopes_of(self.oracle, start, "demand", "log_gamma").scaled(shut_out[rises > 0].sum(axis=0))]
        for share, bend, jump in zip(self.below[:-1], bends, jumps, strict=True):
            edge = np.maximum(start, share)
            parts.append(slopes_of(self.oracle, edge, "demand", "log_gamma").scaled(jump - bend * edge))
            parts.append(slopes_of(self.oracle, edge, "appeal", "log_gamma").scaled(bend))
        return total(parts)

    def _appeal_by_lottery(self, cutoffs: Array, wrt: Variable) -> Slopes | None:
        """Where demand curves are straight, a class is a fair sample of those admitted. None where they are not."""
        start = self.percentiles(cutoffs)
        curves = self.oracle.demand_curves(start)
        yields = curves(np.zeros(len(start)))
        if not all(np.allclose(curves(np.full(len(start), x)), (1 - x) * yields, 1e-10, 0) for x in (0.37, 0.89)):
            return None
        demand, lowest = (1 - start) * yields, np.clip(cutoffs - self.bonus, 0.0, 1.0)
        mean_score = np.divide(self.appeal(cutoffs), demand, out=lowest.copy(), where=demand > 0)
        through_demand = slopes_of(self, cutoffs, "demand", wrt).scaled(mean_score)
        if wrt == "log_gamma":
            return through_demand
        through_mean = yields * self._density(cutoffs) * (mean_score - lowest)
        return through_demand + Slopes.from_matrix(diagonal_matrix(through_mean))

    def _density(self, cutoffs: Array) -> Array:
        """The slope of `percentiles`: to the right of a knot, but to the left of the highest score."""
        scores = cutoffs - self.bonus
        return self._slopes[np.searchsorted(self.knots, scores, side="right") - (scores == 1)]

    def _percentile_terms(self, algebra: Algebra, cutoffs: Terms) -> Terms:
        bends = np.column_stack([self.knots, np.diff(self._slopes)]).tolist()
        return [
            algebra.define(algebra.sum(bend * (p - algebra.minimum(p, knot + bonus)) for knot, bend in bends if bend))
            for p, bonus in zip(cutoffs, self.bonus.tolist(), strict=True)
        ]


class StudentGroups(Mixture):
    """The oracle of a market whose students belong to named groups. Reserves need it."""

    def __init__(self, groups: Iterable[Group]) -> None:
        members = list(groups)
        if not all(isinstance(group, Group) for group in members):
            raise InputError("StudentGroups takes a list of Group(name, oracle, size).")
        names = pd.Index([group.name for group in members])
        if not names.is_unique:
            raise InputError(f"Two groups are named {name_some(names[names.duplicated()])}. Rename one.")
        if any(not group.schools.equals(members[0].schools) for group in members):
            members = [_in_order_of(group, members[0].schools) for group in members]
        super().__init__(members, [group.size for group in members])

    @property
    def groups(self) -> tuple[Any, ...]:  # type: ignore[override]
        return self.oracles


class _Reordered(Mixture):
    """One oracle with its schools in another order."""

    def __init__(self, oracle: Oracle, schools: pd.Index) -> None:
        super().__init__([oracle])
        self.schools = schools
        self._places = [self._place(oracle)]


def _in_order_of(group: Group, schools: pd.Index) -> Group:
    scores = pd.Series(group.below, group.knots)
    bonus = pd.Series(group.bonus, group.schools)
    return Group(group.name, _Reordered(group.oracle, schools), group.size, scores, bonus)


def _distribution(scores: Callable[[float], float] | Any, name: str) -> tuple[Array, Array]:
    if callable(scores):
        scores = {x: scores(x) for x in np.linspace(0, 1, _CURVE_POINTS)}
    problem = InputError(
        f"The scores of group {name!r} must map scores in [0, 1] to the share of the group below each, "
        "rising from 0 at 0 to 1 at 1. For example, {0.5: 0.7} puts 70% of the group below 0.5."
    )
    if scores is not None and not is_labelled(scores):
        raise problem
    try:
        given = {} if scores is None else {float(x): float(share) for x, share in scores.items()}
    except (TypeError, ValueError):
        raise problem from None
    knots, below = np.array(sorted(({0.0: 0.0, 1.0: 1.0} | given).items())).T
    ends = np.array([knots[0], below[0], knots[-1] - 1, below[-1] - 1])
    if not (np.abs(ends) < 1e-12).all() or not (np.diff(below) >= 0).all() or np.isnan(knots).any():
        raise problem
    return knots, below
