"""Games that defeat plain best responses, games with no equilibrium, and stopping early."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import admissions_opt as ao
from admissions_opt.competition import play, player_search
from admissions_opt.competition.best_responses import PosedGame
from tests.competition.games import fee_game, matching_pennies, on_paper, state_of

CYCLING = ao.Market(ao.IndependentScoreMNL([3, 5, 9, 1], outside=1), [400, 400, 250, 100], students=1000)


def revenue(fees, school):
    oracle = ao.IndependentScoreMNL(np.array([3, 5, 9, 1]) * np.exp(-np.append(fees, 0)), outside=1)
    return fees[school] * ao.solve(CYCLING.replace(oracle=oracle)).demand[school]


def test_a_market_with_no_pure_equilibrium_shows_its_cycle_and_least_regret():
    m, players = fee_game(CYCLING, range(3))
    before = state_of(m)
    with pytest.raises(ao.SolveError, match=r"(?s)cycle of 2 rounds.*1\.271.*least regret") as caught:
        ao.compete(m, players)
    assert state_of(m) == before
    error = pickle.loads(pickle.dumps(caught.value))
    cycle = np.array(sorted(error.cycle.T.to_numpy().tolist()))
    assert cycle == pytest.approx(np.array([[1.271, 1.416, 2.036], [1.351, 1.580, 2.121]]), abs=1e-3)
    fees = error.strategies.to_numpy()
    worst = error.regret.idxmax()
    on_a_grid = max(revenue(np.where(np.arange(3) == worst, fee, fees), worst) for fee in np.linspace(1, 2.2, 121))
    assert on_a_grid - revenue(fees, worst) == pytest.approx(error.regret[worst], rel=0.02)


def test_a_looser_tolerance_accepts_the_middle_of_a_cycle():
    game = ao.compete(*fee_game(CYCLING, range(3)), tolerance=0.003)
    assert 1e-3 < (game.regret / game.payoffs).max() < 0.003


def test_whole_numbers_cycle_too():
    with pytest.raises(ao.SolveError, match="cycle of 2 rounds") as caught:
        ao.compete(*matching_pennies())
    assert caught.value.regret.max() == 1


def test_a_guess_that_describes_no_market_does_not_hide_the_cycle(monkeypatch):
    feasible = PosedGame.feasible

    def only_at_the_start(game, profile):
        if profile.any():
            raise ao.InputError("No market")
        return feasible(game, profile)

    monkeypatch.setattr(PosedGame, "feasible", only_at_the_start)
    with pytest.raises(ao.SolveError, match="cycle of 2 rounds"):
        ao.compete(*matching_pennies())


def test_whole_numbers_keep_within_bounds_that_are_not_whole():
    m = on_paper((0.5, 2.5), pyo.Integers)
    m.y.fix(1)
    assert ao.compete(m, {"x": (m.x, -m.x)}).strategies["x"] == 1


def bump(x, centre, width):
    return pyo.exp(-(((x - centre) / width) ** 2))


def best_x(payoff):
    m = on_paper((0, 10))
    return ao.compete(m, {"x": (m.x, payoff(m.x))}).strategies["x"]


def test_the_scan_finds_a_narrow_peak_far_away(monkeypatch):
    def payoff(x):
        return bump(x, 3, 2) + 1.2 * bump(x, 8.8, 0.1)

    assert best_x(payoff) == pytest.approx(8.8, abs=1e-2)
    monkeypatch.setattr(player_search, "_SCANNED_SHARES", ())
    assert best_x(payoff) == pytest.approx(3, abs=1e-2)


def test_the_finer_scan_finds_a_peak_next_door(monkeypatch):
    def payoff(x):
        return bump(x, 3, 2) + 0.1 * bump(x, 3.28, 0.02)

    assert best_x(payoff) == pytest.approx(3.28, abs=1e-2)
    monkeypatch.setattr(player_search, "_SCANNED_SHARES", (1.0,))
    assert best_x(payoff) == pytest.approx(3, abs=1e-2)


def test_a_search_along_a_line_saves_solves(monkeypatch):
    def solves():
        calls = []
        evaluate = player_search.PolicyProblem.evaluate
        with monkeypatch.context() as patch:
            patch.setattr(player_search.PolicyProblem, "evaluate", lambda *given: calls.append(1) or evaluate(*given))
            m, players = fee_game(rivals="A")
            ao.compete(m, players)
        return len(calls)

    by_brent = solves()
    monkeypatch.setattr(player_search, "_is_line", lambda *_: False)
    assert solves() > 2 * by_brent


def test_an_equilibrium_that_play_spirals_away_from_is_found(monkeypatch):
    def spiral():
        m = on_paper((0, 1))
        return m, {
            "x": (m.x, -((m.x - 0.4 - 1.2 * (m.y - 0.3)) ** 2)),
            "y": (m.y, -((m.y - 0.3 + 1.2 * (m.x - 0.4)) ** 2)),
        }

    assert ao.compete(*spiral()).strategies.tolist() == pytest.approx([0.4, 0.3], abs=1e-5)
    monkeypatch.setattr(play.Play, "_fixed_point", lambda _, start: start)
    with pytest.raises(ao.SolveError, match="cycle"):
        ao.compete(*spiral())


def test_another_start_escapes_a_cycle():
    """Below 2 the game is matching pennies. Both do best at 2, but neither goes there alone."""
    m = on_paper((0, 2), pyo.Integers)
    x_is_two = m.x * (m.x - 1) / 2
    y_is_two = m.y * (m.y - 1) / 2
    together = 20 * x_is_two * y_is_two
    apart = (m.x - m.y) ** 2
    players = {"x": (m.x, together - 10 * x_is_two - apart), "y": (m.y, together - 10 * y_is_two + apart)}
    assert ao.compete(m, players).strategies.tolist() == [2, 2]


def test_the_start_decides_among_equilibria():
    for start in 0, 1:
        m = on_paper((0, 1), pyo.Binary, start)
        players = {"x": (m.x, -((m.x - m.y) ** 2)), "y": (m.y, -((m.x - m.y) ** 2))}
        assert ao.compete(m, players).strategies.tolist() == [start, start]


def test_too_few_rounds_are_not_called_a_cycle():
    m = on_paper((0, 1))
    players = {"x": (m.x, -((m.x - 0.05 - 0.9 * m.y) ** 2)), "y": (m.y, -((m.y - m.x) ** 2))}
    with pytest.raises(ao.SolveError, match="still moving after 4 rounds") as caught:
        ao.compete(m, players, max_iterations=2)
    assert caught.value.cycle is None and 0 < caught.value.strategies["x"] < 0.5


def test_the_time_limit_raises_and_leaves_the_model():
    m, players = fee_game()
    before = state_of(m)
    with pytest.raises(ao.SolveError, match="time limit of 1e-06 s ran out"):
        ao.compete(m, players, time_limit=1e-6)
    assert state_of(m) == before


def test_ctrl_c_says_how_far_play_had_come(monkeypatch):
    m, players = fee_game()
    before = state_of(m)
    respond = PosedGame.respond

    def interrupted(game, player, profile, is_thorough):
        if is_thorough:
            raise KeyboardInterrupt
        return respond(game, player, profile, is_thorough)

    monkeypatch.setattr(PosedGame, "respond", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        ao.compete(m, players)
    assert caught.value.strategies.round(1).tolist() == [1.5, 1.3]
    assert state_of(m) == before


def test_progress_goes_to_standard_error(capsys):
    ao.compete(*fee_game())
    assert capsys.readouterr() == ("", "")
    ao.compete(*fee_game(), progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "round 1" in err and "regret up to" in err.splitlines()[-1]
