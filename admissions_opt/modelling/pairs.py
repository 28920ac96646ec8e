"""A model's complementarities as pairs of variables, and the ways to hand those to an ordinary solver."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.collections import ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import InequalityExpression
from pyomo.mpec import Complementarity

from ..errors import InputError
from ..labels import Array
from ..oracles.algebra import Term
from .algebra import bounds, is_number


class Pairs:
    """Rewrites each active complementarity of `model`, in place, as 0 ≤ left ⟂ right ≥ 0.

    Nothing ties a pair together until one of the methods below is called. Each undoes the last.
    """

    def __init__(self, model: Any) -> None:
        self._model = model
        conditions = list(model.component_data_objects(Complementarity, active=True, descend_into=pyo.Block))
        self.block = block = pyo.Block()
        model.add_component(unique_component_name(model, "reformulation"), block)
        block.side, block.links = pyo.VarList(domain=pyo.Reals), pyo.ConstraintList()
        block.epsilon = pyo.Param(initialize=0.0, mutable=True)
        self._pairs: list[tuple[Any, Any]] = []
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
        tie = self._reset(lower=None if reformulation == "fischer_burmeister" else 0.0)
        self.block.epsilon = epsilon
        epsilon = self.block.epsilon
        if reformulation == "penalty":
            total = pyo.quicksum(left * right for left, right in self._pairs)
            goals = [int(goal.sense) * goal.expr for goal in self._objectives]
            tie.del_component("objective")
            tie.objective = pyo.Objective(expr=sum(goals) + total / epsilon if goals else total)
            for goal in self._objectives:
                goal.deactivate()
            return
        for left, right in self._pairs:
            if reformulation == "scholtes":
                tie.rows.add(left * right <= epsilon)
            else:
                tie.rows.add(left + right == pyo.sqrt(left**2 + right**2 + 2 * epsilon))

    def fix(self, left_is_zero: NDArray[np.bool_], other_is_free: bool = False) -> None:
        """Hold one side of each pair at 0."""
        self._reset(lower=None if other_is_free else 0.0)
        for (left, right), choice in zip(self._pairs, left_is_zero, strict=True):
            (left if choice else right).fix(0.0)

    def make_disjunctive(self) -> None:
        """A binary variable for each pair. Each big-M is the side's own bound."""
        tie = self._reset(lower=0.0)
        tie.left_is_free = pyo.VarList(domain=pyo.Binary)
        for (left, right), meaning in zip(self._pairs, self._meaning, strict=True):
            most = [max(bounds(term)[1], 0.0) for term in meaning]
            if np.isinf(most).any():
                raise InputError(
                    "An exact disjunctive form needs finite bounds on every lever, and on both sides of each "
                    f"complementarity. Bound the variables in: {str(meaning[int(np.argmax(most))])[:200]}"
                )
            choice = tie.left_is_free.add()
            tie.rows.add(left <= most[0] * choice)
            tie.rows.add(right <= most[1] * (1 - choice))

    def __enter__(self) -> "Pairs":
        return self

    def __exit__(self, *_: object) -> None:
        """Give the model back as it was."""
        self._reset(lower=0.0)
        self._model.del_component(self.block)
        for component in self._components:
            component._active = True
        for condition in self._conditions:
            condition.activate()

    def _reset(self, lower: float | None) -> Any:
        for pair in self._pairs:
            for side in pair:
                side.unfix()
                side.setlb(lower)
        for goal in self._objectives:
            goal.activate()
        self.block.del_component("tie")
        self.block.tie = tie = pyo.Block()
        tie.rows = pyo.ConstraintList()
        if not self._objectives:
            tie.objective = pyo.Objective(expr=0.0)
        return tie

    def _split(self, condition: Any) -> None:
        sides = [_above_zero(side) for side in condition._args]
        if not any(side is None for side in sides):
            self._add(*sides)
            return
        first, second = sorted((condition._canonical_expression(side) for side in condition._args), key=_open_ends)
        if len(first) == 2:
            self.block.links.add(first[1] == first[0])
        elif _open_ends(first) + _open_ends(second) != 2:
            raise InputError(f"{condition.name} must have exactly two finite bounds.")
        elif _open_ends(first) == 1:
            self._add(_distance(first), _distance(second))
        else:
            # lower ≤ x ≤ upper ⟂ F: F is what holds x up at one bound, less what holds it down at the other.
            (lower, body, upper), force = first, second[1]
            low, high = bounds(force)
            up, down = self.block.side.add(), self.block.side.add()
            up.bounds, down.bounds = (0.0, max(high, 0.0)), (0.0, max(-low, 0.0))
            up.value = down.value = 0.0
            self.block.links.add(force == up - down)
            self._add(body - lower, up)
            self._add(upper - body, down)

    def _add(self, left: Term, right: Term) -> None:
        self._meaning.append((left, right))
        self._pairs.append((self._variable_for(left), self._variable_for(right)))

    def _variable_for(self, term: Term) -> Any:
        usable = not is_number(term) and term.is_variable_type() and term.lb == 0 and term.domain is pyo.Reals
        if usable and not term.fixed and term.value is not None and term not in self._taken:
            self._taken.add(term)
            return term
        variable = self.block.side.add()
        variable.set_value(pyo.value(term, exception=False) or 0.0, skip_validation=True)
        self.block.links.add(variable == term)
        return variable


def _above_zero(side: Any) -> Term | None:
    """The x of `x >= 0`: the usual case, and much quicker to recognise than Pyomo's general form."""
    is_usual = type(side) is InequalityExpression and is_number(side.args[0]) and side.args[0] == 0
    return side.args[1] if is_usual else None


def _open_ends(side: tuple) -> int:
    return -1 if len(side) == 2 else (side[0] is None) + (side[2] is None)


def _distance(side: tuple) -> Term:
    lower, body, upper = side
    return upper - body if lower is None else body - lower
