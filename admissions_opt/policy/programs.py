"""What the routes to an optimum share: running a solver to the end, and checking what it claims."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from ..backends.backend import Backend
from ..backends.discovery import find_solver
from ..errors import InputError
from .problem import Candidate, Problem

# Every answer is judged again at the true equilibrium, so a little room at the bounds is safe, and a
# closed or exactly full school leaves an interior-point solver none without it.
IPOPT_OPTIONS = {"bound_relax_factor": 1e-11, "honor_original_bounds": "yes", "tol": 1e-9, "mu_strategy": "adaptive"}


@dataclass(frozen=True)
class Answer:
    candidate: Candidate
    method: str
    solver: str | None
    optimum: str | None


def solve_program(problem: Problem, default: str) -> tuple[Backend, float, dict[Any, float]] | None:
    """Solve the model as it stands: the solver, its objective and its duals, or None if infeasible."""
    backend = find_solver(problem.settings.solver, default)
    integers = [v for v in problem.model.component_data_objects(pyo.Var) if not v.is_continuous() and not v.fixed]
    if integers and backend.is_interior_point:
        raise InputError(f"This model has integer choices, which {backend.name} cannot make. Leave out solver=.")
    outcome = backend.solve(problem.model, problem.settings, [] if integers else problem.rows, IPOPT_OPTIONS)
    if outcome.status == "infeasible":
        return None
    if outcome.status == "unbounded":
        raise InputError("The objective can improve without end. Bound the levers, or add a budget.")
    if outcome.status != "optimal" or not outcome.loaded:
        raise backend.failure(f"It ended as {outcome.status}.")
    claimed = pyo.value(problem.ours.cost)
    if integers and problem.rows and backend.is_linear_only:
        with held(integers):
            outcome = backend.solve(problem.model, problem.settings, problem.rows)
    return backend, claimed, outcome.duals


def check_claim(problem: Problem, candidate: Candidate, claimed: float, backend: Backend) -> None:
    """A global solver's objective is a bound, so an answer that attains it is a global optimum."""
    gap = abs(candidate.cost - claimed)
    if not candidate.feasible or gap > 1e-6 * max(abs(claimed), problem.reach):
        raise backend.failure(
            f"Solving the market again at its levers does not bear it out: the objective differs by "
            f"{gap / problem.weight:.1e}, and a constraint by {candidate.violation:.1e} of its size. "
            'Try optimum="local".'
        )


@contextlib.contextmanager
def held(integers: list[Any]) -> Iterator[None]:
    """Fix integer variables, as continuous ones so that solvers give duals."""
    with relaxed(integers):
        for variable in integers:
            variable.fix(round(variable.value or 0), skip_validation=True)
        try:
            yield
        finally:
            for variable in integers:
                variable.unfix()


@contextlib.contextmanager
def relaxed(integers: list[Any]) -> Iterator[None]:
    saved = [(variable.domain, variable.bounds) for variable in integers]
    for variable, (_, bounds) in zip(integers, saved, strict=True):
        variable.domain, variable.bounds = pyo.Reals, bounds
    try:
        yield
    finally:
        for variable, (domain, _) in zip(integers, saved, strict=True):
            variable.domain = domain
