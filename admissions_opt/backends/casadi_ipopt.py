"""The Ipopt inside the CasADi wheel, as an ordinary Pyomo solver."""

import contextlib
import io
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.collections import Bunch
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import Suffix, SymbolMap, maximize
from pyomo.opt import Solution, SolverResults, SolverStatus, TerminationCondition
from pyomo.repn.plugins.nl_writer import NLWriter

from ..errors import InputError

NAME = "ipopt_casadi"
_WIDE_ROW = 12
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


class CasadiIpopt:
    """Writes the model as NL, and hands it to Ipopt in this process. It fills the `dual` suffix."""

    name = NAME

    def __init__(self, options: Mapping[str, Any] | None = None, **_: Any) -> None:
        self.options = Bunch(**(options or {}))
        self._log = ""

    def __enter__(self) -> "CasadiIpopt":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def available(self, exception_flag: bool = False) -> bool:
        import casadi

        return bool(casadi.has_nlpsol("ipopt"))

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return False

    def solve(
        self,
        model: Any,
        tee: bool = False,
        options: Mapping[str, Any] | None = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        logfile: str | None = None,
        symbolic_solver_labels: bool = False,
    ) -> SolverResults:
        chosen = {"sb": "yes", **self.options, **(options or {})}
        if timelimit is not None:
            chosen["max_wall_time"] = float(timelimit)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model.nl")
            try:
                with path.open("w", newline="") as stream:
                    info = NLWriter().write(
                        model, stream, linear_presolve=False, scale_model=False, export_defined_variables=False
                    )
            except InfeasibleConstraintException as error:
                self._log = str(error)
                return _results("Infeasible_Problem_Detected")
            if not all(variable.is_continuous() for variable in info.variables):
                raise InputError("Ipopt cannot handle integer variables. Use ao.solve(model), or a MIP solver.")
            if not info.variables:
                return _results("Solve_Succeeded")
            log = _Log(echo=tee)
            with contextlib.redirect_stdout(log), contextlib.redirect_stderr(log):
                status, values, multipliers = _run_ipopt(path, chosen)
        self._log = log.getvalue()
        if logfile:
            Path(logfile).write_text(self._log)
        # CasADi minimises, and its multipliers are minus the objective's slope in each right-hand side.
        maximises = bool(info.objectives) and info.objectives[0].sense == maximize
        duals = (multipliers if maximises else -multipliers).tolist()
        results = _results(status)
        if results.solver.status != SolverStatus.error:
            pairs = zip(info.variables, values.tolist(), strict=True), zip(info.constraints, duals, strict=True)
            _load(model, *pairs) if load_solutions else _attach(results, *pairs)
        return results


class _Log(io.StringIO):
    def __init__(self, echo: bool) -> None:

        super().__init__()
        self._echo = sys.stdout if echo else None

    def write(self, text: str) -> int:
        if self._echo:
            self._echo.write(text)
        return super().write(text)


def _run_ipopt(path: Path, options: dict[str, Any]) -> tuple[str, np.ndarray, np.ndarray]:
    import casadi

    problem = casadi.NlpBuilder()
    problem.import_nl(str(path))
    objective = casadi.MX(0) if problem.f.is_empty() else problem.f
    functions = casadi.Function("model", [casadi.vcat(problem.x)], [objective, casadi.vcat(problem.g)])
    x = casadi.SX.sym("x", len(problem.x))
    f, g = (casadi.densify(output) for output in functions(x))
    settings = {"ipopt": options, "print_time": False, "calc_lam_p": False, "no_nlp_grad": True}
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": x, "f": f, "g": g}, settings | _derivatives(x, f, g))
    solution = solver(x0=problem.x_init, lbx=problem.x_lb, ubx=problem.x_ub, lbg=problem.g_lb, ubg=problem.g_ub)
    return solver.stats()["return_status"], solution["x"].full().ravel(), solution["lam_g"].full().ravel()


def _derivatives(x: Any, f: Any, g: Any) -> dict[str, Any]:
    """Differentiate wide rows one by one. Left among the others, each would cost a sweep per variable."""
    import casadi

    if g.is_empty():
        return {}
    rows, _ = casadi.jacobian_sparsity(g, x).get_triplet()
    wide = np.bincount(rows, minlength=g.numel()) > _WIDE_ROW
    if not wide.any():
        return {}
    parts = [np.flatnonzero(~wide).tolist(), *([row] for row in np.flatnonzero(wide).tolist())]
    none, weight, multipliers = casadi.SX.sym("p", 0), casadi.SX.sym("w"), casadi.SX.sym("y", g.numel())
    slopes, curvatures = [], [casadi.hessian(weight * f, x)[0]]
    curved = np.array(casadi.which_depends(g, x, 2, True))
    for part in filter(None, parts):
        slopes.append(casadi.jacobian(g[part], x))
        if curved[part].any():
            curvatures.append(casadi.hessian(casadi.dot(multipliers[part], g[part]), x)[0])
    while len(curvatures) > 1:
        curvatures = [sum(curvatures[at + 1 : at + 2], curvatures[at]) for at in range(0, len(curvatures), 2)]
    jacobian = casadi.vertcat(*slopes)[np.argsort(np.concatenate(parts)).tolist(), :]
    return {
        "jac_g": casadi.Function("jac_g", [x, none], [g, jacobian]),
        "hess_lag": casadi.Function("hess_lag", [x, none, weight, multipliers], [casadi.triu(curvatures[0])]),
    }


def _results(status: str) -> SolverResults:
    results = SolverResults()
    results.solver.name, results.solver.message = NAME, status
    failure = SolverStatus.error, TerminationCondition.internalSolverError
    results.solver.status, results.solver.termination_condition = _OUTCOMES.get(status, failure)
    return results


def _load(model: Any, values: Any, duals: Any) -> None:
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
    suffix = model.component("dual")
    if isinstance(suffix, Suffix) and suffix.import_enabled():
        suffix.clear()
        suffix.update(duals)


def _attach(results: SolverResults, values: Any, duals: Any) -> None:
    """Store the solution for `model.solutions.load_from(results)`."""
    solution, symbols = Solution(), SymbolMap()
    for prefix, pairs, store, key in (
        ("v", values, solution.variable, "Value"),
        ("c", duals, solution.constraint, "Dual"),
    ):
        for place, (component, value) in enumerate(pairs):
            symbols.addSymbol(component, f"{prefix}{place}")
            store[f"{prefix}{place}"] = {key: value}
    solution._cuid = False
    results.solution.insert(solution)
    results._smap = symbols
