"""Our own check that the values in a Pyomo model are feasible, and meet the first-order (KKT) conditions.

The test is one step of sequential quadratic programming with a diagonal Hessian. The step is 0 exactly at a KKT
point. Unlike a gradient it does not depend on the units of the objective, and it needs no duals from the solver.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException, reverse_ad
from scipy import sparse
from scipy.sparse.linalg import splu

from ..labels import Array
from ..modelling.levers import free_variables
from ..oracles.algebra import Term
from .problem import LEAST_CURVATURE, STATIONARY

FEASIBLE = 1e-6  # of a constraint's size
_UNDEFINED = (ArithmeticError, ValueError, TypeError)
_PROBE = 1e-6
# It keeps the KKT matrix regular when constraints are redundant.
_DUAL_REGULARISATION = 1e-12
_REFINEMENTS = 4
_MOST_ACTIVE_SETS = 30


class Linearisation:
    """A model's constraints and objective at its present values, with each variable counted in its own unit."""

    def __init__(self, rows: Sequence[ConstraintData], objective: ObjectiveData, units: ComponentMap) -> None:
        """`units` has the size of a large change in some variables. For the others it is guessed."""
        self.objective = objective
        self._row_places = ComponentMap((row, place) for place, row in enumerate(rows))
        terms = [row.body for row in rows]
        used = [free_variables(term) for term in terms]
        self.variables = list(ComponentSet(v for found in [*used, free_variables(objective.expr)] for v in found))
        self.units = np.array([units.get(variable) or _unit(variable) for variable in self.variables])
        self._places = ComponentMap((variable, place) for place, variable in enumerate(self.variables))
        # A variable's bounds count as one more row, after the constraints.
        self._limited = [*rows, *self.variables]
        self._slopes = sparse.vstack([self._jacobian(terms, used), sparse.diags_array(self.units)], format="csr")
        values = np.array([value_of(term) for term in [*terms, *self.variables]])
        lower = np.array([-np.inf if item.lb is None else item.lb for item in self._limited])
        upper = np.array([np.inf if item.ub is None else item.ub for item in self._limited])
        self._is_equality = lower == upper
        steepest = abs(self._slopes).max(axis=1).toarray().ravel()
        sizes = np.fmax(steepest, np.abs(values))
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        self._room_below, self._room_above = values - lower, upper - values

    def violated(self) -> list[ConstraintData | VarData]:
        """The constraints that do not hold, and the variables out of bounds. The worst comes first."""
        room = np.nan_to_num(np.minimum(self._room_below, self._room_above) / self._sizes, nan=-np.inf)
        return [self._limited[place] for place in np.argsort(room, kind="stable") if room[place] < -FEASIBLE]

    def size_of(self, row: ConstraintData) -> float:
        return float(self._sizes[self._row_places[row]])

    def shortfalls_of(self, row: ConstraintData) -> list[float]:
        """How far the constraint is under its lower limit and over its upper, against its size."""
        place = self._row_places[row]
        room = np.array([self._room_below[place], self._room_above[place]])
        return np.fmax(-room / self._sizes[place], 0.0).tolist()

    def typical_curvature(self) -> float:
        """The scale of the objective."""
        return _typical(self._gradient_and_curvature()[1])

    def remaining_step(self, held: Iterable[VarData] = ()) -> float:
        """The largest move, in units, that a variable has still to make. Those that are `held` stay put."""
        gradient, curvature = self._gradient_and_curvature()
        if not np.isfinite(curvature).all() or not np.isfinite(self._slopes.data).all():
            return math.inf
        # In variables stretched by these factors, the Hessian is the identity.
        typical = _typical(curvature)
        stretch = 1 / np.sqrt(np.maximum(curvature / typical, LEAST_CURVATURE))
        stretch[[self._places[variable] for variable in held if variable in self._places]] = 0.0
        slopes = self._slopes @ sparse.diags_array(stretch)
        lengths = np.sqrt(slopes.power(2).sum(axis=1))
        lengths[lengths == 0] = 1.0
        slopes = sparse.csr_array(sparse.diags_array(1 / lengths) @ slopes)
        below = np.isfinite(self._room_below) & ~self._is_equality
        above = np.isfinite(self._room_above) & ~self._is_equality
        inequalities = sparse.vstack([-slopes[below], slopes[above]], format="csr")
        room = np.maximum(np.append((self._room_below / lengths)[below], (self._room_above / lengths)[above]), 0.0)
        step = _projected_step(gradient * stretch / typical, slopes[self._is_equality], inequalities, room)
        return float(np.abs(step * stretch).max())

    def _jacobian(self, terms: Sequence[Term], used: Sequence[list[VarData]]) -> sparse.csr_array:
        entries = [slope for term, variables in zip(terms, used, strict=True) for slope in _slopes(term, variables)]
        columns = np.array([self._places[variable] for variables in used for variable in variables], dtype=int)
        starts = np.cumsum([0, *map(len, used)])
        return sparse.csr_array((entries * self.units[columns], columns, starts), (len(terms), len(self.variables)))

    def _gradient_and_curvature(self) -> tuple[Array, Array]:
        """Curvature only sets the length of the step, so one probe of the gradient is enough."""
        goal = self.objective.expr
        used = free_variables(goal)
        gradient = int(self.objective.sense) * self._jacobian([goal], [used]).toarray()[0]
        # Unequal moves keep a term such as (x − y)² from cancelling.
        moves = _PROBE * np.random.default_rng(0).uniform(1, 2, len(self.variables))
        with values_kept(used):
            for variable in used:
                place = self._places[variable]
                variable.set_value(value_of(variable) + moves[place] * self.units[place], skip_validation=True)
            probed = int(self.objective.sense) * self._jacobian([goal], [used]).toarray()[0]
        return gradient, np.abs(gradient) + np.nan_to_num(np.abs(probed - gradient) / moves)


