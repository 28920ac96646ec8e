"""One suite for every solver and interface. The expected values come from algebra or from enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from admissions_opt.backends.discovery import find_solver
from admissions_opt.settings import Settings
from tests.backends.catalogue import MIP_SOLVERS, NLP_SOLVERS

pytestmark = pytest.mark.filterwarnings("ignore:Using the Community license", "ignore::DeprecationWarning")
every_solver = pytest.mark.parametrize(("family", "make"), MIP_SOLVERS + NLP_SOLVERS)
every_mip_solver = pytest.mark.parametrize(("family", "make"), MIP_SOLVERS)
SENSES = (pyo.minimize, pyo.maximize)
WIDE_GAP = {
    "highs": {"mip_rel_gap": 0.5, "presolve": "off"},
    "scip": {"limits/gap": 0.5},
    "cbc": {"ratio": 0.5},
    "glpk": {"mipgap": 0.5},
    "gurobi": {"mipgap": 0.5},
    "cplex": {"mipgap": 0.5},
    "xpress": {"miprelstop": 0.5},
}
FEW_NODES = {
    "highs": {"mip_max_nodes": 5},
    "scip": {"limits/nodes": 5},
    "cbc": {"maxNodes": 5},
    "gurobi": {"NodeLimit": 5},
    "cplex": {"mip_limits_nodes": 5},
    "xpress": {"maxnode": 5},
}


def linear_program(sense):
    """Its optimum is x = 2/3 and y = 5/3, where the gain 3x + 4y is 26/3 and the duals are 5/3 and 2/3."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.y = pyo.Var(bounds=(0, None))
    m.first = pyo.Constraint(expr=m.x + 2 * m.y <= 4)
    m.second = pyo.Constraint(expr=pyo.inequality(-5, 2 * m.x + m.y, 3))
    m.goal = pyo.Objective(expr=7 - int(sense) * (3 * m.x + 4 * m.y), sense=sense)
    return m


def market_split(sense, rows=5, columns=40):
    """Cornuéjols and Dawande's problem: points are easy to find, and the relaxation's bound of 100 is hard to lift."""
    weights = np.random.default_rng(0).integers(1, 100, (rows, columns))
    targets = weights.sum(axis=1) // 2
    m = pyo.ConcreteModel()
    m.pick = pyo.Var(range(columns), domain=pyo.Binary)
    m.short = pyo.Var(range(rows), bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for i, row in enumerate(weights.tolist()):
        m.rows.add(sum(w * m.pick[j] for j, w in enumerate(row)) + m.short[i] == int(targets[i]))
    m.goal = pyo.Objective(expr=int(sense) * (100 + 0.37 * sum(m.short.values())), sense=sense)
    return m, weights, targets


def best_split(weights, targets):
    short = targets - np.array(list(itertools.product((0, 1), repeat=weights.shape[1]))) @ weights.T
    return 100 + 0.37 * short[(short >= 0).all(axis=1)].sum(axis=1).min()


@every_solver
def test_a_linear_program_with_its_duals_and_bound(family, make, capfd):
    backend = find_solver(make(), "highs")
    for sense in SENSES:
        m, sign = linear_program(sense), -int(sense)
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor[m.x], m.scaling_factor[m.first] = 0.01, 100.0
        m.ipopt_zL_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        outcome = backend.solve(m, Settings(time_limit=60.5), [m.first, m.second])
        assert (outcome.status, outcome.loaded) == ("optimal", True)
        assert (m.x.value, m.y.value, outcome.bound) == pytest.approx((2 / 3, 5 / 3, 7 + sign * 26 / 3), abs=1e-9)
        duals = {} if family == "scip" else {m.first: sign * 5 / 3, m.second: sign * 2 / 3}
        assert outcome.duals == pytest.approx(duals, abs=1e-6)
        assert m.scaling_factor.active and m.component("dual") is None
    assert capfd.readouterr() == ("", "")


@every_mip_solver
def test_the_default_gap_is_closed_and_an_open_one_is_reported(family, make):
    backend = find_solver(make(), "highs")
    for sense in SENSES:
        m, weights, targets = market_split(sense, 3, 12)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        best, sign = best_split(weights, targets), int(sense)
        options = {"mip_tolerances_mipgap": 0.5} if family == "cplex" else WIDE_GAP[family]
        outcome = backend.solve(m, Settings(options=options))
        assert outcome.status == "optimal"
        assert 100 - 1e-6 <= sign * outcome.bound <= best + 1e-6
        assert sign * outcome.bound < sign * m.goal() - 0.1, "the option never arrived"
        outcome = backend.solve(m, Settings(), list(m.rows.values()))
        assert (sign * m.goal(), sign * outcome.bound) == pytest.approx((best, best), abs=2e-5), "the option lingered"


@every_mip_solver
def test_infeasible_and_unbounded_are_told_apart(family, make):
    backend = find_solver(make(), "highs")
    for domain, is_feasible in itertools.product((pyo.Reals, pyo.Integers), (True, False)):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3), domain=domain, bounds=(0, None))
        m.ray = pyo.Var(bounds=(0, None))
        m.low = pyo.Constraint(expr=m.x[0] + m.x[1] + 2 * m.x[2] >= 3)
        m.high = pyo.Constraint(expr=2 * m.x[0] + m.x[1] + 3 * m.x[2] <= (9 if is_feasible else 2))
        m.link = pyo.Constraint(expr=m.ray >= m.x[0])
        m.goal = pyo.Objective(expr=m.ray, sense=pyo.maximize)
        outcome = backend.solve(m, Settings())
        assert (outcome.status, outcome.bound) == ("unbounded" if is_feasible else "infeasible", None), domain
        assert m.goal.expr is m.ray


@every_mip_solver
def test_a_time_limit_keeps_the_incumbent_and_the_bound(family, make):
    m, _, _ = market_split(pyo.maximize)
    backend = find_solver(make(), "highs")
    outcome = backend.solve(m, Settings(time_limit=0.4), keep_incumbent=True)
    assert outcome.status == "limit"
    if outcome.loaded:  # a busy machine may leave it no time at all
        assert max(abs(row.slack()) for row in m.rows.values()) < 1e-6
        assert outcome.bound is None or m.goal() < outcome.bound


@pytest.mark.parametrize(("family", "make"), [each for each in MIP_SOLVERS if each.values[0] in FEW_NODES])
def test_a_node_limit_keeps_the_incumbent_and_the_bound(family, make):
    for sense in SENSES:
        m, weights, targets = market_split(sense, 3, 16)
        outcome = find_solver(make(), "highs").solve(m, Settings(options=FEW_NODES[family]))
        assert (outcome.status, outcome.loaded) == ("limit", True)
        assert 100 - 1e-4 <= int(sense) * outcome.bound <= best_split(weights, targets) <= int(sense) * m.goal() + 1e-6
