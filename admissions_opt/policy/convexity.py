"""Which of a model's functions are convex in its variables.

Under one score with no rules, each cutoff, the unassigned share and minus welfare are convex in the capacities.
So is a sum of them with weights of 0 or more, plus anything linear.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..labels import Array, Mask, Positions
from ..oracles.seat_tangents import has_concave_welfare, has_convex_cutoffs
from .levered import LeveredMarket
from .problem import PolicyProblem

_SAME_WEIGHT = 1e-12


@dataclass(frozen=True)
class OutputWeights:
    """What one market adds to each of some functions. The last is the constant that total demand brings with it."""

    cutoffs: sparse.csr_array
    welfare_loss: Array
    unassigned: Array
    constant: Array


class Convexity:
    """`rows` and `signs` list the convex sides: sign × function is convex, and is to be kept low."""

    def __init__(self, problem: PolicyProblem) -> None:
        self._problem = problem
        curved = np.flatnonzero(problem.curved_rows)
        from_above = curved[np.isfinite(problem.row_upper[curved]) | (curved == 0)]
        from_below = curved[np.isfinite(problem.row_lower[curved])]
        rows = np.concatenate([from_above, from_below])
        signs = np.repeat([1.0, -1.0], [len(from_above), len(from_below)])
        is_convex = ~np.isin(rows, problem.functions.nonlinear_rows)
        for market in problem.markets:
            is_convex &= self._is_convex_in(market, rows, signs)
        self.rows: Positions = rows[is_convex]
        self.signs: Array = signs[is_convex]
        has_pairs = len(problem.pairs) > 0
        self.is_convex = bool(is_convex.all()) and not has_pairs
        # An equation that only names a convex cost is not convex, but half of it is, and that half often suffices.
        self.is_half_convex = bool(np.isin(curved, self.rows).all()) and not has_pairs
        self.has_convex_cost = not problem.curved_rows[0] or 0 in self.rows

    def weights(self, market: LeveredMarket) -> OutputWeights:
        slopes = self._slopes(market, self.rows, self.signs)
        count, size = len(self.rows), len(market.market.schools)
        nothing = sparse.csr_array((count, size))
        # Total demand is students × (1 − unassigned).
        placed = slopes.get("demand", nothing)[:, [0]].toarray()[:, 0] * market.market.students
        welfare = slopes.get("welfare", nothing)[:, [0]].toarray()[:, 0]
        return OutputWeights(slopes.get("cutoff", nothing), -welfare, -placed, placed)

    def _slopes(self, market: LeveredMarket, rows: Positions, signs: Array) -> dict[str, sparse.csr_array]:
        signed = sparse.csr_array(sparse.diags_array(signs) @ self._problem.functions.linear[rows])
        return {name: signed[:, place] for name, place in market.outputs.items()}

    def _is_convex_in(self, market: LeveredMarket, rows: Positions, signs: Array) -> Mask:
        oracle = market.market.oracle
        moves_only_seats = market.kinds == {"capacity"} and not len(market.terms.nonlinear_rows)
        is_suitable = moves_only_seats and has_convex_cutoffs(oracle) and not market.market.rules
        result = np.ones(len(rows), dtype=bool)
        for name, slopes in self._slopes(market, rows, signs).items() if len(rows) else ():
            least, most = (end(axis=1).toarray().ravel() for end in (slopes.min, slopes.max))
            if is_suitable and name == "cutoff":
                result &= least >= 0
            elif is_suitable and name == "welfare" and has_concave_welfare(oracle):
                result &= most <= 0
            elif is_suitable and name == "demand":
                result &= (most <= 0) & (most - least <= -_SAME_WEIGHT * least)
            else:
                result &= (least == 0) & (most == 0)
        return result
