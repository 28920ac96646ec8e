import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import admissions_opt as ao
from tests import references
from tests.zoo import GAMMA, ORACLES, SAMPLING, SCHOOLS

CUTOFFS = np.array([0.15, 0.62, 0.33, 0.71])


@pytest.mark.parametrize("outside", [0.0, 0.7])
@pytest.mark.parametrize("spread", [1, 12])
@pytest.mark.parametrize(
    ("kind", "reference"),
    [(ao.SingleScoreMNL, references.single_score_demand), (ao.IndependentScoreMNL, references.independent_demand)],
)
def test_mnl_demand_matches_enumeration(kind, reference, spread, outside):
    rng = np.random.default_rng(spread)
    for _ in range(10):
        gamma, cutoffs = 10 ** rng.uniform(-spread, 0, 8), rng.choice([0, 0.5, 1, *rng.random(4)], 8)
        np.testing.assert_allclose(kind(gamma, outside).demand(cutoffs), reference(gamma, cutoffs, outside), rtol=1e-10)


@pytest.mark.parametrize("rho", [0.01, 0.5, 0.95, 0.9999, 1 - 1e-9])
def test_correlated_demand_matches_adaptive_quadrature(rho):
    thresholds = stats.norm.ppf(CUTOFFS)

    def given(factor):
        rejected = stats.norm.cdf((thresholds - rho**0.5 * factor) / (1 - rho) ** 0.5)
        return stats.norm.pdf(factor) * references.independent_demand(GAMMA, rejected)

    edges = (thresholds[:, None] + np.array([-9, 0, 9]) * (1 - rho) ** 0.5).ravel() / rho**0.5
    expected, _ = integrate.quad_vec(given, -9, 9, points=edges[abs(edges) < 9], epsabs=1e-13, epsrel=1e-13)
    np.testing.assert_allclose(ao.CorrelatedScoreMNL(GAMMA, rho).demand(CUTOFFS), expected, rtol=1e-10)


def test_correlated_demand_of_many_schools_adds_up_to_those_admitted_somewhere():
    rng = np.random.default_rng(0)
    cutoffs, rho = rng.uniform(0.9, 0.99, 300), 0.7

    def rejected_everywhere(factor):
        gaps = (stats.norm.ppf(cutoffs) - rho**0.5 * factor) / (1 - rho) ** 0.5
        return stats.norm.pdf(factor) * stats.norm.cdf(gaps).prod()

    unplaced, _ = integrate.quad(rejected_everywhere, -9, 9, epsabs=1e-13, epsrel=1e-13)
    demand = ao.CorrelatedScoreMNL(10 ** rng.uniform(-5, 0, 300), rho).demand(cutoffs)
    assert demand.sum() == pytest.approx(1 - unplaced, abs=1e-10)


@pytest.mark.parametrize("name", SAMPLING)
def test_demand_and_appeal_match_sampled_students(name):
    oracle, size = SAMPLING[name], 400_000
    sample = oracle.sample(size, np.random.default_rng(1))
    admitted = (sample.choices >= 0) & (sample.scores >= CUTOFFS[sample.choices])
    placed = np.flatnonzero(admitted.any(axis=1))
    first = admitted[placed].argmax(axis=1)
    schools, scores = sample.choices[placed, first], sample.scores[placed, first]
    if sample.groups is not None:
        scores = scores - 0.05 * (sample.groups[placed] == "minority")
    np.testing.assert_allclose(np.bincount(schools) / size, oracle.demand(CUTOFFS), atol=0.003)
    np.testing.assert_allclose(np.bincount(schools, scores) / size, oracle.appeal(CUTOFFS), atol=0.003)


@pytest.mark.parametrize(
    "oracle", [ao.SingleScoreMNL, ao.IndependentScoreMNL, lambda g, o: ao.CorrelatedScoreMNL(g, 0.5, o)]
)
@pytest.mark.parametrize("outside", [0.0, 1.5])
def test_welfare_is_the_mean_log_sum(oracle, outside):
    sample = oracle(GAMMA, 0.0).sample(400_000, np.random.default_rng(2))
    offered = (GAMMA.to_numpy()[sample.choices] * (sample.scores >= CUTOFFS[sample.choices])).sum(axis=1) + outside
    expected = np.log(np.where(offered > 0, offered, GAMMA.min())).mean()
    assert oracle(GAMMA, outside).welfare(CUTOFFS) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("name", ORACLES)
