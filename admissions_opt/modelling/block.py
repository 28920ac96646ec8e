"""A market's equilibrium as a block in any Pyomo model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import SupportsIndex

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component
from pyomo.core.base.var import VarData

from ..backends.pyomo_internals import WatchedBlockData, forget_deleted_components
from ..errors import InputError, name_some
from ..labels import Array, PerSchool
from ..markets.conditions import Conditions, Point
from ..markets.market import Market
from ..markets.parameters import Parameter
from ..markets.piece import fullness, knows_order
from ..numeric.automatic import solve_numerically
from ..oracles.algebra import Term
from ..oracles.failures import oracle_failures
from ..settings import Settings
from .algebra import is_number
from .clearing import write_clearing
from .custom_block import BlockContainer, custom_block
from .demand_form import Style, has_compact_form, write_demand
from .handover import receive_visitor
from .lever_arguments import checked_levers
from .levers import Levers, Setting

OUTPUTS = ("cutoff", "demand", "price", "group_cutoff", "group_demand", "appeal", "welfare")
EQUATIONS = ("conditions", "form")
_ON_FIRST_USE = ("appeal", "welfare")
# Above this many schools the equations wait until something looks for them, since `solve` seldom needs them.
_MOST_SCHOOLS_WRITTEN_AT_ONCE = 200
_HIGHEST_SCORE_WITH_BONUS = 2.0


class EquilibriumBlockData(WatchedBlockData):
    """One market in a model. `EquilibriumBlock` describes its components."""

    # A block sets these only when it must, so that it matches the digests in older resume files.
    _other_levers: Mapping[Parameter, Setting] = {}
    _unwritten = False

    def build(
        self,
        market: Market,
        capacity: PerSchool = None,
        gamma: PerSchool = None,
        *,
        levels: Mapping[str, PerSchool] | None = None,
        students: Term = None,
        bonus: Mapping[str, PerSchool] | None = None,
        min_cutoff: PerSchool = None,
        max_cutoff: PerSchool = None,
        exact: bool = False,
    ) -> None:
        """Put a market in the block. Each lever is a Pyomo expression, which may hold variables and Params.

        Parameters
        ----------
        market : Market
            Gives everything that no lever replaces.
        capacity, gamma : dict, optional
            An expression for each of some schools.
        levels : dict, optional
            The seats or share of a quota or a reserve, by the rule's name. A reserve's may be a dict by school.
        students : expression, optional
            The number of students.
        bonus : dict, optional
            What is added to a group's scores, by the group's name: one expression, or a dict by school.
        min_cutoff, max_cutoff : expression or dict, optional
            Bounds on every school's cutoff, or on some. They act as a `CutoffBounds` rule does.
        exact : bool
            Write equations that hold in every order of the schools, at O(n²) size. `solve` does not need
            them; Pyomo's own `mpec` transformations do.

        Raises
        ------
        InputError
            If a lever names something that the market lacks, or the block is already built.
        """
        if not isinstance(market, Market):
            raise InputError(f"build takes a Market, not {type(market).__name__}.")
        if not self.parent_component().is_constructed():
            raise InputError(
                "An abstract model is built later, by its rules. "
                "Write m.eq = ao.EquilibriumBlock(rule=lambda block: block.build(market))."
            )
        if self.component("cutoff") is not None:
            raise InputError(f"{self.name} is built already. Make a new EquilibriumBlock for another market.")
        market, given = checked_levers(market, capacity, gamma, levels, students, bonus, min_cutoff, max_cutoff)
        with oracle_failures(), given.with_starting_values(market):
            today = given.applied_to(market)
            point, tie_break = _starting_point(today, exact)
            self.declare(market, given)
            style: Style = "exact" if exact else "local"
            self.set_values(Conditions(today), point)
            if exact or len(market.schools) <= _MOST_SCHOOLS_WRITTEN_AT_ONCE:
                equations = self._equations(today, self.levers(), style, tie_break)
                self._style = style
                self.conditions, self.form = equations
            else:
                self._style, self._unwritten = style, True

    def __getattr__(self, name: str) -> Component:
        # These two double the size of the equations, so they join the block when first asked for.
        if name in _ON_FIRST_USE and self.is_built:
            self._add_measure(name)
            return self.component(name)
        if name in EQUATIONS and self._unwritten:
            return self.component(name)
        return super().__getattr__(name)

    def component(self, name_or_object: str | Component) -> Component | None:
        if isinstance(name_or_object, str) and name_or_object in EQUATIONS:
            self.write_equations()
        return super().component(name_or_object)

    def component_map(self, ctype: type | None = None, active: bool | None = None, sort: bool = False) -> Mapping:
        receive_visitor(self)
        return super().component_map(ctype, active, sort)

    def add_component(self, name: str, val: Component) -> None:
        if self._unwritten:
            receive_visitor(self)
        super().add_component(name, val)

    def del_component(self, name_or_object: str | Component) -> None:
        if self._unwritten:
            receive_visitor(self)
        super().del_component(name_or_object)

    def _on_walk(self) -> None:
        receive_visitor(self)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        self.write_equations()
        return super().__reduce_ex__(protocol)

    # What follows is for the library's own use.

    @property
    def is_built(self) -> bool:
        return "_style" in self.__dict__

    def declare(self, market: Market, levers: Levers, bounded: bool = True) -> None:
        """If not `bounded`, only what a square system needs, free to stray where a local model leads."""
        self.market, self._levels = market, levers.levels
        if levers.others:
            self._other_levers = levers.others
        top = self._highest_score() if bounded else None
        self.schools = pyo.Set(initialize=list(market.schools), dimen=None)
        self.cutoff = pyo.Var(self.schools, bounds=(0, top))
        highest = self._highest_prices()
        self.price = pyo.Var(list(highest), bounds={name: (0, top and most) for name, most in highest.items()})
        if market.oracle.groups:
            self.groups = pyo.Set(initialize=[group.name for group in market.oracle.groups])
            self.group_cutoff = pyo.Var(self.groups, self.schools, bounds=(0, top) if bounded else None)
            self.group_demand = pyo.Var(self.groups, self.schools)
        if not bounded:
            return
        self.demand = pyo.Var(self.schools)
        students = levers.others.get("students", market.students)
        self.unassigned = pyo.Expression(expr=1 - pyo.quicksum(self.demand.values()) / students)
        for name, today in ("capacity", market.capacity), ("gamma", market.oracle.gamma):
            if today is not None:
                changed = getattr(levers, name)
                terms = {school: changed.get(c, value) for c, (school, value) in enumerate(today.items())}
                self.add_component(name, pyo.Expression(self.schools, initialize=terms))

    def declare_measure(self, name: str) -> None:
        setattr(self, name, pyo.Var(self.schools) if name == "appeal" else pyo.Var())

    def levers(self, fixed_too: bool = True) -> Levers:
        """Whatever is an expression, or a number that differs from the market's."""
        found = Levers(levels=self._levels, others=dict(self._other_levers))
        for name, today in ("capacity", self.market.capacity), ("gamma", self.market.oracle.gamma):
            expressions = () if today is None else zip(members(self, name), today.tolist(), strict=True)
            for c, (expression, value) in enumerate(expressions):
                term = expression.expr
                term = term if is_number(term) or not term.is_constant() else pyo.value(term)
                if not is_number(term) or term != value:
                    getattr(found, name)[c] = term
        return found if fixed_too else found.moving()

    def current_market(self) -> Market:
        return self.levers().applied_to(self.market)

    def outputs(self) -> list[VarData]:
        """The variables that the market determines."""
        return [variable for name in OUTPUTS for variable in members(self, name)]

    def natural_bounds(self, name: str) -> list[tuple[float | None, float | None]]:
        """The bounds that the members of an output were declared with."""
        if name == "price":
            return [(0.0, most) for most in self._highest_prices().values()]
        bounds = (0.0, self._highest_score()) if name.endswith("cutoff") else (None, None)
        return [bounds] * len(members(self, name))

    def cutoff_values(self) -> Array:
        values = np.array([variable.value for variable in self.cutoff.values()], dtype=float)
        return np.clip(np.nan_to_num(values), 0.0, self._highest_score())

    def prices(self, conditions: Conditions) -> Array:
        """The present values as Conditions' prices."""
        cutoffs, schools = self.cutoff_values(), self.market.schools
        groups = [group.name for group in self.market.oracle.groups]
        held = zip(conditions.held_group, conditions.held_school, strict=True)
        discounts = np.array([cutoffs[c] - self.group_cutoff[groups[k], schools[c]].value for k, c in held])
        limit_prices = np.array([price.value for price in self.price.values()]) * conditions.units
        return conditions.prices_for(cutoffs, limit_prices, discounts)

    def set_values(self, conditions: Conditions, point: Point) -> None:
        for name in OUTPUTS:
            if variables := members(self, name):
                for variable, value in zip(variables, output_values(name, conditions, point).tolist(), strict=True):
                    variable.set_value(value, skip_validation=True)

    def rewrite(self, conditions: Conditions, point: Point, style: Style, fenced: bool = True) -> None:
        """Write the equations afresh around a point, with Params and fixed variables as plain numbers."""
        self.set_values(conditions, point)
        self.clear_equations()
        moving, tie_break = self.levers(fixed_too=False), fullness(conditions, point)
        self.conditions, self.form = self._equations(conditions.market, moving, style, tie_break, fenced)

    def clear_equations(self) -> None:
        self.__dict__.pop("_unwritten", None)
        for name in EQUATIONS:
            self.del_component(name)

    def write_equations(self) -> None:
        """Write the equations around the present values, if they are still to be written."""
        if not self.__dict__.pop("_unwritten", False):
            return
        try:
            equations = self._equations_now(self._style)
        except BaseException:
            self._unwritten = True
            raise
        # Lay the components out as if they had been written at once, since a resume file's digests see their order.
        measures = [(name, self.component(name)) for name in vars(self) if name in _ON_FIRST_USE]
        for name, _ in measures:
            self.del_component(name)
        forget_deleted_components(self)
        self.conditions, self.form = equations
        for name, measure in measures:
            self.add_component(name, measure)
            self.del_component("form")
            self.form = equations[1]

    def write_afresh(self, style: Style) -> None:
        equations = self._equations_now(style)
        self.clear_equations()
        self._style = style
        self.conditions, self.form = equations

    def written_equations(self) -> list[BlockData]:
        return [] if self._unwritten else [self.component(name) for name in EQUATIONS]

    def refuse_numeric_levers(self, by: str) -> None:
        if Levers(others=dict(self._other_levers)).variables():
            raise InputError(
                f"{self.name} has students=, bonus=, min_cutoff= or max_cutoff= as a lever, which {by} cannot move. "
                "Use ao.solve(model) with the default method and solver."
            )

    def follow(self, conditions: Conditions, point: Point) -> None:
        """Make the equations hold at the present values. They stay as they are, unless they describe another piece."""
        if self._unwritten:
            return
        levers = self.levers()
        with levers.with_starting_values(self.market):
            fresh = self._equations(conditions.market, levers, self._style, fullness(conditions, point))
        for name, old, new in zip(EQUATIONS, self.written_equations(), fresh, strict=True):
            same_piece = old.choices == new.choices and len(old.auxiliary) == len(new.auxiliary)
            if same_piece and not getattr(new, "is_tangent", False) and not self._other_levers:
                for variable, source in zip(old.auxiliary.values(), new.auxiliary.values(), strict=True):
                    variable.set_value(source.value, skip_validation=True)
            else:
                self.del_component(name)
                self.add_component(name, new)

    def _equations_now(self, style: Style) -> tuple[BlockData, BlockData]:
        levers = self.levers()
        with levers.with_starting_values(self.market):
            conditions = Conditions(levers.applied_to(self.market))
            point = conditions.at(self.prices(conditions))
            return self._equations(conditions.market, levers, style, fullness(conditions, point))

    def _equations(
        self, market: Market, levers: Levers, style: Style, tie_break: Array, fenced: bool = True
    ) -> tuple[BlockData, BlockData]:
        conditions, form = pyo.Block(concrete=True), pyo.Block(concrete=True)
        write_clearing(
            conditions, self, market, levers, write_demand(form, self, market, levers, style, tie_break, fenced)
        )
        return conditions, form

    def _add_measure(self, name: str) -> None:
        if name == "welfare" and not self.market.oracle.can("welfare"):
            raise InputError(f"{type(self.market.oracle).__name__} has no welfare measure. Use an MNL oracle.")
        self.declare_measure(name)
        levers = self.levers()
        with levers.with_starting_values(self.market):
            conditions = Conditions(levers.applied_to(self.market))
            point = conditions.at(self.prices(conditions))
            self.set_values(conditions, point)
            if not self._unwritten:
                self.del_component("form")
                self.form = pyo.Block()
                write_demand(self.form, self, conditions.market, levers, self._style, fullness(conditions, point))

    def _highest_score(self) -> float:
        has_bonus_lever = any(parameter[0] == "bonus" for parameter in self._other_levers)
        return _HIGHEST_SCORE_WITH_BONUS if has_bonus_lever else self.market.oracle.top

    def _highest_prices(self) -> dict[str, float]:
        top, limits = self._highest_score(), self.market.provisions.limits
        return {limit.name: top / float(limit.weights[limit.weights > 0].min()) for limit in limits}


