"""A market's equilibrium as a block in any Pyomo model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from ..errors import InputError, name_some
from ..labels import Array, PerSchool, is_labelled, positions
from ..markets.conditions import Conditions, Point
from ..markets.market import Market
from ..numeric.automatic import solve_numerically
from ..oracles.algebra import Term
from ..settings import Settings
from .algebra import is_number
from .clearing import write_clearing
from .demand_form import Style, has_compact_form, write_demand
from .levers import Levers

_ON_FIRST_USE = ("appeal", "welfare")


@declare_custom_block("EquilibriumBlock")
class EquilibriumBlockData(BlockData):
    """After `build`, these are there for constraints and objectives, in the unit of the market's students:

    `cutoff`, `demand`, `appeal`, `capacity` and `gamma` by school; `unassigned` (a share) and `welfare`;
    `price` by quota; `group_cutoff` and `group_demand` by group and school.

    The sub-block `conditions` holds the complementarities, and `form` the demand equations. Where demand
    has kinks, `form` describes the piece that the cutoffs lie in, and follows them when they are solved.
    """

    def build(
        self,
        market: Market,
        capacity: PerSchool = None,
        gamma: PerSchool = None,
        *,
        levels: Mapping[str, Any] | None = None,
        exact: bool = False,
    ) -> None:
        """`capacity` and `gamma` map any schools to Pyomo expressions; `levels` maps a rule's name to its
        seats or share. `exact` writes a form that holds in every order of the schools, at O(n²) size.
        """
        if not isinstance(market, Market):
            raise InputError(f"build takes a Market, not {type(market).__name__}.")
        if self.component("cutoff") is not None:
            raise InputError(f"{self.name} is built already. Make a new EquilibriumBlock for another market.")
        if gamma is not None and market.oracle.gamma is None:
            raise InputError(f"{type(market.oracle).__name__} has no γ to use as a lever. Use an MNL oracle.")
        given = Levers(_by_position(capacity, market, "capacity"), _by_position(gamma, market, "gamma"))
        given.levels = _levels(levels or {}, market)
        with given.with_starting_values(market):
            today = given.applied_to(market)
            point, tie_break = _starting_point(today, exact)
            self.declare(market, given)
            self._style: Style = "exact" if exact else "local"
            self.set_values(Conditions(today), point)
            self.conditions, self.form = self._equations(today, self.levers(), self._style, tie_break)

    def __getattr__(self, name: str) -> Any:
        # These two double the size of the model, so they join it when first asked for.
        if name in _ON_FIRST_USE and "form" in self.__dict__:
            self._add_measure(name)
            return self.component(name)
        return super().__getattr__(name)

    # What follows is for the library's own use.

    def declare(self, market: Market, levers: Levers, bounded: bool = True) -> None:
        """If not `bounded`, only what a square system needs, free to stray where a local model leads."""
        self.market, self._levels = market, levers.levels
        top = market.oracle.top if bounded else None
        self.schools = pyo.Set(initialize=list(market.schools), dimen=None)
        self.cutoff = pyo.Var(self.schools, bounds=(0, top))
        highest = _highest_prices(market)
        self.price = pyo.Var(list(highest), bounds={name: (0, top and most) for name, most in highest.items()})
        if market.oracle.groups:
            self.groups = pyo.Set(initialize=[group.name for group in market.oracle.groups])
            self.group_cutoff = pyo.Var(self.groups, self.schools, bounds=(0, top) if bounded else None)
            self.group_demand = pyo.Var(self.groups, self.schools)
        if not bounded:
            return
        self.demand = pyo.Var(self.schools)
        self.unassigned = pyo.Expression(expr=1 - pyo.quicksum(self.demand.values()) / market.students)
        for name, today in ("capacity", market.capacity), ("gamma", market.oracle.gamma):
            if today is not None:
                changed = getattr(levers, name)
                terms = {school: changed.get(c, value) for c, (school, value) in enumerate(today.items())}
                self.add_component(name, pyo.Expression(self.schools, initialize=terms))

    def levers(self, fixed_too: bool = True) -> Levers:
        """Whatever is an expression, or a number that differs from the market's."""
        found = Levers(levels=self._levels)
        for name, today in ("capacity", self.market.capacity), ("gamma", self.market.oracle.gamma):
            for c, (school, value) in enumerate(() if today is None else today.items()):
                term = self.component(name)[school].expr
                term = term if is_number(term) or not term.is_constant() else pyo.value(term)
                if not is_number(term) or term != value:
                    getattr(found, name)[c] = term
        return found if fixed_too else found.moving()

    def current_market(self) -> Market:
        return self.levers().applied_to(self.market)

    def outputs(self) -> list[Any]:
        """The variables that the market determines."""
        names = ("cutoff", "demand", "price", "group_cutoff", "group_demand", *_ON_FIRST_USE)
        return [variable for name in names for variable in members(self, name)]

    def natural_bounds(self, variable: Any) -> tuple[float | None, float | None]:
        """The bounds that an output was declared with."""
        name = variable.parent_component().local_name
        if name == "price":
            return 0.0, _highest_prices(self.market)[variable.index()]
        return (0.0, self.market.oracle.top) if name.endswith("cutoff") else (None, None)

    def cutoff_values(self) -> Array:
        return np.clip([variable.value for variable in self.cutoff.values()], 0.0, self.market.oracle.top)

    def prices(self, conditions: Conditions) -> Array:
        """The present values as Conditions' prices."""
        cutoffs, schools = self.cutoff_values(), self.market.schools
        groups = [group.name for group in self.market.oracle.groups]
        held = zip(conditions.held_group, conditions.held_school, strict=True)
        discounts = np.array([cutoffs[c] - self.group_cutoff[groups[k], schools[c]].value for k, c in held])
        limit_prices = np.array([price.value for price in self.price.values()]) * conditions.units
        return conditions.prices_for(cutoffs, limit_prices, discounts)

    def set_values(self, conditions: Conditions, point: Point) -> None:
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
        for name, compute in values.items():
            if (component := self.component(name)) is not None:
                for variable, value in zip(component.values(), np.ravel(compute()).tolist(), strict=True):
                    variable.set_value(value, skip_validation=True)

    def rewrite(self, conditions: Conditions, point: Point, style: Style, fenced: bool = True) -> None:
        """Write the equations afresh around a point, with Params and fixed variables as plain numbers."""
        self.set_values(conditions, point)
        self.clear_equations()
        moving, tie_break = self.levers(fixed_too=False), fullness(conditions, point)
        self.conditions, self.form = self._equations(conditions.market, moving, style, tie_break, fenced)

    def clear_equations(self) -> None:
        self.del_component("conditions")
        self.del_component("form")

    def load(self, conditions: Conditions, point: Point) -> None:
        """Take the values of a solved market. The equations stay, unless they describe another piece."""
        self.set_values(conditions, point)
        fresh = self._equations(conditions.market, self.levers(), self._style, fullness(conditions, point))
        for name, new in zip(("conditions", "form"), fresh, strict=True):
            old = self.component(name)
            same_piece = old.choices == new.choices and len(old.auxiliary) == len(new.auxiliary)
            if same_piece and not getattr(new, "is_tangent", False):
                for variable, source in zip(old.auxiliary.values(), new.auxiliary.values(), strict=True):
                    variable.set_value(source.value, skip_validation=True)
            else:
                self.del_component(name)
                self.add_component(name, new)

    def _equations(
        self, market: Market, levers: Levers, style: Style, tie_break: Array, fenced: bool = True
    ) -> tuple[Any, Any]:
        conditions, form = pyo.Block(concrete=True), pyo.Block(concrete=True)
        write_clearing(
            conditions, self, market, levers, write_demand(form, self, market, levers, style, tie_break, fenced)
        )
        return conditions, form

    def _add_measure(self, name: str) -> None:
        if name == "welfare" and not self.market.oracle.can("welfare"):
            raise InputError(f"{type(self.market.oracle).__name__} has no welfare measure. Use an MNL oracle.")
        self.add_component(name, pyo.Var(self.schools) if name == "appeal" else pyo.Var())
        with self.levers().with_starting_values(self.market):
            conditions = Conditions(self.current_market())
            point = conditions.at(self.prices(conditions))
            self.set_values(conditions, point)
            self.del_component("form")
            self.form = pyo.Block()
            write_demand(self.form, self, conditions.market, self.levers(), self._style, fullness(conditions, point))


