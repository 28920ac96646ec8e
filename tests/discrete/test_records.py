import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import admissions_opt as ao
from admissions_opt.discrete import estimate_cutoffs, from_lists, probabilities, score_cutoffs, to_market

lotteries = pytest.mark.parametrize("tie_break", ["single", "multiple"])


def copies(table, count):
    """The same market with `count` students in place of each."""
    repeated = table.iloc[np.tile(np.arange(len(table)), count)]
    return repeated.assign(student=repeated["student"] * count + np.repeat(np.arange(count), len(table)))


@lotteries
def test_without_scores_it_is_the_lottery_oracle(random_market, tie_break):
    table, capacity = random_market(0)
    lists = table.sort_values("rank").groupby("student")["school"].agg(list)
    expected = ao.PreferenceLists(lists, scores={"multiple": "independent"}.get(tie_break, "single"))
    oracle = to_market(table.drop(columns="score"), capacity, tie_break=tie_break).oracle
    for cutoffs in (np.random.default_rng(0).random(6), np.array([0, 0.3, 1, 0.5, 0.2, 0.9])):
        for method in ("evaluate", "differentiate", "appeal"):
            np.testing.assert_allclose(getattr(oracle, method)(cutoffs), getattr(expected, method)(cutoffs), atol=1e-14)


@lotteries
@pytest.mark.parametrize("levels", [3, None])
def test_it_is_a_sound_oracle(random_market, tie_break, levels):
    oracle = to_market(*random_market(1, levels=levels), tie_break=tie_break).oracle
    assert ao.check_oracle(oracle) == []
    cutoffs = np.random.default_rng(1).uniform(0.1, 0.7, 6)
    np.testing.assert_allclose(oracle.appeal(cutoffs), ao.Oracle.appeal(oracle, cutoffs), atol=3e-4)
    np.testing.assert_allclose(sum(g.size * g.evaluate(cutoffs) for g in oracle.groups) / 40, oracle.evaluate(cutoffs))


def test_a_priority_class_by_hand():
    # Ann takes one seat by priority. The other four share two, and the losers of them all fit into y.
    lists = {name: ["x", "y"] for name in ("ann", "bo", "cy", "dee", "eli")}
    result = ao.solve(to_market(from_lists(lists, scores=dict.fromkeys(lists, 0) | {"ann": 1}), {"x": 3, "y": 9}))
    assert probabilities(result)["probability"].tolist() == pytest.approx([1, 0] + [0.5] * 8)
    assert result.cutoffs.tolist() == pytest.approx([0.4, 0])
    assert score_cutoffs(result).loc["x"].tolist() == pytest.approx([0, 0.5])


@pytest.mark.parametrize("seed", range(3))
def test_with_no_ties_the_lowest_equilibrium_is_the_students_match(random_market, seed):
    table, capacity = random_market(seed)
    with pytest.warns(ao.AdmissionsWarning, match="not unique"):
        result = ao.solve(to_market(table, capacity), "deferred_acceptance")
    chances = probabilities(result)["probability"]
    np.testing.assert_allclose(chances, ao.match(table, capacity).applications["admitted"], atol=1e-6)