@custom_block
class EquilibriumBlock(BlockContainer, EquilibriumBlockData):
    """The equilibrium of an admissions market, as a block in your own Pyomo model.

    Add the block to a model with `m.eq = ao.EquilibriumBlock()`, and put a market in it with `m.eq.build(market)`.
    To let the model choose part of the market, such as a school's capacity, give `build` a Pyomo expression for it.
    Such an expression is called a lever. Write constraints and an objective on the components below, and call
    `ao.solve(m)`. The cutoffs are always those at which the market clears, whatever values the levers take.

    The constructor takes what `pyomo.environ.Block` takes. Index sets give one market for each index, such as a year or
    a scenario, and `rule=lambda block: block.build(market)` suits an abstract model.

    Attributes
    ----------
    schools : Set
        The market's school labels.
    cutoff : Var, by school
        The lowest score that the school admits, as the share of students who score below it.
    demand : Var, by school
        The students who enrol, in the unit of the market's `students`.
    capacity, gamma : Expression, by school
        The seats and the preferability γ, with any levers. There is a `gamma` only if the oracle has one.
    unassigned : Expression
        The share of students who get no place.
    appeal : Var, by school
        The sum of the scores of the students who enrol. It joins the block when you first use it.
    welfare : Var
        The students' mean utility, under a multinomial logit oracle. It joins the block when you first use it.
    price : Var, by the name of a quota
        What the quota adds to the cutoffs of its schools.
    groups : Set
        The groups' names. This and the next two are there only if the oracle is a `StudentGroups`.
    group_cutoff, group_demand : Var, by group and school
        The cutoff that each group faces, and its students who enrol.
    conditions : Block
        The complementarity conditions: a school either fills its seats or has the lowest cutoff allowed.
    form : Block
        The equations of demand. Where demand has kinks they describe the piece in which the cutoffs lie, such as one
        order of the schools, and they follow the cutoffs after each solve.
    market : Market
        The market that the block was built from.

    See Also
    --------
    solve : Solve a model that holds the block.
    reformulate : Make a copy of the model for a solver that you call yourself.

    Examples
    --------
    Share 100 new seats between two schools, so that the cutoff at North is as low as it can be.

    >>> import admissions_opt as ao
    >>> import pyomo.environ as pyo
    >>> seats = {"North": 200, "South": 300}
    >>> market = ao.Market(ao.SingleScoreMNL({"North": 2, "South": 1}), seats, students=1000)
    >>> m = pyo.ConcreteModel()
    >>> m.extra = pyo.Var(market.schools, bounds=(0, 100))
    >>> m.eq = ao.EquilibriumBlock()
    >>> m.eq.build(market, capacity={school: seats[school] + m.extra[school] for school in seats})
    >>> m.budget = pyo.Constraint(expr=sum(m.extra.values()) <= 100)
    >>> m.goal = pyo.Objective(expr=m.eq.cutoff["North"])
    >>> policy = ao.solve(m)
    >>> round(m.extra["North"].value), round(m.eq.cutoff["North"].value, 3)
    (100, 0.55)
    """


