"""Help for Newton's method where demand is a staircase, as that of application records with few tied scores is.

Between two applicants' scores demand is flat, and its slope says nothing of how far away the next step is. So before
each Newton step, every price that does not clear is moved onto the step where it would, if applications stayed put.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ..labels import Array
from ..markets.conditions import Conditions, Point
from .progress import TARGET

# From cutoffs to demand, both by segment and school, in shares of all the students.
Curves = Callable[[Array], Array]
_HALVINGS = 53
_ROUNDING = 1e-13


class Staircase(Protocol):
    """What an oracle's `staircase` attribute offers."""

    def guess_prices(self, conditions: Conditions) -> Array:
        """Prices near the equilibrium."""

    def curves_at(self, cutoffs: Array) -> Callable[[NDArray[np.bool_]], Curves]:
        """For any set of schools, their demand curves from the applicants that they have at these cutoffs."""


def respond(conditions: Conditions, staircase: Staircase, point: Point) -> Point:
    """A round of deferred acceptance among the schools, reserves and quotas that do not clear."""
    astray = np.abs(point.errors(conditions.scale)) > TARGET
    limits = np.flatnonzero(astray[conditions.limits])
    schools = astray[conditions.own] | conditions.weights[limits].any(axis=0)
    schools[conditions.held_school[astray[conditions.holdings]]] = True
    if not schools.any():
        return point
    faced = point.group_cutoffs if len(point.group_cutoffs) else point.cutoffs[None]
    curves_for = staircase.curves_at(faced)
    curves = curves_for(schools)

    holdings = conditions.held_group, conditions.held_school
    held, hard = np.zeros(faced.shape), np.zeros(faced.shape, dtype=bool)
    held[holdings], hard[holdings] = conditions.held_seats, conditions.held_hard
    # However high a school's cutoff goes, a reserve keeps as many of its seats as the group can fill.
    kept = np.minimum(held, curves(np.broadcast_to(conditions.floor, faced.shape)))

    def enrolment(of: Curves, cutoffs: Array, least: Array) -> Array:
        return np.maximum(of(np.broadcast_to(cutoffs, faced.shape)), least).sum(axis=0)

    unavailable = np.where(hard, held, kept)
    filling = _highest(lambda cutoffs: enrolment(curves, cutoffs, unavailable), conditions.capacity, 1.0)
    charges = point.prices[conditions.limits].copy()

    def cutoffs_under(charged: Array) -> Array:
        return np.clip(np.maximum(filling, charged), conditions.floor, conditions.ceiling)

    def clearing_charge(limit: int) -> float:
        weights = conditions.weights[limit]
        own_curves, others = curves_for(weights > 0), charges @ conditions.weights - charges[limit] * weights

        def used(charge: Array) -> Array:
            return weights[None] @ enrolment(own_curves, cutoffs_under(others + charge * weights), kept)

        return _highest(used, conditions.levels[[limit]], conditions.upper[conditions.limits][limit])[0]

    for limit in limits.tolist():
        charges[limit] = clearing_charge(limit)
    cutoffs = np.where(schools, cutoffs_under(charges @ conditions.weights), point.cutoffs)
    reserved = np.where(schools, _highest(curves, held, 1.0), faced) if held.any() else faced
    discounts = np.maximum(cutoffs - reserved, 0.0)[holdings]
    return conditions.at(conditions.prices_for(cutoffs, charges, discounts))


def _highest(falling: Callable[[Array], Array], levels: Array, top: float) -> Array:
    """By bisection, the highest argument up to `top` at which each value still reaches its level, or else 0."""
    found = np.zeros(levels.shape)
    for halving in range(1, _HALVINGS + 1):
        trial = found + top / 2**halving
        found = np.where(falling(trial) >= levels * (1 - _ROUNDING), trial, found)
    return found
