import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pyomo.environ as pyo
import pytest

import admissions_opt as ao
from admissions_opt.backends import discovery
from admissions_opt.backends.families import FAMILIES
from solvers.check_solver import check, read_options
from tests.backends.catalogue import POUNCE
from tests.backends.stand_ins import script, stand_in
from tests.conftest import ROOT
from tests.zoo import groups

PALLET = ao.datasets.pallet_town()
CUTOFFS = [0.2, 0.3, 0.4, 0.6]
pytestmark = pytest.mark.skipif(os.name == "nt", reason="the stand-in solvers are shell scripts")


@pytest.mark.parametrize("name", ["ipopt", "highs", "scip", "pounce"])
def test_each_solver_reaches_the_known_answers_with_its_option_file(name):
    assert check(name, read_options(ROOT / "solvers" / f"{name}.opt"))


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "solvers").glob("*.opt")))
def test_option_files_list_the_defaults(name):
    assert read_options(ROOT / "solvers" / f"{name}.opt") == FAMILIES[name].defaults


def test_the_order_of_discovery(empty_machine):
    assert ao.solve(PALLET, "ncp").solver == "ipopt_casadi"
    status = ao.solvers().set_index("name")["status"]
    assert status["ipopt_idaes"] == "not found" and status["ipopt_executable"].startswith("does not run")
    for folder, name in ("path", "ipopt_executable"), ("bin", "ipopt_idaes"):
        (empty_machine / folder).mkdir(exist_ok=True)
        (empty_machine / folder / "ipopt").unlink(missing_ok=True)
        (empty_machine / folder / "ipopt").symlink_to(POUNCE)
        result = ao.solve(PALLET, "ncp")
        assert result.solver == name
        np.testing.assert_allclose(result.cutoffs, CUTOFFS, atol=1e-9)


