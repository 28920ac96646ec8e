"""A market inside a policy model: from the analyst's variables to its outputs, and slopes back again."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..errors import InputError, SolveError, TimeLimitError
from ..labels import Array, Positions
from ..markets.conditions import Conditions, Point
from ..markets.market import Market
from ..markets.results import Equilibrium
from ..markets.sensitivity import Sensitivity
from ..modelling.block import EquilibriumBlockData, output_values
from ..modelling.levers import Lever, market_at, without_rounding
from ..numeric.automatic import first_that_works, numeric_routes
from ..settings import Settings
from .terms import TermVector

# Nominal seconds for one solve: a fixed part, and parts for each school and each term of the oracle's formula.
# Searches budget their effort in these, not by the clock, so that a model always gives the same answer.
_CLOSED_FORM_EFFORT = 2e-4, 3e-7
_ITERATIVE_EFFORT = 4e-3, 5e-5, 1e-7
_MOST_EFFORT_TO_SOLVE_AGAIN = 0.5


@dataclass(eq=False)
class MarketState:
    """A market at one setting of its levers. A closed form gives the outputs without making an Equilibrium."""

    settings: Array
    outputs: dict[str, Array]
    equilibrium: Equilibrium | None = None


class LeveredMarket:
    """`terms` are those of `levers`, end to end. `outputs` says where each output in use stands in the vector."""

    def __init__(
        self,
        block: EquilibriumBlockData,
        market: Market,
        levers: list[Lever],
        terms: TermVector,
        outputs: dict[str, slice],
        cutoffs: Array,
    ) -> None:
        self.block, self.market, self.levers, self.terms, self.outputs = block, market, levers, terms, outputs
        ends = np.cumsum([len(lever.terms) for lever in levers])
        self.places: list[Positions] = np.split(np.arange(ends[-1]), ends[:-1])  # each lever's, among the terms
        self._seats = market.capacity.to_numpy()
        self._start: Array | Point = cutoffs
        self._last: MarketState | None = None
        self.kinds = {lever.kind for lever in levers}
        has_closed_form = market.oracle.can("closed_form") and not market.rules
        self._is_direct = has_closed_form and self.kinds <= {"capacity", "students"}
        size = len(self._seats)
        if self._is_direct:
            self.effort = float(np.dot(_CLOSED_FORM_EFFORT, [1, size]))
        elif has_closed_form:
            self.effort = 5 * float(np.dot(_CLOSED_FORM_EFFORT, [1, size]))
        else:
            self.effort = float(np.dot(_ITERATIVE_EFFORT, [1, size, market.oracle.form_size(exact=False)]))

    def by_lever(self, values: Array) -> list[Array]:
        return [values[places] for places in self.places]

    def state(self, point: Array, clock: Settings) -> MarketState:
        """Raises InputError if the levers describe no market, and SolveError if it has no equilibrium."""
        settings = self.terms.values(point)
        if self._last is not None and np.array_equal(settings, self._last.settings):
            return self._last
        state = MarketState(settings, {})
        if self._is_direct:
            state.outputs = self._by_closed_form(settings)
        else:
            solved = self.equilibrium(state, clock)
            state.outputs = {name: output_values(name, solved.conditions, solved.point) for name in self.outputs}
        self._last = state
        return state

    def equilibrium(self, state: MarketState, clock: Settings) -> Equilibrium:
        if state.equilibrium is None:
            market = market_at(self.market, self.levers, self.by_lever(state.settings))
            state.equilibrium = _solve(Conditions(market), self._start, clock)
            self._start = state.equilibrium.point
        return state.equilibrium

    def pull_back(self, state: MarketState, point: Array, slopes: sparse.csr_array, clock: Settings) -> Array:
        """From functions' slopes in the outputs to their slopes in the vector, through the levers: an adjoint solve."""
        weights = {name: slopes[:, place].toarray().T for name, place in self.outputs.items()}
        sensitivity = Sensitivity(self.equilibrium(state, clock))
        gradients = sensitivity.gradient(weights, [lever.parameter for lever in self.levers])
        by_term = [
            gradients[lever.parameter].sum(axis=0, keepdims=True)
            if lever.places is None
            else gradients[lever.parameter][lever.places]
            for lever in self.levers
        ]
        return (self.terms.jacobian(point).T @ np.vstack(by_term)).T

    def distance_from_plain_solve(self, state: MarketState, clock: Settings) -> float:
        """How far the cutoffs are from those of a cold start. The search starts each solve from the last one's."""
        solved = self.equilibrium(state, clock)
        if solved.method == "closed_form" or self.effort > _MOST_EFFORT_TO_SOLVE_AGAIN:
            return 0.0
        return float(np.abs(_solve(solved.conditions, None, clock).point.cutoffs - solved.point.cutoffs).max())

    def _by_closed_form(self, settings: Array) -> dict[str, Array]:
        seats, students, oracle = self._seats, self.market.students, self.market.oracle
        for lever, values in zip(self.levers, self.by_lever(without_rounding(settings)), strict=True):
            if lever.kind == "capacity":
                seats = lever.spread(values, seats)
            else:
                students = float(values[0])
        if not (seats.min() >= 0 and students > 0):
            raise InputError("A capacity or the number of students is negative.")
        cutoffs = oracle.closed_form(seats / students)
        measures = {
            "cutoff": lambda: cutoffs,
            "demand": lambda: oracle.evaluate(cutoffs) * students,
            "appeal": lambda: oracle.appeal(cutoffs) * students,
            "welfare": lambda: np.array([oracle.welfare(cutoffs)]),
        }
        return {name: measures[name]() for name in self.outputs}


def _solve(conditions: Conditions, start: Array | Point | None, clock: Settings) -> Equilibrium:
    """As `auto` does, but with no warning of a fallback at levers that the analyst may never see."""
    if isinstance(start, np.ndarray):
        start = np.minimum(start, conditions.oracle.top)
    *first_routes, last_route = numeric_routes(conditions)
    for route in first_routes:
        try:
            return first_that_works([route], conditions, start, clock)
        except TimeLimitError:
            raise
        except SolveError:
            continue
    return first_that_works([last_route], conditions, start, clock)
