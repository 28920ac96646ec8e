"""A working copy of the analyst's model, and the true worth of any setting of its levers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.mpec import Complementarity

from ..errors import InputError
from ..markets.conditions import Conditions
from ..markets.results import Equilibrium
from ..modelling.algebra import bounds
from ..modelling.block import equilibrium_blocks
from ..modelling.demand_form import Style, quickest_style
from ..modelling.levers import free_variables, set_within_bounds
from ..numeric.automatic import solve_numerically
from ..oracles.algebra import Term
from ..settings import Settings
from .rows import is_linear, magnitude, shortfall, slopes, worth

FEASIBLE = 1e-7


@dataclass
class Candidate:
    """Values of the analyst's variables, judged at the equilibria that they really produce."""

    values: list[float]
    equilibria: list[Equilibrium]
    cost: float  # the objective, scaled, and signed so that less is better
    violation: float  # the worst of the analyst's constraints, relative to its size
    duals: dict[Any, float] = field(default_factory=dict)

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE and self.cost < np.inf

    def beats(self, other: "Candidate | None", by: float = 0.0) -> bool:
        return self.feasible and (other is None or not other.feasible or self.cost < other.cost - by)


class Problem:
    """`rows`, `variables` and `goal` are the analyst's own. `blocks` are the markets that have a lever."""

    def __init__(self, original: Any, settings: Settings) -> None:
        self.original, self.settings = original, settings
        # A clone may list the members of an unordered set in another order, so pair them by identity.
        copies: dict[int, Any] = {}
        self.model = model = original.clone(copies)
        self.twin = ComponentMap(
            (copies[id(member)], member)
            for kind in (pyo.Var, pyo.Constraint, pyo.Block)
            for member in original.component_data_objects(kind)
        )
        self.twin[model] = original
        self.all_blocks = equilibrium_blocks(model)
        self.ours = pyo.Block()
        model.add_component(unique_component_name(model, "policy"), self.ours)
        self.ours.pins, self._names = pyo.ConstraintList(), ComponentMap()
        for block in self.all_blocks:
            self._adopt(block)
        self.blocks = [block for block in self.all_blocks if block.levers().variables()]
        self.outputs = ComponentSet(variable for block in self.all_blocks for variable in block.outputs())
        self.levers = ComponentSet(variable for block in self.blocks for variable in block.levers().variables())
        if any(lever in self.outputs for lever in self.levers):
            raise InputError("A lever is written in terms of a block's output. Give it a variable of its own.")
        self.rows = list(model.component_data_objects(pyo.Constraint, active=True, descend_into=pyo.Block))
        self.own_pairs = list(model.component_data_objects(Complementarity, active=True, descend_into=pyo.Block))
        goals = list(model.component_data_objects(pyo.Objective, active=True))
        if len(goals) > 1:
            raise InputError(f"The model has {len(goals)} active objectives. Deactivate all but one.")
        self.goal = goals[0] if goals else None
        terms = [row.body for row in self.rows] + [goal.expr for goal in goals]
        terms += [side for pair in self.own_pairs for side in pair._args]
        self.used = ComponentSet(variable for term in terms for variable in free_variables(term))
        self.variables = [v for v in ComponentSet([*self.levers, *self.used]) if v not in self.outputs]
        self.integers = [variable for variable in self.variables if not variable.is_continuous()]
        self._drop_unused_measures()
        self._bound_levers()
        for block in self.blocks:
            block.levers().give_starting_values(block.market)
        for variable in self.variables:
            set_within_bounds(variable, variable.value or 0.0)
        self._useful = self._useful_ranges()
        self.weight, self.reach = 1.0, 1.0  # the objective's scale factor, and its range once scaled
        if self.goal is not None:
            self.goal.deactivate()
        self.ours.cost = pyo.Objective(expr=0.0)

    def name(self, row: Any) -> str:
        return self._names.get(row) or row.name

    def size(self, variable: Any) -> float:
        """How far a variable can usefully move."""
        low, high = variable.bounds
        if low is None or high is None:
            return max(abs(variable.value or 0.0), 1.0)
        return max(min(high - low, self._useful.get(variable, np.inf)), 1e-12)

    def minimise(self, cost: Term) -> None:
        """Scale `cost` so that solvers' absolute tolerances fit it: one seat may move a cutoff by only 1e-7."""
        reach = sum(abs(slope) * self.size(variable) for variable, slope in slopes(cost))
        self.reach = 10.0 * max(len(self.levers), 10)
        self.weight = self.reach / (reach or max(abs(worth(cost)), 1.0))
        self.ours.cost.expr = self.weight * cost

    def evaluate(self) -> Candidate:
        """Solve each plain market at the present levers, load it, and judge the analyst's model there."""
        for variable in self.variables:
            _tidy(variable)
        equilibria = []
        for block in self.blocks:
            conditions = Conditions(block.current_market())
            equilibria.append(solve_numerically(conditions, block.cutoff_values(), Settings()))
            block.set_values(conditions, equilibria[-1].point)
        self.settings.time_left()
        violation = max([abs(shortfall(row)) / magnitude(row) for row in self.rows if shortfall(row)], default=0.0)
        return Candidate([v.value for v in self.variables], equilibria, worth(self.ours.cost.expr), violation)

    def restore(self, candidate: Candidate) -> None:
        for variable, value in zip(self.variables, candidate.values, strict=False):
            variable.set_value(value, skip_validation=True)
        for block, equilibrium in zip(self.blocks, candidate.equilibria, strict=True):
            block.set_values(equilibrium.conditions, equilibrium.point)

    def expand(self, candidate: Candidate, style: Style | None = None, fenced: bool = True) -> None:
        """Write every market's equations around the candidate."""
        self.restore(candidate)
        for block, at in zip(self.blocks, candidate.equilibria, strict=True):
            block.rewrite(at.conditions, at.point, style or quickest_style(block.market.oracle), fenced)

    def is_linear(self) -> bool:
        parts = [row.body for row in self.model.component_data_objects(pyo.Constraint, active=True)]
        for pair in self.model.component_data_objects(Complementarity, active=True):
            parts += [part for side in pair._args for part in (side.args if _is_relation(side) else [side])]
        return all(is_linear(part) for part in [*parts, self.ours.cost.expr])

    def _adopt(self, block: Any) -> None:
        """Take out the block's equations, and turn bounds that the analyst put on its outputs into rows."""
        for part in block.conditions, block.form:
            members = part.component_data_objects((pyo.Constraint, Complementarity), descend_into=pyo.Block)
            if not part.active or not all(member.active for member in members):
                raise InputError(f"Part of {block.name} is deactivated. Use a lever or a rule to change the market.")
        block.clear_equations()
        for variable in block.outputs():
            low, high = block.natural_bounds(variable)
            if variable.fixed:
                self._pin(variable == variable.value, f"{variable.name} fixed")
            if variable.lb is not None and (low is None or variable.lb > low):
                self._pin(variable >= variable.lb, f"{variable.name} lower bound")
            if variable.ub is not None and (high is None or variable.ub < high):
                self._pin(variable <= variable.ub, f"{variable.name} upper bound")
            variable.unfix()
            variable.bounds = low, high

    def _pin(self, relation: Term, name: str) -> None:
        self._names[self.ours.pins.add(relation)] = name

    def _bound_levers(self) -> None:
        """Give open-ended levers the bounds that the rows imply, and keep capacity and γ meaningful."""
        open_ended = [(lever, lever.bounds) for lever in self.levers if None in lever.bounds]
        if open_ended:
            declared = [(variable, variable.bounds) for variable in self.variables]
            rows = [row for row in self.rows if not any(v in self.outputs for v in free_variables(row.body))]
            try:
                for row in rows * 2:
                    fbbt(row)
                implied = [lever.bounds for lever, _ in open_ended]
            except InfeasibleConstraintException:
                implied = [given for _, given in open_ended]
            for variable, given in declared:
                variable.bounds = given
            for (lever, given), (low, high) in zip(open_ended, implied, strict=True):
                # With room to spare, so that the row keeps its dual.
                room = 0.0 if low is None or high is None else 0.1 * (high - low) + 1e-6
                if room:
                    lever.setlb(low - room if given[0] is None else given[0])
                    lever.setub(high + room if given[1] is None else given[1])
        self.ours.domain = pyo.ConstraintList()
        for block in self.blocks:
            levers, today = block.levers(fixed_too=False), block.market.oracle.gamma
            floors = [(term, 0.0, 1.0) for term in levers.capacity.values()]
            floors += [(term, 1e-6, float(np.asarray(today)[c])) for c, term in levers.gamma.items()]
            for term, least, unit in floors:
                if bounds(term)[0] < least * unit:
                    self.ours.domain.add(term / unit >= least)

    def _useful_ranges(self) -> ComponentMap:
        """A bound such as 1e9 says nothing of a variable's size: no school needs more seats than there are students."""
        ranges = ComponentMap((v, 1e3 * max(abs(v.value), 1.0)) for v in self.variables if v not in self.levers)
        for block in self.blocks:
            for term in block.levers(fixed_too=False).capacity.values():
                ranges.update((lever, block.market.students / abs(slope)) for lever, slope in slopes(term) if slope)
        return ranges

    def _drop_unused_measures(self) -> None:
        for block in self.all_blocks:
            for name in ("appeal", "welfare"):
                measure = block.component(name)
                if measure is not None and not any(variable in self.used for variable in measure.values()):
                    block.del_component(name)


def _is_relation(side: Any) -> bool:
    return hasattr(side, "is_logical_type") and side.is_logical_type()


def _tidy(variable: Any) -> None:
    """Take a solver's 1e-11 off a bound or an integer."""
    value = variable.value if variable.is_continuous() else round(variable.value)
    low, high = variable.bounds
    near = 1e-9 * (min(high - low, 1e3) if low is not None and high is not None else 1.0)
    value = next((bound for bound in (low, high) if bound is not None and abs(value - bound) <= near), value)
    set_within_bounds(variable, value)
