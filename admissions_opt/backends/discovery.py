"""Where each solver is looked for, and whether it really runs."""

import contextlib
import importlib.util
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
from pyomo.common import Executable
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.opt import OptSolver

from ..errors import InputError, SolveError
from ..settings import Settings
from .backend import Backend
from .casadi_ipopt import NAME as CASADI
from .casadi_ipopt import CasadiIpopt
from .families import solver_name
from .idaes import idaes_folder, libraries_for
from .isolation import isolated
from .records import recording

_COMMERCIAL = ("gurobi", "cplex", "xpress")
_LICENSED = "Install it there, with its licence."


@dataclass(frozen=True)
class Candidate:
    """One place where a solver may be. `make` is None if it is not there."""

    solver: str
    name: str
    where: str
    make: Callable[[], OptSolver] | None
    advice: str  # what to do if it is missing or does not run


def find_solver(solver: object, default: str) -> Backend:
    """A backend for a name or a Pyomo solver object, or for `default` if there is neither."""
    solver = default if solver is None else solver
    if not isinstance(solver, str):
        if not callable(getattr(solver, "solve", None)):
            raise InputError(f"solver must be a Pyomo solver or its name, not {solver!r}.")
        return Backend(solver, solver_name(solver))
    if solver == "admissions":
        raise InputError('solver= names the solver underneath, such as "ipopt". Leave it out for the default.')
    known = _candidates(solver)
    problems = []
    for candidate in known:
        problem = _problem(candidate)
        if problem is None and candidate.make:
            return Backend(candidate.make(), candidate.name)
        problems.append(f"{candidate.where}: {problem}. {candidate.advice}")
    if known:
        raise SolveError(f"No working {solver} was found. {' '.join(problems)}")
    with isolated(), contextlib.suppress(Exception):
        found = pyo.SolverFactory(solver)
        if found.available(exception_flag=False):
            return Backend(found, solver)
    raise SolveError(
        f"Pyomo cannot find or run a solver named {solver!r}. `admissions-opt solvers` lists some that run."
    )


def solvers() -> pd.DataFrame:
    """Each known solver, where it was looked for, and whether it solved a test problem there."""
    rows = [(c.solver, c.name, c.where, _problem(c) is None, _problem(c) or "runs") for c in _candidates()]
    return pd.DataFrame(rows, columns=["solver", "name", "where", "available", "status"])


