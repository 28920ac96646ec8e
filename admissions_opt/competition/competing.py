"""`compete`: check a game, play it, and load the equilibrium or say why there is none to load."""

import time
from collections.abc import Hashable, Mapping

import numpy as np
from pyomo.core.base.block import BlockData

from ..errors import InputError, TimeLimitError, name_some, warn
from ..labels import number
from ..modelling.reader.model_parts import parts_of, refuse
from ..modelling.visitors import own_work
from ..oracles.algebra import Term
from ..oracles.failures import oracle_failures
from ..policy.answer.loading import undone_on_failure
from ..policy.answer.verification import value_of
from ..policy.driver import check_constant_rows
from ..policy.request import PolicyRequest
from ..settings import Settings, choose
from ..solving.models import require_solvable
from .best_responses import PosedGame
from .coupling import binding_shared_constraints, require_determined, require_room_to_move
from .game_errors import attach_findings, no_equilibrium, out_of_time
from .game_result import Game
from .play import JudgedProfile, Play
from .players import Variables, checked_players

_ROUNDS_MAX = 100


@own_work()
@oracle_failures()
def compete(
    model: BlockData,
    players: Mapping[Hashable, tuple[Variables, Term]],
    *,
    time_limit: float | None = None,
    progress: bool = False,
    tolerance: float = 1e-6,
    max_iterations: int | None = None,
    optimum: str = "auto",
) -> Game:
    """Find a Nash equilibrium among players who each set their own variables, while the markets clear.

    The players take turns at their best responses, from the variables' present values. At the end each player's whole
    range is searched for a better move. A game may have several equilibria, and the start decides which is found.

    Parameters
    ----------
    model : Pyomo model
        It holds an `EquilibriumBlock`, and no active objective. Its constraints bind every player. The answer's
        values are loaded into it, as by `solve`.
    players : dict
        By any name, a pair: the player's variables, each with two bounds, and the expression that it maximises.
    time_limit : float, optional
        Seconds for the whole search.
    progress : bool
        Print a line to standard error after each round.
    tolerance : float
        The regret that counts as none, as a share of the size of the terms in a player's payoff. Raise it to accept an
        approximate equilibrium where best responses cycle.
    max_iterations : int, optional
        The most rounds in each stage of play. The default is 100.
    optimum : str
        How hard to try for a proof of each player's regret: "auto", "local" or "global", as in `solve`.

    Returns
    -------
    Game
        The strategies and payoffs, each player's regret and whether it is proved, and the markets.

    Raises
    ------
    InputError
        If players' variables overlap or lack bounds, or if a variable that matters is left to nobody.
    SolveError
        If no equilibrium in pure strategies is found, or time runs out. The model is left as it was. The error's
        `strategies` are those with the least regret found, or the latest. If best responses go round in a cycle, the
        message shows it, and the error also has `cycle` and `regret`.

    See Also
    --------
    solve : The best policy for one objective, such as a cartel's.

    Examples
    --------
    Two schools each set a fee, which makes them less wanted, for the most revenue.

    >>> import admissions_opt as ao
    >>> import pyomo.environ as pyo
    >>> market = ao.Market(ao.SingleScoreMNL({"A": 4, "B": 2}, outside=1), {"A": 500, "B": 500}, students=1000)
    >>> gamma = market.oracle.gamma
    >>> m = pyo.ConcreteModel()
    >>> m.fee = pyo.Var(["A", "B"], bounds=(0, 5))
    >>> m.eq = ao.EquilibriumBlock()
    >>> m.eq.build(market, gamma={c: gamma[c] * pyo.exp(-m.fee[c]) for c in m.fee})
    >>> game = ao.compete(m, {c: ([m.fee[c]], m.fee[c] * m.eq.demand[c]) for c in m.fee})
    >>> game.strategies.round(2).to_dict()
    {'fee[A]': 1.55, 'fee[B]': 1.3}
    >>> bool(game.regret.max() < 1e-3)
    True
    """
    choose(optimum, ("auto", "local", "global"), "optimum")
    settings = Settings(time_limit=time_limit)
    tolerance = number(tolerance, "tolerance")
    rounds_max = _ROUNDS_MAX if max_iterations is None else int(number(max_iterations, "max_iterations", lower=1))
    _require_game(model, settings)
    game = PosedGame(model, checked_players(model, players), PolicyRequest("auto", optimum, settings))
    require_room_to_move(game)
    advice = check_constant_rows(game.reading)
    if advice:
        warn(advice)
    play = Play(game, tolerance, rounds_max, progress)
    with undone_on_failure(game.variables):
        try:
            start = game.feasible(game.start())
            require_determined(game, start)
            play.run(start)
            found = play.least_regret
            if not found.is_equilibrium:
                raise no_equilibrium(play)
            require_determined(game, found.profile)
            return _loaded(play, found)
        except TimeLimitError:
            raise out_of_time(play) from None
        except KeyboardInterrupt as interrupt:
            attach_findings(interrupt, play)
            interrupt.add_note("The model is as it was. This exception's .strategies say how far play had come.")
            raise


def _require_game(model: BlockData, settings: Settings) -> None:
    if not isinstance(model, BlockData):
        raise InputError(f"compete takes a Pyomo model with an EquilibriumBlock, not {type(model).__name__}.")
    require_solvable(model, settings)
    parts = parts_of(model)
    refuse(parts.objectives, "compete", "Each player has its own payoff, so deactivate it.")
    refuse(parts.fits, "compete", "Only the market of an EquilibriumBlock can be played in, so deactivate it.")


def _loaded(play: Play, found: JudgedProfile) -> Game:
    game = play.game
    outcome = game.load(found.profile)
    shared = binding_shared_constraints(game, outcome)
    if shared:
        warn(
            f"The players share {name_some(shared)}, and no slack is left. No player may make a move that breaks it, "
            "so other starts may give other equilibria. If it is only there to define a variable, make it an equation, "
            "and give that variable to no player."
        )
    bounds = np.array([response.regret_bound for response in found.responses])
    proved = [each.is_proved or each.regret_bound <= play.tolerance * each.size for each in found.responses]
    return Game(
        strategies=game.by_variable(found.profile),
        payoffs=game.by_player([value_of(player.payoff) for player in game.players], "payoff"),
        regret=game.by_player(found.regret, "regret"),
        regret_bound=game.by_player(np.where(np.isinf(bounds), np.nan, bounds), "regret_bound"),
        proved=game.by_player(proved, "proved"),
        constraints=outcome.constraints.drop(columns="dual"),
        equilibria=outcome.equilibria,
        rounds=play.rounds,
        seconds=time.perf_counter() - game.request.settings.started,
    )
