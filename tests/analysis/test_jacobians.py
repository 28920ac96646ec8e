import warnings

import numpy as np
import pandas as pd
import pytest

import admissions_opt as ao
from admissions_opt.analysis import equilibrium_jacobian, jacobian
from admissions_opt.markets.conditions import Conditions

MEASURES = ("cutoff", "demand", "appeal")


def changed(market, wrt, school, factor):
    """The market with one parameter scaled, and the size of that parameter."""
    if wrt == "students":
        return market.replace(students=market.students * factor), market.students
    value = (market.oracle.gamma if wrt == "gamma" else market.capacity)[school]
    return market.replace(**{wrt: {school: value * factor}}), value


def measures(result):
    return {"cutoff": result.cutoffs.to_numpy(), "demand": result.demand.to_numpy(), "appeal": result.appeal.to_numpy()}


def differences(result, wrt, step, columns=None):
    """Second-order one-sided differences of markets solved afresh, for each measure."""
    found = {of: [] for of in MEASURES}
    here = measures(result)
    for school in [None] if wrt == "students" else result.market.schools if columns is None else columns:
        (near, size), (far, _) = (changed(result.market, wrt, school, 1 + k * step) for k in (1, 2))
        first, second = measures(ao.solve(near)), measures(ao.solve(far))
        for of in MEASURES:
            found[of].append((4 * first[of] - 3 * here[of] - second[of]) / (2 * step * size))
    return {of: np.column_stack(values) for of, values in found.items()}


def assert_close(actual, expected, tolerance=1e-5):
    actual = np.asarray(actual).reshape(expected.shape)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * max(np.abs(expected).max(), 1e-3))


def test_pallet_town_captions(town):
    demand = [[22, -14, -6, -2], [-7, 29, -3, -1], [-9, -9, 15, -3], [-6, -6, -6, 6]]
    cutoffs = [[0, 0, 0, 0], [-3, 6, 0, 0], [-2, -2, 2, 0], [-1, -1, -1, 1]]
    np.testing.assert_allclose(jacobian(town, "demand", "gamma") * 360, demand, atol=1e-9)
    slopes = equilibrium_jacobian(town, "cutoff", "gamma")
    np.testing.assert_allclose(slopes * 30, cutoffs, rtol=1e-10)
    assert list(slopes.index) == list(slopes.columns) == list("ABCD") and slopes.attrs["one_sided"] == []


def test_the_errata(town, markets):
    slopes = jacobian(town, "demand", "cutoff")
    np.testing.assert_allclose(np.diag(slopes), [-1, -1 / 3, -1 / 2, -1 / 2])
    np.testing.assert_allclose(equilibrium_jacobian(town, "cutoff", "capacity"), np.linalg.inv(slopes), atol=1e-12)
    spare = equilibrium_jacobian(ao.solve(markets["spare seats"]), "demand", "gamma")
    assert (spare[["C", "D"]] == 0).all(axis=None) and spare.loc["A", "A"] > 0


@pytest.mark.parametrize("wrt", ["gamma", "capacity", "students"])
def test_equilibrium_jacobians_match_differences(result, wrt):
    if wrt == "gamma" and result.market.oracle.gamma is None:
        with pytest.raises(ao.InputError, match="no γ"):
            equilibrium_jacobian(result, "cutoff", wrt)
        return
    for of, expected in differences(result, wrt, 2e-4).items():
        assert_close(equilibrium_jacobian(result, of, wrt), expected)


@pytest.mark.parametrize("wrt", ["gamma", "capacity", "students"])
def test_at_a_kink_each_side_matches_its_own_differences(kinked, wrt):
    sides = {"increase": differences(kinked, wrt, 2e-4), "decrease": differences(kinked, wrt, -2e-4)}
    columns = np.array(["students"] if wrt == "students" else kinked.market.schools)
    for of in MEASURES:
        up, down = sides["increase"][of], sides["decrease"][of]
        uneven = columns[np.abs(up - down).max(axis=0) > 1e-4 * max(np.abs(up).max(), 1e-3)].tolist()
        for side, expected in sides.items():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                slopes = equilibrium_jacobian(kinked, of, wrt, side=side)
            assert_close(slopes, expected[of])
            assert slopes.attrs["one_sided"] == uneven
            assert [f"small {side}" in str(each.message) for each in caught] == [True] * bool(uneven)


@pytest.mark.parametrize("of", ["demand", "appeal"])
def test_jacobians_at_fixed_cutoffs_match_differences(result, of):
    market, cutoffs, step = result.market, np.array([0.35, 0.15, 0.72, 0.55]), 1e-5

    def measure(market, cutoffs):
        return market.students * getattr(market.oracle, of)(cutoffs)

    by_cutoff = [measure(market, cutoffs + move) - measure(market, cutoffs - move) for move in step * np.eye(4)]
    assert_close(jacobian(market, of, "cutoff", cutoffs=cutoffs), np.column_stack(by_cutoff) / (2 * step), 1e-6)
    if market.oracle.gamma is not None:
        by_gamma = [
            measure(market.replace(gamma={school: value + step}), cutoffs)
            - measure(market.replace(gamma={school: value - step}), cutoffs)
            for school, value in market.oracle.gamma.items()
        ]
        assert_close(jacobian(market, of, "gamma", cutoffs=cutoffs), np.column_stack(by_gamma) / (2 * step), 1e-7)


