"""Equilibria against the paper's theorem, first-order conditions, grids and enumeration."""

import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy import optimize

import admissions_opt as ao
from tests.competition.games import ROOMY, TOWN, fee_game

GAMMA = {"A": 2, "B": 1, "C": 3, "D": 6}
TARGETS = {"A": 450, "B": 60, "C": 150, "D": 200}


def logit_fees():
    """With seats to spare, each fee is 1 / (1 − the school's share of the students)."""

    def conditions(fees):
        weights = np.array([4, 2]) * np.exp(-fees)
        return fees * (1 - weights / (1 + weights.sum())) - 1

    return optimize.fsolve(conditions, [1, 1], xtol=1e-12)


@pytest.mark.parametrize("loss", [abs, lambda excess: excess**2], ids=["kinked", "smooth"])
@pytest.mark.parametrize("oracle", [ao.SingleScoreMNL, ao.IndependentScoreMNL])
def test_schools_whose_utility_peaks_at_capacity_reach_the_markets_equilibrium(oracle, loss):
    market = ao.Market(oracle(GAMMA, outside=1), TARGETS, students=1000)
    m = pyo.ConcreteModel()
    m.cutoff = pyo.Var(list(GAMMA), bounds=(0, 1), initialize=0.9)
    m.eq = ao.EquilibriumBlock()
    m.eq.build(market.replace(capacity=dict.fromkeys(GAMMA, np.inf)), min_cutoff=dict(m.cutoff.items()))
    game = ao.compete(m, {c: ([m.cutoff[c]], -loss(m.eq.demand[c] - TARGETS[c])) for c in GAMMA})
    cleared = ao.solve(market, "tatonnement")
    assert cleared.cutoffs["A"] == 0 and cleared.demand["A"] < TARGETS["A"]
    assert game.strategies.to_numpy() == pytest.approx(cleared.cutoffs.to_numpy(), abs=1e-6)
    assert game.demand.to_numpy() == pytest.approx(cleared.demand.to_numpy(), abs=1e-3)


def test_fees_meet_their_first_order_conditions_and_are_loaded():
    m, players = fee_game()
    game = ao.compete(m, players)
    assert [m.fee[c].value for c in "AB"] == game.strategies.tolist() == pytest.approx(logit_fees(), abs=1e-3)
    assert [m.eq.demand[c].value for c in "AB"] == pytest.approx(game.demand.tolist())
    assert game.payoffs.tolist() == pytest.approx((game.strategies.to_numpy() * game.demand).tolist())
    assert not any(variable.fixed for variable in m.fee.values())
    assert not list(m.component_objects(pyo.Objective))
    assert not game.proved.any() and game.regret_bound.isna().all()
    assert "A bound proves it for 0 of the 2" in repr(game)
    assert pickle.loads(pickle.dumps(game)).to_frame().equals(game.to_frame())


@pytest.mark.parametrize("oracle", [ao.SingleScoreMNL, ao.IndependentScoreMNL])
def test_no_fee_on_a_grid_does_better(oracle):
    gamma = np.array([12.0, 5, 3, 1])
    market = ao.Market(oracle(gamma, outside=1), [900, 900, 900, 20], students=1000)
    game = ao.compete(*fee_game(market, range(3)))
    assert game.cutoffs.max() > 0
    for school in range(3):
        revenues = []
        for fee in np.linspace(0, 5, 101):
            fees = np.append(game.strategies, 0.0)
            fees[school] = fee
            changed = market.replace(oracle=oracle(gamma * np.exp(-fees), outside=1))
            revenues.append(fee * ao.solve(changed).demand[school])
        assert 0.99 * game.payoffs[school] < max(revenues) <= game.payoffs[school] + game.regret[school] + 1e-6


def test_whole_classes_are_proved_and_agree_with_enumeration():
    costs = {"C": 5, "D": 12}

    def payoffs(classes):
        seats = TOWN.capacity.copy()
        seats[["C", "D"]] += 26 * np.array(classes)
        result = ao.solve(TOWN.replace(capacity=seats))
        return [result.demand[c] * (0.5 + result.cutoffs[c]) - costs[c] * n for c, n in zip("CD", classes, strict=True)]

    table = np.array([payoffs(classes) for classes in itertools.product(range(6), repeat=2)]).reshape(6, 6, 2)
    is_stable = (table[..., 0] == table[..., 0].max(axis=0)) & (table[..., 1] == table[..., 1].max(axis=1)[:, None])
    m = pyo.ConcreteModel()
    m.classes = pyo.Var(["C", "D"], domain=pyo.Integers, bounds=(0, 5))
    m.eq = ao.EquilibriumBlock()
    m.eq.build(TOWN, capacity={c: 200 + 26 * m.classes[c] for c in "CD"})
    game = ao.compete(
        m, {c: (m.classes[c], m.eq.demand[c] * (0.5 + m.eq.cutoff[c]) - costs[c] * m.classes[c]) for c in "CD"}
    )
    assert game.strategies.any()
    assert is_stable[tuple(game.strategies.astype(int))]
    assert game.proved.all() and (game.regret_bound == 0).all()


