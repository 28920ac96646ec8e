import numpy as np
import pandas as pd
import pytest

import admissions_opt as ao
from tests.zoo import GAMMA, SCHOOLS, groups

ORACLE = ao.SingleScoreMNL(GAMMA)


def test_capacity_aligns_by_label():
    market = ao.Market(ORACLE, pd.Series([20, 20, 10, 30], SCHOOLS[::-1]), students=100)
    result = ao.solve(market)
    np.testing.assert_allclose(result.cutoffs, [0.2, 0.3, 0.4, 0.6])
    np.testing.assert_allclose(result.demand, [30, 10, 20, 20])
    assert list(result.to_frame()) == ["cutoff", "demand", "capacity", "gamma"]
    assert result.unassigned == pytest.approx(0.2)


def test_replace_changes_only_what_is_named():
    market = ao.datasets.pallet_town()
    changed = market.replace(capacity={"B": 0.4}, gamma={"D": 1.0})
    assert changed.capacity.tolist() == [0.3, 0.4, 0.2, 0.2]
    assert changed.oracle.gamma.tolist() == [2, 1, 3, 1]
    assert market.capacity["B"] == 0.1 and market.oracle.gamma["D"] == 6


def test_a_market_keeps_its_own_copy_of_the_input():
    gamma, capacity = GAMMA.copy(), np.array([0.3, 0.1, 0.2, 0.2])
    market = ao.Market(ao.SingleScoreMNL(gamma), capacity)
    gamma.iloc[0], capacity[0] = 50.0, 0.0
    assert market.oracle.gamma["A"] == 2 and market.capacity["A"] == 0.3


def test_the_shares_of_a_market_cannot_change():
    market = ao.datasets.pallet_town()
    with pytest.raises(ao.InputError, match=r"market\.replace\(capacity"):
        market.shares = np.full(4, 0.1)
    with pytest.raises(ValueError, match="read-only"):
        market.shares[0] = 0.1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("rule", "field", "first", "second"),
    [(ao.Quota(["D"], 1.0), "level", 0.15, 0.1), (ao.CutoffBounds(0.0), "lower", 0.7, 0.8)],
)
def test_changing_a_rule_that_a_market_has_read_warns(rule, field, first, second):
    setattr(rule, field, first)
    market = ao.datasets.pallet_town().replace(rules=[rule])
    with pytest.warns(ao.AdmissionsWarning, match=f"the {field} of a .* does not update") as caught:
        setattr(rule, field, second)
    assert caught[0].filename == __file__
    assert ao.solve(market).demand["D"] == pytest.approx(0.15)
    assert ao.solve(market.replace(rules=[rule])).demand["D"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"capacity": [0.1, -0.1, 0.1, 0.1]}, "negative for 'B'"),
        ({"capacity": [0.1, 0.1, np.nan, 0.1]}, "not a number for 'C'"),
        ({"capacity": [0.1, 0.1]}, "4 schools"),
        ({"capacity": pd.Series([0.1] * 4)}, "not in the market: 0, 1, 2, 3"),
        ({"capacity": {"A": 0.1}}, "no value for 'B', 'C', 'D'"),
        ({"capacity": [300, 100, 200, 200]}, "head count.*students=N"),
        ({"students": 0}, "students is 0"),
        ({"oracle": GAMMA}, "demand oracle"),
        ({"rules": [ao.Quota(["A", "Z"], 0.1)]}, "not in the market: 'Z'"),
        ({"rules": [ao.Quota(["A", "B"], 300)]}, "head count"),
        ({"rules": [ao.CutoffBounds({"A": 0.6}, 0.5)]}, "above the maximum for 'A'"),
        ({"rules": [ao.Reserve("minority", share=0.2)]}, "StudentGroups"),
        ({"oracle": groups(), "rules": [ao.Reserve("minority", seats=0.15)]}, "exceed the capacity for 'B'"),
    ],
)
def test_bad_input_names_the_schools_and_the_fix(arguments, message):
    with pytest.raises(ao.InputError, match=message):
        ao.Market(**{"oracle": ORACLE, "capacity": [0.3, 0.1, 0.2, 0.2]} | arguments)
