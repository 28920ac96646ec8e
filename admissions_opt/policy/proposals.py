"""The combinations of whole-number steps that look best, if their measured effects add up."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..backends.linear_program import LinearProgram
from ..labels import Array, Mask
from ..settings import Settings
from .moves import PRICE_OF_MISS, Moves
from .problem import PolicyProblem
from .record import UnboundedError

_MOST_NODES = 100
_SECONDS_PER_PROPOSAL = 0.02
_SECONDS_PER_MOVE = 3e-4
_KICK_SIZES = (3, 9)


@dataclass(frozen=True)
class ProposedMoves:
    variables: Array
    distance: int  # how many levers take a step


class ProposalProgram:
    """The integer program over a set of moves. Its columns are the moves, the other variables, and each row's miss."""

    def __init__(self, problem: PolicyProblem, moves: Moves, scales: Array, settings: Settings) -> None:
        self._problem, self._moves = problem, moves
        columns, here, count = problem.columns, moves.trial.variables, len(moves.columns)
        self._units = np.where(columns.is_whole, 1.0, columns.size)[moves.others]
        # A tangent is trusted no further than a variable's size.
        limit = np.where(problem.curved_columns, columns.size, np.inf)
        lower = np.maximum(columns.lower - here, -limit)[moves.others] / self._units
        upper = np.minimum(columns.upper - here, limit)[moves.others] / self._units
        self._program = program = LinearProgram(
            np.append(np.zeros(count), lower), np.append(np.ones(count), upper), settings
        )
        program.integer = np.append(np.ones(count, dtype=bool), problem.integer[moves.others])
        effects = sparse.hstack([moves.effects, moves.slopes @ sparse.diags_array(self._units)], format="csr")
        program.cost = effects[[0]].toarray()[0] / problem.cost_unit

        curved = np.flatnonzero(problem.curved_rows[1:])
        self._first_miss = program.add_columns(np.zeros(2 * len(curved)), np.zeros(2 * len(curved)))
        program.cost[self._first_miss :] = PRICE_OF_MISS * problem.record.cost_range / problem.cost_unit
        relief = sparse.eye_array(len(scales) - 1, format="csc")[:, curved]
        rows = sparse.hstack([sparse.diags_array(1 / scales[1:]) @ effects[1:], relief, -relief])
        room = [(limits - moves.trial.values)[1:] / scales[1:] for limits in (problem.row_lower, problem.row_upper)]
        program.add_rows(rows, *room)

        # A variable goes up or down, not both.
        _, variable, ways = np.unique(moves.columns, return_inverse=True, return_counts=True)
        by_variable = sparse.csr_array((np.ones(count), (variable, np.arange(count))), shape=(len(ways), count))
        program.add_rows(by_variable[ways > 1], 0.0, 1.0)
        self._is_lever = problem.curved_columns[moves.columns]
        self._distance_row = len(program.row_lower)
        program.add_rows(self._is_lever[None].astype(float), 0.0, np.inf)
        self._exclude(np.zeros(count, dtype=bool))

    def next_best(self, distance: float) -> ProposedMoves | None:
        """The best combination of at most `distance` lever moves that has not been proposed yet."""
        self._program.row_upper[self._distance_row] = distance
        return self._solve()

    def at_random(self, rng: np.random.Generator) -> Array | None:
        """A few moves that keep to the linear rows, chosen with little regard to their effect."""
        program, count = self._program, len(self._moves.columns)
        size = rng.integers(*_KICK_SIZES)
        program.row_upper[self._distance_row] = size
        ranks = np.argsort(np.argsort(program.cost[:count] * self._moves.steps)) * self._moves.steps
        program.cost[:count] = ranks / max(count, 1) - 3 * rng.random(count)
        proposal = self._solve()
        return None if proposal is None else proposal.variables

    def _solve(self) -> ProposedMoves | None:
        program, moves, count = self._program, self._moves, len(self._moves.columns)
        if count == 0:
            return None
        for most_miss in (0.0, np.inf):
            program.upper[self._first_miss :] = most_miss
            solution = program.solve(_MOST_NODES)
            self._problem.record.effort_spent += _SECONDS_PER_PROPOSAL + _SECONDS_PER_MOVE * (count + solution.pivots)
            if solution.status == "unbounded":
                raise UnboundedError
            if solution.values is not None:
                chosen = solution.values[:count] > 0.5
                self._exclude(chosen)
                variables = moves.trial.variables.copy()
                variables[moves.columns[chosen]] += moves.steps[chosen]
                variables[moves.others] += solution.values[count : self._first_miss] * self._units
                return ProposedMoves(variables, int((chosen & self._is_lever).sum()))
        return None

    def _exclude(self, chosen: Mask) -> None:
        """A no-good cut."""
        self._program.add_rows(np.where(chosen, -1.0, 1.0)[None], 1.0 - chosen.sum(), np.inf)
