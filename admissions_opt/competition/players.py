"""The players of a game, checked."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.var import VarData

from ..errors import InputError, name_some
from ..modelling.forms.pyomo_algebra import is_number, opened
from ..modelling.levers import free_variables
from ..modelling.reader.ownership import decider_of
from ..oracles.algebra import Term

# A Var stands for all of its members.
Variables: TypeAlias = VarData | pyo.Var | Iterable[VarData | pyo.Var]

_EXAMPLE = '{"North": ([m.fee["North"]], m.fee["North"] * m.eq.demand["North"])}'


@dataclass(frozen=True, eq=False)
class Player:
    """`variables` are its free ones, and `places` is where they lie in a profile."""

    name: Hashable
    variables: list[VarData]
    payoff: Term
    places: slice


def checked_players(model: BlockData, players: Mapping[Hashable, tuple[Variables, Term]]) -> list[Player]:
    """Raises InputError, with names, for anything that does not make a game."""
    if not isinstance(players, Mapping) or not players:
        raise InputError(f"players must be a dict of each player's variables and payoff, such as {_EXAMPLE}.")
    checked = []
    first = 0
    for name, entry in players.items():
        if not isinstance(entry, tuple | list) or len(entry) != 2:
            raise InputError(f"Player {name!r} needs a pair of its variables and its payoff, as in {_EXAMPLE}.")
        variables = _own_variables(model, name, entry[0])
        payoff = _payoff(model, name, entry[1])
        checked.append(Player(name, variables, payoff, slice(first, first + len(variables))))
        first += len(variables)
    _require_one_owner(checked)
    _require_bounds(checked)
    return checked


def _own_variables(model: BlockData, name: Hashable, given: Variables) -> list[VarData]:
    """Each one once. A fixed variable stays fixed."""
    is_one = isinstance(given, ComponentBase | str) or not isinstance(given, Iterable)
    variables = ComponentSet()
    for item in [given] if is_one else given:
        if not isinstance(item, VarData | pyo.Var):
            shown = getattr(item, "name", repr(item))
            raise InputError(f"Player {name!r} lists {shown}, which is no Pyomo Var. Give variables, then the payoff.")
        variables.update(item.values() if item.is_indexed() else [item])
    _require_same_model(model, name, variables)
    outputs = [variable.name for variable in variables if decider_of(variable) is not None]
    if outputs:
        raise InputError(
            f"Player {name!r} cannot set {name_some(outputs)}, which the market decides. Give it a variable that "
            "moves the market, through build(min_cutoff=...), capacity= or gamma=."
        )
    free = [variable for variable in variables if not variable.fixed]
    if not free:
        raise InputError(f"Player {name!r} has no free variable. Unfix one, or leave the player out.")
    return free


def _payoff(model: BlockData, name: Hashable, given: Term) -> Term:
    is_indexed = getattr(given, "is_indexed", lambda: False)()
    is_numeric = not is_number(given) and getattr(given, "is_numeric_type", lambda: False)()
    if is_indexed or not is_numeric or not free_variables(given):
        raise InputError(
            f"The payoff of player {name!r} must be one Pyomo expression in the model's variables, which it "
            f"maximises, as in {_EXAMPLE}."
        )
    _require_same_model(model, name, free_variables(given))
    return given


def _require_same_model(model: BlockData, name: Hashable, variables: Iterable[VarData]) -> None:
    foreign = [variable.name for variable in variables if variable.model() is not model.model()]
    if foreign:
        raise InputError(f"Player {name!r} uses {name_some(foreign)} of another model. Use this model's own.")


def _require_one_owner(players: list[Player]) -> None:
    owners = ComponentMap()
    for player in players:
        for variable in player.variables:
            owners.setdefault(variable, []).append(player.name)
    shared = [variable for variable, names in owners.items() if len(names) > 1]
    if shared:
        names = dict.fromkeys(name for variable in shared for name in owners[variable])
        raise InputError(
            f"The players {name_some(names)} overlap in {name_some(variable.name for variable in shared)}. "
            "Give each variable to one player."
        )


def _require_bounds(players: list[Player]) -> None:
    unbounded = [
        f"{variable.name} of player {player.name!r}"
        for player in players
        for variable in player.variables
        if np.isinf(opened(*variable.bounds)).any()
    ]
    if unbounded:
        raise InputError(
            f"Unbounded: {name_some(unbounded)}. Regret is measured over a player's whole range, so give each of its "
            "variables a lower and an upper bound."
        )
