"""One way to run a solver, whichever of Pyomo's interfaces it has."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import SolutionStatus

from ..errors import AdmissionsError, SolveError, TimeLimitError
from ..settings import Settings
from .casadi_ipopt import CasadiIpopt
from .isolation import isolated

# Ipopt would otherwise relax every bound by 1e-8, which is all the error that we allow.
_INTERIOR_POINT = {
    "tol": 1e-10,
    "constr_viol_tol": 1e-11,
    "acceptable_constr_viol_tol": 1e-9,
    "bound_relax_factor": 0.0,
    "max_iter": 500,
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "ipopt": _INTERIOR_POINT,
    "pounce": _INTERIOR_POINT,
    "highs": {
        "primal_feasibility_tolerance": 1e-9,
        "dual_feasibility_tolerance": 1e-9,
        "mip_feasibility_tolerance": 1e-9,
        "mip_rel_gap": 1e-8,
        "mip_abs_gap": 1e-9,
        "small_matrix_value": 1e-12,
    },
    "scip": {"numerics/feastol": 1e-8, "limits/gap": 1e-7, "limits/absgap": 1e-5},
    "path": {"convergence_tolerance": 1e-12},
}
_LINEAR_ONLY = ("highs", "glpk", "cbc", "cplex")
_STATUSES = {
    "optimal": ("optimal", "locallyOptimal", "globallyOptimal", "convergenceCriteriaSatisfied"),
    "infeasible": ("infeasible", "provenInfeasible", "locallyInfeasible", "infeasibleOrUnbounded"),
    "unbounded": ("unbounded",),
    "interrupted": ("interrupted", "userInterrupt"),
}


@dataclass(frozen=True)
class Outcome:
    """`status` is "optimal", "infeasible", "unbounded" or the solver's own word. None of them is proof."""

    status: str
    loaded: bool  # whether the model now holds the solver's point
    duals: dict[Any, float] = field(default_factory=dict)  # the objective's slope in each right-hand side


