import numpy as np
import pandas as pd
import pytest

import admissions_opt as ao
from admissions_opt.analysis import cutoff_for, demand_curve, ranking

CALTECH = "California Institute of Technology"


def test_caltech_at_350(us, colleges):
    caltech = colleges.index[colleges.name == CALTECH][0]
    assert cutoff_for(us, caltech, 350) == pytest.approx(0.943794, abs=5e-7)
    curve = demand_curve(us, caltech)
    assert np.interp(-350, -curve.demand, curve.cutoff) == pytest.approx(0.943794, abs=5e-7)


def test_the_ranking_of_the_us_colleges(us, colleges):
    table = ranking(us)
    assert colleges.name[table.index[0]] == "Harvard University"
    assert table["rank"].is_monotonic_increasing and table["rank"][colleges.name == CALTECH].item() == 34
    np.testing.assert_allclose(table.true_yield.sort_index(), colleges.trueyield, rtol=1e-9)


def test_true_yield_flatters_the_lenient_school():
    market = ao.Market(ao.SingleScoreMNL({"Lunar": 1, "Antarctic": 100}), np.inf)
    table = ranking(market, cutoffs={"Antarctic": 0.99, "Lunar": 0})
    assert table.index.tolist() == ["Antarctic", "Lunar"]
    assert table.true_yield.tolist() == pytest.approx([100 / 101] * 2)
    assert table.mean_score["Antarctic"] == pytest.approx(0.995)


def test_ties_share_a_rank_and_an_empty_class_has_no_mean():
    table = ranking(ao.solve(ao.Market(ao.SingleScoreMNL([0.3, 0.1 + 0.2, 0.2]), [0.2, 0.2, 0])))
    assert table["rank"].tolist() == [1, 1, 3] and table.mean_score.isna().tolist() == [False, False, True]


def test_true_yield_counts_each_group_at_its_own_cutoff(markets):
    result = ao.solve(markets["soft reserve"])
    cutoffs = result.group_cutoffs.loc["D"]
    qualified = 700 * (1 - cutoffs["urban"]) + 300 * (1 - np.interp(cutoffs["rural"], [0, 0.5, 1], [0, 0.7, 1]))
    assert ranking(result).true_yield["D"] == pytest.approx(170 / qualified)


def test_appeal_under_a_bent_score_distribution_is_exact():
    # Half of the students score evenly from 0 to 0.2, and half from 0.6 to 1. Those from 0.1 up get in.
    group = ao.Group("all", ao.SingleScoreMNL([1, 3]), 1, scores={0.2: 0.5, 0.6: 0.5}, bonus=0.05)
    table = ranking(ao.Market(ao.StudentGroups([group]), np.inf), cutoffs=[0.15, 0.85]).sort_index()
    expected = [0.25 * 0.15 + 0.25 * 0.7 + 0.25 * 0.9 / 4, 0.25 * 0.9 * 3 / 4]
    assert table.appeal.tolist() == pytest.approx(expected, abs=1e-14)


def test_a_fit_is_analysed_at_its_own_cutoffs(town):
    fit = ao.fit(town.cutoffs, town.demand * 1000, students=1000)
    assert ranking(fit).gamma.tolist() == pytest.approx([6 / 12, 3 / 12, 2 / 12, 1 / 12])
    assert cutoff_for(fit, "C", 250) == pytest.approx(0.3)


def test_the_curve_of_pallet_town_has_its_kinks_at_the_other_cutoffs(town):
    curve = demand_curve(town, "C")
    np.testing.assert_allclose(curve.cutoff, [0, 0.2, 0.3, 0.4, 0.6, 1], atol=1e-15)
    np.testing.assert_allclose(curve.demand, [0.51, 0.31, 0.25, 0.2, 0.1, 0], atol=1e-15)


@pytest.mark.parametrize("school", ["A", "C"])
def test_lines_between_the_points_follow_the_oracle(result, school):
    oracle, cutoffs = result.market.oracle, result.cutoffs
    curve = demand_curve(result.market, school, cutoffs=cutoffs)
    for own in np.random.default_rng(0).uniform(0, oracle.top, 15):
        expected = 1000 * oracle.demand(cutoffs.mask(cutoffs.index == school, own))[school]
        tolerance = 1e-12 if oracle.piecewise_linear else 3e-4
        assert np.interp(own, curve.cutoff, curve.demand) == pytest.approx(expected, rel=tolerance, abs=1e-9)


def test_the_cutoff_for_the_present_class_is_the_present_cutoff(result):
    assert cutoff_for(result, "D", result.demand["D"]) == pytest.approx(result.cutoffs["D"], abs=1e-9)


def test_a_reserve_keeps_its_seats_at_any_cutoff(markets):
    result = ao.solve(markets["soft reserve"])
    assert demand_curve(result, "D").demand.iloc[-1] == pytest.approx(51)
    with pytest.raises(ao.InputError, match="51 with the highest"):
        cutoff_for(result, "D", 40)


def test_bad_input_is_named(town):
    with pytest.raises(ao.InputError, match=r"0\.51 with a cutoff of 0"):
        cutoff_for(town, "C", 350)
    with pytest.raises(ao.InputError, match="not in the market: 'Z'"):
        demand_curve(town, "Z")
    with pytest.raises(ao.InputError, match="one school"):
        demand_curve(town, ["A", "B"])


def test_an_oracle_s_own_attributes_are_not_taken_for_those_of_a_group():
    class Spline(ao.Oracle):
        schools = pd.Index(["A"])
        knots = np.array([0.0, 0.5, 1.0])
        below = np.array([0.0, 0.9, 1.0])
        bonus = 0.1

        def evaluate(self, cutoffs):
            return 1 - cutoffs

    result = ao.solve(ao.Market(Spline(), 0.4))
    assert ao.analysis.ranking(result).loc["A", "true_yield"] == pytest.approx(1)
    assert ao.analysis.jacobian(result, "appeal", "cutoff").loc["A", "A"] == pytest.approx(-0.6)
    curve = ao.analysis.demand_curve(result, "A")
    assert curve["demand"].tolist() == pytest.approx(1 - curve["cutoff"])
