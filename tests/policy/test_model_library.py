import contextlib
import io
import re
import runpy
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import brentq

import admissions_opt as ao
from models import (
    add_seats,
    capital_cap,
    close_schools,
    cutoff_ceiling,
    frontier,
    smallest_reserve,
    two_scenarios,
    whole_classes,
)
from tests.conftest import ROOT

TOWN = ao.datasets.pallet_town().replace(capacity=[300, 100, 200, 200], students=1000)


@cache
def run_as_script(name):
    """The script's variables, and what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        variables = runpy.run_path(str(ROOT / "models" / name), run_name="__main__")
    return variables, printed.getvalue()


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("models/*.py")))
def test_each_model_runs_as_a_script(name):
    _, printed = run_as_script(name)
    assert re.search(r"\d", printed) and "nan" not in printed.lower().split()


def test_add_seats():
    result = ao.solve(add_seats.build(TOWN, ["B", "C"], seats=60))
    grid = [x for x in product([0, 10, 25], [0, 10, 35, 50], [0, 10, 25, 35]) if sum(x) <= 60]
    costs = [
        ao.solve(TOWN.replace(capacity=TOWN.capacity + np.array([0, *x]))).cutoffs[["B", "C"]].mean() for x in grid
    ]
    assert result.objective == pytest.approx(min(costs), abs=1e-9)


def test_cutoff_ceiling():
    cost = {"A": 1, "B": 1, "C": 2, "D": 3}
    result = ao.solve(cutoff_ceiling.build(TOWN, 0.35, cost, class_size=40, most_classes=4))
    enough = [
        np.dot(x, [1, 2, 3])
        for x in product(range(5), repeat=3)
        if ao.solve(TOWN.replace(capacity=TOWN.capacity + 40 * np.array([0, *x]))).cutoffs.max() <= 0.35
    ]
    assert result.objective == min(enough)


def test_capital_cap():
    capped = capital_cap.capped(TOWN, ["C", "D"], 300)
    result = ao.solve(capital_cap.build(TOWN, ["C", "D"], 300, seats=80))
    welfare = [ao.solve(capped.replace(capacity={"A": 380 - b, "B": 100 + b})).welfare for b in range(0, 51, 5)]
    assert result.objective == pytest.approx(max(welfare), abs=1e-8)
    assert result.demand[["C", "D"]].sum() == pytest.approx(300)


def test_smallest_reserve():
    market = smallest_reserve.two_group_market()

    def shortfall(share):
        rules = [ao.Reserve("rural", share=share, schools=["C", "D"])]
        return ao.solve(market.replace(rules=rules)).group_demand["rural"][["C", "D"]].sum() - 0.21 * 0.4

    result = ao.solve(smallest_reserve.build(market, "rural", ["C", "D"], target=0.21))
    assert result.objective == pytest.approx(brentq(shortfall, 0, 0.5), abs=1e-7)
    assert result.objective < 0.2


def test_invest_in_quality():
    # The script spends a budget of 2 in the same town.
    result = run_as_script("invest_in_quality.py")[0]["result"]
    spends = 2 * np.random.default_rng(0).dirichlet(np.ones(4), 300)
    best = max(ao.solve(TOWN.replace(gamma=TOWN.oracle.gamma * (1 + np.log1p(x)))).welfare for x in spends)
    assert best <= result.objective <= best + 0.01


def test_close_schools():
    market = ao.datasets.synthetic_market(8)
    candidates, others = list(market.schools[:5]), market.schools[5:]
    result = ao.solve(close_schools.build(market, candidates, dict.fromkeys(candidates, 1), saving=2))
    pairs = combinations(candidates, 2)
    costs = [ao.solve(market.replace(capacity=dict.fromkeys(pair, 0))).cutoffs[others].mean() for pair in pairs]
    assert result.objective == pytest.approx(min(costs), abs=1e-9)


def welfare(extra, students=1000):
    return ao.solve(TOWN.replace(capacity=TOWN.capacity + np.array(extra), students=students)).welfare


def test_whole_classes():
    teachers = {"A": 1, "B": 1.5, "C": 2, "D": 3}
    plans = [x for x in product(range(4), repeat=4) if np.dot(x, list(teachers.values())) <= 8]
    best = max(welfare(26 * np.array(x)) for x in plans)
    assert ao.solve(whole_classes.build(TOWN, teachers, 8)).objective == pytest.approx(best, abs=1e-12)


def test_two_scenarios():
    def expected(change):
        return 0.3 * welfare(change, 700) + 0.7 * welfare(change, 1100)

    # D takes all that it may, and A the rest of the budget.
    others = np.linspace(-25, 25, 7), np.linspace(-50, 50, 7)
    best = max(expected([-b - c, b, c, 50]) for b, c in product(*others))
    result = ao.solve(two_scenarios.build(TOWN, {700: 0.3, 1100: 0.7}, 50))
    assert result.optimum == "global" and best - 1e-12 <= result.objective <= best + 1e-3
    assert result.objective == pytest.approx(expected(result.levers.tolist()), abs=1e-12)


def test_frontier():
    table = frontier.frontier(frontier.build(TOWN), [0, 50, 70])
    # Seats go to D, which has fewest for its γ, until it has grown by a quarter; then to C.
    expected = np.array([welfare([0, 0, 0, 0]), welfare([0, 0, 0, 50]), welfare([0, 0, 20, 50])])
    assert table["gain"].tolist() == pytest.approx(expected - expected[0], abs=1e-9)
    assert table["next seat"][50] == pytest.approx(welfare([0, 0, 1, 50]) - expected[1], rel=1e-6)
