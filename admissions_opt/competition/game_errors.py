"""The errors that end a game with no equilibrium. Each says what play had found, and carries it."""

import numpy as np
import pandas as pd

from ..errors import SolveError, TimeLimitError
from .play import Play

# What a message has room for.
_SHOWN_VARIABLES_MAX = 10
_SHOWN_PROFILES_MAX = 8
_SHOWN_DIGITS = 4


def no_equilibrium(play: Play) -> SolveError:
    if play.cycle:
        lines = [
            f"No equilibrium in pure strategies was found. Best responses make a cycle of {len(play.cycle)} rounds:",
            _shown(_cycle_table(play)),
            _least_regret_text(play),
            "Other starts did no better. That does not prove that there is none, but some games have equilibria only "
            "in mixed strategies. The error's .cycle, .strategies and .regret hold these figures. To accept an "
            "approximate equilibrium, raise tolerance.",
        ]
    else:
        lines = [
            f"The players were still moving after {play.rounds:,} rounds.",
            _least_regret_text(play),
            "Raise max_iterations, or start from the error's .strategies.",
        ]
    error = SolveError("\n".join(lines))
    attach_findings(error, play)
    return error


def out_of_time(play: Play) -> TimeLimitError:
    limit = play.game.request.settings.time_limit
    lines = [f"The time limit of {limit:g} s ran out after {play.rounds:,} rounds, with no equilibrium confirmed."]
    if play.cycle:
        lines += ["Best responses go round a cycle:", _shown(_cycle_table(play))]
    if play.judged:
        lines.append(_least_regret_text(play))
    error = TimeLimitError("\n".join([*lines, "Raise time_limit, or start from the error's .strategies."]))
    attach_findings(error, play)
    return error


def attach_findings(error: BaseException, play: Play) -> None:
    """Nothing that was found is lost with the error. What was not found is None."""
    game = play.game
    least = play.least_regret if play.judged else None
    latest = game.start() if play.latest is None else play.latest
    vars(error).update(
        strategies=game.by_variable(latest if least is None else least.profile),
        regret=None if least is None else game.by_player(least.regret, "regret"),
        cycle=_cycle_table(play) if play.cycle else None,
    )


def _cycle_table(play: Play) -> pd.DataFrame:
    """A row for each variable, and a column for each round."""
    return pd.DataFrame({turn: play.game.by_variable(profile) for turn, profile in enumerate(play.cycle, 1)})


def _shown(cycle: pd.DataFrame) -> str:
    """The variables that move furthest, in their own order."""
    moves = cycle.max(axis=1) - cycle.min(axis=1)
    moving = cycle[moves.rank(ascending=False, method="first") <= _SHOWN_VARIABLES_MAX]
    # A small cycle needs more digits to show at all.
    widest = moves.idxmax()
    digits = _SHOWN_DIGITS + max(int(np.log10(cycle.loc[widest].abs().max() / moves[widest])) - 1, 0)
    table = moving.add_prefix("round ")
    return table.to_string(float_format=lambda value: f"{value:.{digits}g}", max_cols=_SHOWN_PROFILES_MAX)


def _least_regret_text(play: Play) -> str:
    least = play.least_regret
    worst = int(least.regret.argmax())
    response = least.responses[worst]
    share = f" ({100 * response.regret / response.payoff:.2g}% of its payoff)" if response.payoff > 0 else ""
    strategies = play.game.by_variable(least.profile)
    values = ", ".join(f"{name} = {value:.4g}" for name, value in strategies.head(_SHOWN_VARIABLES_MAX).items())
    more = ", ..." if len(strategies) > _SHOWN_VARIABLES_MAX else ""
    name = play.game.players[worst].name
    return f"The least regret found is {response.regret:.4g}, for player {name!r}{share}, at {values}{more}."
