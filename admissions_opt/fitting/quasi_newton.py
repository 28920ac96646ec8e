"""The best fit of a large single-score market, by L-BFGS.

Demand and its gradient cost O(n) there, so hundreds of cheap steps beat dozens of Newton's.
"""

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ..labels import Array
from .problem import Estimate, Problem
from .residuals import Residuals

SOLVER = "scipy_lbfgs"
# It runs until rounding stops it. Whether that was far enough is for our own check to say.
_OPTIONS = {"ftol": 1e-15, "gtol": 1e-9, "maxcor": 20, "maxiter": 2000}


def solve_quasi_newton(problem: Problem) -> Estimate:
    settings, residuals = problem.settings, Residuals(problem)
    scale = 1 / np.sqrt(residuals.stiffness())

    def loss_and_gradient(scaled: Array) -> tuple[float, Array]:
        settings.time_left()
        values, gradient = residuals.with_gradient(scaled * scale)
        return float(values @ values), 2 * gradient * scale

    def show(intermediate_result: OptimizeResult) -> None:
        print(f"{SOLVER}: loss {intermediate_result.fun:.12g}")

    point = residuals.start_and_bounds()[0]
    if len(point):
        choices = {"method": "L-BFGS-B", "options": _OPTIONS, "callback": show if settings.tee else None}
        point = scale * minimize(loss_and_gradient, point / scale, jac=True, **choices).x
    return residuals.checked(point, SOLVER)
