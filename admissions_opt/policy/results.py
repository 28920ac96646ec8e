"""A solved policy model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from ..markets.market import Market
from ..markets.results import Attempt, Equilibrium

_MOST_SHOWN = 8
# As shares of the numbers concerned.
_NO_MOVE = 1e-9
_NO_SLACK = 1e-6
_HEADINGS = {"global": "Global optimum", "local": "Local optimum", "feasible": "Best policy so far"}


@dataclass(frozen=True)
class ModelSummary:
    """What a report needs to know of the model, which a Policy does not keep. For the library's own use."""

    markets: dict[str, Market]  # by block, as they are without the levers
    objective: str | None  # its `doc`, or else its name
    sense: int  # 1 if less is better
    lever_docs: list[str | None]
    constraint_docs: list[str | None]
    has_whole_numbers: bool
    moves_only_seats: bool


@dataclass(repr=False, eq=False)
class Policy:
    """What `solve` returns for a Pyomo model.

    With one block, everything that an Equilibrium has is here too: `cutoffs`, `demand`, `to_frame()`…

    Attributes
    ----------
    objective : float or None
        Your objective, at the true equilibrium.
    optimum : str or None
        "global": the objective is within 1e-4 of the gain from `bound`. "local": the search converged.
        "feasible": the best so far. None if there was nothing to optimise.
    bound : float or None
        No policy does better than this. None where nothing is proved.
    gain : float or None
        How much better the objective is than with the levers left alone. Negative if the constraints force a loss.
    levers : Series
        The variables that move the markets, by name.
    constraints : DataFrame
        By name: each constraint's `value`, its nearer `limit`, its `slack`, and its `dual`.
    duals : Series
        The objective's change for one more unit on each constraint's right-hand side.
    equilibria : dict
        The plain markets, solved at the chosen levers, by the name of their block.
    method, solver : str
        What produced the answer.
    seconds : float
        The time of the whole solve.
    """

    equilibria: dict[str, Equilibrium]
    method: str
    solver: str | None
    optimum: str | None
    objective: float | None
    levers: pd.Series
    duals: pd.Series
    seconds: float
    bound: float | None = None
    gain: float | None = None
    constraints: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["value", "limit", "slack", "dual"]))
    _levers_today: pd.Series | None = None
    _search: tuple[int, list[Attempt]] | None = None
    _asked: ModelSummary | None = None

    @property
    def gap(self) -> float | None:
        """The most that another policy could improve on this one: the distance from `objective` to `bound`."""
        if self.optimum is None:
            return self.equilibrium.gap
        return None if self.bound is None or self.objective is None else abs(self.objective - self.bound)

    @property
    def iterations(self) -> int:
        """The rounds of the optimisation, or of the market's own solve if the model has no variables."""
        return self.equilibrium.iterations if self._search is None else self._search[0]

    @property
    def attempts(self) -> list[Attempt]:
        """Each stage of the optimisation: its `method`, the best and the bound as its `outcome`, and its `seconds`."""
        return self.equilibrium.attempts if self._search is None else self._search[1]

    @property
    def residual(self) -> float:
        """The largest residual of the markets' equilibria."""
        return max(equilibrium.residual for equilibrium in self.equilibria.values())

    @property
    def equilibrium(self) -> Equilibrium:
        """The equilibrium of the model's only market."""
        if len(self.equilibria) > 1:
            raise InputError(f"The model has several markets. Pick one of .equilibria: {name_some(self.equilibria)}.")
        return next(iter(self.equilibria.values()))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "equilibria" not in self.__dict__:
            raise AttributeError(name)
        values = {block: getattr(equilibrium, name) for block, equilibrium in self.equilibria.items()}
        if len(values) > 1 and all(isinstance(value, pd.Series | pd.DataFrame) for value in values.values()):
            return pd.concat(values, names=["block"])
        return getattr(self.equilibrium, name)

    def __repr__(self) -> str:
        route = self.method + (f" on {self.solver}" if self.solver else "")
        what = f"{_HEADINGS[self.optimum]} {self.objective:.7g}" if self.optimum else "Solved"
        lines = [f"{what} by {route}, residual {self.residual:.1e}"]
        return "\n".join([*lines, *self._gain_lines(), *self._lever_lines(), *self._binding_lines()])

    def _gain_lines(self) -> list[str]:
        if self.gain is None:
            return []
        change = f"{abs(self.gain):.4g} {'better' if self.gain >= 0 else 'worse'} than with the levers left alone."
        if self.gap is None:
            return [f"{change} There is no bound on how much better another policy could be."]
        share = f" ({self.gap / abs(self.gain):.2%} of that)" if self.gain else ""
        return [f"{change} No policy beats it by more than {self.gap:.2g}{share}."]

    def _lever_lines(self) -> list[str]:
        moved = moved_levers(self)
        if moved.empty:
            return ["No lever moved."] if len(self.levers) else []
        most = "; the largest moves" if len(moved) > _MOST_SHOWN else ""
        text = moved.head(_MOST_SHOWN).to_string(float_format="{:.6g}".format)
        return [f"{len(moved):,} of {len(self.levers):,} levers moved{most}:", text]

    def _binding_lines(self) -> list[str]:
        table = self.__dict__.get("constraints")
        if table is None or table.empty:
            return []
        binding = table[binds(table)]
        if binding.empty:
            return ["No constraint binds."]
        shown = binding.sort_values("dual", key=np.abs, ascending=False, kind="stable")[["limit", "dual"]]
        most = "; the largest duals" if len(binding) > _MOST_SHOWN else ""
        text = shown.head(_MOST_SHOWN).dropna(axis=1, how="all").to_string(float_format="{:.6g}".format)
        return [f"{len(binding):,} of {len(table):,} constraints bind{most}:", text]


def moved_levers(policy: Policy) -> pd.DataFrame:
    """Each lever that moved, `from` its value at rest and `to` that chosen, the largest moves first."""
    today = policy.levers * 0 if policy._levers_today is None else policy._levers_today
    change = np.abs(policy.levers.to_numpy() - today.to_numpy())
    moved = np.flatnonzero(change > _NO_MOVE * change.max(initial=0.0))
    moved = moved[np.argsort(-change[moved], kind="stable")]
    return pd.DataFrame({"from": today.iloc[moved], "to": policy.levers.iloc[moved]}) + 0.0


def binds(constraints: pd.DataFrame) -> pd.Series:
    return constraints["slack"] <= _NO_SLACK * constraints["limit"].abs().clip(lower=1e-2)