def _projected_step(
    gradient: Array, equalities: sparse.csr_array, inequalities: sparse.csr_array, room: Array
) -> Array:
    """Minimise gradient·d + |d|²/2 with equalities·d = 0 and inequalities·d ≤ room, by primal-dual active sets.

    Any step whose multipliers have the right sign bounds the true one, so the shortest of those is returned.
    """
    shortest, count = gradient, equalities.shape[0]
    active = room < STATIONARY
    for _ in range(_MOST_ACTIVE_SETS):
        rows = sparse.vstack([equalities, inequalities[active]])
        found = _multipliers(gradient, rows, np.append(np.zeros(count), room[active]))
        step = -gradient - rows.T @ found
        multipliers = np.zeros(len(room))
        multipliers[active] = found[count:]
        if (multipliers < 0).any():
            active &= multipliers >= 0
            continue
        shortest = min(shortest, step, key=lambda moves: float(moves @ moves))
        crossed = ~active & (inequalities @ step > room)
        if not crossed.any():
            return step
        active |= crossed
    return shortest


def _multipliers(gradient: Array, rows: sparse.csr_array, targets: Array) -> Array:
    """Those of rows·d = targets, from the regularised KKT system with iterative refinement."""
    size = len(gradient)
    system = sparse.block_array([[sparse.eye_array(size), rows.T], [rows, None]], format="csc")
    softening = sparse.diags_array(np.append(np.zeros(size), np.full(len(targets), _DUAL_REGULARISATION)))
    # A quasi-definite matrix needs no pivoting, which would fill it in.
    factors = splu(sparse.csc_array(system - softening), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    wanted, solution = np.append(-gradient, targets), np.zeros(system.shape[0])
    for _ in range(_REFINEMENTS):
        solution += factors.solve(wanted - system @ solution)
    return solution[size:]


def value_of(term: Term) -> float:
    """NaN where the term has no value, as with log(0)."""
    try:
        return float(pyo.value(term, exception=False))
    except _UNDEFINED:
        return math.nan


@contextmanager
def values_kept(variables: Iterable[VarData]) -> Iterator[None]:
    before = [(variable, variable.value, variable.stale) for variable in variables]
    try:
        yield
    finally:
        for variable, value, stale in before:
            variable.set_value(value, skip_validation=True)
            variable.stale = stale


def _slopes(term: Term, variables: list[VarData]) -> list[float]:
    if math.isnan(value_of(term)):
        return [math.nan] * len(variables)
    try:
        found = reverse_ad(term)
    except (DifferentiationException, *_UNDEFINED):
        # Pyomo has no rule for some functions, such as tanh, nor for abs at 0.
        return [_central_difference(term, variable) for variable in variables]
    return [float(found[variable]) for variable in variables]


def _central_difference(term: Term, variable: VarData) -> float:
    middle = variable.value
    step, sides = _PROBE * (abs(middle) or 1.0), []
    with values_kept([variable]):
        for side in (middle + step, middle - step):
            variable.set_value(side, skip_validation=True)
            sides.append(value_of(term))
    return (sides[0] - sides[1]) / (2 * step)


def _unit(variable: VarData) -> float:
    """The variable's size, but at least 1 unless its bounds are closer together than that."""
    lower, upper = variable.bounds
    width = math.inf if lower is None or upper is None else upper - lower
    return max(abs(variable.value or 0.0), min(width, 1.0)) or 1.0


def _typical(curvature: Array) -> float:
    bent = curvature[curvature > 0]
    return float(np.median(bent)) if len(bent) else 1.0
