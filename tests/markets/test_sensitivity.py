"""Sensitivity against differences of plain solves."""

import numpy as np
import pytest

import admissions_opt as ao
from admissions_opt.markets.conditions import Conditions
from admissions_opt.markets.sensitivity import Sensitivity
from admissions_opt.numeric.automatic import solve_numerically
from admissions_opt.settings import Settings

STUDENTS = 1000.0


def lists(gamma, scores):
    rng = np.random.default_rng(1)
    rows = [rng.permutation(len(gamma))[: rng.integers(1, 5)].tolist() for _ in range(12 * len(gamma))]
    return ao.PreferenceLists(rows, rng.uniform(1, 2, len(rows)), scores, schools=range(len(gamma)))


ORACLES = {
    "single": lambda gamma: ao.SingleScoreMNL(gamma),
    "single with outside": lambda gamma: ao.SingleScoreMNL(gamma, outside=0.7),
    "independent": lambda gamma: ao.IndependentScoreMNL(gamma),
    "correlated": lambda gamma: ao.CorrelatedScoreMNL(gamma, 0.2, outside=0.3),
    "mixture": lambda gamma: ao.Mixture([ao.SingleScoreMNL(gamma), ao.IndependentScoreMNL(gamma[::-1], 1.0)], [2, 1]),
    "lists": lambda gamma: lists(gamma, "independent"),
    "lists with one score": lambda gamma: lists(gamma, "single"),
    "black box": lambda gamma: ao.FunctionOracle(ao.IndependentScoreMNL(gamma).evaluate, len(gamma)),
}


def build(kind, size, ruled):
    """A market as a function of its parameters, and their values."""
    rng = np.random.default_rng(size)
    oracle = ORACLES[kind](rng.uniform(1, 3, size))
    capacity = rng.uniform(0.4, 0.8, size) * STUDENTS / size
    values = {"capacity": capacity, "students": np.array([STUDENTS])}
    if oracle.gamma is not None:
        values["gamma"] = oracle.gamma.to_numpy()
    if ruled:
        values[("level", "quota")] = np.array([0.8 * (capacity[0] + 2 * capacity[1])])
        values[("level", "soft")] = np.full(size, 0.45)
        values[("level", "hard")] = capacity * np.where(np.arange(size) < 2, 0.1, rng.uniform(0.05, 0.5, size))
        values[("bonus", "poor")] = np.append([0.001, 0.002], rng.uniform(0.02, 0.05, size - 2))
        values[("lower", "bounds")] = np.append(rng.uniform(0.01, 0.02, size - 1), 0.93)
        values[("upper", "bounds")] = np.where(np.arange(size) == 2, 0.15, 1.01)

    def market(at):
        own = oracle.with_gamma(at["gamma"]) if "gamma" in at else oracle
        if not ruled:
            return ao.Market(own, at["capacity"], at["students"][0])
        groups = [
            ao.Group("rich", own, 0.65),
            ao.Group("poor", own, 0.3, scores={0.5: 0.7}, bonus=at["bonus", "poor"]),
            ao.Group("few", own, 0.05),
        ]
        rules = [
            ao.Quota([0, 1], at["level", "quota"][0], weights=[1, 2], name="quota"),
            ao.Reserve("poor", share=dict(enumerate(at["level", "soft"])), name="soft"),
            ao.Reserve("few", seats=dict(enumerate(at["level", "hard"])), hard=True, name="hard"),
            ao.CutoffBounds(at["lower", "bounds"], at["upper", "bounds"], name="bounds"),
        ]
        return ao.Market(ao.StudentGroups(groups), at["capacity"], at["students"][0], rules)

    return market, values


def solved(market, start=None):
    return solve_numerically(Conditions(market), start, Settings())


def outputs(result, appeal=True):
    conditions = result.conditions
    found = {
        "cutoff": result.cutoffs,
        "demand": result.demand,
        "price": result.point.prices[conditions.limits] / conditions.units,
        "group_cutoff": result.group_cutoffs.T,
        "group_demand": result.group_demand.T,
    }
    if appeal:
        found["appeal"] = result.appeal
    if result.market.oracle.can("welfare"):
        found["welfare"] = result.welfare
    return {name: np.ravel(value).astype(float) for name, value in found.items()}


def check_every_product(kind, size, ruled, appeal=True):
    market, values = build(kind, size, ruled)
    result = solved(market(values))
    sensitivity, here = Sensitivity(result), outputs(result, appeal)
    rng = np.random.default_rng(0)
    weights = {name: rng.normal(size=(len(value), 2)) for name, value in here.items()}
    gradients = sensitivity.gradient(weights, values)
    step = 1e-5 if size < 10 else 1e-6
    for parameter, value in values.items():
        direction = value * rng.uniform(-1, 1, len(value))
        above, below = (
            outputs(solved(market(values | {parameter: value + h * direction}), result.point), appeal)
            for h in (step, -step)
        )
        response = sensitivity.response({parameter: direction[:, None]}, here)
        for name in here:
            expected = (above[name] - below[name]) / (2 * step)
            tolerance = 3e-5 * np.abs(here[name]).max(initial=1.0)
            assert response[name][:, 0] == pytest.approx(expected, abs=tolerance), (parameter, name)
        forward = sum(response[name][:, 0] @ weights[name] for name in here)
        assert direction @ gradients[parameter] == pytest.approx(forward, rel=1e-8, abs=1e-8), parameter
    return result