def test_convex_players_are_proved():
    m = pyo.ConcreteModel()
    m.extra = pyo.Var(["C", "D"], bounds=(0, 100))
    m.eq = ao.EquilibriumBlock()
    m.eq.build(TOWN, capacity={c: 200 + m.extra[c] for c in "CD"})
    players = {c: (m.extra[c], -1000 * m.eq.cutoff[c] - price * m.extra[c]) for c, price in (("C", 3), ("D", 1))}
    game = ao.compete(m, players)
    assert game.strategies.tolist() == pytest.approx([0, 100])
    assert game.proved.all() and game.regret_bound.max() < 1e-5
    assert not ao.compete(m, players, optimum="local").proved.any()


def test_a_global_solver_proves_fees():
    pytest.importorskip("pyscipopt")
    game = ao.compete(*fee_game(), optimum="global")
    assert game.strategies.tolist() == pytest.approx(logit_fees(), abs=1e-3)
    assert game.proved.all() and (game.regret_bound <= 1e-4 * game.payoffs).all()


def test_a_player_with_two_schools_charges_one_markup():
    market = ao.Market(ao.SingleScoreMNL([4, 2, 3], outside=1), [1000] * 3, students=1000)
    m, _ = fee_game(market, range(3))
    players = {"chain": ([m.fee[0], m.fee[1]], m.revenue[0] + m.revenue[1]), ("alone", 2): (m.fee[2], m.revenue[2])}
    game = ao.compete(m, players)
    shares = game.demand / 1000
    markups = 1 / (1 - np.array([shares[0] + shares[1]] * 2 + [shares[2]]))
    assert game.strategies.to_numpy() == pytest.approx(markups, abs=2e-3)
    assert game.regret.index.tolist() == ["chain", ("alone", 2)]


def test_variables_that_equations_define_follow_the_mover():
    m, _ = fee_game()
    m.takings = pyo.Var(["A", "B"])
    m.define = pyo.Constraint(["A", "B"], rule=lambda m, c: m.takings[c] == m.revenue[c])
    game = ao.compete(m, {c: (m.fee[c], m.takings[c]) for c in "AB"})
    assert game.strategies.tolist() == pytest.approx(logit_fees(), abs=2e-3)
    assert m.takings["A"].value == pytest.approx(pyo.value(m.revenue["A"]))


def test_a_players_own_constraint_holds_from_a_start_that_breaks_it():
    m, players = fee_game()
    m.fee["A"].value = 4
    m.cap = pyo.Constraint(expr=m.fee["A"] <= 1)
    game = ao.compete(m, players)
    assert game.strategies["fee[A]"] == pytest.approx(1)
    assert game.strategies["fee[B]"] == pytest.approx(1 / (1 - game.demand["B"] / 1000), abs=1e-3)
    assert game.constraints.loc["cap", "slack"] == 0


def test_a_disjunction_is_honoured():
    m, players = fee_game()
    m.tier = Disjunction(expr=[[m.fee["A"] <= 0.5], [m.fee["A"] >= 2]])
    game = ao.compete(m, players)
    assert game.strategies["fee[A]"] == pytest.approx(2)
    assert m.tier.disjuncts[1].indicator_var.value


def test_a_shared_constraint_that_binds_is_named():
    m, players = fee_game()
    m.access = pyo.Constraint(expr=m.eq.unassigned <= 0.3)
    with pytest.warns(ao.AdmissionsWarning, match="share 'access'.*other equilibria"):
        game = ao.compete(m, players)
    assert game.equilibrium.unassigned == pytest.approx(0.3)


def test_a_fixed_variable_stays_fixed_and_several_markets_are_stacked():
    m, _ = fee_game()
    m.fee["B"].fix(0.25)
    m.abroad = ao.EquilibriumBlock()
    m.abroad.build(ROOMY)
    game = ao.compete(m, {"owner": (m.fee, m.revenue["A"])})
    assert (m.fee["B"].value, m.fee["B"].fixed) == (0.25, True)
    assert game.strategies.tolist() == pytest.approx([1 / (1 - game.demand["eq", "A"] / 1000)], abs=1e-3)


def test_a_payoff_with_no_value_at_the_start():
    m, _ = fee_game()
    game = ao.compete(m, {c: (m.fee[c], pyo.log(m.revenue[c])) for c in "AB"})
    assert game.strategies.tolist() == pytest.approx(logit_fees(), abs=2e-3)


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_the_units_of_a_payoff_do_not_matter(scale, offset):
    m, _ = fee_game()
    game = ao.compete(m, {c: (m.fee[c], scale * m.revenue[c] + offset) for c in "AB"})
    assert game.strategies.tolist() == pytest.approx(logit_fees(), abs=1e-3)
