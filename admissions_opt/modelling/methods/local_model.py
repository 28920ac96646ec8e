"""A Pyomo model of a market near one point, and its solution by a solver.

A solver that has no complementarities of its own gets the problem in two stages. A relaxation (see `Pairs.relax`) finds
out roughly which side of each pair is 0. Block principal pivoting then makes that exact: it holds those sides at 0,
solves the square system that is left, and swaps the sides of every pair whose other side came out negative.
"""

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData

from ...backends.backend import Backend
from ...labels import Array, Mask
from ...markets.conditions import Conditions, Point
from ...markets.piece import fullness, knows_order
from ...oracles.algebra import Terms
from ...settings import Settings, SolverOptions
from ..equilibrium_block import EquilibriumBlock
from ..forms.clearing import Pull, write_clearing
from ..forms.demand_form import Style, require_room, write_demand
from ..forms.pairs import Pairs
from ..levers import Levers
from ..native import keep_native
from ..starting_point import MIDDLE_CUTOFF

# Each relaxation is solved for each of its ε in turn.
_EPSILONS = {"penalty": (1.0,), "scholtes": (1e-3, 1e-8), "fischer_burmeister": (1e-2, 1e-5, 1e-10)}
_RELAXATION_OPTIONS: SolverOptions = {"tol": 1e-9, "constr_viol_tol": 1e-7, "mu_strategy": "adaptive", "max_iter": 200}
_PIVOT_OPTIONS: SolverOptions = {"max_iter": 40}
_MOST_PIVOTS = 8
# A side within this of 0 is 0.
_ZERO = 1e-12
# Rounding can keep a solver from calling a good point optimal. It is accepted if no row is further out than this.
_FEASIBILITY_TOLERANCE = 1e-7


class LocalModel:
    """The conditions, with demand written in `style` around `point`. The block is `model.eq`.

    With a `resistance`, each slack gains a proximal term, which pulls the prices back towards `point`. `bounded` gives
    the variables the bounds that big-M rows need.
    """

    def __init__(
        self, conditions: Conditions, point: Point, style: Style, resistance: Array | None, bounded: bool = False
    ) -> None:
        require_room(conditions.oracle, style)
        self.conditions = conditions
        self.pull = None if resistance is None else Pull(resistance, conditions.positions(point))
        # If so, equations for that one order of the cutoffs hold at the equilibrium, wherever the solver starts.
        self._order_is_known = knows_order(conditions.market) and self.pull is None
        self.model = pyo.ConcreteModel()
        # Garbage collection would take a quarter of the time, and find nothing.
        with PauseGC():
            self._build(point, style, bounded)

    def write_forces(self, point: Point) -> Terms | None:
        """What a subclass adds to each school's slack, after writing whatever variables and conditions that needs."""
        return None

    def point(self) -> Point:
        """The model's present values, with demand from the oracle."""
        return self.conditions.at(self.model.eq.prices(self.conditions))

    def solve(self, backend: Backend, settings: Settings, relax_first: bool) -> bool:
        """Load a solution of the complementarity problem, if the solver finds one.

        Near a solution the starting point already shows which sides are 0. So unless `relax_first`, pivoting is tried
        at once.
        """
        if backend.family == "path":
            keep_native(self.model)
            return backend.solve(self.model, settings).loaded
        pairs = Pairs(self.model, lean=self._order_is_known)
        if not relax_first and self._pivot_from_start(pairs, backend, settings):
            return True
        if backend.is_linear_only:
            return False
        reformulation = settings.reformulation or "penalty"
        for epsilon in _EPSILONS[reformulation]:
            pairs.relax(reformulation, epsilon)
            backend.solve(self.model, settings, ipopt_options=_RELAXATION_OPTIONS, wants_bound=False)
        return self._pivot(pairs, pairs.smaller_is_left(), backend, settings)

    def _build(self, point: Point, style: Style, bounded: bool) -> None:
        conditions = self.conditions
        market = conditions.market
        self.model.eq = EquilibriumBlock()
        block = self.model.eq
        block.declare(market, Levers(), bounded)
        block.conditions = pyo.Block()
        block.form = pyo.Block()

        block.set_values(conditions, point)
        if self._order_is_known:
            # Equal cutoffs leave the order to the tie-break, which is the true one.
            block.cutoff.set_values(dict.fromkeys(block.cutoff, MIDDLE_CUTOFF), skip_validation=True)
        tie_break = fullness(conditions, point)
        demand = write_demand(block.form, block, market, Levers(), style, tie_break, fenced=False)

        block.set_values(conditions, point)
        forces = self.write_forces(point)
        write_clearing(block.conditions, block, market, Levers(), demand, self.pull, forces)

    def _pivot_from_start(self, pairs: Pairs, backend: Backend, settings: Settings) -> bool:
        """Guess that a price stays at 0 if it is there with slack to spare. A failure restores the values."""
        start = [(variable, variable.value) for variable in self.model.component_data_objects(pyo.Var)]
        price, slack = pairs.values().T
        stays_at_zero = (price <= _ZERO) & (slack >= 0)
        if self._order_is_known:
            # With every school full, the prices that come out negative are exactly those that belong at 0.
            stays_at_zero[:] = False
        if self._pivot(pairs, stays_at_zero, backend, settings):
            return True
        for variable, value in start:
            variable.set_value(value, skip_validation=True)
        return False

    def _pivot(self, pairs: Pairs, left_is_zero: Mask, backend: Backend, settings: Settings) -> bool:
        """Block principal pivoting. A relaxation leaves both sides near √ε; this reaches machine precision."""
        for _ in range(_MOST_PIVOTS):
            pairs.fix(left_is_zero, other_is_free=True)
            outcome = backend.solve(self.model, settings, ipopt_options=_PIVOT_OPTIONS, wants_bound=False)
            if not outcome.loaded:
                return False
            if outcome.status != "optimal" and not _is_feasible(self.model):
                return False
            is_negative = (pairs.values() < -_ZERO).any(axis=1)
            if not is_negative.any():
                return True
            left_is_zero = left_is_zero ^ is_negative
        return False


def _is_feasible(model: BlockData) -> bool:
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return all(row.slack() >= -_FEASIBILITY_TOLERANCE for row in rows)
