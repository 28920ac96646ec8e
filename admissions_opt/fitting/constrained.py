"""Solve an analyst's model that holds InverseBlocks, and check the answer against the model as she wrote it."""

from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields

from pyomo.common.collections import ComponentSet
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import Constraint, ConstraintData
from pyomo.core.expr.visitor import identify_variables

from ..errors import InputError, SolveError, TimeLimitError, name_some
from ..settings import Settings
from .formulation import read_estimate
from .nlp import nonlinear_backend, require_feasible, require_finite_gamma, require_stationary, run, units_of
from .optimality import Linearisation, values_kept
from .problem import STEADIER, Estimate, Problem
from .whole_model import WholeModel, WorkingCopy

_HONOURED_SETTINGS = ("solver", "options", "tee", "time_limit", "max_iterations")
# Prices for missing a constraint, against the scaled objective. Each solve starts from the one before.
_ELASTIC_PRICES = (0.1, 1.0, 10.0, 1e2, 1e3, 1e5)
_DECISIVE_PRICE = 1e3  # below it, a constraint may be missed only because that is cheap


class _ConflictError(SolveError):
    """The elastic model was solved, and still misses constraints."""


def solve_constrained(whole: WholeModel, problems: Mapping[BlockData, Problem], settings: Settings) -> Estimate:
    """The estimate of the first block. The values are loaded only once they have passed every check."""
    _refuse_idle_settings(settings)
    attempts = _Attempts(whole, problems, settings)
    try:
        return attempts.solve(WorkingCopy(whole), is_elastic=False)
    except TimeLimitError:
        raise
    except SolveError as error:
        failure = error
    # Redundant equalities, bad scaling and a start far from feasible defeat an NLP solver. The elastic model has none.
    copy = WorkingCopy(whole)
    price = copy.soften(attempts.soft_rows, attempts.linearised())
    for level in _ELASTIC_PRICES:
        price.set_value(level)
        try:
            return attempts.solve(copy, is_elastic=True)
        except TimeLimitError:
            raise
        except _ConflictError as conflict:
            failure = conflict if level >= _DECISIVE_PRICE else failure
        except SolveError:
            break
    raise failure


class _Attempts:
    def __init__(self, whole: WholeModel, problems: Mapping[BlockData, Problem], settings: Settings) -> None:
        self.whole, self.problems, self.settings = whole, problems, settings
        self.backend = nonlinear_backend(settings)
        whole.require_suited(self.backend)
        self.soft_rows = self._soft_rows()
        self.advice = self._advice()

    def solve(self, copy: WorkingCopy, is_elastic: bool) -> Estimate:
        run(self.backend, copy.model, self.settings, self.advice)
        with values_kept(self.whole.variables):
            copy.load_values()
            for block in self.problems:
                require_finite_gamma(self.backend, block, self.advice)
            answer = self.linearised()
            if is_elastic:
                self._require_no_conflict(copy, answer)
            estimate = self._checked(answer)
        copy.load_values()
        copy.load_suffixes()
        return estimate

    def _require_no_conflict(self, copy: WorkingCopy, answer: Linearisation) -> None:
        """Constraints are blamed only if the solver has truly come as close to them as it can."""
        if not answer.violated():
            return
        elastic = copy.linearised(units_of(list(self.problems)))
        require_feasible(self.backend, elastic.violated())
        require_stationary(self.backend, elastic, list(map(copy.twin, self.whole.settled_choices())))
        raise _ConflictError(
            f"{self.backend.name} found no γ that meets the constraints. The closest misses "
            f"{name_some(row.name for row in answer.violated())}. Relax the constraints, bounds or fixed values "
            "that conflict there; γ must also sum to 1."
        )

    def _checked(self, answer: Linearisation) -> Estimate:
        backend, whole = self.backend, self.whole
        require_feasible(backend, [*answer.violated(), *whole.broken_choices()])
        estimates = [read_estimate(block, problem, backend.name) for block, problem in self.problems.items()]
        require_stationary(backend, answer, whole.settled_choices())
        return estimates[0]

    def linearised(self) -> Linearisation:
        return Linearisation(self.whole.rows, self.whole.objectives[0], units_of(list(self.problems)))

    def _soft_rows(self) -> list[ConstraintData]:
        """The analyst's constraints, the sum of γ, and those equations of ours through which she has fixed a value."""
        definitions = ComponentSet(row for block in self.problems for row in _definitions(block))
        pinned = ComponentSet(
            variable
            for block in self.problems
            for variable in [*block.gamma.values(), *block.log_gamma.values()]
            if variable.fixed or variable.has_lb() or variable.has_ub()
        )
        tied = ComponentSet(row for block in self.problems for row in block.gamma_rule.values())
        return [
            row
            for row in self.whole.rows
            if row not in definitions or (row in tied and any(v in pinned for v in identify_variables(row.body)))
        ]

    def _advice(self) -> str:
        """Name only what this model has that could be the cause."""
        goal = self.whole.objectives[0]
        if not any(goal is block.objective for block in self.problems):
            return f"Check that the objective {goal.name!r} has an optimum: bound the variables in it."
        if len(self.soft_rows) > len(self.problems):
            return (
                "Check that the constraints can hold with every γ above 0. If they contradict the data, "
                "a prior_sd in build() keeps γ finite."
            )
        return STEADIER


def _definitions(block: BlockData) -> Iterator[ConstraintData]:
    """The block's equations that each define a variable. The analyst may have added constraints beside them."""
    for part in (block.gamma_rule, block.component("regression"), block.component("centred")):
        yield from () if part is None else part.values()
    for year in block.year.values():
        yield from year.component_data_objects(Constraint)


def _refuse_idle_settings(settings: Settings) -> None:
    for field in fields(settings):
        is_given = field.default is not MISSING and getattr(settings, field.name) != field.default
        if is_given and field.name not in _HONOURED_SETTINGS:
            raise InputError(f"{field.name}= means nothing to a model with an InverseBlock. Drop it.")
