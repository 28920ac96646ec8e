"""Pyomo's original interface, which is also that of solvers that users write themselves."""

import math
from contextlib import ExitStack

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.modeling import unique_component_name
from pyomo.opt import OptSolver, ProblemFormat, SolverResults
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from . import corrections
from .casadi_ipopt import CasadiIpopt
from .cbc_digits import all_digits
from .families import Family, Options
from .interfaces import Interface
from .ipopt_options import through_a_file, with_users_file
from .output import replaced
from .pyomo_internals import last_log, set_last_log
from .run import Report, Request, objective_of, status_of

# The suffixes that mean something to a solver that does not read NL. Some of them refuse any other.
_COMMON_SUFFIXES = ("dual", "rc", "priority", "direction")
# These go to Pyomo's GAMS writer. Any other option becomes an `option` statement.
_GAMS_KEYWORDS = ("solver", "mtype", "add_options", "io_options", "warmstart", "solprint", "limrow", "limcol")


class LegacyInterface(Interface):
    def __init__(self, solver: OptSolver, family: Family) -> None:
        super().__init__(solver, family)
        runs_a_program = isinstance(solver, SystemCallSolver) and family.name != "gurobi"
        self.prints_natively = not (runs_a_program or isinstance(solver, CasadiIpopt))
        self._is_ipopt_program = runs_a_program and family.name == "ipopt"

    def own_options(self) -> Options:
        return dict(getattr(self.solver, "options", None) or {})

    def users_options(self, given: Options) -> Options:
        options = super().users_options(given)
        return with_users_file(options) if self._is_ipopt_program else options

    def executable(self) -> str | None:
        return self.solver.executable() if isinstance(self.solver, SystemCallSolver) else None

    def log_after_crash(self) -> str:
        return last_log(self.solver)

    def run(self, request: Request) -> Report:
        model, solver = request.model, self.solver
        with ExitStack() as stack:
            if last_log(solver):
                set_last_log(solver, "")
            if request.rows and model.component("dual") is None:
                model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
                stack.callback(model.del_component, "dual")
            if not self._reads_nl() and not isinstance(solver, CasadiIpopt):
                for suffix in list(model.component_objects(pyo.Suffix, active=True)):
                    if suffix.local_name not in _COMMON_SUFFIXES:
                        suffix.deactivate()
                        stack.callback(suffix.activate)
            if objective_of(model) is None and not self.family.takes_nonlinear:
                # An LP file must have an objective.
                name = unique_component_name(model, "no_objective")
                model.add_component(name, pyo.Objective(expr=0.0))
                stack.callback(model.del_component, name)
            results = self._solve(request)
            report = self._report(results, request)
            if report.loaded and len(results.solution) > 0:
                results.solver.status = pyo.SolverStatus.ok  # Pyomo loads nothing from a run that was cut short
                model.solutions.load_from(results)
                model.solutions.clear()
            if report.loaded and isinstance(duals := model.component("dual"), pyo.Suffix):
                report.duals = {row: duals[row] for row in request.rows if row in duals}
        return report

    def _reads_nl(self) -> bool:
        return isinstance(self.solver, OptSolver) and self.solver.problem_format() == ProblemFormat.nl

    def _solve(self, request: Request) -> SolverResults:
        solver, model, options = self.solver, request.model, request.options
        limit = {} if request.seconds is None else {"timelimit": request.seconds}
        if isinstance(solver, CasadiIpopt):
            # Our own solver loads far faster than Pyomo's results objects do.
            return solver.solve(model, options=options, tee=request.tee, timelimit=request.seconds, save_results=False)
        if self.family.name == "gams":
            return _solve_with_gams(solver, request)
        if not isinstance(solver, OptSolver):
            return solver.solve(model, options=dict(options), tee=request.tee, load_solutions=False, **limit)
        if self._is_ipopt_program:
            options = through_a_file(options, request.folder)
        if isinstance(solver, PersistentSolver):
            solver.set_instance(model)
        # Pyomo's own time limit kills a solver with its incumbent, so it is only for those with no option for it.
        limit = {} if self.family.time_option else limit
        # A solver in this process prints into the transcript, which is echoed only on request.
        tee = request.tee or (self.prints_natively and not isinstance(solver, SystemCallSolver))
        with ExitStack() as stack:
            stack.enter_context(replaced(solver, "options", Bunch(**options)))
            if self.family.name == "cbc" and not self._reads_nl():
                restore_digits = stack.enter_context(all_digits(solver, request.folder))
                return restore_digits(solver.solve(model, tee=tee, load_solutions=False))
            return solver.solve(model, tee=tee, load_solutions=False, **limit)

    def _report(self, results: SolverResults, request: Request) -> Report:
        report = Report(status_of(results.solver.termination_condition))
        message = results.solver.message
        report.log = self.log_after_crash() or request.transcript.getvalue()
        report.log = report.log or (message if isinstance(message, str) else "")
        bound = results.problem.lower_bound if request.minimises else results.problem.upper_bound
        report.bound = bound if isinstance(bound, float | int) and math.isfinite(bound) else None
        corrections.correct(self.solver, self.family, results, report)
        has_point = len(results.solution) > 0 and len(results.solution(0).variable) > 0
        is_fractional = results.solver.termination_condition == pyo.TerminationCondition.intermediateNonInteger
        has_failed = results.solver.status == pyo.SolverStatus.error and report.status != "limit"
        report.loaded = (has_point or isinstance(self.solver, CasadiIpopt)) and not is_fractional and not has_failed
        return report


def _solve_with_gams(solver: OptSolver, request: Request) -> SolverResults:
    log = request.folder / "gams.log"
    try:
        # Pyomo would hand the object's options to its writer, which rejects all but its own.
        with replaced(solver, "options", Bunch()):
            keywords = _gams_keywords(request)
            return solver.solve(request.model, tee=request.tee, load_solutions=False, logfile=str(log), **keywords)
    finally:
        set_last_log(solver, log.read_text(errors="replace") if log.exists() else "")


def _gams_keywords(request: Request) -> dict[str, object]:
    keywords = {name: value for name, value in request.options.items() if name in _GAMS_KEYWORDS}
    statements = [f"option {name}={value};" for name, value in request.options.items() if name not in keywords]
    own_statements = keywords.get("add_options") or []
    statements += own_statements if isinstance(own_statements, list | tuple) else [str(own_statements)]
    return keywords | {"add_options": statements, "tmpdir": str(request.folder / "gams")}
