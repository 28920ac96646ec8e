"""What a step of one in each whole number does, measured at the true equilibrium."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..labels import Array, Mask, Positions
from .problem import PolicyProblem
from .record import FEASIBILITY_TOLERANCE, TrialPoint
from .steps import StepProgram, Tangent

# Nominal seconds for measuring the steps from one point. In a larger model, the most promising are measured.
_MEASURING_EFFORT = 1.5
_FEWEST_MEASURED = 20
_SURVEY_NODES = 3
_SURVEY_BATCHES = 12
# A miss of a row's whole size counts as this many times all that the levers can gain.
PRICE_OF_MISS = 100.0
_MOST_PAIRS_TIMES_ROWS = 20_000_000


@dataclass(frozen=True)
class Moves:
    """Each move adds `steps[k]` to variable `columns[k]`, and `effects[:, k]` to the functions.

    `others` are the variables that need no measuring: continuous, or linear. `slopes` are the functions' in those.
    """

    trial: TrialPoint
    columns: Positions
    steps: Array
    effects: sparse.csc_array
    others: Positions
    slopes: sparse.csr_array
    is_complete: bool  # whether every possible move is here

    def exchanges(self, problem: PolicyProblem, scales: Array, most: int) -> Iterator[Array]:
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
                promise = promise + PRICE_OF_MISS * problem.record.cost_range * misses / scales[row]
            else:
                kept = misses <= FEASIBILITY_TOLERANCE * scales[row]
                first, second, promise = first[kept], second[kept], promise[kept]
        # Single moves are always tried, so that "local" can vouch for them.
        ranked = np.argsort(promise)
        for pair in ranked[(np.arange(len(ranked)) < most) | (second[ranked] == count)]:
            chosen = [move for move in (first[pair], second[pair]) if move < count]
            variables = self.trial.variables.copy()
            np.add.at(variables, self.columns[chosen], self.steps[chosen])
            yield variables


class MoveMeasurer:
    """Measures the moves from a point. If they are too many, it takes those that it expects most of."""

    def __init__(self, problem: PolicyProblem, tangents: StepProgram) -> None:
        self._problem, self._tangents = problem, tangents
        self._most = max(int(_MEASURING_EFFORT / problem.effort), _FEWEST_MEASURED)
        # For a step up and a step down: the last known effect on the cost, and the value that it was taken from.
        self._expected = np.zeros((2, len(problem.integer)))
        self._expected_at = np.full((2, len(problem.integer)), np.nan)
        self._was_measured = np.zeros((2, len(problem.integer)), dtype=bool)

    def __call__(self, trial: TrialPoint, untried: bool = False) -> Moves:
        """If `untried`, and there is a choice, it prefers moves that it has never measured."""
        problem, columns, here = self._problem, self._problem.columns, trial.variables
        stepping = problem.integer & (problem.curved_columns | (columns.span <= 1))
        possible = np.array([stepping & (here < columns.implied_upper), stepping & (here > columns.implied_lower)])
        is_complete = (possible & problem.curved_columns).sum() <= self._most
        others = np.flatnonzero(problem.movable & ~stepping)
        slopes = problem.matrix
        if not is_complete or problem.curved_columns[others].any():
            tangent = self._tangents.tangent(trial)
            slopes = _with_rows(slopes, tangent.rows, tangent.slopes)
            possible = possible if is_complete else self._most_promising(tangent, possible, untried)
        ways, moved = np.nonzero(possible)
        steps = 1.0 - 2 * ways
        curved = np.flatnonzero(problem.curved_rows)
        effects = sparse.csr_array(problem.matrix[:, moved] @ sparse.diags_array(steps))
        measured = effects[curved].toarray()
        for move in np.flatnonzero(problem.curved_columns[moved]):
            variables = here.copy()
            variables[moved[move]] += steps[move]
            measured[:, move] = problem.evaluate(variables).values[curved] - trial.values[curved]
        kept = np.isfinite(measured).all(axis=0)
        effects = _with_rows(effects, curved, np.where(kept, measured, 0.0))
        self._expected[ways, moved] = np.where(kept, effects[[0]].toarray()[0], np.inf)
        self._expected_at[ways, moved] = here[moved]
        self._was_measured[ways, moved] = True
        by_move = sparse.csc_array(effects[:, kept])
        return Moves(trial, moved[kept], steps[kept], by_move, others, slopes[:, others], bool(is_complete))

    def _most_promising(self, tangent: Tangent, possible: Mask, untried: bool) -> Mask:
        """As in a lazy greedy search: by a move's last known effect, or else by its tangent."""
        problem, here = self._problem, tangent.trial.variables
        if np.isnan(self._expected_at).all():
            self._survey(tangent.trial, possible)
        by_tangent = np.array([tangent.slopes[0], -tangent.slopes[0]])
        promise = np.where(self._expected_at == here, self._expected, by_tangent)
        # A step is worth what it gains for each unit of the rows that it uses, where it uses any.
        uses = abs(problem.matrix[1:]).T @ (1 / self._tangents.row_units[1:])
        promise = promise / np.where(uses > 0, uses, uses.max(initial=0.0) or 1.0)
        costly = possible & problem.curved_columns
        chosen = possible & ~costly
        fewer = int(costly[1].sum() < costly[0].sum())
        promise[1 - fewer, untried & self._was_measured[1 - fewer]] = np.inf
        for way in (fewer, 1 - fewer):
            room = self._most // 2 if way == fewer else self._most - (chosen & costly).sum()
            columns = np.flatnonzero(costly[way])
            chosen[way, columns[np.argsort(promise[way, columns], kind="stable")[:room]]] = True
        return chosen

    def _survey(self, trial: TrialPoint, possible: Mask) -> None:
        """Estimate every step that is too long for a tangent, by Gaussian quadrature of its slope.

        One gradient gives the slopes of many variables, so a random few in each hundred are moved together.
        """
        problem = self._problem
        fractions = problem.continuous()
        nodes, weights = np.polynomial.legendre.leggauss(_SURVEY_NODES)
        batches = np.random.default_rng(0).integers(_SURVEY_BATCHES, size=len(trial.variables))
        for way, step in enumerate((1.0, -1.0)):
            is_long = possible[way] & problem.curved_columns & (problem.columns.tangent_range < 1)
            for batch in range(_SURVEY_BATCHES if is_long.sum() > self._most else 0):
                moving = is_long & (batches == batch)
                for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
                    part_way = fractions.evaluate(trial.variables + step * node * moving)
                    if part_way.is_defined:
                        self._expected[way] += weight * step * moving * problem.gradients(part_way, np.array([0]))[0]
                        self._expected_at[way, moving] = trial.variables[moving]


def _with_rows(matrix: sparse.csr_array, rows: Positions, values: Array) -> sparse.csr_array:
    """A copy in which these rows have these values."""
    placing = sparse.eye_array(matrix.shape[0], format="csc")[:, rows]
    return sparse.csr_array(matrix - placing @ matrix[rows] + placing @ sparse.csr_array(values))
