"""How a segment's demand and appeal respond to cutoffs and to γ, on the proper side of any kink."""

import numpy as np

from ..errors import InputError
from ..labels import Array, Positions
from ..markets.conditions import TOLERANCE
from .situation import Segment, Situation, segments_of

# Columns are scaled to a 100% change in their parameter, so a smaller movement than this is rounding.
STILL = 1e-10
_LOG_STEP = 2e-3
_STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}


class Ties:
    """The schools whose cutoff equals another's, or a score at which the density changes.

    Demand has a kink there. A movement of the cutoffs puts the tied ones in an order, and each order
    has a Jacobian of its own.
    """

    def __init__(self, segment: Segment) -> None:
        self.segment = segment
        knots = segment.knots
        # Knots come first, and take part as schools that never move.
        self._knots, scores = len(knots), np.append(knots, segment.lowest_scores)
        order = np.argsort(scores, kind="stable")
        clusters = np.empty(len(scores), dtype=np.intp)
        clusters[order] = np.cumsum(np.diff(scores[order], prepend=-np.inf) > TOLERANCE)
        self._members = np.flatnonzero(np.bincount(clusters)[clusters] > 1)
        _, self._anchors, self._clusters = np.unique(clusters[self._members], return_index=True, return_inverse=True)
        self._anchors = self._anchors[self._clusters]
        self._scores = scores[self._members][self._anchors]
        if self and not segment.oracle.piecewise_linear and self._is_smooth():
            self._members = self._members[:0]

    def __bool__(self) -> bool:
        return bool(len(self._members))

    def order(self, movement: Array) -> Positions:
        """Each tied member's place once the cutoffs have moved a little in this direction."""
        if not self:
            return self._members
        speeds = np.append(np.zeros(self._knots), movement)[self._members]
        by_speed = np.argsort(speeds)
        levels = np.empty(len(speeds), dtype=np.intp)
        levels[by_speed] = np.cumsum(np.diff(speeds[by_speed], prepend=-np.inf) > STILL)
        return np.argsort(np.lexsort((levels, self._clusters)))

    def cutoffs(self, order: Positions) -> Array:
        """The cutoffs, with the tied ones a hair apart in this order."""
        segment = self.segment
        if not self:
            return segment.cutoffs
        steps = order - order[self._anchors]
        # Where a knot at 0 or 1 is no kink but the end of the scale, the clip keeps a school from passing it.
        scores = np.append(segment.knots, segment.lowest_scores)
        scores[self._members] = self._scores + steps * min(1e-12, TOLERANCE / 4 / len(order))
        return np.clip(scores[self._knots :] + segment.bonus, 0, segment.oracle.top)

    def response(self, of: str, order: Positions, movements: Array) -> Array:
        """The change in demand or appeal, in shares of all students, for columns of movements that give `order`."""
        segment = self.segment
        if of == "appeal" and not segment.has_one_score:
            return segment.share * np.column_stack([_appeal_along(segment, column) for column in movements.T])
        if of == "appeal":
            # Everyone who changes school has the score of the cutoff that moved.
            movements = segment.lowest_scores[:, None] * movements
        return segment.share * segment.oracle.differentiate(self.cutoffs(order)) @ movements

    def _is_smooth(self) -> bool:
        rising = np.arange(1.0, len(self.segment.cutoffs) + 1)
        first, *others = (
            self.segment.oracle.differentiate(self.cutoffs(self.order(movement)))
            for movement in (rising, rising[::-1], -rising)
        )
        return all((np.abs(other - first) <= 1e-6 * np.abs(np.diag(first))[:, None]).all() for other in others)


def gamma_effects(situation: Situation, of: str) -> Array:
    """∂ demand or appeal / ∂ log γ at fixed cutoffs, by segment, school and γ.

    Both are smooth in γ even at ties, so fourth-order differences are good to about twelve digits.
    """
    oracle = situation.market.oracle
    if oracle.gamma is None:
        raise InputError(f"{type(oracle).__name__} has no γ to differentiate by. Use an MNL oracle.")
    gamma, own_cutoffs = oracle.gamma.to_numpy(), [part.cutoffs for part in situation.segments]
    effects = np.zeros((len(own_cutoffs), len(gamma), len(gamma)))
    for school in range(len(gamma)):
        for steps, weight in _STENCIL.items():
            changed = gamma.copy()
            changed[school] *= np.exp(steps * _LOG_STEP)
            for k, part in enumerate(segments_of(oracle.with_gamma(changed), situation.cutoffs, own_cutoffs)):
                effects[k, :, school] += weight * part.share * part.measure(of)
    return effects / _LOG_STEP


def _appeal_along(segment: Segment, movement: Array) -> Array:
    """A second-order forward difference, which stays on one side of any kink."""
    cutoffs, oracle = segment.cutoffs, segment.oracle
    moving = np.abs(movement) > STILL
    if not moving.any():
        return np.zeros(len(cutoffs))
    room = np.where(movement > 0, oracle.top - cutoffs, cutoffs)[moving] / np.abs(movement[moving])
    step = float(np.clip(room.min() / 2, 1e-8, 1e-5 / np.abs(movement).max()))
    here, near, far = (oracle.appeal(np.clip(cutoffs + k * step * movement, 0, oracle.top)) for k in range(3))
    return (4 * near - 3 * here - far) / (2 * step)
