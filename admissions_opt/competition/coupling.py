"""What ties the players together besides the market: variables that none of them owns, and shared constraints."""

from collections.abc import Iterator

import numpy as np
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.var import VarData

from ..errors import InputError, name_some
from ..labels import Array
from ..modelling.levers import free_variables
from ..modelling.reader.ownership import decider_of
from ..policy.policy_result import Policy, binds
from ..policy.reduced.terms import variables_of
from .best_responses import PosedGame
from .players import Player

# Two values of a dependent variable count as one within this share of their size.
_SAME_VALUE_TOLERANCE = 1e-5
_ADVICE = "Give each to a player, fix it, or define it by an equation."


def require_determined(game: PosedGame, profile: Array) -> None:
    """Refuse any variable that moves a market or a payoff, if no player sets it and the profile leaves it a choice."""
    dependent = _dependent_variables(game)
    if not dependent:
        return
    # With random weights, the sum has a range if any of its variables has.
    weights = np.random.default_rng(0).uniform(1, 2, len(dependent)).tolist()
    total = sum(weight * variable for weight, variable in zip(weights, dependent, strict=True))
    ends = []
    for goal in total, -total:
        try:
            reading, best = game.optimised(profile, [], goal)
        except InputError as error:
            names = name_some(variable.name for variable in dependent)
            raise InputError(f"No player sets {names}, and they are not all determined. {_ADVICE}") from error
        values = ComponentMap(zip(map(reading.model.original, reading.variables), best.variables, strict=True))
        ends.append([values[variable] for variable in dependent])
    is_same = np.isclose(ends[0], ends[1], rtol=_SAME_VALUE_TOLERANCE)
    if not is_same.all():
        names = name_some(dependent[at].name for at in np.flatnonzero(~is_same))
        raise InputError(f"No player sets {names}, and no constraint determines them. {_ADVICE}")


def _dependent_variables(game: PosedGame) -> list[VarData]:
    """Those in a lever or a payoff. Any other only shows that a move is feasible, so the mover may choose it."""
    reading = game.reading
    used = ComponentSet(map(reading.model.original, reading.variables[: reading.lever_count]))
    for player in game.players:
        used.update(free_variables(player.payoff))
    owned = ComponentSet(game.variables)
    return [variable for variable in used if variable not in owned and decider_of(variable) is None]


def require_room_to_move(game: PosedGame) -> None:
    """Refuse an equation between one player's variables and a market's outputs, which any move of a rival breaks."""
    for at, movers in _shared_rows(game):
        row = game.reading.rows[at]
        if row.lower == row.upper and None in movers and len(movers) == 2:
            [player] = filter(None, movers)
            raise InputError(
                f"{game.reading.name(at)} ties the market to the variables of player {player.name!r}, so no rival "
                "could move without breaking it. Leave the variable that it defines out of that player's list."
            )


def binding_shared_constraints(game: PosedGame, outcome: Policy) -> list[str]:
    """The names of those that have no slack."""
    binding = set(outcome.constraints.index[binds(outcome.constraints)])
    names = (game.reading.name(at) for at, _ in _shared_rows(game))
    return [name for name in names if name in binding]


def _shared_rows(game: PosedGame) -> Iterator[tuple[int, set[Player | None]]]:
    """The rows that more than one player can push against, each with the owners of its variables. None is nobody."""
    if len(game.players) == 1:
        return
    reading = game.reading
    owners = ComponentMap((variable, player) for player in game.players for variable in player.variables)
    for at, row in enumerate(reading.rows[1:], 1):
        used = [reading.model.original(each) for each in variables_of(row.part) if each not in reading.model.switches]
        has_dependent = any(variable not in owners and decider_of(variable) is None for variable in used)
        is_definition = has_dependent and row.lower == row.upper
        movers = {owners.get(variable) for variable in used}
        is_private = len(movers) <= 1 and None not in movers
        if not (is_definition or is_private):
            yield at, movers
