"""All that an analyst's model asks for beside its InverseBlock: what we take, what we refuse, and a copy to solve."""

from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.param import ParamData
from pyomo.core.base.sos import SOSConstraintData
from pyomo.core.base.var import VarData

from ..backends.backend import Backend
from ..errors import InputError, name_some
from ..modelling.levers import free_variables, set_within_bounds
from .optimality import FEASIBLE, Linearisation

_HONOURED = (pyo.Block, pyo.Var, pyo.Constraint, pyo.Objective, pyo.SOSConstraint)
# These ask nothing of the answer by themselves.
_PASSIVE = (
    *(pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Param, pyo.Expression, pyo.ExternalFunction),
    *(pyo.BooleanVar, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck),
)
_DISCRETE_SOLVER = 'Fix each choice and solve once for each case, or pass a solver that takes them, such as "scip".'


class WholeModel:
    """The active parts of a model or of a sub-block, which may use variables from outside itself."""

    def __init__(self, model: BlockData) -> None:
        _refuse_unknown_types(model)
        self.model = model
        self.rows = list(model.component_data_objects(pyo.Constraint, active=True))
        self.objectives = list(model.component_data_objects(pyo.Objective, active=True))
        self.ordered_sets = list(model.component_data_objects(pyo.SOSConstraint, active=True))
        used = [variable for part in [*self.rows, *self.objectives] for variable in free_variables(part.expr)]
        members = [variable for group in self.ordered_sets for variable in group.get_variables() if not variable.fixed]
        self.variables = ComponentSet([*used, *members])
        self.integers = [variable for variable in self.variables if not variable.is_continuous()]

    def require_suited(self, backend: Backend) -> None:
        """Ipopt and its like would drop whole numbers and SOS sets without a word."""
        for what, parts in (("integer variables", self.integers), ("SOS sets", self.ordered_sets)):
            if parts and not backend.takes_integers:
                names = name_some(part.name for part in parts)
                raise InputError(f"{backend.name} cannot take the {what} {names}. {_DISCRETE_SOLVER}")

    def broken_choices(self) -> list[VarData | SOSConstraintData]:
        """The integer variables and SOS sets that the present values break."""
        fractional = [variable for variable in self.integers if not _is_whole(variable)]
        return [*fractional, *(group for group in self.ordered_sets if not _keeps_to(group))]

    def settled_choices(self) -> list[VarData]:
        """The variables that no small step can move: the integers, and those that an SOS set holds at 0."""
        members = (variable for group in self.ordered_sets for variable in group.get_variables())
        return [*self.integers, *filter(_is_zero, members)]


