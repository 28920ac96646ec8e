"""The answer to a Question."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..markets.results import Equilibrium
from .choices import Choice
from .goals import DESCRIPTIONS, Goal
from .margins import limit_table
from .question import Question

_ROUNDING = 1e-11
_HEADINGS = {"global": "The best plan", "local": "A plan that no small change improves", "feasible": "Best plan so far"}


@dataclass(repr=False, eq=False)
class Plan:
    """What `best_plan` returns. `ao.report` takes it.

    Attributes
    ----------
    question : Question
    before, after : Equilibrium
        The market without the plan and with it. Of several cohorts, that nearest to the market's own.
    objective, objective_before : float
        The goal with the plan and without: the gain in welfare, the students placed, or the targets' mean cutoff.
    optimum : str
        "global", "local" or "feasible", as on a Policy.
    bound : float or None
        No plan does better than this. None where nothing is proved.
    method : str
        What the optimiser used.
    seconds : float
        The time that it took.
    """

    question: Question
    before: Equilibrium
    after: Equilibrium
    objective: float
    objective_before: float
    optimum: str
    bound: float | None
    method: str
    seconds: float
    _choice: Choice
    _goal: Goal

    @property
    def equilibrium(self) -> Equilibrium:
        """`after`, so that a plan serves wherever a solved market does."""
        return self.after

    @property
    def gain(self) -> float:
        """How much better the goal is than today. Negative if closures force a loss."""
        return self._goal.sign * (self.objective - self.objective_before) + 0.0

    @property
    def gap(self) -> float | None:
        """The most that another plan could improve on this one."""
        return None if self.bound is None else max(self._goal.sign * (self.bound - self.objective), 0.0) + 0.0

    @property
    def cost(self) -> float | None:
        """None if the question has no costs."""
        return None if self.question.cost is None else self._choice.cost

    @cached_property
    def limits(self) -> pd.DataFrame:
        """A row for each limit, by its argument's name: its `level`, how much is `used`, and whether it `binds`.

        `gain` is what the best single step beyond it would add to the goal, with the rest of the plan as it is.
        That step goes to `to_school`, comes from `from_school` if it is moved, and costs `extra_cost`. For `close`,
        it keeps `to_school` open. For `max_add` and `max_remove`, `used` counts the schools at their limit.
        """
        return limit_table(self._choice, self._goal)

    def to_frame(self) -> pd.DataFrame:
        """By school: `capacity`, `cutoff` and `demand` with the plan, each with its `_before` and `_change`."""
        before, after = self.before.to_frame(), self.after.to_frame()
        columns: dict[str, pd.Series] = {}
        for name in "capacity", "cutoff", "demand":
            change = (after[name] - before[name]).mask(np.isclose(after[name], before[name], _ROUNDING, 0), 0.0)
            columns |= {name: after[name], f"{name}_before": before[name], f"{name}_change": change}
        if self.cost is not None:
            columns["plan_cost"] = columns["capacity_change"].clip(lower=0) * self.question.seat_costs
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        table = self.to_frame()
        changed = table.loc[table["capacity_change"] != 0, ["capacity_before", "capacity", "cutoff_before", "cutoff"]]
        goal = f"{DESCRIPTIONS[self.question.goal]} goes from {self.objective_before:.6g} to {self.objective:.6g}"
        rows = changed.to_string(max_rows=12, float_format="{:.6g}".format) if len(changed) else "No school changes."
        return f"{_HEADINGS[self.optimum]}: {goal}\n{rows}"
