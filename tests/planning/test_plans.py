import pickle
from itertools import combinations, product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import admissions_opt as ao
from admissions_opt.planning import Question, best_plan, build_model, frontier

SEATS = pd.Series([120.0, 60, 100, 80, 40], list("ABCDE"))
MARKET = ao.Market(ao.SingleScoreMNL(pd.Series([2, 1.3, 3, 6, 4], SEATS.index), outside=0.7), SEATS, 520)
COSTS = pd.Series([1.0, 1, 2, 3, 5], SEATS.index)
STEP = 20


def value(market, seats, goal="welfare", targets=None, cohorts=None, **_):
    """The goal, signed so that more is better."""
    results = [ao.solve(market.replace(capacity=seats, students=size)) for size in cohorts or [None]]
    measures = {"welfare": lambda r: r.welfare, "placed": lambda r: r.demand.sum()}
    return np.mean([measures.get(goal, lambda r: -r.cutoffs[targets].mean())(result) for result in results])


def every_plan(add=None, move=0, close=0, max_add=np.inf, max_remove=np.inf, cost=0, budget=None, **others):
    add = (np.inf if budget else 0) if add is None else add
    changes = STEP * np.array([*product(range(-(move // STEP), 5), repeat=5)])
    gained, lost = np.maximum(changes, 0), np.maximum(-changes, 0)
    keeps = (changes.sum(axis=1) >= 0) & (changes.sum(axis=1) <= add) & (lost.sum(axis=1) <= move)
    keeps &= (gained <= np.asarray(max_add)).all(axis=1) & (lost <= np.minimum(max_remove, SEATS.to_numpy() - 1)).all(
        axis=1
    )
    keeps &= (gained * np.asarray(cost)).sum(axis=1) <= (budget or np.inf)
    for closed in combinations(others.get("may_close", SEATS.index), close):
        is_closed = SEATS.index.isin(closed)
        for change in changes[keeps & ~changes[:, is_closed].any(axis=1)]:
            yield (SEATS + change).mask(is_closed, 0)


@pytest.mark.parametrize(
    "asked",
    [
        {"add": 60},
        {"add": 60, "max_add": 20, "goal": "placed"},
        {"move": 40, "max_remove": 20, "goal": "cutoffs", "targets": ["B", "E"]},
        {"close": 2, "add": 40, "may_close": ["A", "C", "D", "E"]},
        {"budget": 170, "cost": COSTS, "max_add": 60},
        {"add": 20, "move": 20, "cohorts": [400, 700]},
    ],
    ids=lambda asked: " ".join(asked),
)
def test_the_plan_is_the_best_of_all_plans(asked):
    plan = best_plan(Question(MARKET, step=STEP, **asked))
    allowed = list(every_plan(**asked))
    seats, best = plan.to_frame()["capacity"], max(value(MARKET, seats, **asked) for seats in allowed)
    assert any(seats.equals(one) for one in allowed) and plan.optimum == "global"
    assert value(MARKET, seats, **asked) == pytest.approx(best, abs=1e-9)
    assert plan.gain == pytest.approx(best - value(MARKET, SEATS, **asked), abs=1e-9)


def test_rules_and_groups_hold_in_the_plan():
    groups = ao.StudentGroups([ao.Group("rural", MARKET.oracle, 0.3), ao.Group("urban", MARKET.oracle, 0.7)])
    market = MARKET.replace(oracle=groups, rules=[ao.Quota(["D", "E"], 120), ao.Reserve("rural", seats={"B": 50})])
    plan = best_plan(Question(market, move=20, step=STEP))
    best = max(value(market, seats) for seats in every_plan(move=20) if seats["B"] >= 50)
    assert plan.after.welfare == pytest.approx(best, abs=1e-7) and plan.after.demand[["D", "E"]].sum() <= 120 + 1e-6


def test_seats_that_would_do_nothing_are_not_added_or_moved():
    market = MARKET.replace(oracle=ao.SingleScoreMNL(MARKET.oracle.gamma), students=430)
    plan = best_plan(Question(market, "placed", add=300, move=60, step=STEP))
    change = plan.to_frame()["capacity_change"]
    assert plan.objective == pytest.approx(430) and (change.sum(), change.min()) == (40, 0)
    assert not plan.limits["binds"].any()
    # Every seat is taken wherever it is, so no move places anyone.
    short = best_plan(Question(market.replace(students=900), "placed", add=50, move=20)).to_frame()["capacity_change"]
    assert (short.sum(), short.min()) == (50, 0)
    assert best_plan(Question(market.replace(students=300), "placed", add=40)).to_frame()["capacity"].equals(SEATS)


def test_one_more_step_is_worth_what_a_solve_says():
    plan = best_plan(Question(MARKET, add=40, step=STEP, max_add=20, close=1, cost=COSTS))
    seats, limits = plan.to_frame()["capacity"], plan.limits
    assert plan.cost == (seats - SEATS).clip(lower=0) @ COSTS
    gains = {c: value(MARKET, seats + STEP * (seats.index == c)) for c in SEATS.index[seats == SEATS]}
    school = max(gains, key=gains.get)
    assert limits.loc["add", ["to_school", "extra_cost"]].tolist() == [school, STEP * COSTS[school]]
    assert limits.loc["add", "gain"] == pytest.approx(gains[school] - plan.after.welfare)
    assert limits.loc["close", "gain"] == pytest.approx(
        value(MARKET, seats.mask(seats == 0, SEATS)) - plan.after.welfare
    )
    assert limits.loc["max_add", "used"] == 2
    assert pickle.loads(pickle.dumps(plan)).gain == plan.gain and "The best plan" in repr(plan)


def test_the_frontier_holds_the_best_plan_at_each_level():
    table = frontier(best_plan(Question(MARKET, add=40, step=STEP)), 5)
    assert table.index.tolist() == [0, 20, 40, 60, 80] and table.index[table["is_plan"]].tolist() == [40]
    best = [max(value(MARKET, seats) for seats in every_plan(add=level)) for level in table.index]
    np.testing.assert_allclose(table["welfare_gain"], np.array(best) - best[0], atol=1e-9)
    ax = ao.plots.frontier(table)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), table["welfare_gain"].reset_index())
    assert frontier(best_plan(Question(MARKET, close=3))).index.tolist() == [0, 1, 2, 3, 4]


def test_the_model_takes_the_analysts_own_constraints():
    m = build_model(Question(MARKET, add=60, step=STEP))
    m.own = pyo.Constraint(expr=m.more["B"] >= 2)
    policy = ao.solve(m)
    best = max(value(MARKET, seats) for seats in every_plan(add=60) if seats["B"] >= 100)
    assert policy.welfare == pytest.approx(best) and policy.objective == pytest.approx(best - value(MARKET, SEATS))


def test_a_market_of_shares_and_a_school_with_no_limit():
    town = ao.datasets.pallet_town().replace(capacity={"A": np.inf})
    plan = best_plan(Question(town, "cutoffs", targets="D", add=0.05))
    assert plan.objective == pytest.approx(0.5) and plan.to_frame()["capacity_change"].tolist()[:3] == [0, 0, 0]
    with pytest.warns(ao.AdmissionsWarning, match="so 40 seats can be used"):
        best_plan(Question(MARKET, add=50, step=STEP))


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({}, "no lever"),
        ({"add": 0}, "may change nothing"),
        ({"add": -1}, "at least 0"),
        ({"add": 6, "step": 26}, "For 6 steps, give 156"),
        ({"add": 6, "goal": "joy"}, "Unknown goal"),
        ({"add": 6, "goal": "cutoffs"}, "needs the schools"),
        ({"add": 6, "targets": ["A"]}, "means nothing to welfare"),
        ({"add": 6, "goal": "cutoffs", "targets": ["Z"]}, "'Z'"),
        ({"add": 6, "max_remove": 3}, "without --move"),
        ({"add": 60, "step": 20, "max_add": 10}, "less than that everywhere"),
        ({"move": 200, "step": 200}, "No school can give up"),
        ({"budget": 6}, "needs the cost"),
        ({"budget": 6, "cost": 7}, "the cheapest costs 7, and the budget is 6"),
        ({"budget": 6, "cost": {"A": 1}}, "no value for"),
        ({"close": 1.5}, "whole number"),
        ({"close": 2, "may_close": ["A"]}, "only 1 may close"),
        ({"close": 5}, "every school"),
        ({"add": 6, "cohorts": []}, "empty"),
    ],
)
def test_a_bad_question_is_refused_by_name(asked, message):
    with pytest.raises(ao.InputError, match=message):
        best_plan(Question(MARKET, **asked))
