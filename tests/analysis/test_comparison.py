from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import admissions_opt as ao


def test_more_seats_at_the_top_of_pallet_town(town):
    after = ao.solve(town.market.replace(capacity={"D": 0.25}))
    change = ao.compare(town, SimpleNamespace(equilibrium=after), bands=[0.15, 0.2, 0.5, 0.6])
    assert change.by_school.cutoff_change.tolist() == pytest.approx([-0.05, -0.05, -0.05, -0.1])
    assert change.by_school.demand_change.tolist() == pytest.approx([0, 0, 0, 0.05])
    assert change.by_band.placed_change.tolist() == pytest.approx([0, 1, 0, 0, 0])
    # The weight on offer is 1 with no school, then 2, 3, 6 and 12.
    gains = [0, np.log(2), (np.log(3 / 2) + np.log(2)) / 6, np.log(2), 0]
    assert change.by_band.welfare_change.tolist() == pytest.approx(gains)
    assert change.overall.loc["welfare"].tolist() == pytest.approx(
        [town.welfare, after.welfare, after.welfare - town.welfare]
    )
    assert change.by_group.empty and change.band_score == "single"
    assert "Cutoffs rise at 0 of 4 schools and fall at 4" in repr(change)


def simulated(result, edges, size=150_000):
    """Sampled students who enrol, by group and by their score before any bonus at the school they attend."""
    oracle = result.market.oracle
    sample = oracle.sample(size, np.random.default_rng(1))
    names = [group.name for group in oracle.groups]
    group = pd.Index(names).get_indexer(sample.groups) if names else np.zeros(size, dtype=int)
    cutoffs = result.group_cutoffs.T.to_numpy() if names else result.cutoffs.to_numpy()[None]
    admitted = (sample.choices >= 0) & (sample.scores >= cutoffs[group[:, None], sample.choices])
    rows, places = np.arange(size), admitted.argmax(axis=1)
    bonus = np.array([each.bonus for each in oracle.groups]) if names else 0 * cutoffs
    scores = sample.scores[rows, places] - bonus[group, sample.choices[rows, places]]
    placed = admitted.any(axis=1)
    return np.array([np.histogram(scores[placed & (group == k)], edges)[0] for k in range(len(cutoffs))]) * 1000 / size


@pytest.mark.parametrize(
    "kind", ["outside", "independent", "correlated", "mixture", "lists", "bonus", "soft reserve", "reserve and quota"]
)
def test_enrolment_by_band_matches_sampled_students(markets, kind):
    after = ao.solve(markets[kind])
    change = ao.compare(ao.solve(markets[kind].replace(students=900)), after, bands=5)
    expected = simulated(after, np.linspace(0, 1, 6))
    np.testing.assert_allclose(change.by_band.enrolled_after, expected.sum(axis=0), atol=4)
    assert change.by_band.enrolled_after.sum() == pytest.approx(after.demand.sum())
    single = kind in ("outside", "lists", "bonus", "soft reserve")
    assert (change.band_score == "single") == ("placed_change" in change.by_band) == single
    if after.market.oracle.groups:
        np.testing.assert_allclose(change.by_group_and_band.enrolled_after, expected.ravel(), atol=4)
        np.testing.assert_allclose(change.by_group.enrolled_after, after.group_demand.sum())


def test_welfare_by_group_and_band_matches_a_sum_over_scores(markets):
    before, after = ao.solve(markets["soft reserve"].replace(rules=[])), ao.solve(markets["soft reserve"])
    change = ao.compare(before, after, bands=4)
    scores = (np.arange(200_000) + 0.5) / 200_000
    for group in after.market.oracle.groups:
        offered = (scores[:, None] >= after.group_cutoffs[group.name].to_numpy()) @ group.gamma.to_numpy()
        expected = np.log(np.maximum(offered, group.gamma.min())).reshape(4, -1).mean(axis=1)
        np.testing.assert_allclose(change.by_group_and_band.welfare_after[group.name], expected, atol=1e-4)
    assert change.by_group.welfare_change["rural"] > 0 > change.by_group.welfare_change["urban"]
    assert change.overall.loc["welfare", "change"] == pytest.approx(after.welfare - before.welfare)
    assert change.by_school.demand_rural_after["D"] == pytest.approx(51)


def test_a_market_does_not_differ_from_itself(result):
    change = ao.compare(result, result)
    for table in (change.by_school, change.by_band, change.by_group, change.overall):
        assert (table.filter(like="change") == 0).all(axis=None)


def test_schools_line_up_by_label_and_may_leave(town):
    gamma = town.market.oracle.gamma[["D", "B", "A"]]
    after = ao.solve(ao.Market(ao.SingleScoreMNL(gamma), town.market.capacity[gamma.index]))
    table = ao.compare(town, after).by_school
    assert table.index.tolist() == list("ABCD")
    assert table.demand_change.tolist() == pytest.approx([0, 0, -0.2, 0])
    assert table.cutoff_after.isna().tolist() == [False, False, True, False]


def test_welfare_on_another_scale_is_left_out(town):
    rescaled = ao.solve(town.market.replace(oracle=ao.SingleScoreMNL(town.market.oracle.gamma / 12)))
    with pytest.warns(ao.AdmissionsWarning, match="different scales"):
        assert "welfare" not in ao.compare(town, rescaled).overall.index
    better = ao.solve(town.market.replace(gamma={"B": 1.2}))
    assert ao.compare(town, better).overall.loc["welfare", "change"] == pytest.approx(better.welfare - town.welfare)


def test_bad_input_is_named(town, markets):
    with pytest.raises(ao.InputError, match="after must be a solved market"):
        ao.compare(town, town.market)
    with pytest.raises(ao.InputError, match="head counts"):
        ao.compare(town, ao.solve(markets["single"]))
    with pytest.raises(ao.InputError, match="no school in common"):
        ao.compare(town, ao.solve(ao.Market(ao.SingleScoreMNL([1, 2]), 0.3)))
    for bands in (0, 2.5, [50, 90], [0.9, 0.5], "ten", [np.nan]):
        with pytest.raises(ao.InputError, match="bands must"):
            ao.compare(town, town, bands=bands)