class WorkingCopy:
    """A copy for the solver, in which only the parts of `whole` are active."""

    def __init__(self, whole: WholeModel) -> None:
        self._whole, self._twins = whole, dict[int, object]()
        root = whole.model
        while root.parent_block() is not None:
            root = root.parent_block()
        # Some of Pyomo's writers refuse a variable from outside the block that they are given.
        self.model = root.clone(self._twins)
        self._factor, self._row_checksums = 1.0, ComponentMap()
        self._deactivate_the_rest()
        self._import_only()
        for variable in whole.variables:
            # A solver never sees a variable whose coefficients are all 0, and would leave it with no value.
            set_within_bounds(self.twin(variable), variable.value or 0.0)

    def twin(self, part: ComponentData) -> ComponentData:
        """A variable of another model altogether is not copied."""
        return self._twins.get(id(part), part)

    def soften(self, rows: list[ConstraintData], start: Linearisation) -> ParamData:
        """Scale the objective and `rows`, and let those rows be missed at a price: the elastic mode of SQP codes.

        An ℓ1 penalty is exact, and the elastic rows are independent however many of them say the same.
        Returns the price, for the caller to set.
        """
        self._row_checksums = ComponentMap((row, start.size_of(row)) for row in rows)
        elastic = pyo.Block()
        self.model.add_component(unique_component_name(self.model, "elastic"), elastic)
        elastic.misses = misses = pyo.Var(range(len(rows)), ["under", "over"], bounds=(0, None))
        elastic.price = pyo.Param(mutable=True, initialize=1.0)
        for place, row in enumerate(rows):
            size, twin = self._row_checksums[row], self.twin(row)
            body = twin.body / size + misses[place, "under"] - misses[place, "over"]
            lower, upper = (None if limit is None else limit / size for limit in (twin.lb, twin.ub))
            twin.set_value(body == upper if twin.equality else (lower, body, upper))
            misses[place, "under"].value, misses[place, "over"].value = start.shortfalls_of(row)
        goal = self.twin(start.objective)
        self._factor = start.typical_curvature()
        goal.set_value(goal.expr / self._factor + int(goal.sense) * elastic.price * pyo.quicksum(misses.values()))
        return elastic.price

    def linearised(self, units: ComponentMap) -> Linearisation:
        rows = [self.twin(row) for row in self._whole.rows]
        own_units = ComponentMap((self.twin(variable), unit) for variable, unit in units.items())
        return Linearisation(rows, self.twin(self._whole.objectives[0]), own_units)

    def load_values(self) -> None:
        for variable in self._whole.variables:
            variable.set_value(self.twin(variable).value, skip_validation=True)

    def load_suffixes(self) -> None:
        """Hand duals and the like to the suffixes that ask for them, in the analyst's own units."""
        for suffix in _import_suffixes(self._whole.model):
            found = self.model.component(suffix.local_name)
            suffix.clear()
            for part in [*self._whole.rows, *self._whole.variables]:
                if self.twin(part) in found:
                    suffix[part] = found[self.twin(part)] * self._factor / self._row_checksums.get(part, 1.0)

    def _deactivate_the_rest(self) -> None:
        inside = self.twin(self._whole.model)
        while inside is not self.model:
            parent = inside.parent_block()
            parent.activate()
            for component in parent.component_objects(descend_into=False, active=True):
                if component.ctype not in _PASSIVE and hasattr(component, "deactivate"):
                    for part in component.values():
                        if part is not inside:
                            part.deactivate()
            inside = parent

    def _import_only(self) -> None:
        """Export suffixes are hints for some solver. They change no answer, and not every solver reads them."""
        for suffix in list(self.model.component_objects(pyo.Suffix)):
            suffix.parent_block().del_component(suffix)
        for suffix in _import_suffixes(self._whole.model):
            self.model.del_component(suffix.local_name)
            self.model.add_component(suffix.local_name, pyo.Suffix(direction=pyo.Suffix.IMPORT))


def _import_suffixes(model: BlockData) -> list[pyo.Suffix]:
    suffixes = model.component_objects(pyo.Suffix, active=True, descend_into=False)
    return [suffix for suffix in suffixes if suffix.import_enabled()]


def _refuse_unknown_types(model: BlockData) -> None:
    if unknown := [f"the {part.ctype.__name__} {part.name!r}" for part in _unknown_components(model)]:
        shown = ", ".join(unknown[:5]) + (f" and {len(unknown) - 5:,} more" if len(unknown) > 5 else "")
        raise InputError(
            f"A model with an InverseBlock cannot hold {shown}. Deactivate what does not belong to the fit. "
            "For a choice between cases, write each case as plain constraints, solve it, and compare the losses."
        )


def _unknown_components(model: BlockData) -> Iterator[Component]:
    for component in model.component_objects(active=True):
        if component.ctype is pyo.Suffix and component.local_name == "sosno":
            yield component  # the one export suffix that declares constraints
        elif component.ctype not in (*_HONOURED, *_PASSIVE):
            members = component.values() if component.is_indexed() else [component]
            if any(member.active for member in members):
                yield component


def _is_whole(variable: VarData) -> bool:
    value = variable.value
    return value is not None and abs(value - round(value)) <= FEASIBLE and round(value) in variable.domain


def _is_zero(variable: VarData) -> bool:
    return abs(variable.value or 0.0) <= FEASIBLE


def _keeps_to(group: SOSConstraintData) -> bool:
    """Whether the members that are not 0 lie within `level` neighbours, in order of weight."""
    members = sorted(group.get_items(), key=lambda item: item[1])
    places = np.flatnonzero([not _is_zero(variable) for variable, _ in members])
    return len(places) == 0 or places[-1] - places[0] < group.level