def test_installing_from_idaes_explains_a_failure(empty_machine):
    script(empty_machine / "path", "idaes", "echo 'Name or service not known' >&2; exit 1")
    with pytest.raises(ao.SolveError, match=r"(?s)firewalls.*CasADi.*Name or service not known"):
        discovery.install_idaes_solvers()
    script(
        empty_machine / "path", "idaes", f'mkdir "$IDAES_DATA/bin"; ln -s {POUNCE} "$IDAES_DATA/bin/ipopt"; echo Done'
    )
    assert discovery.install_idaes_solvers() == "Done"


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_casadi_ipopt_is_an_ordinary_solver(sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(20), initialize=1.0)
    m.ball = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) <= 5)
    m.pair = pyo.Constraint(expr=m.x[0] == m.x[1])
    m.goal = pyo.Objective(expr=sum(m.x.values()), sense=sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver = pyo.SolverFactory("ipopt_casadi")
    results = solver.solve(m, load_solutions=False)
    pyo.assert_optimal_termination(results)
    assert m.x[3].value == 1
    m.solutions.load_from(results)
    # The optimum is ∓√(20 b) for a ball of squared radius b.
    assert (pyo.value(m.goal), m.dual[m.ball]) == pytest.approx((-10 * int(sense), -int(sense)), abs=1e-6)
    m.far = pyo.Constraint(expr=m.x[0] >= 9)
    assert solver.solve(m).solver.termination_condition == pyo.TerminationCondition.infeasible


def test_options_and_tee_reach_the_solver(capfd):
    ao.solve(PALLET, "ncp", "ipopt_casadi", tee=True, options={"print_user_options": "yes", "mu_max": 77.0})
    assert "mu_max = 77" in capfd.readouterr().out
    with pytest.raises(ao.SolveError, match="no_such_option"):
        ao.solve(PALLET, "ncp", "ipopt_casadi", options={"no_such_option": 1})


def test_a_missing_solver(capfd):
    with pytest.raises(ao.SolveError, match="cannot find or run a solver named 'nonesuch'"):
        ao.solve(PALLET, "ncp", "nonesuch")
    with pytest.warns(ao.AdmissionsWarning, match="Fell back to closed_form"):
        assert [attempt.method for attempt in ao.solve(PALLET, solver="nonesuch").attempts] == ["ncp", "closed_form"]
    assert capfd.readouterr() == ("", "")


def test_a_crash_shows_the_end_of_the_log(tmp_path, capfd):
    with pytest.raises(ao.SolveError, match="out of pivots"):
        ao.solve(PALLET, "ncp", stand_in(tmp_path, "echo 'out of pivots'; exit 3"))
    assert capfd.readouterr() == ("", "")


def test_a_wrong_point_called_optimal_is_not_returned(tmp_path):
    liar = stand_in(
        tmp_path,
        """echo 'EXIT: Optimal Solution Found.'
set -- "$1" $(sed -n 2p "$1")
{ printf 'Optimal Solution Found\\n\\nOptions\\n3\\n1\\n1\\n0\\n%s\\n0\\n%s\\n%s\\n' $3 $2 $2
  yes 0.25 | head -n $2; echo 'objno 0 0'; } > "${1%.nl}.sol"
""",
    )
    with pytest.raises(ao.SolveError, match=r"(?s)residual.*EXIT: Optimal"):
        ao.solve(PALLET, "ncp", liar, max_iterations=2)


def leftovers(folder):
    running = [p for p in psutil.process_iter(["cmdline"]) if str(folder) in " ".join(p.info["cmdline"] or ())]
    return psutil.wait_procs(running, timeout=5)[1] + list(folder.iterdir())


def test_a_time_limit_leaves_nothing_behind(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    slow = stand_in(tmp_path, 'echo "still thinking"; tail -f "$1" >/dev/null')
    with pytest.raises(ao.SolveError, match=r"(?s)time limit.*still thinking"):
        ao.solve(PALLET, "auto", slow, time_limit=1.5)
    assert leftovers(scratch) == []


@pytest.mark.parametrize("solver", ["ipopt_casadi", "executable", "highs", "scip"])
def test_ctrl_c_stops_the_solve_and_leaves_nothing_behind(tmp_path, solver):
    (scratch := tmp_path / "scratch").mkdir()
    slow = script(tmp_path, "ipopt", 'tail -f "$1" >/dev/null')
    code = f"""
import signal, numpy as np, pyomo.environ as pyo, admissions_opt as ao
signal.signal(signal.SIGINT, signal.default_int_handler)
rng = np.random.default_rng(0)
oracle = ao.Mixture([ao.SingleScoreMNL(10 ** rng.uniform(-2, 0, 25)) for _ in range(3)])
solver = pyo.SolverFactory("ipopt", executable={slow!r}) if {solver!r} == "executable" else {solver!r}
method = "mip" if solver in ("highs", "scip") else "ncp"
if isinstance(solver, str):
    ao.solve(ao.datasets.pallet_town(), method, solver)  # so that the interrupt does not land in its trial run
print("ready")
while True:
    ao.solve(ao.Market(oracle, 0.03), method, solver)
"""
    environment = os.environ | {"TMPDIR": str(scratch)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-u", "-c", code], env=environment, **pipes) as process:
        process.stdout.readline()
        while not any(scratch.iterdir()) and process.poll() is None:
            time.sleep(0.01)
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        try:
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert errors.rstrip().endswith("KeyboardInterrupt")
    assert leftovers(scratch) == []


@pytest.mark.parametrize("solver", ["ipopt_casadi", "pounce"])
def test_concurrent_solves_do_not_mix(solver):
    markets = [ao.datasets.synthetic_market(20, seed) for seed in range(6)]
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda market: ao.solve(market, "ncp", solver), markets))
    for market, result in zip(markets, results, strict=True):
        np.testing.assert_allclose(result.cutoffs, ao.solve(market).cutoffs, atol=1e-9)


@pytest.mark.parametrize(
    ("market", "pairs"),
    [
        (PALLET, 4),
        (
            ao.Market(groups(), PALLET.capacity, rules=[ao.Quota(["C", "D"], 0.3), ao.Reserve("minority", share=0.4)]),
            13,
        ),
    ],
)
def test_path_would_get_a_square_system_with_native_complementarities(tmp_path, market, pairs):
    recorder = script(
        tmp_path, "pathampl", f'for a; do case $a in *.nl) cp "$a" {tmp_path}/seen.nl;; esac; done; exit 1'
    )
    with pytest.raises(ao.SolveError):
        ao.solve(market, "ncp", pyo.SolverFactory("path", executable=recorder))
    lines = (tmp_path / "seen.nl").read_text().splitlines()
    variables, rows, objectives = map(int, lines[1].split()[:3])
    assert (variables, objectives) == (rows, 0)
    ranges, bounds = (lines[at + 1 : at + 1 + rows] for at in (lines.index("r"), lines.index("b")))
    paired = {int(line.split()[2]) - 1 for line in ranges if line.startswith("5 1 ")}
    assert len(paired) == pairs and sum(line.startswith("4 ") for line in ranges) == rows - pairs
    assert paired == {column for column, line in enumerate(bounds) if line != "3"}
