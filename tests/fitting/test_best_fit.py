from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import admissions_opt as ao

GAMMA = pd.Series([0.05, 0.1, 0.15, 0.3, 0.4], list("abcde"))
YEARS = [2021, 2022, 2023]
CUTOFFS = pd.DataFrame(
    [[0.0, 0.1, 0.0], [0.2, 0.0, 0.1], [0.3, 0.4, 0.3], [0.5, 0.4, 0.6], [0.7, 0.6, 0.5]], GAMMA.index, YEARS
)
DEMAND = CUTOFFS.apply(ao.SingleScoreMNL(GAMMA).demand) * 1000
NOISY = (DEMAND * np.exp(0.05 * np.random.default_rng(0).normal(size=DEMAND.shape))).round()
LOSSES = {
    "relative": lambda fitted, seen: (fitted / seen - 1) ** 2,
    "poisson": lambda fitted, seen: 2 * (fitted - seen - seen * np.log(fitted / seen)) / seen.mean(),
    "robust": lambda fitted, seen: 2 * 0.05**2 * (np.sqrt(1 + (np.log(fitted / seen) / 0.05) ** 2) - 1),
}


def one_segment(gamma, outside):
    """The single-score model, in a form that takes the route of any other oracle."""
    return ao.Mixture([ao.SingleScoreMNL(gamma, outside)])


def two_tastes(gamma, outside):
    taste = np.exp(np.sin(np.arange(len(gamma))))
    return ao.Mixture([ao.SingleScoreMNL(gamma * taste, outside), ao.IndependentScoreMNL(gamma, outside)], [3, 7])


ORACLES = [ao.IndependentScoreMNL, partial(ao.CorrelatedScoreMNL, rho=0.6), two_tastes]
both_routes = pytest.mark.parametrize("oracle", [None, one_segment])


@both_routes
@pytest.mark.parametrize("loss", LOSSES)
def test_each_loss_with_weights_and_a_prior_matches_a_direct_minimisation(loss, oracle):
    weights, prior = np.array([1, 2, 0.5, 1, 3]), np.array([1, 1, 2, 2, 4])

    years = list(zip(CUTOFFS.to_numpy().T, NOISY.to_numpy().T, strict=True))

    def objective(logs):
        demand = ao.SingleScoreMNL(np.exp(logs)).demand
        misfit = sum(weights @ LOSSES[loss](demand(cutoffs) * seen.sum(), seen) for cutoffs, seen in years)
        effects = logs - np.log(prior)
        return misfit + (0.05 / 0.3) ** 2 * effects @ effects

    expected = np.exp(minimize(objective, np.zeros(5), options={"gtol": 1e-7}).x)
    choices = {"loss": loss, "weights": weights, "prior": prior, "prior_sd": 0.3, "demand_sd": 0.05}
    fit = ao.fit(CUTOFFS, NOISY, oracle=oracle, **choices)
    assert_allclose(fit.gamma, expected / expected.sum(), rtol=1e-5)
    assert np.abs(fit.gamma / GAMMA - 1).max() > 0.02


def test_the_robust_loss_shrugs_off_a_typing_error():
    mistyped = DEMAND.copy()
    mistyped.loc["e", 2022] /= 4
    errors = {loss: abs(ao.fit(CUTOFFS, mistyped, 1000, loss=loss).gamma["e"] / 0.4 - 1) for loss in LOSSES}
    assert errors["robust"] < 0.1 < 0.2 < min(errors["poisson"], errors["relative"])


@both_routes
def test_years_with_entry_exit_and_outside_options_of_their_own(oracle):
    cutoffs = CUTOFFS.copy()
    cutoffs.loc["e", 2021] = cutoffs.loc["c", 2023] = np.nan
    students, outside = {2021: 900, 2022: 1000, 2023: 1200}, {2021: 0.0, 2022: 0.3, 2023: 0.1}
    present = {year: cutoffs[year].dropna() for year in YEARS}
    demand = pd.DataFrame(
        {y: ao.SingleScoreMNL(GAMMA[p.index], outside[y]).demand(p) * students[y] for y, p in present.items()}
    )
    fit = ao.fit(cutoffs[YEARS[::-1]], demand, students, oracle=oracle)
    assert_allclose(fit.gamma, GAMMA, rtol=1e-7)
    assert (fit.outside, fit.students) == pytest.approx((0.1, 1200))
    assert_allclose(ao.solve(fit.market()).cutoffs, cutoffs[2023].fillna(1.0), atol=1e-7)
    assert_allclose(fit.to_frame(year=2021)["fitted_demand"], demand[2021].fillna(0)[GAMMA.index], atol=1e-5)


