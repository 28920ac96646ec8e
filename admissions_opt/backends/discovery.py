"""Where each solver is looked for, and whether it really runs."""

import contextlib
import importlib.util
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.common import Executable
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory

from ..errors import InputError, SolveError
from ..settings import Settings
from .backend import Backend, solver_name
from .casadi_ipopt import NAME as CASADI
from .casadi_ipopt import CasadiIpopt
from .isolation import isolated

_INSTALL = {
    "ipopt": "Reinstall casadi, whose wheel holds Ipopt.",
    "highs": "Install it with: pip install highspy",
    "scip": "Install it with: pip install pyscipopt",
    "pounce": "Install it with: pip install pyomo-pounce",
    "path": "Put PATH's AMPL executable, pathampl, on PATH.",
}


@dataclass(frozen=True)
class Candidate:
    """One place where a solver may be. `make` is None if it is not there."""

    solver: str
    name: str
    where: str
    make: Callable[[], Any] | None


def find_solver(solver: Any, default: str) -> Backend:
    """A backend for a name or a Pyomo solver object, or for `default` if there is neither."""
    solver = default if solver is None else solver
    if not isinstance(solver, str):
        if not callable(getattr(solver, "solve", None)):
            raise InputError(f"solver must be a Pyomo solver or its name, not {solver!r}.")
        return Backend(solver, solver_name(solver))
    if solver == "admissions":
        raise InputError('solver= names the solver underneath, such as "ipopt". Leave it out for the default.')
    known = [candidate for candidate in _candidates() if solver in (candidate.solver, candidate.name)]
    problems = []
    for candidate in known:
        problem = _problem(candidate)
        if problem is None and candidate.make:
            return Backend(candidate.make(), candidate.name)
        problems.append(f"{candidate.where}: {problem}")
    if known:
        raise SolveError(f"No working {solver} was found ({'; '.join(problems)}). {_INSTALL[known[0].solver]}")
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
    problem = _problem(_candidates()[0])
    if run.returncode or problem:
        ending = "\n  ".join(output.splitlines()[-4:])
        raise SolveError(
            f"`idaes get-extensions` left no working Ipopt in {_idaes_folder()} ({problem}). It downloads from GitHub, "
            f"which firewalls often block, and has builds for some systems only. {still}\nIts last lines:\n  {ending}"
        )
    return output


def _idaes_folder() -> Path:
    # Importing idaes would say the same, but it takes seconds and rewrites PATH and the logging set-up.
    if "IDAES_DATA" in os.environ:
        return Path(os.environ["IDAES_DATA"], "bin")
    if os.name == "nt":
        return Path(os.environ.get("LOCALAPPDATA", ""), "idaes", "bin")
    return Path.home() / ".idaes" / "bin"


def _candidates() -> list[Candidate]:
    return [
        _executable("ipopt", "ipopt_idaes", "ipopt", _idaes_folder()),
        _executable("ipopt", "ipopt_executable", "ipopt"),
        _package("ipopt", CASADI, "casadi", CasadiIpopt),
        _package("highs", "highs", "highspy", lambda: NewSolverFactory("highs")),
        _package("scip", "scip_direct", "pyscipopt", lambda: NewSolverFactory("scip_direct")),
        _executable("scip", "scip_executable", "scip"),
        _package("pounce", "pounce", "pyomo_pounce", _pounce),
        _executable("path", "path", "pathampl"),
    ]


def _executable(solver: str, name: str, command: str, folder: Path | None = None) -> Candidate:
    found = shutil.which(command, path=None if folder is None else str(folder))
    if found is None:
        return Candidate(solver, name, f"{command} on PATH" if folder is None else str(folder / command), None)

    def make() -> Any:
        # Pyomo remembers where it first looked for an executable.
        Executable(command).rehash()
        return pyo.SolverFactory(solver, executable=found)

    return Candidate(solver, name, found, make)


def _package(solver: str, name: str, package: str, make: Callable[[], Any]) -> Candidate:
    return Candidate(solver, name, f"the {package} package", make if importlib.util.find_spec(package) else None)


def _pounce() -> Any:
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


def _trial(make: Callable[[], Any], name: str) -> str | None:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=0.0)
    model.row = pyo.Constraint(expr=2 * model.x == 3)
    if name != "path":
        model.goal = pyo.Objective(expr=model.x)
    try:
        with isolated():
            Backend(make(), name).solve(model, Settings(time_limit=30))
    except Exception as error:
        return f"does not run: {' '.join(str(error).split())[-200:]}"
    return None if abs(model.x.value - 1.5) < 1e-6 else "gives a wrong answer to 2x = 3"
