"""The Ipopt inside the CasADi wheel, as an ordinary Pyomo solver."""

import re
import tempfile
import time
from collections.abc import Iterable
from contextlib import nullcontext
from functools import cache
from pathlib import Path

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.tempfiles import TempfileManager
from pyomo.core import ConcreteModel, Objective, Var, maximize
from pyomo.core.base.block import BlockData
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from ..errors import InputError, name_some
from .conventions import (
    PyomoSolver,
    attach_solution,
    dual_suffix,
    empty_logfile,
    folder_to_keep,
    move_into_model,
    parsed_options,
    version_numbers,
)
from .families import Options
from .isolation import ONE_AT_A_TIME
from .output import transcribed
from .pyomo_internals import last_log, set_last_log

NAME = "ipopt_casadi"
_OUTCOMES = {
    "Solve_Succeeded": (SolverStatus.ok, TerminationCondition.optimal),
    "Solved_To_Acceptable_Level": (SolverStatus.ok, TerminationCondition.optimal),
    "Feasible_Point_Found": (SolverStatus.ok, TerminationCondition.optimal),
    "Infeasible_Problem_Detected": (SolverStatus.warning, TerminationCondition.infeasible),
    "Diverging_Iterates": (SolverStatus.warning, TerminationCondition.unbounded),
    "Maximum_Iterations_Exceeded": (SolverStatus.warning, TerminationCondition.maxIterations),
    "Maximum_CpuTime_Exceeded": (SolverStatus.warning, TerminationCondition.maxTimeLimit),
    "Maximum_WallTime_Exceeded": (SolverStatus.warning, TerminationCondition.maxTimeLimit),
    "Search_Direction_Becomes_Too_Small": (SolverStatus.warning, TerminationCondition.minStepLength),
    "Restoration_Failed": (SolverStatus.warning, TerminationCondition.solverFailure),
}


class CasadiIpopt(PyomoSolver):
    """Writes the model as NL, and hands it to Ipopt in this process. It fills the `dual` suffix."""

    name = NAME

    def __init__(self, options: Options | None = None, **_: object) -> None:
        super().__init__(options)
        set_last_log(self, "")

    def available(self, exception_flag: bool = False) -> bool:
        import casadi

        return bool(casadi.has_nlpsol("ipopt"))

    def version(self) -> tuple[int, ...]:
        """Ipopt's own version, such as (3, 14, 11, 0)."""
        return _ipopt_version()

    def solve(
        self,
        model: BlockData,
        tee: bool = False,
        options: Options | None = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        logfile: str | None = None,
        symbolic_solver_labels: bool = False,
        *,
        keepfiles: bool = False,
        options_string: str = "",
        suffixes: Iterable[str] = (),
        report_timing: bool = False,
        save_results: bool = True,
    ) -> SolverResults:
        """Solve a continuous model. The keywords mean what they do for Pyomo's own solvers.

        With `save_results=False` the values go straight into the variables, and not into `model.solutions`.
        """
        # CasADi takes a while to import, and this module is loaded with Pyomo.
        from .casadi_problem import read_problem, run_ipopt, write_nl

        if unknown := set(suffixes) - {"dual"}:
            raise InputError(f"{NAME} gives only the suffix dual, not {name_some(sorted(unknown))}.")
        given = {"sb": "yes", **self.options, **parsed_options(options), **parsed_options(options_string)}
        chosen = {name.removeprefix("OF_"): value for name, value in given.items()}
        if timelimit is not None:
            chosen["max_wall_time"] = min(float(timelimit), float(chosen.get("max_wall_time", timelimit)))
        log_path = empty_logfile(logfile) if logfile else None
        started = time.perf_counter()
        scratch = (
            nullcontext(folder_to_keep()) if keepfiles else tempfile.TemporaryDirectory(dir=TempfileManager.tempdir)
        )
        with scratch as folder:
            path = Path(folder, "model.nl")
            try:
                info = write_nl(model, path, symbolic_solver_labels)
            except InfeasibleConstraintException as error:
                set_last_log(self, str(error))
                return _results("Infeasible_Problem_Detected")
            if not info.variables:
                return _results("Solve_Succeeded")
            with ONE_AT_A_TIME, transcribed(tee, None) as transcript:
                try:
                    status, point, multipliers = run_ipopt(read_problem(path, info), chosen)
                finally:
                    set_last_log(self, transcript.getvalue())
                    for target in filter(None, [log_path, path.with_suffix(".log") if keepfiles else None]):
                        target.write_text(last_log(self), encoding="utf-8")
        results = _results(status)
        results.solver.time = time.perf_counter() - started
        results.problem.number_of_variables = len(info.variables)
        results.problem.number_of_constraints = len(info.constraints)
        if report_timing:
            print(f"   {results.solver.time:6.2f} seconds required for solver")
        if results.solver.status == SolverStatus.error:
            return results
        # CasADi minimises, and its multipliers are minus the objective's slope in each right-hand side.
        maximises = bool(info.objectives) and info.objectives[0].sense == maximize
        duals = zip(info.constraints, (multipliers if maximises else -multipliers).tolist(), strict=True)
        values = zip(info.variables, point.tolist(), strict=True)
        if load_solutions and not (save_results and hasattr(model, "solutions")):
            for variable, value in values:
                variable.set_value(value, skip_validation=True)
            if (suffix := dual_suffix(model)) is not None:
                suffix.clear()
                suffix.update(duals)
            return results
        solved = results.solver.termination_condition == TerminationCondition.optimal
        attach_solution(results, values, duals, SolutionStatus.optimal if solved else SolutionStatus.other)
        if load_solutions:
            move_into_model(model, results)
        return results


def _results(status: str) -> SolverResults:
    results = SolverResults()
    results.solver.name, results.solver.message = NAME, status
    failure = SolverStatus.error, TerminationCondition.internalSolverError
    results.solver.status, results.solver.termination_condition = _OUTCOMES.get(status, failure)
    return results


@cache
def _ipopt_version() -> tuple[int, ...]:
    """Only its log says."""
    model = ConcreteModel()
    model.x = Var()
    model.goal = Objective(expr=model.x**2)
    solver = CasadiIpopt()
    solver.solve(model)
    return version_numbers("".join(re.findall(r"Ipopt version (\S+)", last_log(solver))[:1]))