if TYPE_CHECKING:
    EquilibriumBlock: Any  # the decorator above defines it


def equilibrium_blocks(model: Any) -> list[EquilibriumBlockData]:
    blocks = [block for block in model.block_data_objects(active=True) if isinstance(block, EquilibriumBlockData)]
    if unbuilt := [block.name for block in blocks if block.component("cutoff") is None]:
        raise InputError(f"{name_some(unbuilt)} holds no market. Call its build(market) first.")
    return blocks


def members(block: Any, name: str) -> list[Any]:
    """The members of a component that the block may lack."""
    component = block.component(name)
    return [] if component is None else list(component.values())


def knows_order(market: Market) -> bool:
    return market.oracle.can("competitiveness") and not market.rules


def fullness(conditions: Conditions, point: Point) -> Array:
    """Of schools with equal cutoffs, the one nearer to full would be the first to raise its own."""
    if knows_order(conditions.market):
        return conditions.oracle.competitiveness(conditions.capacity)
    return -point.slack[conditions.own] / conditions.scale[conditions.own]


def _highest_prices(market: Market) -> dict[str, float]:
    limits = market.provisions.limits
    return {limit.name: market.oracle.top / float(limit.weights[limit.weights > 0].min()) for limit in limits}


def _starting_point(market: Market, exact: bool) -> tuple[Point, Array]:
    """A point in the piece that holds the equilibrium."""
    conditions, oracle = Conditions(market), market.oracle
    if exact or knows_order(market) or (has_compact_form(oracle) and not oracle.piecewise_linear and not oracle.groups):
        point = conditions.at(conditions.prices_for(np.full(len(market.schools), 0.5)))
    else:
        point = solve_numerically(conditions, None, Settings()).point
    return point, fullness(conditions, point)