@pytest.mark.parametrize("kind", ORACLES)
def test_plain_markets(kind):
    check_every_product(kind, 5, ruled=False)


@pytest.mark.parametrize("kind", ORACLES)
def test_markets_with_every_rule(kind):
    rules = check_every_product(kind, 5, ruled=True, appeal=kind not in ("black box", "correlated")).rules
    assert {"soft reserve", "hard reserve", "minimum cutoff", "maximum cutoff"} <= set(rules[rules.binding].kind)


@pytest.mark.parametrize(
    ("kind", "ruled"),
    [("single", True), ("independent", True), ("lists", True), ("mixture", False), ("correlated", False)],
)
def test_markets_too_large_for_dense_matrices(kind, ruled):
    check_every_product(kind, 160, ruled, appeal=kind != "correlated")


def one_sided(market, changed, name):
    return (outputs(solved(changed))[name] - outputs(solved(market))[name]) / 1e-7


@pytest.mark.parametrize("oracle", [ao.SingleScoreMNL, ao.IndependentScoreMNL])
def test_a_closed_school_has_the_derivative_for_an_increase(oracle):
    market = ao.Market(oracle([2, 1, 3, 6]), [0.3, 0.0, 0.2, 0.2])
    names = ["cutoff", "demand", "welfare"]
    response = Sensitivity(solved(market)).response({"capacity": np.eye(4)[:, [1]]}, names)
    for name in names:
        expected = one_sided(market, market.replace(capacity={1: 1e-7}), name)
        assert response[name][:, 0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("level", [0.0, 0.4], ids=["of nothing", "equal to its schools' seats"])
def test_a_quota_on_an_edge_has_the_derivative_for_an_increase(level):
    quota = ao.Quota([0, 1], level, name="quota")
    market = ao.Market(ao.SingleScoreMNL([2, 1, 3, 6]), [0.3, 0.1, 0.2, 0.2], rules=[quota])
    larger = market.replace(rules=[quota.at_level(level + 1e-7)])
    response = Sensitivity(solved(market)).response({("level", "quota"): np.ones((1, 1))}, ["demand"])
    assert response["demand"][:, 0] == pytest.approx(one_sided(market, larger, "demand"), abs=1e-3)


def test_gradients_at_ties_and_closures_are_tangents_of_concave_welfare():
    rng = np.random.default_rng(0)
    gamma = np.array([1.0, 1, 2, 2, 4, 4])
    for _ in range(30):
        capacity = gamma * rng.choice([0, 0.03, 1 / 14, 0.1], 6)
        market = ao.Market(ao.SingleScoreMNL(gamma), capacity)
        result = solved(market)
        slope = Sensitivity(result).gradient({"welfare": np.ones((1, 1))}, ["capacity"])["capacity"][:, 0]
        for _ in range(5):
            other = np.maximum(capacity + rng.normal(0, 0.01, 6), 0)
            assert solved(market.replace(capacity=other)).welfare <= result.welfare + slope @ (other - capacity) + 1e-12


def test_cutoffs_that_are_not_determined_give_finite_derivatives():
    # Whoever one school turns away takes the seat that the other has just freed.
    swap = np.array([[-0.5, 0.5], [0.5, -0.5]])
    oracle = ao.FunctionOracle(lambda p: 0.4 + swap @ p, 2, lambda p: swap)
    result = solved(ao.Market(oracle, [0.4, 0.4]), np.array([0.3, 0.3]))
    response = Sensitivity(result).response({"capacity": np.array([[1.0], [-1.0]])}, ["cutoff", "demand"])
    assert response["demand"][:, 0] == pytest.approx([1, -1])
    assert np.abs(response["cutoff"]).max() == pytest.approx(2)


def test_unknown_names_and_wrong_shapes_are_refused():
    sensitivity = Sensitivity(solved(ao.Market(ao.SingleScoreMNL([1, 2]), [0.2, 0.2])))
    with pytest.raises(ao.InputError, match="no parameter"):
        sensitivity.gradient({"cutoff": np.ones((2, 1))}, [("level", "absent")])
    with pytest.raises(ao.InputError, match="Unknown output"):
        sensitivity.response({"capacity": np.ones((2, 1))}, ["joy"])
    with pytest.raises(ao.InputError, match="shape"):
        sensitivity.response({"capacity": np.ones(2)}, ["cutoff"])
