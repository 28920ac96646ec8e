"""What a step of one in each whole number does, and the combinations of such steps that look best."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..backends.linear_program import LinearProgram
from ..labels import Array, Mask, Positions
from ..settings import Settings
from .problem import Problem
from .record import FEASIBLE, Trial, UnboundedError
from .steps import StepProgram

# Nominal seconds for measuring the steps from one point. In a larger model, the most promising are measured.
_MEASURING_EFFORT = 1.5
_FEWEST_MEASURED = 20
_MOST_NODES = 100
_SECONDS_PER_PROPOSAL = 0.02
_SECONDS_PER_MOVE = 3e-4
# A miss of a row's whole size counts as this many times all that the levers can gain.
_PRICE_OF_MISS = 100.0
_MOST_PAIRS_TIMES_ROWS = 20_000_000
_KICK_SIZES = (3, 9)


@dataclass(frozen=True)
class Moves:
    """Each move adds `steps[k]` to variable `columns[k]`, and `effects[:, k]` to the functions.

    `others` are the variables that need no measuring: continuous, or linear. `slopes` are the functions' in those.
    """

    trial: Trial
    columns: Positions
    steps: Array
    effects: sparse.csc_array
    others: Positions
    slopes: sparse.csr_array
    is_complete: bool  # whether every possible move is here

    def exchanges(self, problem: Problem, scales: Array, most: int) -> Iterator[Array]:
        """The variables after one move or two, best first by the sum of their effects."""
        if most == 0:
            return
        rows = np.unique(np.append(0, self.effects.indices))
        # The last column is the move that does nothing.
        effects = np.column_stack([self.effects[rows].toarray(), np.zeros(len(rows))])
        count = len(self.columns)
        first, second = np.triu_indices(count + 1, 1)
        if len(first) * len(rows) > _MOST_PAIRS_TIMES_ROWS:
            first, second = np.arange(count), np.full(count, count)
        promise = effects[0, first] + effects[0, second]
        for row, effect in zip(rows[1:], effects[1:], strict=True):
            values = self.trial.values[row] + effect[first] + effect[second]
            misses = np.maximum(np.maximum(values - problem.row_upper[row], problem.row_lower[row] - values), 0.0)
            if problem.curved_rows[row]:
                promise = promise + _PRICE_OF_MISS * problem.record.reach * misses / scales[row]
            else:
                kept = misses <= FEASIBLE * scales[row]
                first, second, promise = first[kept], second[kept], promise[kept]
        # Single moves are always tried, so that "local" can vouch for them.
        ranked = np.argsort(promise)
        for pair in ranked[(np.arange(len(ranked)) < most) | (second[ranked] == count)]:
            chosen = [move for move in (first[pair], second[pair]) if move < count]
            variables = self.trial.variables.copy()
            np.add.at(variables, self.columns[chosen], self.steps[chosen])
            yield variables


def measured_moves(problem: Problem, trial: Trial, tangents: StepProgram, hint: Array) -> Moves:
    columns, here = problem.columns, trial.variables
    is_binary = columns.most - columns.least <= 1
    stepping = problem.integer & (problem.curved_columns | is_binary)
    ups, downs = np.flatnonzero(stepping & (here < columns.most)), np.flatnonzero(stepping & (here > columns.least))
    most = max(int(_MEASURING_EFFORT / problem.effort), _FEWEST_MEASURED)
    is_complete = problem.curved_columns[ups].sum() + problem.curved_columns[downs].sum() <= most
    others = np.flatnonzero(problem.movable & ~stepping)
    slopes = problem.matrix
    if not is_complete or problem.curved_columns[others].any():
        tangent = tangents.tangent(trial)
        change = sparse.csr_array(tangent.slopes) - slopes[tangent.rows]
        slopes = slopes + sparse.eye_array(slopes.shape[0], format="csc")[:, tangent.rows] @ change
        if not is_complete:
            downs = _most_promising(problem, downs, -tangent.slopes[0], here - hint, most // 2)
            ups = _most_promising(problem, ups, tangent.slopes[0], hint - here, most - min(len(downs), most // 2))
    moved = np.concatenate([ups, downs])
    steps = np.repeat([1.0, -1.0], [len(ups), len(downs)])
    curved = np.flatnonzero(problem.curved_rows)
    linear_effects = sparse.csc_array(problem.matrix[:, moved] @ sparse.diags_array(steps))
    true_effects = linear_effects[curved].toarray()
    for move in np.flatnonzero(problem.curved_columns[moved]):
        variables = here.copy()
        variables[moved[move]] += steps[move]
        true_effects[:, move] = problem.evaluate(variables).values[curved] - trial.values[curved]
    is_possible = np.isfinite(true_effects).all(axis=0)
    change = sparse.csr_array(true_effects[:, is_possible]) - linear_effects[curved][:, is_possible]
    effects = linear_effects[:, is_possible] + sparse.eye_array(slopes.shape[0], format="csc")[:, curved] @ change
    return Moves(
        trial, moved[is_possible], steps[is_possible], sparse.csc_array(effects), others, slopes[:, others], is_complete
    )


def _most_promising(problem: Problem, columns: Positions, slopes: Array, wanted: Array, most: int) -> Positions:
    """Those that are free to measure, and the best of the rest: in turn by the hint and by their tangent."""
    is_curved = problem.curved_columns[columns]
    curved = columns[is_curved]
    ranks = np.minimum(np.argsort(np.argsort(-wanted[curved])), np.argsort(np.argsort(slopes[curved])))
    return np.concatenate([columns[~is_curved], curved[np.argsort(ranks)[:most]]])


@dataclass(frozen=True)
class Proposal:
    variables: Array
    distance: int  # how many levers take a step


class Proposals:
    """The integer program over a set of moves. Its columns are the moves, the other variables, and each row's miss."""

    def __init__(self, problem: Problem, moves: Moves, scales: Array, settings: Settings) -> None:
        self._problem, self._moves = problem, moves
        columns, here, count = problem.columns, moves.trial.variables, len(moves.columns)
        self._units = np.where(columns.whole, 1.0, columns.size)[moves.others]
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
        program.cost[self._first_miss :] = _PRICE_OF_MISS * problem.record.reach / problem.cost_unit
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

    def next_best(self, distance: float) -> Proposal | None:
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

    def _solve(self) -> Proposal | None:
        program, moves, count = self._program, self._moves, len(self._moves.columns)
        if count == 0:
            return None
        for most_miss in (0.0, np.inf):
            program.upper[self._first_miss :] = most_miss
            solution = program.solve(_MOST_NODES)
            self._problem.record.spent += _SECONDS_PER_PROPOSAL + _SECONDS_PER_MOVE * (count + solution.pivots)
            if solution.status == "unbounded":
                raise UnboundedError
            if solution.values is not None:
                chosen = solution.values[:count] > 0.5
                self._exclude(chosen)
                variables = moves.trial.variables.copy()
                variables[moves.columns[chosen]] += moves.steps[chosen]
                variables[moves.others] += solution.values[count : self._first_miss] * self._units
                return Proposal(variables, int((chosen & self._is_lever).sum()))
        return None

    def _exclude(self, chosen: Mask) -> None:
        """A no-good cut."""
        self._program.add_rows(np.where(chosen, -1.0, 1.0)[None], 1.0 - chosen.sum(), np.inf)