class Backend:
    """A solver that is ready to run. `log` is that of its last run."""

    def __init__(self, solver: Any, name: str) -> None:
        self.solver, self.name, self.log = solver, name, ""
        self.family = next((family for family in _DEFAULTS if family in name.lower()), None)
        self.is_linear_only = is_linear_only(name)
        self.is_interior_point = self.family in ("ipopt", "pounce")

    def solve(
        self,
        model: Any,
        settings: Settings,
        duals: Iterable[Any] = (),
        ipopt_options: Mapping[str, Any] | None = None,
    ) -> Outcome:
        """Solve and load the point, with the duals of the given constraints. Raises only on a crash."""
        options = dict(_DEFAULTS.get(self.family or "", {}))
        if self.is_interior_point:
            options |= ipopt_options or {}
        # What the user set on a solver object, or passed for this solve, beats our defaults.
        options = {key: value for key, value in options.items() if key not in self._own_options()}
        options |= settings.options or {}
        time_left, wanted = settings.time_left(), list(duals)
        with isolated(time_left) as messages:
            self.log = ""
            try:
                outcome = self._interface()(model, options, settings.tee, time_left, wanted)
            except AdmissionsError:
                raise
            except Exception as error:
                self.log = self.log or getattr(self.solver, "_log", None) or messages.getvalue()
                self._check_time(settings)
                raise self.failure(f"It stopped with {type(error).__name__}: {str(error).strip()}") from error
        if outcome.status == "interrupted":
            raise KeyboardInterrupt
        if outcome.status != "optimal":
            self._check_time(settings)
        return outcome

    def _check_time(self, settings: Settings) -> None:
        try:
            settings.time_left()
        except TimeLimitError as error:
            raise TimeLimitError(f"{error}{self.log_tail()}") from None

    def failure(self, reason: str) -> SolveError:
        return SolveError(f"The solve with {self.name} failed. {reason}{self.log_tail()}")

    def log_tail(self) -> str:
        lines = [line.rstrip() for line in self.log.splitlines() if line.strip()][-12:]
        return "".join([f"\nThe end of {self.name}'s log:", *(f"\n  {line}" for line in lines)]) if lines else ""

    def _own_options(self) -> Any:
        if isinstance(self.solver, SolverBase) and not isinstance(self.solver, LegacySolverWrapper):
            return self.solver.config.solver_options
        return getattr(self.solver, "options", None) or getattr(self.solver, f"{self.family}_options", {})

    def _interface(self) -> Any:
        if isinstance(self.solver, LegacySolverWrapper | appsi.LegacySolverInterface):
            return self._solve_legacy
        if isinstance(self.solver, SolverBase):
            return self._solve_new
        return self._solve_appsi if isinstance(self.solver, appsi.Solver) else self._solve_legacy

    def _solve_legacy(self, model: Any, options: dict, tee: bool, seconds: float | None, wanted: list) -> Outcome:
        if wanted and model.component("dual") is None:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        limit = {} if seconds is None else {"timelimit": seconds}
        if hasattr(self.solver, "set_instance") and "persistent" in self.name:
            self.solver.set_instance(model)
        # Our own solver loads far faster than Pyomo's results objects do, and never raises over a status.
        direct = isinstance(self.solver, CasadiIpopt)
        results = self.solver.solve(model, options=options, tee=tee, load_solutions=direct, **limit)
        self.log = getattr(self.solver, "_log", None) or str(results.solver.message or "")
        status = _status(results.solver.termination_condition)
        loaded = (direct or len(results.solution) > 0) and results.solver.status != pyo.SolverStatus.error
        if loaded and not direct:
            model.solutions.load_from(results)
            model.solutions.clear()
        duals = {row: model.dual[row] for row in wanted if loaded and row in model.dual}
        return Outcome(status, loaded, duals)

    def _solve_new(self, model: Any, options: dict, tee: bool, seconds: float | None, wanted: list) -> Outcome:
        if hasattr(self.solver, "set_instance"):
            # Updating a persistent HiGHS in place prints to the terminal.
            self.solver.set_instance(model)
        results = self.solver.solve(
            model,
            solver_options={**dict(self.solver.config.solver_options.items()), **options},
            tee=tee,
            time_limit=seconds,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        self.log = results.solver_log or ""
        loaded = results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
        return _load(results, loaded, wanted)

    def _solve_appsi(self, model: Any, options: dict, tee: bool, seconds: float | None, wanted: list) -> Outcome:
        config, attribute = self.solver.config, f"{self.family}_options"
        saved = config(), getattr(self.solver, attribute, {})
        try:
            config.stream_solver, config.time_limit, config.load_solution = tee, seconds, False
            setattr(self.solver, attribute, saved[1] | options)
            results = self.solver.solve(model)
        finally:
            self.solver.config = saved[0]
            setattr(self.solver, attribute, saved[1])
        return _load(results, _status(results.termination_condition) == "optimal", wanted)


def solver_name(solver: Any) -> str:
    return solver if isinstance(solver, str) else str(getattr(solver, "name", None) or type(solver).__name__.lower())


def is_linear_only(solver: Any) -> bool:
    return any(word in solver_name(solver).lower() for word in _LINEAR_ONLY)


def _load(results: Any, loaded: bool, wanted: list) -> Outcome:
    duals: dict[Any, float] = {}
    if loaded:
        results.solution_loader.load_vars()
        try:
            duals = dict(results.solution_loader.get_duals(wanted)) if wanted else {}
        except Exception:  # each interface has its own way to say that it has no duals
            duals = {}
    return Outcome(_status(results.termination_condition), loaded, duals)


def _status(condition: Any) -> str:
    word = getattr(condition, "name", str(condition))
    return next((status for status, words in _STATUSES.items() if word in words), word)
