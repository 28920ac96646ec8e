"""A model's complementarities as pairs of variables, and the ways to hand those to an ordinary solver."""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.collections import ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.var import VarData
from pyomo.core.expr import InequalityExpression
from pyomo.mpec import Complementarity
from pyomo.repn import generate_standard_repn

from ..backends.pyomo_internals import activate_container_only, complementarity_sides
from ..errors import InputError
from ..labels import Array
from ..oracles.algebra import Term
from .algebra import bounds, is_number
from .box_form import box_form


class _Side(NamedTuple):
    """One side of a pair: `offset` + `slope` × `variable`."""

    variable: VarData
    offset: float = 0.0
    slope: float = 1.0

    @property
    def term(self) -> Term:
        return self.variable if (self.offset, self.slope) == (0, 1) else self.offset + self.slope * self.variable

    @property
    def value(self) -> float:
        return self.offset + self.slope * self.variable.value

    @property
    def root(self) -> float:
        return -self.offset / self.slope + 0.0

    def release(self, signed: bool) -> None:
        """Let it take any value, or if `signed` any that is not negative."""
        self.variable.unfix()
        set_bound = self.variable.setlb if self.slope > 0 else self.variable.setub
        set_bound(self.root if signed else None)


class Pairs:
    """Rewrites each active complementarity of `model`, in place, as 0 ≤ left ⟂ right ≥ 0.

    Nothing ties a pair together until one of the methods below is called. Each undoes the last.

    A side gets a variable of its own, unless it is one. If `lean`, a side that is linear in one free variable
    bounds that variable instead. Params are then read once, so it suits a model made for one solve.
    """

    def __init__(self, model: Any, lean: bool = False) -> None:
        self._model, self._lean = model, lean
        conditions = list(model.component_data_objects(Complementarity, active=True, descend_into=pyo.Block))
        self.block = block = pyo.Block()
        model.add_component(unique_component_name(model, "reformulation"), block)
        block.side, block.links = pyo.VarList(domain=pyo.Reals), pyo.ConstraintList()
        block.epsilon = pyo.Param(initialize=0.0, mutable=True)
        self._pairs: list[tuple[_Side, _Side]] = []
        self._meaning: list[tuple[Term, Term]] = []
        self._taken = ComponentSet()
        self._objectives = list(model.component_data_objects(pyo.Objective, active=True))
        for condition in conditions:
            self._split(condition)
        self._components = list(model.component_objects(Complementarity, active=True, descend_into=pyo.Block))
        self._conditions = conditions
        for component in self._components:
            component.deactivate()

    def values(self) -> Array:
        return np.array([(left.value, right.value) for left, right in self._pairs]).reshape(-1, 2)

    def smaller_is_left(self) -> NDArray[np.bool_]:
        values = self.values()
        return values[:, 0] <= values[:, 1]

    def relax(self, reformulation: str, epsilon: float) -> None:
        """Scholtes: left × right ≤ ε. Fischer-Burmeister: left × right = ε. Penalty: Σ left × right / ε."""
        tie = self._reset(signed=reformulation != "fischer_burmeister")
        terms = [(left.term, right.term) for left, right in self._pairs]
        self.block.epsilon = epsilon
        epsilon = self.block.epsilon
        if reformulation == "penalty":
            total = pyo.quicksum(left * right for left, right in terms)
            goals = [int(goal.sense) * goal.expr for goal in self._objectives]
            tie.del_component("objective")
            tie.objective = pyo.Objective(expr=sum(goals) + total / epsilon if goals else total)
            for goal in self._objectives:
                goal.deactivate()
            return
        for left, right in terms:
            if reformulation == "scholtes":
                tie.rows.add(left * right <= epsilon)
            else:
                tie.rows.add(left + right == pyo.sqrt(left**2 + right**2 + 2 * epsilon))

    def fix(self, left_is_zero: NDArray[np.bool_], other_is_free: bool = False) -> None:
        """Hold one side of each pair at 0."""
        self._reset(signed=not other_is_free)
        for (left, right), choice in zip(self._pairs, left_is_zero, strict=True):
            side = left if choice else right
            side.variable.fix(side.root, skip_validation=True)

    def make_disjunctive(self) -> None:
        """A binary variable for each pair. Each big-M is the side's own bound."""
        tie = self._reset(signed=True)
        tie.left_is_free = pyo.VarList(domain=pyo.Binary)
        for (left, right), meaning in zip(self._pairs, self._meaning, strict=True):
            most = [max(bounds(term)[1], 0.0) for term in meaning]
            if np.isinf(most).any():
                raise InputError(
                    "An exact disjunctive form needs finite bounds on every lever, and on both sides of each "
                    f"complementarity. Bound the variables in: {str(meaning[int(np.argmax(most))])[:200]}"
                )
            choice = tie.left_is_free.add()
            tie.rows.add(left.term <= most[0] * choice)
            tie.rows.add(right.term <= most[1] * (1 - choice))

    def __enter__(self) -> "Pairs":
        return self

    def __exit__(self, *_: object) -> None:
        """Give the model back as it was."""
        self._reset(signed=True)
        self._model.del_component(self.block)
        for component in self._components:
            activate_container_only(component)
        for condition in self._conditions:
            condition.activate()

    def _reset(self, signed: bool) -> Any:
        for pair in self._pairs:
            for side in pair:
                side.release(signed)
        for goal in self._objectives:
            goal.activate()
        self.block.del_component("tie")
        self.block.tie = tie = pyo.Block()
        tie.rows = pyo.ConstraintList()
        if not self._objectives:
            tie.objective = pyo.Objective(expr=0.0)
        return tie

    def _split(self, condition: Any) -> None:
        sides = [_above_zero(side) for side in complementarity_sides(condition)]
        if not any(side is None for side in sides):
            self._add(*sides)
            return
        lower, body, upper, force = box_form(condition)
        if force is None:
            self.block.links.add(body == 0)
        elif upper is None:
            self._add(body, force)
        else:
            # The force is what holds the body up at one bound, less what holds it down at the other.
            low, high = bounds(force)
            now = pyo.value(force, exception=False) or 0.0
            up, down = self.block.side.add(), self.block.side.add()
            up.bounds, down.bounds = (0.0, max(high, 0.0)), (0.0, max(-low, 0.0))
            up.set_value(max(now, 0.0), skip_validation=True)
            down.set_value(max(-now, 0.0), skip_validation=True)
            self.block.links.add(force == up - down)
            self._add(body - lower, up)
            self._add(upper - body, down)

    def _add(self, left: Term, right: Term) -> None:
        self._meaning.append((left, right))
        self._pairs.append((self._side_for(left), self._side_for(right)))

    def _side_for(self, term: Term) -> _Side:
        usable = not is_number(term) and term.is_variable_type() and term.lb == 0 and term.domain is pyo.Reals
        if usable and not term.fixed and term.value is not None and term not in self._taken:
            self._taken.add(term)
            return _Side(term)
        if self._lean and (side := _in_one_variable(term)) is not None and side.variable not in self._taken:
            self._taken.add(side.variable)
            return side
        variable = self.block.side.add()
        variable.set_value(pyo.value(term, exception=False) or 0.0, skip_validation=True)
        self.block.links.add(variable == term)
        return _Side(variable)


def _in_one_variable(term: Term) -> _Side | None:
    form = generate_standard_repn(term, quadratic=False)
    if not form.is_linear() or len(form.linear_vars) != 1:
        return None
    variable, slope = form.linear_vars[0], form.linear_coefs[0]
    is_free = variable.bounds == (None, None) and variable.is_continuous() and variable.value is not None
    return _Side(variable, form.constant, slope) if is_free else None


def _above_zero(side: Any) -> Term | None:
    """The x of `x >= 0`: the usual case, and much quicker to recognise than Pyomo's general form."""
    is_usual = type(side) is InequalityExpression and is_number(side.args[0]) and side.args[0] == 0
    return side.args[1] if is_usual else None
