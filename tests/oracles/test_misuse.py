"""Oracles that raise, and edits to an oracle in place."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import admissions_opt as ao

SHARES = np.array([0.6, 0.4])


def breaking(method):
    """An oracle with every capability, whose equilibrium is 0.5 and 0.25, and one of whose methods raises."""

    class Breaking(ao.Oracle):
        schools = pd.Index(["N", "S"])
        piecewise_linear = True

        def evaluate(self, cutoffs):
            return SHARES * (1 - cutoffs)

        def differentiate(self, cutoffs):
            return -np.diag(SHARES)

        def closed_form(self, capacity):
            return 1 - capacity / SHARES

        def formulate(self, algebra, cutoffs, gamma):
            return [0.6 * (1 - cutoffs[0]), 0.4 * (1 - cutoffs[1])]

        def potential(self, algebra, cutoffs):
            return 0.3 * (1 - cutoffs[0]) ** 2 + 0.2 * (1 - cutoffs[1]) ** 2

    def fail(self, *arguments):
        raise KeyError("no such row")

    for name in method.split():
        setattr(Breaking, name, fail)
    return ao.Market(Breaking(), [0.3, 0.3])


@pytest.mark.parametrize(
    ("broken", "method"),
    [("evaluate", m) for m in ("auto", "closed_form", "ncp", "vi", "mip", "potential", "tatonnement")]
    + [
        ("demand_curves", "deferred_acceptance"),
        ("formulate", "ncp"),
        ("formulate", "mip"),
        ("potential", "potential"),
    ],
)
def test_an_exception_inside_an_oracle_is_a_solve_error(broken, method):
    with pytest.raises(ao.SolveError, match=r"Breaking\.\w+ raised KeyError"):
        ao.solve(breaking(broken), method)


def test_auto_falls_back_from_an_exception():
    with pytest.warns(ao.AdmissionsWarning, match="Fell back to tatonnement.*KeyError"):
        result = ao.solve(breaking("closed_form differentiate"))
    assert result.cutoffs.tolist() == pytest.approx([0.5, 0.25])


def test_check_oracle_reports_an_exception():
    [fault] = ao.check_oracle(breaking("differentiate").oracle)
    assert fault.startswith("exception: KeyError")


def test_an_infinite_slope_does_not_stop_newton():
    oracle = ao.ExpressionOracle(lambda p: [0.6 * (1 - pyo.sqrt(p[0])), 0.4 * (1 - pyo.sqrt(p[1]))], 2)
    result = ao.solve(ao.Market(oracle, [0.3, 0.2]))
    assert result.method == "newton" and result.cutoffs.tolist() == pytest.approx([0.25, 0.25])


def logit_oracles():
    single = ao.SingleScoreMNL([2.0, 1.0, 3.0])
    group = ao.Group("a", single, 1, bonus=0.1)
    return [
        *(single, ao.IndependentScoreMNL([2.0, 1.0, 3.0]), ao.CorrelatedScoreMNL([2.0, 1.0, 3.0], 0.5), group),
        *(ao.Mixture([single, single]), ao.StudentGroups([group]), single.with_gamma([2.0, 1.0, 3.0])),
        *(pickle.loads(pickle.dumps(single)), copy.deepcopy(group)),
    ]


@pytest.mark.parametrize("oracle", logit_oracles(), ids=repr)
def test_gamma_is_a_copy_to_edit_and_pass_on(oracle):
    gamma = oracle.gamma
    gamma.iloc[0] = 100
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas' own, about chained assignment
        oracle.gamma.iloc[1] = 100
        with pytest.raises((ValueError, AttributeError)):
            oracle.gamma *= 2
        oracle.gamma.sort_values(inplace=True)
    assert oracle.gamma.tolist() == [2, 1, 3]
    assert oracle.with_gamma(gamma).demand([0, 0, 0]) == pytest.approx([100 / 104, 1 / 104, 3 / 104])


def test_other_data_refuse_edits_too():
    single, _, correlated, group, mixture, *_ = logit_oracles()
    lists = ao.PreferenceLists([[0, 1]])
    for oracle, name in (single, "outside"), (correlated, "rho"), (group, "size"), (lists, "scores"):
        with pytest.raises(ao.InputError, match=f"The {name} of a .* cannot change"):
            setattr(oracle, name, 0.3)
    for values in group.bonus, group.below, mixture.weights, lists.weights:
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 0.3


@pytest.mark.parametrize("size", [3, 500])
def test_slopes_that_are_not_numbers_are_named(size):
    class Faulty(ao.IndependentScoreMNL):
        def linearise(self, cutoffs):
            return ao.Slopes.from_low_rank(-np.ones(size), np.full((size, 1), np.nan), np.ones((size, 1)))

    oracle = ao.Mixture([Faulty(np.arange(1.0, size + 1)), ao.SingleScoreMNL(np.ones(size))])
    with pytest.warns(ao.AdmissionsWarning, match="Fell back to tatonnement.*Jacobian is NaN"):
        ao.solve(ao.Market(oracle, np.full(size, 0.5 / size)))