def _by_position(given: PerSchool, market: Market, what: str) -> dict[int, Term]:
    if given is None:
        return {}
    if is_labelled(given) or (hasattr(given, "is_indexed") and given.is_indexed()):
        items = list(given.items())
        places, terms = positions([school for school, _ in items], market.schools, what), [term for _, term in items]
    elif isinstance(given, list | tuple | np.ndarray) and len(given) == len(market.schools):
        places, terms = np.arange(len(given)), list(given)
    else:
        raise InputError(f"{what} must map schools to expressions: {{school: expression}}.")
    return {c: _term(term, f"{what} of {market.schools[c]!r}") for c, term in zip(places.tolist(), terms, strict=True)}


def _levels(levels: Mapping[str, Any], market: Market) -> dict[str, Any]:
    movable = [name for rule, name in zip(market.rules, market.rule_names, strict=True) if rule.level is not None]
    if unknown := [name for name in levels if name not in movable]:
        raise InputError(
            f"levels names {name_some(unknown)}, but the market's quotas and reserves are: "
            f"{name_some(movable) or 'none'}. Give the rule a name=, and use that."
        )
    return {
        name: {school: _term(term, name) for school, term in level.items()}
        if is_labelled(level) or (hasattr(level, "is_indexed") and level.is_indexed())
        else _term(level, name)
        for name, level in levels.items()
    }


def _term(term: Any, what: str) -> Term:
    if is_number(term):
        return float(term)
    if not (hasattr(term, "is_numeric_type") and term.is_numeric_type()):
        raise InputError(f"The {what} must be a number or a Pyomo expression, not {term!r}.")
    # No limit plus a lever is still no limit.
    unlimited = term.is_expression_type() and any(is_number(part) and part == np.inf for part in term.args)
    return np.inf if unlimited else term