def equilibrium_blocks(model: BlockData) -> list[EquilibriumBlockData]:
    blocks = [block for block in model.block_data_objects(active=True) if isinstance(block, EquilibriumBlockData)]
    if unbuilt := [block.name for block in blocks if block.component("cutoff") is None]:
        raise InputError(f"{name_some(unbuilt)} holds no market. Call its build(market) first.")
    return blocks


def members(block: BlockData, name: str) -> list[VarData]:
    """The members of a component that the block may lack."""
    component = block.component(name)
    return [] if component is None else list(component.values())


def output_values(name: str, conditions: Conditions, point: Point) -> Array:
    """The values of one of a block's outputs, in the order of its members."""
    students = conditions.market.students
    values = {
        "cutoff": lambda: point.cutoffs,
        "demand": lambda: point.demand * students,
        "price": lambda: point.prices[conditions.limits] / conditions.units,
        "group_cutoff": lambda: point.group_cutoffs,
        "group_demand": lambda: point.group_demand * students,
        "appeal": lambda: conditions.measure("appeal", point) * students,
        "welfare": lambda: conditions.measure("welfare", point),
    }
    return np.ravel(values[name]())


def _starting_point(market: Market, exact: bool) -> tuple[Point, Array]:
    """A point in the piece that holds the equilibrium."""
    conditions, oracle = Conditions(market), market.oracle
    if exact or knows_order(market) or (has_compact_form(oracle) and not oracle.piecewise_linear and not oracle.groups):
        point = conditions.at(conditions.prices_for(np.full(len(market.schools), 0.5)))
    else:
        point = solve_numerically(conditions, None, Settings()).point
    return point, fullness(conditions, point)
