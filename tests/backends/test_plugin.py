"""Our two solvers behave as Pyomo's users expect."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

import admissions_opt as ao
from admissions_opt.solving import entry
from tests.backends.catalogue import add_seats
from tests.conftest import ROOT

both_solvers = pytest.mark.parametrize("name", ["admissions", "ipopt_casadi"])


def model_for(name):
    """Both have the optimum 0.4, at extra = 100, where the budget's dual is −1/500."""
    if name == "admissions":
        m = add_seats()
    else:
        m = pyo.ConcreteModel()
        m.extra = pyo.Var(bounds=(0, 300))
        m.budget = pyo.Constraint(expr=m.extra <= 100)
        m.goal = pyo.Objective(expr=1 - (200 + m.extra) / 500)
    m.extra.value = 7
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@both_solvers
def test_load_solutions_false_leaves_the_model_until_it_is_asked(name):
    m = model_for(name)
    before = [(variable, variable.value) for variable in m.component_data_objects(pyo.Var)]
    results = pyo.SolverFactory(name).solve(m, load_solutions=False)
    pyo.assert_optimal_termination(results)
    assert all(variable.value == value for variable, value in before) and len(m.dual) == 0
    m.solutions.load_from(results)
    assert (m.goal(), m.extra.value, m.dual[m.budget]) == pytest.approx((0.4, 100, -0.002), abs=1e-5)


@both_solvers
def test_a_model_can_be_solved_again_cloned_and_stored(name):
    m, solver = model_for(name), pyo.SolverFactory(name)
    solver.solve(m)
    results = solver.solve(m)
    m.solutions.store_to(results)
    assert results.solution(0).variable["extra"]["Value"] == pytest.approx(100, abs=1e-4)
    assert m.clone().goal() == pytest.approx(0.4, abs=1e-7)


@both_solvers
def test_files_and_logs_are_kept_on_request(name, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    solver = pyo.SolverFactory(name)
    solver.solve(model_for(name), keepfiles=False, logfile=None, symbolic_solver_labels=True)
    assert list(tmp_path.iterdir()) == []
    solver.solve(model_for(name), keepfiles=True, logfile=tmp_path / "solve.log", symbolic_solver_labels=True)
    folder = Path(capsys.readouterr().out.split("'")[1])
    assert any("budget" in path.read_text() for path in folder.iterdir() if path.suffix in (".lp", ".row"))
    assert "optimal" in (tmp_path / "solve.log").read_text().lower()
    with pytest.raises(ao.InputError, match="Cannot write the logfile"):
        solver.solve(model_for(name), logfile=tmp_path / "absent" / "solve.log")


@both_solvers
def test_options_on_the_factory_and_on_one_solve(name, capfd):
    underneath = {"solver": "ipopt_casadi", "optimum": "local"} if name == "admissions" else {}
    solver = pyo.SolverFactory(name, options={"print_user_options": "yes"}, **underneath)
    solver.set_options("mu_max=77")
    solver.solve(model_for(name), tee=True, options={"max_soc": 3}, options_string="bound_frac=0.125")
    log = capfd.readouterr().out
    assert "mu_max = 77" in log and "max_soc = 3" in log and "bound_frac = 0.125" in log
    assert dict(solver.options) == {"print_user_options": "yes", "mu_max": 77}


def test_versions():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert pyo.SolverFactory("admissions").version() == (*map(int, version.split(".")), 0)
    assert pyo.SolverFactory("ipopt_casadi").version() >= (3, 14, 0, 0)


def test_the_solver_underneath_can_be_named_in_each_of_pyomos_ways():
    for solver in pyo.SolverFactory("admissions", solver="scip"), pyo.SolverFactory("admissions:scip"):
        assert solver.solve(ao.datasets.pallet_town(), method="mip").answer.solver == "scip_direct"
    with pytest.raises(ao.InputError, match="takes no 'warmstrat'"):
        pyo.SolverFactory("admissions").solve(add_seats(), warmstrat=True)


@pytest.mark.parametrize(
    ("optimum", "bound", "sense", "condition", "expected"),
    [
        ("global", 7.0, pyo.minimize, "optimal", (7, 7)),
        ("feasible", 5.0, pyo.minimize, "feasible", (5, 7)),
        ("feasible", 9.0, pyo.maximize, "feasible", (7, 9)),
        ("local", None, pyo.maximize, "locallyOptimal", (7, np.inf)),
    ],
)
def test_results_say_what_was_proved(monkeypatch, optimum, bound, sense, condition, expected):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=7)
    m.goal = pyo.Objective(expr=m.x, sense=sense)
    answer = SimpleNamespace(optimum=optimum, bound=bound, method="milp", residual=0.0)
    monkeypatch.setattr(entry, "solve", lambda model, options, time_limit: answer)
    results = pyo.SolverFactory("admissions").solve(m)
    assert results.solver.termination_condition.name == condition
    assert (results.problem.lower_bound, results.problem.upper_bound) == expected


def test_the_pyomo_command(tmp_path):
    # An installation older than pyproject.toml lacks its entry point, so the same one is declared here.
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (installed := tmp_path / "declared-1.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: declared\nVersion: 1\n")
    points = [f"{name} = {target}\n" for name, target in project["entry-points"]["pyomo.command"].items()]
    (installed / "entry_points.txt").write_text("".join(["[pyomo.command]\n", *points]))
    (tmp_path / "question.py").write_text("from tests.backends.catalogue import add_seats\nmodel = add_seats()\n")
    command = "solve --solver=admissions --solver-options=optimum=global --save-results=out.json question.py"
    run = subprocess.run(
        [sys.executable, "-m", "pyomo.scripting.pyomo_main", *command.split()],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(tmp_path)])},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    solution = json.loads((tmp_path / "out.json").read_text())["Solution"][1]
    assert solution["Variable"]["eq.cutoff[D]"]["Value"] == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("function", "root", "slope"),
    [
        (pyo.asinh, np.sinh(0.5), 1 / np.cosh(0.5)),
        (pyo.atanh, np.tanh(0.5), np.cosh(0.5) ** 2),
        (lambda x: pyo.acosh(1 + x), np.cosh(0.5) - 1, 1 / np.sinh(0.5)),
        (lambda x: pyo.Expr_if(pyo.inequality(0, x, 5), abs(x) ** 2, pyo.log(-x)), 0.5**0.5, 2**0.5),
    ],
)
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_casadi_takes_the_operators_that_its_reader_lacks(function, root, slope, sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.01, 0.99), initialize=0.3)
    m.level = pyo.Param(initialize=0.5, mutable=True)
    m.offset = pyo.Var(initialize=2.0)
    m.offset.fix()
    m.named = pyo.Expression(expr=function(m.x) + m.offset)
    m.row = pyo.Constraint(expr=m.named <= m.level + 2)
    m.goal = pyo.Objective(expr=-int(sense) * m.x, sense=sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(pyo.SolverFactory("ipopt_casadi").solve(m))
    assert (m.x.value, m.dual[m.row]) == pytest.approx((root, -int(sense) / slope), abs=1e-6)


def test_casadi_refuses_what_it_would_get_wrong():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(0, 1))
    m.goal = pyo.Objective([1, 2], rule=lambda m, i: (m.x[i] - 0.5) ** 2)
    with pytest.raises(ao.InputError, match=r"several active objectives: 'goal\[1\]', 'goal\[2\]'"):
        pyo.SolverFactory("ipopt_casadi").solve(m)
    m.goal[2].deactivate()
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    with pytest.raises(ao.InputError, match="SOS"):
        pyo.SolverFactory("ipopt_casadi").solve(m)
