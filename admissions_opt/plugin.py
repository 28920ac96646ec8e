"""Register the solvers "admissions" and "ipopt_casadi" with Pyomo."""

import inspect
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import metadata

from pyomo.core import Block, BooleanVar, Var, minimize, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.boolean_var import BooleanVarData
from pyomo.core.base.var import VarData
from pyomo.gdp import Disjunct
from pyomo.opt import SolutionStatus, SolverFactory, SolverResults, SolverStatus, TerminationCondition

from .backends import conventions
from .backends.casadi_ipopt import NAME, CasadiIpopt
from .backends.families import Options
from .backends.records import Records, recording
from .backends.run import objective_of
from .errors import InputError, name_some

SolverFactory.register(NAME, doc="The Ipopt inside the CasADi wheel")(CasadiIpopt)

_CONDITIONS = {"local": TerminationCondition.locallyOptimal, "feasible": TerminationCondition.feasible}
# Pyomo's keywords for a solve, with their defaults.
_PYOMO_KEYWORDS: Options = {
    "load_solutions": True,
    "keepfiles": False,
    "logfile": None,
    "symbolic_solver_labels": False,
    "report_timing": False,
    "options_string": "",
    "timelimit": None,
}
# SolverFactory("admissions:highs") and `pyomo solve --solver-options` can give these only as options.
_KEYWORDS_AMONG_OPTIONS = ("solver", "optimum", "timelimit")


@SolverFactory.register("admissions", doc="Models that hold an admissions_opt EquilibriumBlock")
class AdmissionsSolver(conventions.PyomoSolver):
    """`ao.solve` behind Pyomo's interface.

    `options` go to the solver underneath. Any other keyword of `solve` can be given here as a default.
    """

    name = "admissions"

    def __init__(self, options: Options | None = None, **defaults: object) -> None:
        super().__init__(options)
        # `pyomo solve` always passes solver_io, as None unless the user chose one.
        self._defaults = {name: given for name, given in defaults.items() if (name, given) != ("solver_io", None)}

    def version(self) -> tuple[int, ...]:
        """The version of admissions_opt, such as (0, 1, 0, 0)."""
        return conventions.version_numbers(metadata.version("admissions-opt"))

    def set_options(self, options: Options | str) -> None:
        given = conventions.parsed_options(options)
        self._defaults |= {name: given.pop(name) for name in _KEYWORDS_AMONG_OPTIONS if name in given}
        super().set_options(given)

    def solve(
        self, model: BlockData, options: Options | None = None, timelimit: float | None = None, **keywords: object
    ) -> SolverResults:
        """Solve the model, as `ao.solve` does.

        Parameters
        ----------
        options, options_string
            For the solver underneath, over those on this object.
        timelimit
            Seconds for the whole solve.
        load_solutions
            If False, the model keeps its values until `model.solutions.load_from(results)`.
        logfile
            A file for the logs of all the runs of the solver underneath.
        keepfiles, symbolic_solver_labels
            Keep each run's problem file and log, in a folder whose name is printed; with the model's own names.
        **keywords
            Any keyword of `ao.solve`.

        Returns
        -------
        SolverResults
            Its `answer` is what `ao.solve` returns. Its `problem` has the objective and the proven bound.

        Raises
        ------
        InputError, SolveError
            As `ao.solve` does.
        """
        from .solving.entry import solve

        given = {**self._defaults, **keywords}
        own = {name: given.pop(name, default) for name, default in _PYOMO_KEYWORDS.items()}
        if unknown := sorted(given.keys() - inspect.signature(solve).parameters.keys()):
            raise InputError(
                f'The solver "admissions" takes no {name_some(unknown)}. It takes the keywords of ao.solve, and '
                f"{', '.join(_PYOMO_KEYWORDS)}. Options for the solver underneath go in options=."
            )
        if timelimit is not None and "time_limit" not in keywords:
            given["time_limit"] = timelimit
        given.setdefault("time_limit", own["timelimit"])
        given["options"] = {
            **self.options,
            **conventions.parsed_options(options),
            **conventions.parsed_options(str(own["options_string"] or "")),
        } or None
        is_model = isinstance(model, BlockData)
        started = time.perf_counter()
        restoring = _values_kept(model) if is_model and not own["load_solutions"] else nullcontext()
        with recording(_records(own)), restoring:
            answer = solve(model, **given)  # type: ignore[call-overload]
            results = _results(answer.optimum, f"{answer.method}, residual {answer.residual:.1e}")
            if is_model:
                _add_solution(results, model, getattr(answer, "bound", None))
        results.solver.time = time.perf_counter() - started
        results.__dict__["answer"] = answer
        if own["load_solutions"] and is_model:
            conventions.move_into_model(model, results, set_values=False)
        if own["report_timing"]:
            print(f"   {results.solver.time:6.2f} seconds required for solver")
        return results


def _records(keywords: Options) -> Records:
    logfile = conventions.empty_logfile(str(keywords["logfile"])) if keywords["logfile"] else None
    folder = conventions.folder_to_keep() if keywords["keepfiles"] else None
    return Records(logfile, folder, bool(keywords["symbolic_solver_labels"]))


def _results(optimum: str | None, message: str) -> SolverResults:
    results = SolverResults()
    results.solver.name = AdmissionsSolver.name
    results.solver.status = SolverStatus.ok
    results.solver.termination_condition = _CONDITIONS.get(optimum or "", TerminationCondition.optimal)
    results.solver.message = message
    return results


def _add_solution(results: SolverResults, model: BlockData, bound: float | None) -> None:
    values = [(variable, variable.value) for variable in _variables(model) if variable.value is not None]
    duals = conventions.dual_suffix(model)
    is_optimal = results.solver.termination_condition != TerminationCondition.feasible
    status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
    conventions.attach_solution(results, values, () if duals is None else duals.items(), status)
    if (objective := objective_of(model)) is not None:
        problem, reached = results.problem, value(objective)
        problem.sense = objective.sense
        proven = -int(objective.sense) * float("inf") if bound is None else bound
        problem.lower_bound = proven if objective.sense == minimize else reached
        problem.upper_bound = reached if objective.sense == minimize else proven
        results.solution(0).gap = abs(reached - proven)


def _variables(model: BlockData) -> list[VarData | BooleanVarData]:
    """Those of the whole model, since a block's levers may live on its parent.

    Booleans come first: setting one to None would wipe the binary that is linked to it.
    """
    root = model
    while root.parent_block() is not None:
        root = root.parent_block()
    kinds = (BooleanVar, Var)
    found = (each for kind in kinds for each in root.component_data_objects(kind, descend_into=(Block, Disjunct)))
    return list({id(variable): variable for variable in found}.values())


@contextmanager
def _values_kept(model: BlockData) -> Iterator[None]:
    values = [(variable, variable.value) for variable in _variables(model)]
    suffix = conventions.dual_suffix(model)
    duals = [] if suffix is None else list(suffix.items())
    try:
        yield
    finally:
        for variable, before in values:
            variable.set_value(before, skip_validation=True)
        if suffix is not None:
            suffix.clear()
            suffix.update(duals)