def install_idaes_solvers() -> str:
    """Run `idaes get-extensions`, which downloads Ipopt from GitHub. Return what it printed."""
    command = shutil.which("idaes") or shutil.which("idaes", path=str(Path(sys.executable).parent))
    still = "Nothing is lost: the Ipopt inside CasADi needs no download."
    if command is None:
        raise SolveError(f"The idaes command is missing. Install it with: pip install idaes-pse. {still}")
    try:
        run = subprocess.run([command, "get-extensions"], capture_output=True, text=True, timeout=900, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SolveError(f"`idaes get-extensions` did not finish: {error}. {still}") from error
    output = (run.stdout + run.stderr).strip()
    problem = _problem(_candidates("ipopt_idaes")[0])
    if run.returncode or problem:
        ending = "\n  ".join(output.splitlines()[-4:])
        raise SolveError(
            f"`idaes get-extensions` left no working Ipopt in {idaes_folder()} ({problem}). It downloads from GitHub, "
            f"which firewalls often block, and has builds for some systems only. {still}\nIts last lines:\n  {ending}"
        )
    return output


def _candidates(name: str | None = None) -> list[Candidate]:
    """Those that go by `name`, or all, in order of preference."""
    places: dict[str, Callable[[], list[Candidate]]] = {
        "ipopt": lambda: [
            _from_idaes("ipopt"),
            _on_path("ipopt", "ipopt_executable", "ipopt", 'Install Ipopt there, or use solver="ipopt".'),
            _package("ipopt", CASADI, "casadi", CasadiIpopt),
        ],
        "highs": lambda: [_package("highs", "highs", "highspy", lambda: NewSolverFactory("highs"))],
        "scip": lambda: [
            _package("scip", "scip_direct", "pyscipopt", lambda: NewSolverFactory("scip_direct")),
            _on_path("scip", "scip_executable", "scip", "Install SCIP there."),
        ],
        "pounce": lambda: [_package("pounce", "pounce", "pyomo_pounce", _pounce)],
        "path": lambda: [_on_path("path", "path", "pathampl", "Put PATH's AMPL executable there, with its licence.")],
        "cbc": lambda: [_on_path("cbc", "cbc", "cbc", "Debian's package is coinor-cbc."), _from_idaes("cbc")],
        "glpk": lambda: [_on_path("glpk", "glpk", "glpsol", "Debian's package is glpk-utils.")],
        "bonmin": lambda: [_on_path("bonmin", "bonmin", "bonmin", "Install it there."), _from_idaes("bonmin")],
        "couenne": lambda: [_on_path("couenne", "couenne", "couenne", "Install it there."), _from_idaes("couenne")],
        "gurobi": lambda: [
            _package("gurobi", "gurobi", "gurobipy", lambda: pyo.SolverFactory("gurobi")),
            _on_path("gurobi", "gurobi_executable", "gurobi.bat" if os.name == "nt" else "gurobi.sh", _LICENSED),
        ],
        "cplex": lambda: [
            _on_path("cplex", "cplex", "cplex", _LICENSED),
            _package("cplex", "cplex_direct", "cplex", lambda: pyo.SolverFactory("cplex_direct")),
        ],
        "xpress": lambda: [_package("xpress", "xpress", "xpress", _xpress)],
    }
    # A candidate's name starts with its solver's, so the others need not be looked for.
    found = (each for solver, look in places.items() if name is None or name.startswith(solver) for each in look())
    return [candidate for candidate in found if name in (None, candidate.solver, candidate.name)]


def _from_idaes(solver: str) -> Candidate:
    found = shutil.which(solver, path=str(idaes_folder()))
    if found is None:
        advice = "Download it with `admissions-opt solvers --install`."
        return Candidate(solver, f"{solver}_idaes", str(idaes_folder() / solver), None, advice)
    advice = "IDAES's solvers need the system's LAPACK, BLAS, gfortran and OpenMP libraries: install any that is named."
    if solver == "ipopt":
        advice += f' solver="{CASADI}" needs none of them.'
    return Candidate(solver, f"{solver}_idaes", found, partial(_executable, solver, solver, found), advice)


def _on_path(solver: str, name: str, command: str, advice: str) -> Candidate:
    found = shutil.which(command)
    if found is None:
        return Candidate(solver, name, f"{command} on PATH", None, advice)
    return Candidate(solver, name, found, partial(_executable, solver, command, found), "Repair or reinstall it.")


def _executable(solver: str, command: str, path: str) -> OptSolver:
    # Pyomo remembers where it first looked for an executable.
    Executable(command).rehash()
    with libraries_for(path):
        return pyo.SolverFactory(solver, executable=path)


def _package(solver: str, name: str, package: str, make: Callable[[], OptSolver]) -> Candidate:
    where, command = f"the {package} package", f"pip install {package.replace('_', '-')}"
    if importlib.util.find_spec(package) is None:
        return Candidate(solver, name, where, None, f"Install it with `{command}`.")
    repair = "Check its licence." if solver in _COMMERCIAL else f"Reinstall it with `{command} --force-reinstall`."
    return Candidate(solver, name, where, make, repair)


def _xpress() -> OptSolver:
    # Pyomo's older interface cannot read Xpress's answer to a nonconvex model.
    return pyo.SolverFactory("xpress_direct_v2" if "xpress_direct_v2" in pyo.SolverFactory else "xpress")


def _pounce() -> OptSolver:
    importlib.import_module("pyomo_pounce")
    return pyo.SolverFactory("pounce")


_TRIALS: dict[tuple[str, str, float], str | None] = {}


def _problem(candidate: Candidate) -> str | None:
    """Why the candidate cannot be used, or None."""
    if candidate.make is None:
        return "not found"
    key = candidate.name, candidate.where, os.path.getmtime(candidate.where) if os.path.isfile(candidate.where) else 0
    if key not in _TRIALS:
        _TRIALS[key] = _trial(candidate.make, candidate.name)
    return _TRIALS[key]


def _trial(make: Callable[[], OptSolver], name: str) -> str | None:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=0.0)
    model.row = pyo.Constraint(expr=2 * model.x == 3)
    if name != "path":
        model.goal = pyo.Objective(expr=model.x)
    try:
        with isolated():
            backend = Backend(make(), name)
        # A slip in the user's own ipopt.opt is no fault of the solver's.
        options = {"option_file_name": ""} if backend.family == "ipopt" else None
        with recording(None):
            backend.solve(model, Settings(options=options, time_limit=30))
    except Exception as error:
        return f"does not run: {' '.join(str(error).split())[-200:]}"
    return None if abs(model.x.value - 1.5) < 1e-6 else "gives a wrong answer to 2x = 3"
