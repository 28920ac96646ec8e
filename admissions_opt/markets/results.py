"""A solved market."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import SolveError, name_some
from ..labels import Array
from .conditions import TOLERANCE, Conditions, Point
from .market import Market

_RULE_COLUMNS = ["rule", "kind", "school", "level", "value", "binding", "price", "price_unit"]


@dataclass(frozen=True)
class Attempt:
    """One try at a solve. `outcome` is "solved", or the reason why not."""

    method: str
    outcome: str
    seconds: float


@dataclass(repr=False, eq=False)
class Equilibrium:
    """Cutoffs that passed the residual check. Head counts are in the unit of the market's `students`."""

    conditions: Conditions  # these two are for the library's own use, and may change
    point: Point
    method: str
    solver: str | None = None
    iterations: int = 0
    attempts: list[Attempt] = field(default_factory=list)
    path: pd.DataFrame | None = None  # tâtonnement and deferred acceptance: the iterates
    extremes: pd.DataFrame | None = None  # deferred acceptance: the lowest and the highest equilibrium
    unique: bool | None = None  # deferred acceptance: whether those two agree
    multipliers: pd.Series | None = None  # vi: of the constraints on the cutoffs
    gap: float | None = None  # vi: the most that moving to other feasible cutoffs could gain
    optimum = None  # as on a policy result: nothing was optimised

    def __post_init__(self) -> None:
        errors = np.abs(self.point.errors(self.conditions.scale))
        self.relative_residual = float(errors.max())
        if not self.relative_residual <= TOLERANCE:
            worst = self.market.schools[np.argsort(-errors[self.conditions.own])[:3]]
            raise SolveError(
                f"{self.method} ended at a point that is not an equilibrium: its residual, relative to "
                f"capacity, is {self.relative_residual:.1e} (worst at {name_some(worst)})."
            )
        if conflict := self.conditions.conflict(self.point):
            raise SolveError(conflict)
        self.residual = float(np.abs(self.point.errors(1.0)).max())

    @property
    def market(self) -> Market:
        return self.conditions.market

    @property
    def seconds(self) -> float:
        return sum(attempt.seconds for attempt in self.attempts)

    @property
    def cutoffs(self) -> pd.Series:
        return self._series(self.point.cutoffs, "cutoff")

    @property
    def demand(self) -> pd.Series:
        return self._series(self.point.demand * self.market.students, "demand")

    @property
    def unassigned(self) -> float:
        """The share of students at no school, by rejection or by choice."""
        return max(1 - float(self.point.demand.sum()), 0.0)

    @property
    def overflow(self) -> pd.Series:
        """Students above capacity, where a bound keeps the cutoff from rising."""
        excess = self.point.demand - self.market.shares
        real = excess > TOLERANCE * self.conditions.scale[self.conditions.own]
        return self._series(np.where(real, excess, 0.0) * self.market.students, "overflow")

    @property
    def appeal(self) -> pd.Series:
        """The sum of the scores in each class."""
        return self._series(self.conditions.measure("appeal", self.point) * self.market.students, "appeal")

    @property
    def welfare(self) -> float:
        """The mean log-sum of the students. Only differences in it have meaning."""
        return float(self.conditions.measure("welfare", self.point))

    @property
    def group_cutoffs(self) -> pd.DataFrame:
        """By school and group, the cutoff that a student's score plus her bonus must reach."""
        return self._by_group(self.point.group_cutoffs)

    @property
    def group_demand(self) -> pd.DataFrame:
        return self._by_group(self.point.group_demand * self.market.students)

    @cached_property
    def rules(self) -> pd.DataFrame:
        """A row for each quota, and for each school under a bound or a reserve."""
        rows = [*self._limit_rows(), *self._bound_rows(), *self._holding_rows()]
        return pd.DataFrame(rows, columns=_RULE_COLUMNS)

    def to_frame(self) -> pd.DataFrame:
        columns = [self.cutoffs, self.demand, self.market.capacity, self.market.oracle.gamma]
        frame = pd.concat([column for column in columns if column is not None], axis=1)
        if self.overflow.any():
            frame["overflow"] = self.overflow
        frame = frame.join(self.group_cutoffs.add_prefix("cutoff_")).join(self.group_demand.add_prefix("demand_"))
        return frame.rename_axis("school") if frame.index.nlevels == 1 else frame

    def __repr__(self) -> str:
        route = self.method + (f" on {self.solver}" if self.solver else "")
        lines = [
            f"Equilibrium of {len(self.market.schools):,} schools by {route}, residual {self.residual:.1e}",
            f"{(self.point.cutoffs > TOLERANCE).sum():,} have a cutoff above 0; "
            f"{self.unassigned:.1%} of students are unassigned",
            self.to_frame().to_string(max_rows=10),
        ]
        if self.market.rules:
            lines.append(self.rules.to_string(max_rows=10, index=False))
        if self.unique is False:
            lines.append("The equilibrium is not unique: see .extremes")
        return "\n".join(lines)

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self.market.schools, name=name, copy=True)

    def _by_group(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values.T, self.market.schools, [group.name for group in self.market.oracle.groups])

    def _limit_rows(self) -> list[tuple]:
        conditions, students, rows = self.conditions, self.market.students, []
        prices = np.where(conditions.levels == 0, conditions.upper[conditions.limits], 0.0)
        prices = np.maximum(prices, self.point.prices[conditions.limits])
        for limit, price, unit in zip(self.market.provisions.limits, prices, conditions.units, strict=True):
            used = limit.weights @ self.point.demand * students
            binding = price > TOLERANCE
            rows.append((limit.name, "quota", None, limit.level * students, used, binding, price / unit, "cutoff"))
        return rows

    def _bound_rows(self) -> list[tuple]:
        cutoffs, students, rows = self.point.cutoffs, self.market.students, []
        slack = np.where(np.isinf(self.market.shares), np.inf, self.market.shares - self.point.demand)
        threshold = TOLERANCE * self.conditions.scale
        for bound in self.market.provisions.bounds:
            sides = ("minimum", bound.lower, 0.0, 1), ("maximum", bound.upper, self.market.oracle.top, -1)
            for kind, levels, default, sign in sides:
                for c in np.flatnonzero((levels != default) & ~self.conditions.closed):
                    binding = abs(cutoffs[c] - levels[c]) <= TOLERANCE and sign * slack[c] > threshold[c]
                    price = sign * slack[c] * students if binding else 0.0
                    school = self.market.schools[c]
                    rows.append((bound.name, f"{kind} cutoff", school, levels[c], cutoffs[c], binding, price, "seats"))
        return rows

    def _holding_rows(self) -> list[tuple]:
        students, rows = self.market.students, []
        discounts = self.point.below[self.conditions.holdings]
        for held, discount in zip(self.market.provisions.holdings, discounts, strict=True):
            enrolled = self.point.group_demand[held.group, held.school] * students
            kind, school = "hard reserve" if held.hard else "soft reserve", self.market.schools[held.school]
            rows.append(
                (
                    held.name,
                    kind,
                    school,
                    held.seats * students,
                    enrolled,
                    discount > TOLERANCE,
                    discount,
                    "cutoff",
                )
            )
        return rows
