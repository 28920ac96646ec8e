"""New schools, mergers, and the doubt about γ that a market carries."""

import numpy as np
import pytest

import admissions_opt as ao

GAMMA = {"A": 2, "B": 1, "C": 3, "D": 12}
SEATS = [300, 100, 200, 200]


def grouped(gamma, outside):
    choice = ao.SingleScoreMNL(gamma, outside)
    return ao.StudentGroups([ao.Group("rural", choice, 0.3, {0.5: 0.7}, 0.05), ao.Group("urban", choice, 0.7)])


def nested(gamma, outside):
    return ao.NestedLogit(gamma, {school: "West" if school > "A" else "East" for school in gamma}, 0.5, outside)


def correlated(gamma, outside):
    return ao.CorrelatedScoreMNL(gamma, 0.5, outside)


@pytest.mark.parametrize("oracle", [ao.SingleScoreMNL, correlated, nested, grouped])
def test_a_new_school_and_a_merger_are_the_markets_that_they_say(oracle):
    market = ao.Market(oracle(GAMMA, 0.5), SEATS, 1000)
    larger = market.with_new_school("E", like=["C", "D"], capacity=50)
    by_hand = ao.Market(oracle(GAMMA | {"E": 6}, 0.5), [*SEATS, 50], 1000)
    np.testing.assert_allclose(ao.solve(larger).cutoffs, ao.solve(by_hand).cutoffs, atol=1e-7)
    merged = larger.with_merger(["B", "E"], into="C").replace(students=1100)
    by_hand = ao.Market(oracle({"A": 2, "C": 10, "D": 12}, 0.5), [300, 350, 200], 1100)
    np.testing.assert_allclose(ao.solve(merged).cutoffs[["A", "C", "D"]], ao.solve(by_hand).cutoffs, atol=1e-7)
    assert "geometric mean" in merged.assumptions[0] and "sum of their γ" in merged.assumptions[1]


def test_what_cannot_be_assumed_is_refused_with_the_way_to_do_it():
    market = ao.Market(ao.SingleScoreMNL(GAMMA), SEATS, 1000, undetermined=["D"])
    first_choices = ao.SingleScoreFirstChoices(GAMMA, dict.fromkeys(GAMMA, 0.25), outside=1)
    for change, message in [
        (lambda: market.replace(capacity={"E": 10}), "with_new_school.*with_merger"),
        (lambda: market.with_new_school("A", like="B"), "already has"),
        (lambda: market.with_new_school("E", like="D"), "placeholder"),
        (lambda: market.with_merger("A", into="A"), "No school joins"),
        (lambda: market.replace(oracle=first_choices).with_merger("A", into="B"), "first_choices, which nobody"),
    ]:
        with pytest.raises(ao.InputError, match=message):
            change()


@pytest.mark.filterwarnings("ignore::admissions_opt.errors.AdmissionsWarning")
def test_a_fitted_market_knows_which_gamma_is_a_placeholder():
    cutoffs = {"Top": 0.999, "A": 0.8, "B": 0.5, "Empty": 0.0, "Shut": 1.0}
    demand = {"Top": 1, "A": 150, "B": 250, "Empty": 0, "Shut": 0}
    market = ao.fit(cutoffs, demand, 1000, capacity=demand | {"Empty": 20}).market()
    assert market.undetermined == ("Top", "Shut") == market.replace(students=900).undetermined
    assert market.replace(gamma={"Top": 1e-9}).undetermined == ("Shut",)
    assert "Top" not in ao.fit(cutoffs, demand, 1000, prior_sd=2).market().undetermined


def test_the_draws_of_gamma_are_those_behind_the_intervals():
    fit = ao.fit({"North": 0.6, "South": 0.2}, {"North": 200, "South": 400}, students=1000)
    draws = fit.gamma_draws(39)
    shares = (draws / draws.sum()).loc["North"].sort_values()
    assert shares.iloc[[1, -2]].tolist() == pytest.approx(fit.intervals(draws=39).loc["North"].iloc[1:3].tolist())
    # With the fit's own outside option, the draws centre on the enrolment that was seen.
    enrolled = [fit.market().replace(gamma=draws[draw]).oracle.demand([0.6, 0.2]).sum() for draw in draws]
    assert np.mean(enrolled) == pytest.approx(0.6, abs=0.01) and 0.005 < np.std(enrolled) < 0.03


def test_no_draw_of_gamma_is_a_placeholder():
    """Five students reach the top school, and in some cohorts all five take it."""
    fit = ao.fit({"Top": 0.995, "A": 0.8, "B": 0.5}, {"Top": 4, "A": 150, "B": 250}, students=1000)
    factors = fit.gamma_draws(40).loc["Top"] / fit.gamma["Top"]
    assert factors.min() < 0.5 and factors.max() < 100
