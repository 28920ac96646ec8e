"""How an equilibrium moves when the market is pushed, by the implicit function theorem.

Prices that are free move to keep their slacks at zero. At a kink, which prices are free and how tied
cutoffs are ordered depend on the direction, so each column is solved on one smooth piece after another
until it lands on the piece that it assumed.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..labels import Array, Positions
from ..markets.chain_rule import Chain
from ..markets.conditions import TOLERANCE
from ..markets.linear_systems import LinearSystem
from ..markets.results import Equilibrium
from ..oracles.base import Measure
from .situation import situation_of
from .slopes import STILL, Ties

_MOST_ROUNDS = 60


@dataclass(frozen=True)
class _Piece:
    free: NDArray[np.bool_]
    orders: list[Positions]

    def key(self) -> bytes:
        return b"".join(part.tobytes() for part in (self.free, *self.orders))


class Linearisation:
    def __init__(self, result: Equilibrium) -> None:
        self._conditions = conditions = result.conditions
        self._ties = [Ties(segment) for segment in situation_of(result).segments]
        point, holdings, schools = result.point, conditions.holdings, conditions.held_school
        tight = np.abs(point.slack) <= TOLERANCE * conditions.scale
        lowest, highest = point.below <= TOLERANCE, point.above <= TOLERANCE
        stuck = lowest & highest
        stuck[conditions.own] |= conditions.closed
        stuck[conditions.limits] |= conditions.levels == 0
        self._free = tight & ~stuck & ~lowest & ~highest
        # A price on a knife edge is at a bound with no slack. The sign is the way that it can leave.
        self._edges = (tight & ~stuck) * (lowest.astype(int) - highest)

        short = np.where(tight, highest, point.slack < 0)[holdings]
        prices, slack = point.prices.copy(), point.slack.copy()
        prices[holdings] = np.where(stuck[holdings], short, prices[holdings])
        slack[holdings] = np.where(short, -1.0, 1.0)
        self._chain = Chain.at(conditions, replace(point, prices=prices, slack=slack))
        # A reserve that is just filled at the lowest cutoff has no price to linearise, should that cutoff rise.
        may_rise = (tight[conditions.own] | (tight[conditions.limits] @ conditions.weights > 0)) & ~conditions.closed
        self._hopeless = bool(((tight & stuck)[holdings] & may_rise[schools]).any())

    @property
    def has_kinks(self) -> bool:
        return bool(self._edges.any()) or any(self._ties)

    def response(self, of: str, seats: Array, demand: Array) -> Array:
        """The part of the change in `of` that comes through the cutoffs; NaN in columns where there is none.

        Each column pushes the capacities, quotas and reserves by `seats`, and each segment's demand by `demand`.
        """
        push = self._chain.slack_push(seats, demand)
        size, count = demand.shape[1], push.shape[1]
        result, last = np.full((size, count), np.nan), np.full(push.shape, np.inf)
        start = _Piece(self._free, [ties.order(np.zeros(size)) for ties in self._ties])
        pending = {} if self._hopeless else dict.fromkeys(range(count), start)
        for _ in range(_MOST_ROUNDS):
            batches = defaultdict(list)
            for column, piece in pending.items():
                batches[piece.key()].append(column)
            for columns in batches.values():
                piece = pending[columns[0]]
                for column in columns:
                    del pending[column]
                if (solved := self._solve(piece, push[:, columns])) is None:
                    continue
                prices, slack = solved
                cutoffs, movements = self._chain.cutoff_moves @ prices, self._chain.movements(prices)
                done = np.ones(len(columns), dtype=bool)
                for at, column in enumerate(columns if self.has_kinks else ()):
                    landed = self._piece_of(piece, prices[:, at], slack[:, at], movements[:, :, at])
                    # Orders that give the same answer differ only by rounding.
                    settled = np.abs(prices[:, at] - last[:, column]).max() <= STILL
                    if landed.key() != piece.key() and not (settled and (landed.free == piece.free).all()):
                        pending[column], done[at] = landed, False
                last[:, columns] = prices
                if done.any():
                    finished = np.array(columns)[done]
                    result[:, finished] = self._measure(of, piece, cutoffs[:, done], movements[:, :, done])
        return result

    def _solve(self, piece: _Piece, push: Array) -> tuple[Array, Array] | None:
        """The changes in prices and in slacks, or None if this piece does not determine them."""
        segments = [ties.apart(order) for ties, order in zip(self._ties, piece.orders, strict=True)]
        system = LinearSystem(self._chain.jacobian(segments, [segment.slopes() for segment in segments]), push.shape[1])
        if not system.diagonal[piece.free].all():
            return None
        try:
            solve = system.solver(piece.free)
        except np.linalg.LinAlgError:
            return None
        if system.undetermined(solve) is not None:
            return None
        prices = -solve(push)
        return prices, push + system.slopes.times(prices)

    def _piece_of(self, assumed: _Piece, prices: Array, slack: Array, movements: Array) -> _Piece:
        leaves = np.where(
            assumed.free, self._edges * prices >= -STILL, self._edges * slack < -STILL * self._conditions.scale
        )
        orders = [ties.order(movement) for ties, movement in zip(self._ties, movements, strict=True)]
        return _Piece(np.where(self._edges == 0, self._free, leaves), orders)

    def _measure(self, of: str, piece: _Piece, cutoffs: Array, movements: Array) -> Array:
        if of == "cutoff":
            return cutoffs
        triples = zip(self._ties, piece.orders, movements, strict=True)
        measure: Measure = "appeal" if of == "appeal" else "demand"
        return np.sum([ties.response(measure, order, movement) for ties, order, movement in triples], axis=0)