@both_routes
def test_an_error_in_the_cutoffs_is_put_right_by_the_other_years(oracle):
    published = CUTOFFS.copy()
    published.loc["e", 2021] += 0.05
    errors = {"e": 0.05}
    trusting = ao.fit(published, DEMAND, oracle=oracle)
    doubting = ao.fit(published, DEMAND, oracle=oracle, cutoff_sd=errors, demand_sd=0.001)
    assert np.abs(doubting.gamma / GAMMA - 1).max() < np.abs(trusting.gamma / GAMMA - 1).max() / 2
    moved = doubting.to_frame(year=2021)["fitted_cutoff"]
    assert_allclose(moved.drop("e"), CUTOFFS[2021].drop("e"))
    assert abs(moved["e"] - 0.7) < 0.04


@pytest.mark.parametrize("method", ["exact", "nlp"])
@pytest.mark.parametrize("outside", [0.0, 0.2])
@pytest.mark.parametrize("oracle", ORACLES)
def test_each_oracle_is_recovered(oracle, outside, method):
    solved = ao.solve(ao.Market(oracle(GAMMA, outside=outside), [500, 100, 150, 100, 200], 1000))
    fit = ao.fit(solved.cutoffs, solved.demand, 1000, method, oracle=oracle)
    assert_allclose([*fit.gamma, fit.outside], [*GAMMA, outside], rtol=1e-6)
    assert_allclose(ao.solve(fit.market()).cutoffs, solved.cutoffs, atol=1e-6)


def test_a_ready_oracle_in_another_order_implies_the_students():
    cutoffs = CUTOFFS[2021] + 0.2
    demand = ao.IndependentScoreMNL(GAMMA).demand(cutoffs) * 500
    fit = ao.fit(cutoffs, demand, oracle=ao.IndependentScoreMNL(pd.Series(1.0, list("edcba"))))
    assert fit.students == pytest.approx(500)
    assert_allclose(fit.gamma, GAMMA, rtol=1e-7)
    with pytest.raises(ao.InputError, match="must set the outside option"):
        ao.fit(cutoffs, demand, 600, oracle=ao.IndependentScoreMNL(GAMMA))


def test_student_groups_are_recovered():
    def groups(gamma, outside):
        choice = ao.SingleScoreMNL(gamma, outside)
        return ao.StudentGroups([ao.Group("x", choice, 0.7), ao.Group("y", choice, 0.3, {0.5: 0.7}, bonus=0.1)])

    fit = ao.fit(CUTOFFS[2021], groups(GAMMA, 0.1).demand(CUTOFFS[2021]), 1.0, oracle=groups)
    assert_allclose([*fit.gamma, fit.outside], [*GAMMA, 0.1], rtol=1e-7)


def test_another_oracle_names_its_overfull_schools():
    with pytest.warns(ao.AdmissionsWarning):
        fit = ao.fit({"a": 0, "b": 0.9, "c": 0.9}, [800, 100, 100], oracle=ao.IndependentScoreMNL)
    # Each has 100 eligible students, but 10 of them are the same people.
    assert fit.diagnosis.overfull.iloc[-1].tolist() == pytest.approx([0.9, 200, 190])
    assert fit.method == "nlp" and fit.gamma.min() > 1e-4


def tuition_panel(effect_sd):
    rng, schools = np.random.default_rng(1), pd.RangeIndex(30)
    base, effects = rng.uniform(5_000, 40_000, 30), effect_sd * rng.normal(size=30)
    urban = rng.random(30) < 0.5
    known = {year: pd.DataFrame({"tuition": base + rng.normal(0, 3000, 30), "urban": urban}) for year in YEARS}
    seats = pd.Series(rng.uniform(100, 500, 30), schools)

    def market(frame):
        gamma = np.exp(-6e-5 * frame["tuition"] + 0.5 * frame["urban"] + effects)
        return ao.Market(ao.SingleScoreMNL(gamma), seats, 8500)

    solved = {year: ao.solve(market(frame)).to_frame() for year, frame in known.items()}
    cutoffs, demand = (pd.DataFrame({y: solved[y][name] for y in YEARS}) for name in ("cutoff", "demand"))
    return cutoffs, demand, known, seats, market


