"""A player's best response is a policy problem: its payoff is the objective, and its rivals' variables are fixed."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from ..errors import AdmissionsError, TimeLimitError
from ..labels import Array
from ..modelling.forms.pyomo_algebra import load_values
from ..modelling.reader.model_parts import parts_of
from ..oracles.algebra import Term
from ..policy.answer.loading import loaded
from ..policy.driver import best_policy, check_constant_rows, read_model
from ..policy.model.model_reading import ModelReading
from ..policy.model.ranges import rounded_inwards
from ..policy.policy_result import Policy
from ..policy.reduced.incumbent import TrialPoint
from ..policy.request import PolicyRequest
from ..policy.tolerances import COST_RESOLUTION
from ..solving.plain_markets import solve_market
from .player_search import search_one_peak, search_whole_range
from .players import Player


@dataclass(frozen=True)
class Response:
    """What one player would do, were it alone to move."""

    profile: Array  # after its move
    payoff: float  # before its move
    regret: float
    regret_bound: float  # infinite where nothing is proved
    is_proved: bool  # whether the bound has met the best move found
    size: float  # of the terms that are added up in its payoff
    resolution: float  # the least gain that the optimiser can tell from none

    def gains_more_than(self, share: float) -> bool:
        return self.regret > max(share * self.size, self.resolution)


class PosedGame:
    """The model and its players. Its methods set the values of the players' variables, and leave all else as it was."""

    def __init__(self, model: BlockData, players: list[Player], request: PolicyRequest) -> None:
        self.model = model
        self.players = players
        self.request = request
        self.variables = [variable for player in players for variable in player.variables]
        self.is_whole = np.array([not variable.is_continuous() for variable in self.variables])
        lower, upper = np.array([variable.bounds for variable in self.variables], dtype=float).T
        self.lower, self.upper = rounded_inwards(lower, upper, self.is_whole)
        self._quick_request = replace(request, optimum="local", search=search_one_peak)
        self._thorough_request = replace(request, search=search_whole_range)
        # With every player free to move.
        self.reading = self._read()

    def start(self) -> Array:
        """The variables' own values. One that has none leaves the market as it is, or else starts near 0."""
        given = np.array([variable.value or 0.0 for variable in self.variables], dtype=float)
        return self._with_values(given, self.reading, self.reading.start)

    def feasible(self, profile: Array) -> Array:
        """The profile within its bounds, and moved further only if the model's constraints need it."""
        profile = np.clip(profile, self.lower, self.upper)
        profile = np.where(self.is_whole, profile.round(), profile) + 0.0  # turns −0.0 into 0.0
        if self._held_payoff(profile, None) > -np.inf:
            return profile
        reading, best = self.optimised(profile, self.variables, None)
        return self._with_values(profile, reading, best.variables)

    def respond(self, player: Player, profile: Array, is_thorough: bool) -> Response:
        """A thorough search covers the player's whole range, and proves what it can. A quick one finds one peak."""
        with self._posed(profile, player.variables, player.payoff) as reading:
            problem = reading.problem
            record = problem.record
            best_policy(reading, self._thorough_request if is_thorough else self._quick_request)
            staying = problem.evaluate(reading.start)
        if record.is_contradicted:
            record.drop_bound()
        assert record.best is not None
        # Dependent variables may have yet to follow the profile.
        payoff = -staying.cost if staying.feasible else self._held_payoff(profile, player.payoff)
        size = float(problem.magnitudes(record.best.point)[0])
        regret = max(-record.best.cost - payoff, 0.0)
        return Response(
            profile=self._with_values(profile, reading, record.best.variables),
            payoff=payoff,
            regret=regret,
            regret_bound=max(-record.bound - payoff, regret),
            is_proved=record.is_proved,
            size=size,
            resolution=max(record.cost_resolution, COST_RESOLUTION * size),
        )

    def optimised(self, profile: Array, free: Sequence[VarData], goal: Term | None) -> tuple[ModelReading, TrialPoint]:
        """The most of `goal`, or with None any feasible point, where only `free` and the dependent variables move."""
        with self._posed(profile, free, goal) as reading:
            return reading, best_policy(reading, self._quick_request)

    def load(self, profile: Array) -> Policy:
        """Put the profile and its outcome in the model, and check them there as any policy is checked."""
        with self._posed(profile, [], None) as reading:
            best = best_policy(reading, self._quick_request)
            no_duals = np.full(len(best.values), np.nan)
            started = self.request.settings.started
            return loaded(self.model, parts_of(self.model), reading, best, None, no_duals, started)

    def by_variable(self, profile: Array) -> pd.Series:
        return pd.Series(profile, [variable.name for variable in self.variables], name="strategy")

    def by_player(self, values: Array | list[float] | list[bool], name: str) -> pd.Series:
        players = pd.Index([player.name for player in self.players], name="player", tupleize_cols=False)
        return pd.Series(values, players, name=name)

    def _held_payoff(self, profile: Array, payoff: Term | None) -> float:
        """−∞ if the profile breaks a constraint, describes no market, or gives the payoff no value."""
        try:
            _, best = self.optimised(profile, [], payoff)
        except TimeLimitError:
            raise
        except AdmissionsError:
            return -np.inf
        return -best.cost if best.feasible else -np.inf

    @contextlib.contextmanager
    def _posed(self, profile: Array, free: Sequence[VarData], goal: Term | None) -> Iterator[ModelReading]:
        movers = ComponentSet(free)
        held = [variable for variable in self.variables if variable not in movers]
        name = unique_component_name(self.model, "payoff")
        load_values(self.variables, profile)
        try:
            for variable in held:
                variable.fixed = True
            if goal is not None:
                self.model.add_component(name, pyo.Objective(expr=goal, sense=pyo.maximize))
            reading = self._read()
            check_constant_rows(reading)
            # The optimiser's tolerances are shares of a gain. That on staying put is too fine for a global solver.
            if not self.request.insists:
                reading.at_rest = reading.start
            yield reading
        finally:
            self.model.del_component(name)
            for variable in held:
                variable.fixed = False

    def _read(self) -> ModelReading:
        settings = self.request.settings
        return read_model(
            self.model, parts_of(self.model), settings, lambda market: solve_market(market, "auto", None, settings)
        )

    def _with_values(self, profile: Array, reading: ModelReading, values: Array) -> Array:
        """The profile, but with `values` for those of its variables that are among the reading's."""
        originals = map(reading.model.original, reading.variables)
        by_id = dict(zip(map(id, originals), values.tolist(), strict=True))
        return np.array([by_id.get(id(each), value) for each, value in zip(self.variables, profile, strict=True)])
