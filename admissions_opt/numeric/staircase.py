"""Help for Newton's method where demand is a staircase, as that of application records with few tied scores is.

Between two applicants' scores demand is flat, and its slope says nothing of how far away the next step is. So before
each Newton step, every price that does not clear is moved onto the step where it would, if applications stayed put.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..labels import Array, Mask
from ..markets.conditions import Conditions, Point
from .progress import TARGET

# From cutoffs to demand, both by segment and school, in shares of all the students.
Curves = Callable[[Array], Array]
_HALVINGS = 53  # the bits of a float
_ROUNDING = 1e-13


class Staircase(Protocol):
    """What an oracle's `staircase` attribute offers."""

    def guess_prices(self, conditions: Conditions) -> Array:
        """Prices near the equilibrium."""

    def curves_at(self, cutoffs: Array) -> Callable[[Mask], Curves]:
        """For any set of schools, their demand curves from the applicants that they have at these cutoffs."""


def respond(conditions: Conditions, staircase: Staircase, point: Point) -> Point:
    """A round of deferred acceptance among the schools, reserves and quotas that do not clear."""
    astray = np.abs(point.errors(conditions.scale)) > TARGET
    limits = np.flatnonzero(astray[conditions.limits])
    schools = astray[conditions.own] | conditions.weights[limits].any(axis=0)
    schools[conditions.held_school[astray[conditions.holdings]]] = True
    if not schools.any():
        return point

    applicants = _Applicants(conditions, staircase, point, schools)
    charges = point.prices[conditions.limits].copy()
    for limit in limits.tolist():
        charges[limit] = applicants.clearing_charge(limit, charges)
    cutoffs = np.where(schools, applicants.cutoffs_under(charges @ conditions.weights), point.cutoffs)
    return conditions.at(conditions.prices_for(cutoffs, charges, applicants.discounts(cutoffs)))


class _Applicants:
    """The prices at which some schools would clear, if they kept the applicants that they have at a point."""

    def __init__(self, conditions: Conditions, staircase: Staircase, point: Point, schools: Mask) -> None:
        self._conditions = conditions
        self._schools = schools
        # Tables here have a row for each group, or one row if there are no groups.
        self._faced = point.group_cutoffs if len(point.group_cutoffs) else point.cutoffs[None]
        self._curves_for = staircase.curves_at(self._faced)
        self._curves = self._curves_for(schools)

        self._holdings = conditions.held_group, conditions.held_school
        self._held = np.zeros(self._faced.shape)
        self._held[self._holdings] = conditions.held_seats
        is_hard = np.zeros(self._faced.shape, dtype=bool)
        is_hard[self._holdings] = conditions.held_hard

        # However high a school's cutoff goes, a reserve keeps as many of its seats as the group can fill.
        most_demand = self._curves(np.broadcast_to(conditions.floor, self._faced.shape))
        self._kept = np.minimum(self._held, most_demand)
        unavailable = np.where(is_hard, self._held, self._kept)
        self._filling_cutoffs = _highest(
            lambda cutoffs: self._enrolment(self._curves, cutoffs, unavailable), conditions.capacity, 1.0
        )

    def cutoffs_under(self, charged: Array) -> Array:
        """Each school's cutoff: the one that fills it, or the sum of its quotas' charges if that is higher."""
        cutoffs = np.maximum(self._filling_cutoffs, charged)
        return np.clip(cutoffs, self._conditions.floor, self._conditions.ceiling)

    def clearing_charge(self, limit: int, charges: Array) -> float:
        """The price at which one quota is just met, given the others'."""
        conditions = self._conditions
        weights = conditions.weights[limit]
        curves = self._curves_for(weights > 0)
        charged_by_others = charges @ conditions.weights - charges[limit] * weights

        def seats_used(charge: Array) -> Array:
            cutoffs = self.cutoffs_under(charged_by_others + charge * weights)
            return weights[None] @ self._enrolment(curves, cutoffs, self._kept)

        highest_charge = conditions.upper[conditions.limits][limit]
        return _highest(seats_used, conditions.levels[[limit]], highest_charge)[0]

    def discounts(self, cutoffs: Array) -> Array:
        """How far below its school's cutoff each reserve must admit, to be filled."""
        reserved = self._faced
        if self._held.any():
            reserved = np.where(self._schools, _highest(self._curves, self._held, 1.0), self._faced)
        return np.maximum(cutoffs - reserved, 0.0)[self._holdings]

    def _enrolment(self, curves: Curves, cutoffs: Array, least: Array) -> Array:
        by_group = curves(np.broadcast_to(cutoffs, self._faced.shape))
        return np.maximum(by_group, least).sum(axis=0)


def _highest(falling: Callable[[Array], Array], levels: Array, top: float) -> Array:
    """By bisection, the highest argument up to `top` at which each value still reaches its level, or else 0."""
    found = np.zeros(levels.shape)
    for halving in range(1, _HALVINGS + 1):
        trial = found + top / 2**halving
        found = np.where(falling(trial) >= levels * (1 - _ROUNDING), trial, found)
    return found