@pytest.mark.parametrize("choices", [{}, {"prior_sd": 0}, {"prior_sd": 0, "oracle": one_segment}])
def test_beta_is_recovered_from_one_year_with_no_school_effects(choices):
    cutoffs, demand, known, *_ = tuition_panel(0.0)
    fit = ao.fit(cutoffs[2023], demand[2023], covariates=known[2023], **choices)
    assert fit.beta.to_dict() == pytest.approx({"tuition": -6e-5, "urban": 0.5}, rel=1e-6)


def test_beta_is_recovered_from_changes_and_predicts_a_tuition_cut():
    cutoffs, demand, known, seats, market = tuition_panel(1.0)
    fit = ao.fit(cutoffs, demand, covariates=known, capacity=seats, demand_sd=0.001)
    assert fit.beta["tuition"] == pytest.approx(-6e-5, rel=1e-3)
    school, cut = cutoffs[2023].sort_values().index[20], known[2023].copy()
    cut.loc[school, "tuition"] = 0.0
    predicted = ao.solve(fit.market(covariates={"tuition": {school: 0.0}})).cutoffs
    assert_allclose(predicted, ao.solve(market(cut)).cutoffs, atol=1e-3)
    assert predicted[school] > cutoffs.loc[school, 2023] + 0.02
    with pytest.raises(ao.InputError, match="no covariate 'fees'"):
        fit.market(covariates={"fees": {school: 0.0}})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"demand": DEMAND[[2021, 2022]]}, "demand has nothing for the year 2023"),
        ({"cutoffs": CUTOFFS[[2021, 2022]]}, "no column for 2023"),
        ({"students": {2021: 1000}}, "students has nothing for the year 2022"),
        ({"cutoffs": CUTOFFS.replace(0.7, np.nan)}, "cutoff in 2021 is missing.*'e'"),
        ({"method": "exact"}, "takes one year"),
        ({"covariates": pd.DataFrame({"one": 1.0}, GAMMA.index)}, "'one' is the same at every school"),
        ({"covariates": pd.DataFrame({"x": GAMMA, "y": 2 * GAMMA})}, "'y' is .* follows from"),
        ({"covariates": pd.DataFrame({"x": GAMMA.drop("b")})}, "'x' in 2021 is missing.*'b'"),
        ({"covariates": pd.DataFrame({"x": list("vwxyz")}, GAMMA.index)}, "not a number"),
        ({"covariates": {2021: GAMMA.to_frame()}}, "covariates in 2022 must be a DataFrame"),
    ],
)
def test_bad_panels_name_the_cause(changes, message):
    with pytest.raises(ao.InputError, match=message):
        ao.fit(**{"cutoffs": CUTOFFS, "demand": DEMAND} | changes)


def test_solver_choices_are_passed_through(capsys):
    arguments = CUTOFFS[2021], DEMAND[2021], None, "nlp"
    assert ao.fit(*arguments, solver="ipopt_casadi").solver == "ipopt_casadi"
    assert capsys.readouterr() == ("", "")
    ao.fit(*arguments, tee=True)
    assert "Number of Iterations" in capsys.readouterr().out
    with pytest.raises(ao.SolveError, match="maxIterations"):
        ao.fit(*arguments, options={"max_iter": 1})
    for oracle in (None, one_segment):
        with pytest.raises(ao.SolveError, match="time limit"):
            ao.fit(*arguments, oracle=oracle, time_limit=1e-9)


def test_a_solver_that_stops_early_is_not_believed():
    loose = dict.fromkeys(["tol", "constr_viol_tol", "dual_inf_tol"], 1e3)
    with pytest.raises(ao.SolveError, match="an exact fit exists"):
        ao.fit(CUTOFFS[2021], DEMAND[2021], method="nlp", options=loose)


def test_an_external_solver():
    pytest.importorskip("pyomo_pounce")
    assert_allclose(ao.fit(CUTOFFS[2021], DEMAND[2021], method="nlp", solver="pounce").gamma, GAMMA, rtol=1e-7)
