import numpy as np
import pytest

import admissions_opt as ao
from tests.references import choose_in_score_order
from tests.zoo import GAMMA, OTHER_GAMMA, SCHOOLS, groups

PALLET = ao.datasets.pallet_town()
METHODS = ["auto", "ncp", "vi", "mip", "tatonnement"]


@pytest.mark.parametrize("method", METHODS)
def test_nested_quotas_match_choosing_in_score_order(method):
    rules = [ao.Quota(["B", "C", "D"], 0.4, name="region"), ao.Quota(["C", "D"], 0.32), ao.Quota(["A"], 0.9)]
    result = ao.solve(PALLET.replace(rules=rules), method)
    expected = choose_in_score_order(GAMMA, PALLET.capacity, [([1, 2, 3], 0.4), ([2, 3], 0.32)])
    np.testing.assert_allclose(result.cutoffs, expected, atol=1e-9)
    assert result.rules["binding"].tolist() == [True, True, False]
    np.testing.assert_allclose(result.rules["price"], [expected[1], expected[2] - expected[1], 0], atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "ncp"])
def test_nested_quotas_on_the_colleges(colleges, method):
    seats, students = colleges["demand"] * 1.1, colleges["demand"].sum()
    sets = [(range(300, 677), 0.6), (range(500, 640), 0.45), (range(550, 600), 0.3), (range(40, 200), 0.6)]
    quotas = [(schools, share * seats[schools].sum()) for schools, share in sets]
    market = ao.Market(ao.SingleScoreMNL(colleges["preferability"]), seats, students, [ao.Quota(*q) for q in quotas])
    result = ao.solve(market, method)
    expected = choose_in_score_order(
        colleges["preferability"], seats / students, [(s, q / students) for s, q in quotas]
    )
    np.testing.assert_allclose(result.cutoffs, expected, rtol=0, atol=1e-8)
    assert result.rules["binding"].all()


@pytest.mark.parametrize("method", METHODS)
def test_overlapping_and_weighted_limits_add_their_prices(method):
    cost = {"A": 1.0, "C": 4.0, "D": 2.0}
    rules = [ao.Quota(["B", "D"], 0.2), ao.Quota(cost, 0.9, weights=cost)]
    result = ao.solve(PALLET.replace(capacity=np.inf, rules=rules), method)
    first, second = result.rules["price"]
    assert first > 0 and second > 0
    np.testing.assert_allclose(result.cutoffs, [second, first, 4 * second, first + 2 * second], atol=1e-9)
    demand = PALLET.oracle.demand(result.cutoffs)
    assert demand["B"] + demand["D"] == pytest.approx(0.2, abs=1e-9)
    assert sum(weight * demand[school] for school, weight in cost.items()) == pytest.approx(0.9, abs=1e-9)


@pytest.mark.parametrize("method", [*METHODS, "deferred_acceptance"])
def test_cutoff_bounds_leave_seats_empty_or_overflow(method):
    result = ao.solve(PALLET.replace(rules=[ao.CutoffBounds({"A": 0.25}, {"D": 0.5})]), method)
    # D takes half of the top half. Above 0.5, C has 0.125, and it gets half of each band below.
    assert result.cutoffs[["A", "C", "D"]].tolist() == pytest.approx([0.25, 0.35, 0.5], abs=1e-9)
    assert result.overflow.tolist() == pytest.approx([0, 0, 0, 0.05], abs=1e-9)
    assert result.rules["price"].tolist() == pytest.approx([0.1, 0.05], abs=1e-9)


def test_a_quota_of_zero_closes_its_schools():
    for method in ("auto", "ncp"):
        result = ao.solve(PALLET.replace(rules=[ao.Quota(["D"], 0)]), method)
        np.testing.assert_allclose(result.cutoffs, [*choose_in_score_order([2, 1, 3], [0.3, 0.1, 0.2]), 1], atol=1e-9)


def test_rules_that_conflict_are_named():
    market = PALLET.replace(rules=[ao.Quota(["D"], 0.1, name="cap"), ao.CutoffBounds(upper={"D": 0.5})])
    with pytest.raises(ao.SolveError, match=r"conflict: cap is exceeded by 0\.15"):
        ao.solve(market)


def fill_seats(utility, minority, open_seats, reserve, batch=5000):
    """Enrolment by group and school. Students choose in turn, a batch at once until some pool of seats runs out."""
    left = np.append(open_seats, reserve)
    enrolled = np.zeros((2, 4))
    start = 0
    while start < len(utility) and left.any():
        group = minority[start : start + batch].astype(int)
        # By group and school, the pool that a student draws on: 0-3 are open seats, and 4-7 reserved ones.
        pools = np.array([np.arange(4), np.arange(4) + 4 * (left[4:] > 0)])
        offered = (left[pools] > 0)[group]
        school = np.where(offered, utility[start : start + batch], -np.inf).argmax(axis=1)
        pool = np.where(offered.any(axis=1), pools[group, school], -1)
        last_seats = [np.flatnonzero(pool == k)[int(left[k]) - 1 :][:1] for k in np.flatnonzero(left)]
        count = np.concatenate([[len(pool) - 1], *last_seats]).min() + 1
        placed = np.flatnonzero(pool[:count] >= 0)
        left -= np.bincount(pool[placed], minlength=8)
        enrolled += np.bincount(4 * group[placed] + school[placed], minlength=8).reshape(2, 4)
        start += count
    return enrolled


def admit_in_score_order(capacity, reserved, hard, size=300_000):
    """Students choose one at a time. The minority's own admissions count towards its reserve first."""
    rng = np.random.default_rng(0)
    minority = rng.random(size) < 0.3
    scores = np.where(minority, np.interp(rng.random(size), [0, 0.7, 1], [0, 0.5, 1]) + 0.05, rng.random(size))
    gamma = np.where(minority[:, None], OTHER_GAMMA[SCHOOLS].to_numpy(), GAMMA.to_numpy())
    order = np.argsort(-scores)
    utility = (np.log(gamma) + rng.gumbel(size=gamma.shape))[order]
    capacity, held = np.round(capacity * size), np.round(reserved * size)
    for _ in range(40):
        enrolled = fill_seats(utility, minority[order], capacity - held, np.round(reserved * size))
        # A soft reserve gives back the seats that it could not fill, and the admission runs again.
        filled = np.minimum(held, enrolled[1])
        if hard or (held - filled).max() < 30:
            return enrolled.T / size
        held = filled
    raise AssertionError("the simulation did not settle")


@pytest.mark.parametrize("hard", [False, True])
def test_reserves_match_a_large_simulated_admission(hard):
    shares = {"A": 0.6, "B": 0.2, "C": 0.5, "D": 0.45}
    market = ao.Market(groups(), PALLET.capacity, rules=[ao.Reserve("minority", share=shares, hard=hard)])
    expected = admit_in_score_order(
        PALLET.capacity.to_numpy(), PALLET.capacity.to_numpy() * list(shares.values()), hard
    )
    for method in METHODS:
        result = ao.solve(market, method)
        np.testing.assert_allclose(result.group_demand[["majority", "minority"]], expected, atol=0.003)
    assert (result.demand["A"] < 0.29) == hard
    assert result.rules["binding"].tolist() == (result.group_cutoffs["minority"] < result.cutoffs - 1e-6).tolist()
    assert set(result.rules["binding"]) == {True, False}
