"""The best fit for any oracle with γ, by SciPy's trust-region least squares.

A large problem never forms its Jacobian: each Gauss-Newton step is found by LSMR, from products with it.
"""

import inspect
from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError, SolveError, name_some
from ..labels import Array
from ..memory import require_memory
from .problem import STATIONARY, STEADIER, Estimate, Problem
from .residuals import Residuals

SOLVER = "scipy_least_squares"
_MOST_UNKNOWNS_FOR_A_MATRIX = 200
# These arguments of SciPy's define the problem, so they are not the user's to set.
_OURS = ("fun", "x0", "bounds", "args", "kwargs", "loss", "f_scale")
_NEED_A_MATRIX = {"method", "tr_solver", "x_scale"}


def solve_least_squares(problem: Problem) -> Estimate:
    given, residuals = checked_options(problem.settings.options), Residuals(problem)
    point, lower, upper = residuals.start_and_bounds()
    if residuals.moving.any():
        # Demand has kinks in the cutoffs, along which the last digits would take for ever.
        point = _descend(residuals, point, (lower, upper), {"ftol": 1e-7} | given)
    smooth = int(residuals.ends[-1])
    # Where the best γ is all but infinite, a large fit creeps on for ever. So it is first asked for fewer digits.
    for ftol in (1e-10, 1e-13) if smooth > _MOST_UNKNOWNS_FOR_A_MATRIX else (1e-13,):
        point = _descend(residuals, point, (lower[:smooth], upper[:smooth]), {"ftol": ftol} | given)
        if residuals.remaining_step(point) <= STATIONARY:
            break
    return residuals.checked(point, SOLVER, "Raise max_nfev, or tighten the tolerances." if given else STEADIER)


def checked_options(options: Mapping[str, object] | None) -> dict[str, object]:
    known = [name for name in inspect.signature(least_squares).parameters if name not in _OURS]
    if unknown := [name for name in options or {} if name not in known]:
        raise InputError(
            f"With this oracle and no solver=, options go to SciPy's least_squares, which cannot take "
            f"{name_some(unknown)} here. It takes {', '.join(known)}."
        )
    return dict(options or {})


def _descend(residuals: Residuals, start: Array, bounds: tuple[Array, Array], chosen: dict[str, object]) -> Array:
    """Move as many of the unknowns as have bounds, and hold the rest."""
    settings, count = residuals.problem.settings, len(bounds[0])
    if not count:
        return start
    is_dense = count <= _MOST_UNKNOWNS_FOR_A_MATRIX or bool(chosen.keys() & _NEED_A_MATRIX)
    padded = sparse.eye_array(len(start), count, format="csr")

    def values(moved: Array) -> Array:
        settings.time_left()
        return residuals(np.append(moved, start[count:]))

    def jacobian(moved: Array) -> Array | LinearOperator:
        slopes = residuals.slopes(np.append(moved, start[count:]))
        if is_dense:
            require_memory(64 * slopes.shape[0] * count, "The fit's Jacobian", "Leave options= out.")
            return slopes.times(padded.toarray())

        def times(vector: Array) -> Array:
            settings.time_left()
            return slopes.times(padded @ vector.reshape(-1, 1))

        def transposed_times(vector: Array) -> Array:
            return slopes.transposed_times(vector.reshape(-1, 1))[:count]

        return LinearOperator((slopes.shape[0], count), times, transposed_times, dtype=float)

    options = {"jac": jacobian, "xtol": 1e-12, "gtol": 1e-12, "max_nfev": 300, "verbose": 2 * settings.tee}
    if not is_dense:
        options["x_scale"] = 1 / np.sqrt(residuals.stiffness()[:count])
        # LSMR's tolerance is relative to the whole residual, most of which no step can remove.
        options["tr_options"] = {"atol": 1e-9, "btol": 1e-9}
    found = least_squares(values, start[:count], bounds=bounds, **options | chosen)
    # Kinks leave no check of our own in the cutoffs, so there SciPy must at least have finished.
    if not found.success and count > residuals.ends[-1]:
        raise SolveError(f"The fit did not converge: {found.message} A smaller cutoff_sd steadies a fit.")
    return np.append(found.x, start[count:])
