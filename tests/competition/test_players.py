"""What does not make a game is refused by name, and the model is left as it was."""

import sys

import pyomo.environ as pyo
import pytest

import admissions_opt as ao
from tests.competition.games import ROOMY, fee_game, state_of


def refused(m, players, message, error=ao.InputError, **arguments):
    before = state_of(m)
    with pytest.raises(error, match=message):
        ao.compete(m, players, **arguments)
    assert state_of(m) == before


@pytest.mark.parametrize(
    ("players", "message"),
    [
        (lambda m: {}, "players must be a dict"),
        (lambda m: [(m.fee, m.revenue["A"])], "players must be a dict"),
        (lambda m: {"A": m.fee["A"]}, "Player 'A' needs a pair"),
        (lambda m: {"A": (m.revenue["A"], m.fee["A"])}, r"Player 'A' lists revenue\[A\]"),
        (lambda m: {"A": (m.revenue, m.fee["A"])}, "Player 'A' lists revenue"),
        (lambda m: {"A": ("fee", m.revenue["A"])}, "Player 'A' lists 'fee'"),
        (lambda m: {"A": ([], m.revenue["A"])}, "Player 'A' has no free variable"),
        (lambda m: {"A": (m.fee, 3)}, "payoff of player 'A'"),
        (lambda m: {"A": (m.fee, m.revenue)}, "payoff of player 'A'"),
        (lambda m: {"A": (m.fee, m.revenue["A"] >= 1)}, "payoff of player 'A'"),
        (lambda m: {"A": (m.fee, lambda m: m.revenue["A"])}, "payoff of player 'A'"),
        (lambda m: {"A": (m.eq.cutoff["A"], m.revenue["A"])}, r"cannot set 'eq.cutoff\[A\]'.*min_cutoff"),
        (lambda m: {"A": (m.fee, m.clone().fee["A"])}, "of another model"),
        (lambda m: {"A": (m.fee, m.revenue["A"]), "B": (m.fee["B"], m.revenue["B"])}, r"'A', 'B' overlap in 'fee\[B"),
        (lambda m: {"A": (m.fee["A"], m.revenue["A"])}, r"No player sets 'fee\[B\]'"),
    ],
)
def test_bad_players(players, message):
    m, _ = fee_game()
    refused(m, players(m), message)


@pytest.mark.parametrize("bounds", [(0, None), (None, 5), (0, sys.maxsize)])
def test_an_unbounded_variable(bounds):
    m, players = fee_game()
    m.fee["B"].bounds = bounds
    refused(m, players, r"fee\[B\] of player 'B'.*bound")


def test_a_variable_that_a_constraint_only_limits():
    m, players = fee_game()
    m.takings = pyo.Var()
    m.limit = pyo.Constraint(expr=m.takings <= m.revenue["A"])
    refused(m, players | {"A": (m.fee["A"], m.takings)}, "No player sets 'takings'")


def test_a_variable_that_is_determined_only_at_the_start():
    m, _ = fee_game(rivals="A")
    m.refund = pyo.Var(bounds=(0, None))
    m.limit = pyo.Constraint(expr=m.refund <= m.fee["A"])
    refused(m, {"A": (m.fee["A"], m.revenue["A"] - m.refund)}, "No player sets 'refund'")


def test_an_equation_that_would_hold_the_rivals_still():
    m, players = fee_game()
    m.takings = pyo.Var(bounds=(0, 5000))
    m.define = pyo.Constraint(expr=m.takings == m.revenue["A"])
    refused(m, players | {"A": ([m.fee["A"], m.takings], m.takings)}, "define ties the market to .* player 'A'")


def test_an_objective():
    m, players = fee_game()
    m.cartel = pyo.Objective(expr=m.revenue["A"])
    refused(m, players, "Objective 'cartel'.*deactivate")


def test_constraints_that_cannot_hold():
    m, players = fee_game()
    m.too_much = pyo.Constraint(expr=m.fee["A"] + m.fee["B"] >= 11)
    refused(m, players, "too_much", ao.SolveError)


@pytest.mark.parametrize("argument", [{"tolerance": -1}, {"max_iterations": 0}, {"time_limit": 0}, {"optimum": "best"}])
def test_bad_arguments(argument):
    refused(*fee_game(), next(iter(argument)), **argument)


def test_a_market_is_no_model():
    with pytest.raises(ao.InputError, match="takes a Pyomo model"):
        ao.compete(ROOMY, {})
