import numpy as np
import pytest

import admissions_opt as ao
from admissions_opt.discrete import estimate_cutoffs, sample_market

PALLET_TOWN = np.array([0.2, 0.3, 0.4, 0.6])


def test_sampled_cutoffs_approach_pallet_towns_at_the_square_root_rate():
    market, sizes, errors = ao.datasets.pallet_town(), [200, 2_000, 20_000], []
    for size in sizes:
        drawn = (sample_market(market, size, seed=seed) for seed in range(40))
        cutoffs = np.array([ao.match(one.applications, one.capacity).cutoffs for one in drawn])
        errors.append(np.sqrt(np.mean((cutoffs - PALLET_TOWN) ** 2)))
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.06)


def test_intervals_cover_the_truth_about_as_often_as_they_claim():
    market = ao.datasets.pallet_town()
    frames = [estimate_cutoffs(market, 2_000, samples=4, level=0.8, seed=seed) for seed in range(60)]
    covered = [(frame["lower"] <= PALLET_TOWN) & (frame["upper"] >= PALLET_TOWN) for frame in frames]
    assert 0.7 < np.mean(covered) < 0.9


def test_independent_scores_against_the_known_equilibrium():
    market = ao.Market(ao.PreferenceLists([[0, 1], [1, 0]]), [0.25, 0.5])
    estimate = estimate_cutoffs(market, level=0.999)
    exact = (np.sqrt(17) + np.array([1, -1])) / 8
    assert (estimate["lower"] < exact).all() and (exact < estimate["upper"]).all()
    assert (estimate["upper"] - estimate["lower"]).max() < 0.02


@pytest.mark.parametrize("model", [ao.SingleScoreMNL, ao.IndependentScoreMNL])
@pytest.mark.parametrize("hard", [False, True])
def test_rules_mean_the_same_as_in_the_continuum(model, hard):
    oracle = model([2.0, 1.0, 3.0, 6.0])
    groups = [ao.Group("town", oracle, 0.8), ao.Group("rural", oracle, 0.2, scores={0.5: 0.8}, bonus=0.02)]
    rules = [ao.Quota([2, 3], 0.22), ao.Quota([1, 2, 3], 0.31), ao.Reserve("rural", share={0: 0.7, 3: 0.3}, hard=hard)]
    market = ao.Market(ao.StudentGroups(groups), [0.3, 0.1, 0.2, 0.2], rules=rules)
    exact = ao.solve(market)
    assert exact.rules["binding"].all()
    drawn = sample_market(market, 100_000)
    match = ao.match(drawn.applications, drawn.capacity, rules=drawn.rules)
    np.testing.assert_allclose(match.group_cutoffs, exact.group_cutoffs, atol=0.01)
    np.testing.assert_allclose(match.group_demand / 100_000, exact.group_demand, atol=0.004)


def test_fractions_of_seats_are_rounded_without_bias():
    market = ao.Market(ao.SingleScoreMNL([1, 1, 1]), [125, 0, np.inf], students=1000)
    seats = np.array([sample_market(market, 10, seed=seed).capacity for seed in range(300)])
    assert set(seats[:, 0]) == {1, 2} and seats[:, 0].mean() == pytest.approx(1.25, abs=0.07)
    assert estimate_cutoffs(market, 200)["cutoff"][1:].tolist() == [1, 0]


def test_too_few_seats_draw_a_warning():
    with pytest.warns(ao.AdmissionsWarning, match="'B' would have under 10 seats.*to 100 or more"):
        estimate_cutoffs(ao.datasets.pallet_town(), 50, samples=2)


def test_refusals():
    market = ao.datasets.pallet_town()
    with pytest.raises(ao.InputError, match="no way to sample"):
        sample_market(ao.Market(ao.FunctionOracle(lambda p: 1 - p, 1), [0.5]), 10)
    with pytest.raises(ao.InputError, match="drawn from a Market"):
        sample_market(market.oracle, 10)
    with pytest.raises(ao.InputError, match="bound on cutoffs"):
        sample_market(market.replace(rules=[ao.CutoffBounds(lower=0.5)]), 10)
    with pytest.raises(ao.SolveError, match="Lower size"):
        sample_market(market, 10**12)
    for bad in ({"size": 2.5}, {"size": 0}, {"samples": 1}, {"level": 95}, {"level": 1}):
        with pytest.raises(ao.InputError, match=next(iter(bad))):
            estimate_cutoffs(market, **bad)


def test_rounding_keeps_the_total_of_seats():
    market = ao.datasets.synthetic_market(300)
    totals = [sample_market(market, 400, seed=seed).capacity.sum() for seed in range(6)]
    assert totals == pytest.approx([400 * market.shares.sum()] * 6, abs=1)
