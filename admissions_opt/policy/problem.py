"""A policy model in the space of the analyst's variables, with each market solved inside it.

The model's functions take one vector: the markets' outputs, and then the variables. The first function is the
cost, which is the objective signed so that less is better. The rest are the rows.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..errors import InputError, SolveError, TimeLimitError
from ..labels import Array, Mask, Positions
from ..settings import Settings
from .levered import LeveredMarket, MarketState
from .record import Record, TrialPoint
from .terms import TermVector

# A row is judged against the size of the numbers in it, or against this if they are smaller.
ROW_SIZE_MIN = 1e-2
# A variable this near a bound, as a share of its size, is put on it.
_AT_BOUND = 1e-10
# The fewest nominal seconds that a gradient costs, with the linear program that follows it.
_GRADIENT_EFFORT = 5e-3
_EFFORT_FOR_EACH_SLOPE = 5e-6


@dataclass
class Columns:
    """The analyst's variables. `least` and `most` are the bounds that the linear rows imply."""

    lower: Array
    upper: Array
    implied_lower: Array
    implied_upper: Array
    size: Array  # how far each can usefully move
    tangent_range: Array  # how far before a tangent is likely to mislead
    is_whole: Mask
    is_switch: Mask

    @property
    def span(self) -> Array:
        """The distance between the implied bounds."""
        return self.implied_upper - self.implied_lower


