"""A solved policy model."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..errors import InputError, name_some
from ..markets.results import Equilibrium


@dataclass(repr=False, eq=False)
class Policy:
    """`equilibria` are the plain markets, solved again at the chosen levers, by the name of their block.

    With one block, everything that an Equilibrium has is here too: `cutoffs`, `demand`, `to_frame()`…
    """

    equilibria: dict[str, Equilibrium]
    method: str
    solver: str | None
    optimum: str | None  # "global", "local", or None if there was nothing to optimise
    objective: float | None
    levers: pd.Series
    duals: pd.Series  # the objective's change for one more unit on each constraint's right-hand side
    seconds: float

    @property
    def residual(self) -> float:
        return max(equilibrium.residual for equilibrium in self.equilibria.values())

    @property
    def equilibrium(self) -> Equilibrium:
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
        what = f"{self.optimum.capitalize()} optimum {self.objective:.7g}" if self.optimum else "Solved"
        lines = [f"{what} by {route}, residual {self.residual:.1e}"]
        for title, values in ("Levers", self.levers), ("Duals", self.duals):
            if len(values):
                lines += [f"{title}:", values.to_string(max_rows=8)]
        return "\n".join(lines)
