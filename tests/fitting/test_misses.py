"""Data at the edge of what can be fitted, and the words for a fit that misses."""

from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose

import admissions_opt as ao
from admissions_opt.cli import main

RANKS = pd.Series({"Apex": 1, "Bell": 12, "Cove": 150, "Dale": 700})
ENROLLED = pd.Series({"Apex": 1, "Bell": 4, "Cove": 60, "Dale": 500})
CUTOFFS = ao.marks.from_ranks(RANKS, 800)


def unidentified(*arguments, **choices):
    with pytest.warns(ao.AdmissionsWarning, match="cannot identify") as caught:
        fit = ao.fit(*arguments, **choices)
    assert len(caught) == 1
    return fit


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("students", [800, None])
def test_a_closing_rank_of_one_is_fitted_exactly(method, students):
    enrolled = ENROLLED if students else ENROLLED.replace(500, 635)
    fit = unidentified(CUTOFFS, enrolled, students, method)
    assert fit.method == "exact"
    assert_allclose(ao.SingleScoreMNL(fit.gamma, fit.outside).demand(CUTOFFS) * 800, enrolled, rtol=1e-8)
    assert_allclose(ao.solve(fit.market()).cutoffs, CUTOFFS, atol=1e-10)
    # In the limit, the other schools form a market of their own without the top student.
    rest = ao.fit(ao.marks.from_ranks(RANKS[1:] - 1, 799), enrolled[1:], 799).gamma
    assert_allclose(fit.gamma[1:] / fit.gamma[1:].sum(), rest, rtol=1e-8)


def test_the_nlp_comes_close_to_that_limit():
    fit = unidentified(CUTOFFS, ENROLLED, 800, "nlp")
    assert fit.method == "nlp" and fit.residual < 0.005


@pytest.mark.parametrize("oracle", [ao.IndependentScoreMNL, partial(ao.CorrelatedScoreMNL, rho=0.5)])
def test_other_oracles_reach_that_limit(oracle):
    fit = unidentified(CUTOFFS, ENROLLED, 800, oracle=oracle)
    assert fit.residual < 1e-8 and fit.diagnosis.groups.tolist() == [1, 2, 2, 2]


def test_tied_schools_that_share_the_top_students():
    fit = unidentified(1 - np.array([30, 30, 31, 700]) / 800, [10, 20, 1, 500], 800)
    assert fit.residual < 1e-8 and fit.gamma[1] / fit.gamma[0] == pytest.approx(2)


def test_more_limits_than_gamma_has_room_for_are_not_called_exact():
    observed = 1 - np.array([*range(1, 9), 400, 700]) / 800, [1] * 8 + [200, 300], 800
    fit = unidentified(*observed)
    assert fit.method == "limit" and 1e-8 < fit.residual < 1e-4
    with pytest.raises(ao.InputError, match='method="auto"'):
        ao.fit(*observed, "exact")


def test_french_residencies_where_the_best_candidate_closes_a_programme(data):
    table = pd.read_csv(data / "panels" / "france-residency.csv", index_col="school").query("year == 2022")
    students = table["students"].iloc[0]
    fit = unidentified(ao.marks.from_ranks(table["rank"], students).fillna(0), table["capacity"], students)
    assert table["rank"].min() == 1 and fit.residual < 1e-8


def test_a_miss_is_told_with_its_worst_schools():
    cutoffs = pd.DataFrame({2023: [0, 0.5], 2024: [0, 0.5]}, ["low", "high"])
    enrolled = pd.DataFrame({2023: [900, 100], 2024: [700, 300]}, ["low", "high"])
    with pytest.warns(ao.AdmissionsWarning) as caught:
        fit = ao.fit(cutoffs, enrolled)
    words = str(caught[0].message)
    assert "misses 4 of 4 enrolments by more than 1%" in words
    assert "The worst: 'high' in 2023 (200 fitted, 100 observed), 'high' in 2024 (200 fitted, 300 observed)" in words
    assert fit.diagnosis.notes == (words,) and words in repr(fit)


def test_a_miss_that_constraints_force_is_told():
    m = pyo.ConcreteModel()
    m.fit = ao.InverseBlock()
    m.fit.build({"low": 0, "high": 0.5}, [700, 300])
    m.fit.gamma["high"].fix(0.5)
    with pytest.warns(ao.AdmissionsWarning, match=r"The worst: 'high' \(250 fitted, 300 observed\)"):
        ao.solve(m)


def test_a_miss_of_under_one_percent_is_no_warning():
    fit = ao.fit(pd.DataFrame({1: [0, 0.5], 2: [0, 0.5]}), pd.DataFrame({1: [700, 300], 2: [702, 298]}))
    assert 0.001 < fit.residual < 0.01 and not fit.diagnosis.notes


def test_the_command_tells_of_a_miss(tmp_path, capsys):
    (tmp_path / "in.csv").write_text("school,cutoff,demand\nlow,0,700\nhigh,0.8,300\n")
    with pytest.raises(SystemExit) as ended:
        main(["fit", str(tmp_path / "in.csv")])
    told = capsys.readouterr().err
    assert ended.value.code == 0
    assert "The fit misses 2 of 2 enrolments" in told and "The worst: 'high'" in told