@lotteries
@pytest.mark.parametrize("ruled", [False, True])
def test_probabilities_are_the_shares_in_a_large_match(random_market, tie_break, ruled):
    table, capacity = random_market(4, levels=3)
    capacity, count = capacity // 2 + 1, 2000

    def rules(scale):
        return [ao.Quota([0, 1, 2], 6.5 * scale), ao.Reserve("a", share=0.5)] if ruled else []

    result = ao.solve(to_market(table, capacity, tie_break=tie_break, rules=rules(1)))
    assert not ruled or result.rules.groupby("kind")["binding"].any().all()
    drawn = ao.match(copies(table, count), capacity * count, tie_break=tie_break, rules=rules(count)).applications
    shares = drawn.groupby([drawn["student"] // count, "school"])["admitted"].mean()
    chances = probabilities(result).set_index(["student", "school"])["probability"]
    assert chances.between(0.1, 0.9).sum() > 5
    assert (chances - shares).abs().max() < 0.05


@lotteries
def test_students_can_be_drawn_from_records(random_market, tie_break):
    table, capacity = random_market(4, levels=3)
    market = to_market(table, capacity / 2 + 0.3, tie_break=tie_break, rules=[ao.Reserve("a", share=0.5)])
    np.testing.assert_allclose(estimate_cutoffs(market, samples=8)["cutoff"], ao.solve(market).cutoffs, atol=0.02)


@pytest.mark.parametrize(("method", "tie_break"), [("ncp", "single"), ("ncp", "multiple"), ("mip", "single")])
def test_the_algebraic_form_gives_the_same_equilibrium(random_market, method, tie_break):
    table, capacity = random_market(4, students=20, schools=3, levels=2)
    market = to_market(table, capacity / 3 + 0.3, tie_break=tie_break)
    by_model = ao.solve(market, method, initial=np.full(3, 0.1))
    np.testing.assert_allclose(by_model.cutoffs, ao.solve(market, "tatonnement").cutoffs, atol=1e-7)


@lotteries
def test_a_policy_model_finds_the_seats_that_meet_a_target(random_market, tie_break):
    table, capacity = random_market(4, students=20, schools=3, levels=2)
    market = to_market(table.drop(columns="group"), capacity / 3 + 0.3, tie_break=tie_break)
    target = ao.solve(market.replace(capacity={0: market.capacity[0] + 1.5}))
    model = pyo.ConcreteModel()
    model.extra = pyo.Var(bounds=(0, 4), initialize=0)
    model.eq = ao.EquilibriumBlock()
    model.eq.build(market, capacity={0: market.capacity[0] + model.extra})
    model.reach = pyo.Constraint(expr=model.eq.appeal[0] >= target.appeal[0])
    model.goal = pyo.Objective(expr=model.extra)
    result = ao.solve(model)
    assert model.extra.value == pytest.approx(1.5, abs=1e-5)
    assert probabilities(result)["probability"].sum() == pytest.approx(target.demand.sum(), abs=1e-5)


@lotteries
def test_san_francisco_lotteries_average_to_the_continuum(san_francisco, tie_break):
    applications, capacity = san_francisco
    result = ao.solve(to_market(applications, capacity, tie_break=tie_break))
    simulated = pd.DataFrame(ao.match(applications, capacity, "students", tie_break, s).cutoffs for s in range(100))
    gaps = (simulated.mean() - result.cutoffs).abs()
    # The lowest of n numbers lies about 1 / (n + 1) above the cutoff that admitted them, and about twice that
    # for a school on the verge of filling. School 724, with four seats and four takers, shows it plainly.
    assert (gaps < 2 / (capacity[gaps.index] + 1) + 3 * simulated.sem()).all()
    assert gaps[724] == pytest.approx(1 / 5, abs=0.05)
    assert gaps.drop(724).mean() < 0.005
    assert probabilities(result).groupby("student")["probability"].sum().max() <= 1 + 1e-12


def test_refusals(table, seats):
    with pytest.raises(ao.InputError, match="market of records"):
        probabilities(ao.solve(ao.datasets.pallet_town()))
    with pytest.raises(ao.InputError, match="lottery numbers already"):
        score_cutoffs(ao.solve(to_market(table.drop(columns="score"), seats)))
    with pytest.raises(ao.InputError, match="no group 'rural'"):
        score_cutoffs(ao.solve(to_market(table, seats)), group="rural")


@pytest.mark.parametrize("levels", [None, 300])
@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("initial", [None, 0.5])
def test_newton_climbs_a_staircase(random_market, levels, common, initial):
    table, capacity = random_market(2, students=600, schools=15, levels=levels, common=common)
    rules = [ao.Quota(range(5), 0.6 * capacity[:5].sum()), ao.Reserve("a", share=0.4, hard=common)]
    for market in to_market(table, capacity * 0.73), to_market(table, capacity, rules=rules):
        result = ao.solve(market, initial=initial)
        assert result.method == "newton" and result.iterations <= 30


def test_with_no_ties_auto_gives_the_students_match(random_market):
    table, capacity = random_market(3, students=300, schools=10)
    rules = [ao.Quota(range(4), 40), ao.Reserve("a", seats=1, schools=capacity.index[capacity > 0])]
    chances = probabilities(ao.solve(to_market(table, capacity, rules=rules)))["probability"]
    np.testing.assert_allclose(chances, ao.match(table, capacity, rules=rules).applications["admitted"], atol=1e-9)
