"""A Pyomo model of a market near one point, and its solution by a solver."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.gc_manager import PauseGC

from ..backends.backend import Backend
from ..labels import Array
from ..markets.conditions import Conditions, Point
from ..markets.piece import fullness, knows_order
from ..settings import Settings
from .block import EquilibriumBlock
from .clearing import Pull, write_clearing
from .demand_form import Style, require_room, write_demand
from .levers import Levers
from .native import keep_native
from .pairs import Pairs

_EPSILONS = {"penalty": (1.0,), "scholtes": (1e-3, 1e-8), "fischer_burmeister": (1e-2, 1e-5, 1e-10)}
_MOST_PIVOTS = 8
_ROUGH = {"tol": 1e-9, "constr_viol_tol": 1e-7, "mu_strategy": "adaptive", "max_iter": 200}


class LocalModel:
    """With a `resistance`, each slack gains a pull back towards `point`."""

    def __init__(
        self, conditions: Conditions, point: Point, style: Style, resistance: Array | None, bounded: bool = False
    ) -> None:
        self.conditions = conditions
        self.pull = None if resistance is None else Pull(resistance, conditions.positions(point))
        # Garbage collection would take a quarter of the time, and find nothing.
        with PauseGC():
            self._build(point, style, bounded)

    def _build(self, point: Point, style: Style, bounded: bool) -> None:
        conditions, market = self.conditions, self.conditions.market
        require_room(market.oracle, style)
        self.model = model = pyo.ConcreteModel()
        model.eq = block = EquilibriumBlock()
        block.declare(market, Levers(), bounded)
        block.set_values(conditions, point)
        block.conditions, block.form = pyo.Block(), pyo.Block()
        if self.order_is_known:
            # Equal cutoffs leave the order to the tie-break.
            block.cutoff.set_values(dict.fromkeys(block.cutoff, 0.5))
        demand = write_demand(block.form, block, market, Levers(), style, fullness(conditions, point), fenced=False)
        block.set_values(conditions, point)
        write_clearing(block.conditions, block, market, Levers(), demand, self.pull, self.write_forces(point))

    @property
    def order_is_known(self) -> bool:
        return knows_order(self.conditions.market) and self.pull is None

    def write_forces(self, point: Point) -> Any:
        """A hook for the variational inequality."""
        return None

    def point(self) -> Point:
        return self.conditions.at(self.model.eq.prices(self.conditions))

    def solve(self, backend: Backend, settings: Settings, relax_first: bool) -> bool:
        """Load a solution of the complementarity problem, if the solver finds one."""
        if backend.family == "path":
            keep_native(self.model)
            return backend.solve(self.model, settings).loaded
        with PauseGC():
            pairs = Pairs(self.model, lean=self.order_is_known)
        start = [(variable, variable.value) for variable in self.model.component_data_objects(pyo.Var)]
        left, right = pairs.values().T
        if not relax_first and pivot(self.model, pairs, (left <= 1e-12) & (right >= 0), backend, settings):
            return True
        if backend.is_linear_only:
            return False
        for variable, value in start:
            variable.set_value(value, skip_validation=True)
        reformulation = settings.reformulation or "penalty"
        for epsilon in _EPSILONS[reformulation]:
            pairs.relax(reformulation, epsilon)
            backend.solve(self.model, settings, ipopt_options=_ROUGH)
        return pivot(self.model, pairs, pairs.smaller_is_left(), backend, settings)


def pivot(model: Any, pairs: Pairs, left_is_zero: NDArray[np.bool_], backend: Backend, settings: Settings) -> bool:
    """Solve with one side of each pair at exactly 0, and swap sides where the other turns out negative.

    A relaxation leaves both sides near √ε. This is what reaches machine precision.
    """
    for _ in range(_MOST_PIVOTS):
        pairs.fix(left_is_zero, other_is_free=True)
        outcome = backend.solve(model, settings, ipopt_options={"max_iter": 40})
        # Rounding can keep a solver from calling a good point optimal.
        if not outcome.loaded or (outcome.status != "optimal" and not _worst_violation(model) <= 1e-7):
            return False
        negative = pairs.values().min(axis=1, initial=0.0) < -1e-12
        if not negative.any():
            return True
        left_is_zero = np.logical_xor(left_is_zero, negative)
    return False


def _worst_violation(model: Any) -> float:
    return max(-row.slack() for row in model.component_data_objects(pyo.Constraint, active=True))