@pytest.mark.parametrize("kind", ["single", "mixture", "lists"])
@pytest.mark.parametrize(("side", "sign"), [("increase", 1), ("decrease", -1)])
def test_tied_cutoffs_are_one_sided(markets, kind, side, sign):
    market, cutoffs = markets[kind], np.array([0.4, 0.0, 0.4, 0.4])
    with pytest.warns(ao.AdmissionsWarning, match="cutoff of 'A', 'C', 'D' is one-sided"):
        slopes = jacobian(market, "demand", "cutoff", cutoffs=cutoffs, side=side)
    steps = 1e-7 * np.array([sign, 1, sign, sign])
    rises = [market.oracle.demand(cutoffs + move) - market.oracle.demand(cutoffs) for move in np.diag(steps)]
    assert_close(slopes, 1000 * np.column_stack(rises) / steps)


def test_ties_do_not_matter_to_a_smooth_oracle(markets):
    slopes = jacobian(markets["independent"], "demand", "cutoff", cutoffs=0.5)
    assert_close(slopes, 1000 * markets["independent"].oracle.jacobian(np.full(4, 0.5)), 1e-12)


def test_under_a_reserve_the_own_slope_is_that_of_the_demand_curve(markets):
    result = ao.solve(markets["soft reserve"])
    curve = ao.analysis.demand_curve(result, "D")
    ends = np.interp(result.cutoffs["D"] + np.array([0, 1e-4]), curve.cutoff, curve.demand)
    assert jacobian(result, "demand", "cutoff").loc["D", "D"] == pytest.approx(np.diff(ends)[0] / 1e-4)


def test_a_closed_school_has_no_derivative_in_its_capacity(markets):
    result = ao.solve(markets["single"].replace(capacity={"B": 0}))
    with pytest.warns(ao.AdmissionsWarning, match="capacity of 'B' is NaN"):
        slopes = equilibrium_jacobian(result, "cutoff", "capacity")
    assert slopes["B"].isna().all()
    assert_close(slopes[["A", "C", "D"]], differences(result, "capacity", 1e-4, "ACD")["cutoff"])


def test_prices_that_are_not_determined_give_no_number(markets):
    conditions = Conditions(markets["single"].replace(rules=[ao.Quota(["C", "D"], 360)]))
    prices = conditions.prices_for(ao.solve(markets["single"]).cutoffs.to_numpy(), np.array([0.1]))
    with pytest.raises(ao.SolveError, match="quota equals the sum"):
        equilibrium_jacobian(ao.Equilibrium(conditions, conditions.at(prices), "given"), "cutoff", "capacity")


@pytest.mark.parametrize("wrt", ["gamma", "capacity"])
def test_the_us_colleges_with_44_on_a_knife_edge(us, colleges, wrt):
    with pytest.warns(ao.AdmissionsWarning, match="one-sided"):
        slopes = equilibrium_jacobian(us, "cutoff", wrt)
    tied = colleges.index[colleges.cutoff.duplicated(keep=False) & (colleges.cutoff > 0)]
    chosen = [0, 1, colleges.preferability.idxmin(), *tied[:3], 300, 676]
    for school, expected in zip(chosen, differences(us, wrt, 1e-5, chosen)["cutoff"].T, strict=True):
        size = changed(us.market, wrt, school, 1)[1]
        np.testing.assert_allclose(slopes[school] * size, expected * size, rtol=1e-5, atol=1e-9)


def test_the_ranking_shows_the_measures_that_are_differentiated(result):
    table = ao.analysis.ranking(result).loc[result.market.schools]
    for of, expected in measures(result).items():
        np.testing.assert_allclose(table[of], expected, rtol=1e-12)
    cutoffs = np.array([0.35, 0.15, 0.72, 0.55])
    table = ao.analysis.ranking(result, cutoffs=cutoffs).loc[result.market.schools]
    for of in "demand", "appeal":
        np.testing.assert_allclose(table[of], 1000 * getattr(result.market.oracle, of)(cutoffs), rtol=1e-12)


def test_bad_arguments_are_named(town):
    with pytest.raises(ao.InputError, match="Choose from cutoff, gamma"):
        jacobian(town, "demand", "capacity")
    with pytest.raises(ao.InputError, match=r"ao\.solve\(market\)"):
        equilibrium_jacobian(town.market, "cutoff", "gamma")
    with pytest.raises(ao.InputError, match="no cutoffs of its own"):
        jacobian(town.market, "demand", "gamma")
    assert isinstance(equilibrium_jacobian(town, "cutoff", "students"), pd.Series)
