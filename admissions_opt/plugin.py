"""Register the solvers "admissions" and "ipopt_casadi" with Pyomo."""

from typing import Any

from pyomo.common.collections import Bunch
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from .backends.casadi_ipopt import NAME, CasadiIpopt

SolverFactory.register(NAME, doc="The Ipopt inside the CasADi wheel")(CasadiIpopt)


@SolverFactory.register("admissions", doc="Models that hold an admissions_opt EquilibriumBlock")
class AdmissionsSolver:
    """`ao.solve` behind Pyomo's interface. `options` go to the solver underneath."""

    name = "admissions"

    def __init__(self, options: dict[str, Any] | None = None, **defaults: Any) -> None:
        self.options = Bunch(**(options or {}))
        self._defaults = defaults

    def __enter__(self) -> "AdmissionsSolver":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def solve(
        self, model: Any, options: dict[str, Any] | None = None, timelimit: float | None = None, **keywords: Any
    ) -> SolverResults:
        """Solve, load the values, and return Pyomo's results. Their `answer` is what `ao.solve` returns."""
        from .solving.entry import solve

        keywords = {"time_limit": timelimit, **self._defaults, **keywords}
        answer = solve(model, options={**self.options, **(options or {})}, **keywords)
        results = SolverResults()
        results.solver.name, results.solver.status = self.name, SolverStatus.ok
        local = answer.optimum == "local"
        results.solver.termination_condition = (
            TerminationCondition.locallyOptimal if local else TerminationCondition.optimal
        )
        results.solver.message = f"{answer.method}, residual {answer.residual:.1e}"
        results.__dict__["answer"] = answer
        return results
