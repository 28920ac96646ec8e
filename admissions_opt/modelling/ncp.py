"""The equilibrium as a complementarity problem, through Pyomo and a nonlinear solver."""

import numpy as np

from ..backends.backend import Backend
from ..backends.discovery import find_solver
from ..errors import InputError, SolveError
from ..labels import Array
from ..markets.conditions import Conditions, Point
from ..markets.piece import knows_order
from ..markets.results import Equilibrium
from ..numeric.progress import TARGET
from ..numeric.rough_start import rough_start
from ..numeric.safeguard import follow_local_solutions
from ..settings import Settings
from .demand_form import Style, quickest_style
from .local_model import LocalModel


def ncp(conditions: Conditions, initial: Array | None, settings: Settings) -> Equilibrium:
    backend = nonlinear_solver(settings, "ncp")
    point, solves = solve_conditions(conditions, initial, backend, settings, "ncp")
    return Equilibrium(conditions, point, "ncp", backend.name, solves)


def nonlinear_solver(settings: Settings, method: str) -> Backend:
    backend = find_solver(settings.solver, "ipopt")
    if backend.is_linear_only:
        raise InputError(f'{method} needs a nonlinear solver, and {backend.name} is not one. Use method="mip".')
    return backend


def solve_conditions(
    conditions: Conditions,
    initial: Array | None,
    backend: Backend,
    settings: Settings,
    method: str,
    model: type[LocalModel] = LocalModel,
) -> tuple[Point, int]:
    """One solve if the algebraic form holds everywhere; otherwise, or if that fails, a safeguarded series."""
    oracle, size = conditions.oracle, len(conditions.market.schools)
    smooth = quickest_style(oracle) == "local" and not oracle.piecewise_linear and not oracle.groups
    whole = smooth or (knows_order(conditions.market) and model is LocalModel)
    # One solve starts best in the middle, and a series at the lowest cutoffs, as deferred acceptance does.
    point = conditions.at(conditions.prices_for(conditions.floor if initial is None else initial))
    if whole:
        middle = point if initial is not None else conditions.at(conditions.prices_for(np.full(size, 0.5)))
        local = model(conditions, middle, "local", None)
        if local.solve(backend, settings, relax_first=True):
            point = min(local.point(), point, key=conditions.residual)
        if conditions.residual(point) <= TARGET:
            return point, 1
    elif initial is None:
        point = rough_start(conditions, settings)
    point, steps = refine(conditions, point, backend, settings, method, model, relax_first=not whole)
    return point, steps + whole


def refine(
    conditions: Conditions,
    start: Point,
    backend: Backend,
    settings: Settings,
    method: str,
    model: type[LocalModel] = LocalModel,
    relax_first: bool = False,
    most: int = 150,
) -> tuple[Point, int]:
    """Solve the model of the present piece, or the tangent, and move there, until the residual is gone."""
    oracle = conditions.oracle
    style: Style = quickest_style(oracle) if oracle.piecewise_linear else "linear"

    def solve_locally(point: Point, resistance: Array) -> tuple[Point, Array] | None:
        local = model(conditions, point, style, resistance)
        if not local.solve(backend, settings, relax_first and point is start):
            return None
        trial = local.point()
        return trial, resistance * (conditions.positions(trial) - conditions.positions(point))

    progress = follow_local_solutions(conditions, start, solve_locally, settings, most)
    try:
        return progress.answer(method, 'Try method="auto".'), progress.iterations
    except SolveError as error:
        raise backend.failure(str(error)) from None