def test_jacobian_and_demand_curves_match_moving_one_cutoff(name):
    oracle, steps = ORACLES[name], np.eye(4)
    columns = [(oracle.demand(CUTOFFS + 1e-6 * e) - oracle.demand(CUTOFFS - 1e-6 * e)) / 2e-6 for e in steps]
    np.testing.assert_allclose(oracle.jacobian(CUTOFFS), np.column_stack(columns), atol=1e-8)
    own = np.array([0.9, 0.0, 0.65, 0.2])
    expected = [oracle.demand(np.where(e, own, CUTOFFS)) @ e for e in steps]
    np.testing.assert_allclose(oracle.demand_curves(CUTOFFS)(own), expected, atol=1e-11)


@pytest.mark.parametrize("name", SAMPLING)
def test_built_in_oracles_pass_their_own_check_and_pickle(name):
    assert ao.check_oracle(SAMPLING[name], points=3) == []
    copy = pickle.loads(pickle.dumps(SAMPLING[name]))
    np.testing.assert_array_equal(copy.demand(CUTOFFS), SAMPLING[name].demand(CUTOFFS))


def test_labelled_cutoffs_align_by_label():
    oracle = SAMPLING["single"]
    demand = oracle.demand(pd.Series(CUTOFFS, SCHOOLS).iloc[::-1])
    pd.testing.assert_series_equal(demand, pd.Series(oracle.demand(CUTOFFS), SCHOOLS, name="demand"))


@pytest.mark.parametrize(
    ("kind", "function", "jacobian"),
    [
        ("shape", lambda p: (1 - p)[:2] / 3, None),
        ("range", lambda p: (1 - p) * 500, None),
        ("range", lambda p: p * np.nan, None),
        ("total", lambda p: (1 - p) / 2, None),
        ("own cutoff", lambda p: p * (1 - p), None),
        ("gross substitutes", lambda p: (1 - p) * (1 - p[::-1]) / 3, None),
        ("Jacobian", lambda p: (1 - p) / 3, lambda p: np.eye(3) / 3),
    ],
)
def test_check_oracle_names_the_fault(kind, function, jacobian):
    faults = ao.check_oracle(ao.FunctionOracle(function, ["x", "y", "z"], jacobian))
    assert kind in [fault.split(":")[0] for fault in faults]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ao.SingleScoreMNL({"a": 1, "b": 0}), "positive, finite number for 'b'"),
        (lambda: ao.SingleScoreMNL({"a": 1, "b": np.nan}), "missing or not a number for 'b'"),
        (lambda: ao.SingleScoreMNL({"a": "x", "b": 1}), "not a number for 'a'"),
        (lambda: ao.SingleScoreMNL([]), "market is empty"),
        (lambda: ao.SingleScoreMNL(pd.Series([1, 2], ["a", "a"])), "'a' more than once"),
        (lambda: ao.SingleScoreMNL([1, 2], outside=-1), "outside is -1"),
        (lambda: ao.SingleScoreMNL(GAMMA).demand([0, 0, 1.2, 0]), r"outside \[0, 1\] for 'C'"),
        (lambda: ao.CorrelatedScoreMNL(GAMMA, 1.1), "rho is 1.1"),
        (lambda: ao.PreferenceLists([["a", "b", "a"]]), "twice"),
        (lambda: ao.PreferenceLists([["a"]], [1, 2]), "1 lists but 2 weights"),
        (lambda: ao.PreferenceLists([["a"]], scores="common"), "independent"),
        (lambda: ao.Mixture([ao.SingleScoreMNL(GAMMA), ao.SingleScoreMNL(GAMMA[:3])]), "lacks 'D'"),
        (lambda: ao.Group("g", SAMPLING["single"], 1, scores={0.2: 0.6, 0.4: 0.5}), "rising"),
    ],
)
def test_bad_input_names_the_cause(build, message):
    with pytest.raises(ao.InputError, match=message):
        build()


@pytest.mark.parametrize("name", ["single", "independent", "correlated"])
def test_the_appeal_of_a_group_is_exact_across_the_kinks_of_its_scores(name):
    group = ao.Group("g", SAMPLING[name], 1, scores={0.2: 0.4, 0.4: 0.4, 0.7: 0.9}, bonus=0.05)
    curves = group.demand_curves(CUTOFFS)
    kinks = [0.2, 0.4, 0.7, *(CUTOFFS - 0.05)]
    expected, _ = integrate.quad_vec(lambda s: curves(np.maximum(s + 0.05, CUTOFFS)), 0, 1, points=kinks, epsrel=1e-10)
    np.testing.assert_allclose(group.appeal(CUTOFFS), expected, rtol=1e-6)