@dataclass
class PolicyProblem:
    functions: TermVector
    row_lower: Array
    row_upper: Array
    columns: Columns
    markets: list[LeveredMarket]
    pairs: Positions  # the rows of each complementarity: a body between its limits, and the force on it
    record: Record
    clock: Settings
    column_name: Callable[[int], str | None]
    row_name: Callable[[int], str]
    relaxed: bool = False

    def __post_init__(self) -> None:
        self.output_count = self.functions.linear.shape[1] - len(self.columns.lower)  # the first variable's place
        linear = self.functions.linear
        self.matrix: sparse.csr_array = linear[:, self.output_count :]
        # Whatever passes through a market or a nonlinear term is "curved": a linear model of it is only local.
        self.curved_rows = np.diff(linear[:, : self.output_count].indptr) > 0
        self.curved_rows[self.functions.nonlinear_rows] = True
        curved = np.zeros(linear.shape[1], dtype=bool)
        curved[self.functions.nonlinear_columns] = True
        for market in self.markets:
            curved[market.terms.linear.indices] = curved[market.terms.nonlinear_columns] = True
        self.curved_columns = curved[self.output_count :]
        # A big-M says nothing of the size of its row.
        counted = np.append(np.ones(self.output_count), ~self.columns.is_switch)
        self._absolute = sparse.csr_array(abs(linear) @ sparse.diags_array(counted))
        self.effort = sum(market.effort for market in self.markets) or 1e-4

    @cached_property
    def integer(self) -> Mask:
        """The variables that must be whole numbers, and are still free to move."""
        return self.columns.is_whole & self.movable & (not self.relaxed)

    @cached_property
    def movable(self) -> Mask:
        return self.columns.lower < self.columns.upper

    @property
    def cost_unit(self) -> float:
        """A unit in which a typical lever moves the cost by about 10. One seat may move a cutoff by only 1e-7."""
        return self.record.cost_range / (10 * max(int(self.curved_columns.sum()), 10))

    @property
    def levers(self) -> Mask:
        """The variables that can move and are curved. Only these need a local search."""
        return self.curved_columns & self.movable

    def own_settings(self, asked: Settings) -> Settings:
        """For the searches that run on our own solvers: the analyst's limits, but not her solver or its options."""
        return replace(self.clock, max_iterations=asked.max_iterations)

    def evaluate(self, variables: Array) -> TrialPoint:
        """Solve each market at these variables, judge the analyst's model there, and tell the record."""
        variables = self._tidy(variables)
        point = np.append(np.zeros(self.output_count), variables)
        states: list[MarketState] = []
        try:
            for market in self.markets:
                states.append(market.state(point, self.clock))
                for name, place in market.outputs.items():
                    point[place] = states[-1].outputs[name]
        except TimeLimitError:
            raise
        except (InputError, SolveError) as error:  # the levers describe no market: say, reserves above capacity
            trial = TrialPoint(variables, point, np.full(len(self.row_lower), np.inf), np.inf, [], error)
        else:
            values = self.functions.values(point)
            values[~np.isfinite(values)] = np.inf
            trial = TrialPoint(variables, point, values, self._violation(point, values), states)
        whole = variables[self.columns.is_whole]
        self.record.note(trial, self.effort, is_whole=not self.relaxed or np.array_equal(whole, whole.round()))
        self.clock.time_left()
        return trial

    def gradients(self, trial: TrialPoint, rows: Positions) -> Array:
        """The slopes of some functions in the variables, with every market moving to its new equilibrium."""
        slopes = self.functions.jacobian(trial.point)[rows]
        result = slopes[:, self.output_count :].toarray()
        through_markets = np.flatnonzero(np.diff(slopes[:, : self.output_count].indptr))
        for market, state in zip(self.markets, trial.states, strict=True):
            if market.outputs and len(through_markets):
                pulled = market.pull_back(state, trial.point, slopes[through_markets], self.clock)
                result[through_markets, : pulled.shape[1] - self.output_count] += pulled[:, self.output_count :]
        self.record.effort_spent += max(self.effort, _GRADIENT_EFFORT) + _EFFORT_FOR_EACH_SLOPE * result.size
        return result

    def misses(self, values: Array) -> Array:
        """How far each function is outside its limits."""
        if np.isinf(values).any():
            return np.where(np.isinf(values), np.inf, 0.0)
        return np.maximum(np.maximum(values - self.row_upper, self.row_lower - values), 0.0)

    def magnitudes(self, point: Array) -> Array:
        return self.functions.magnitudes(point, self._absolute)

    def row_scales(self, trial: TrialPoint) -> Array:
        """Divisors that make a solver's tolerance on each row tighter than ours."""
        limits = np.abs([self.row_lower - self.functions.constant, self.row_upper - self.functions.constant])
        has_switch = abs(self.matrix) @ self.columns.is_switch.astype(float) > 0
        limit = np.where(np.isfinite(limits) & ~has_switch, limits, 0.0).max(axis=0)
        size = np.maximum(np.maximum(self.magnitudes(trial.point), limit), ROW_SIZE_MIN)
        # In a sum of thousands of terms, each must still count for more than the tolerance.
        largest_term = (abs(self.matrix) @ sparse.diags_array(self.columns.size)).max(axis=1).toarray().ravel()
        return np.where(self.curved_rows | (largest_term == 0), size, np.minimum(size, largest_term))

    def continuous(self) -> "PolicyProblem":
        """The same problem with fractions allowed."""
        return self._variant(relaxed=True)

    def held(self, trial: TrialPoint) -> "PolicyProblem":
        """The same problem with its whole numbers as they are in `trial`."""
        return self.within(trial, np.where(self.columns.is_whole, 0.0, np.inf))

    def within(self, trial: TrialPoint, limits: Array) -> "PolicyProblem":
        """The same problem with each variable no further than its limit from `trial`."""
        columns = copy.copy(self.columns)
        for name in ("lower", "upper", "implied_lower", "implied_upper"):
            setattr(columns, name, np.clip(getattr(columns, name), trial.variables - limits, trial.variables + limits))
        return self._variant(columns=columns)

    def on_piece(self, trial: TrialPoint) -> "PolicyProblem":
        """The same problem with each complementarity held on the side that it takes in `trial`."""
        lower, upper = self.row_lower.copy(), self.row_upper.copy()
        for body, force in self.pairs:
            pushed = trial.values[body] - trial.values[force]
            if pushed <= lower[body]:
                upper[body], lower[force] = lower[body], 0.0
            elif pushed >= upper[body]:
                lower[body], upper[force] = upper[body], 0.0
            else:
                lower[force] = upper[force] = 0.0
        return self._variant(row_lower=lower, row_upper=upper, pairs=self.pairs[:0])

    def _variant(self, **changes: object) -> "PolicyProblem":
        other = copy.copy(self)
        vars(other).pop("integer", None)
        vars(other).pop("movable", None)
        vars(other).update(changes)
        return other

    def _tidy(self, variables: Array) -> Array:
        """Take a solver's 1e-11 off a bound or a whole number."""
        columns = self.columns
        tidy = np.where(self.integer, variables.round(), variables)
        near = _AT_BOUND * columns.size
        tidy = np.where(tidy <= columns.lower + near, columns.lower, tidy)
        return np.where(tidy >= columns.upper - near, columns.upper, tidy) + 0.0

    def _violation(self, point: Array, values: Array) -> float:
        misses = self.misses(values)
        if len(self.pairs) and np.isfinite(values).all():
            body, force = self.pairs.T
            pushed = np.clip(values[body] - values[force], self.row_lower[body], self.row_upper[body])
            misses[body] = np.abs(values[body] - pushed)
        if not misses.any():
            return 0.0
        return float((misses / np.maximum(self.magnitudes(point), ROW_SIZE_MIN)).max())
