"""The equilibrium as a variational inequality: find p in K with (q − D(p))·(π − p) ≥ 0 for all π in K."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.mpec import Complementarity, complements

from ..backends.backend import Backend
from ..backends.discovery import find_solver
from ..errors import InputError, name_some
from ..labels import Array
from ..markets.conditions import Conditions, Point
from ..markets.market import Market
from ..markets.results import Equilibrium
from ..oracles.algebra import Term, Terms
from ..settings import Settings
from .levers import free_variables
from .local_model import LocalModel
from .ncp import nonlinear_solver, solve_conditions

_LARGEST_GAP = 1e-7
_LARGEST_BREACH = 1e-7  # in cutoffs


@dataclass(frozen=True)
class _Row:
    """excess ≤ 0, or excess = 0."""

    name: str
    excess: Term
    is_equation: bool
    slopes: dict[int, Term]  # by a school's position


def vi(conditions: Conditions, initial: Array | None, settings: Settings) -> Equilibrium:
    """Minimise the primal-dual gap of the inequality's optimality conditions, then certify the answer."""
    backend = nonlinear_solver(settings, "vi")
    if settings.constraints is None:
        point, solves = solve_conditions(conditions, initial, backend, settings, "vi")
        # Over a box, the best alternative to each price is whichever end its slack favours.
        room = np.where(point.slack > 0, point.below, np.minimum(point.above, conditions.upper))
        gap, multipliers = float(np.abs(point.slack) @ room), pd.Series(dtype=float, name="multiplier")
    else:
        conditions = _Constrained(conditions.market, settings.constraints)
        certifier = find_solver(None, "ipopt") if backend.family == "path" else backend
        start = conditions.nearest(
            np.full(len(conditions.floor), 0.5) if initial is None else initial, certifier, settings
        )
        point, solves = solve_conditions(conditions, start, backend, settings, "vi", _Optimality)
        if breached := conditions.breached(point):
            raise backend.failure(
                f"Its answer breaks {name_some(breached)}. Scale each constraint so that its coefficients are near 1."
            )
        gap, multipliers = conditions.gap(point, certifier, settings), conditions.multipliers(point)
    if not gap <= _LARGEST_GAP:
        raise backend.failure(f"Other feasible cutoffs improve on its answer by {gap:.1e}. Are the constraints convex?")
    bounds = _bound_multipliers(conditions, point)
    return Equilibrium(
        conditions, point, "vi", backend.name, solves, multipliers=pd.concat([multipliers, bounds]), gap=gap
    )


def _bound_multipliers(conditions: Conditions, point: Point) -> pd.Series:
    """Of the bounds that bind: the seats left empty at a lowest cutoff, or the overflow at a highest."""
    slack = point.slack[conditions.own]
    names = {1: "lowest cutoff", -1: "highest cutoff"}
    binding = np.flatnonzero(np.abs(slack) > 1e-8 * conditions.scale[conditions.own])
    seats = np.where(np.isinf(conditions.market.shares), np.inf, np.abs(slack) * conditions.market.students)
    labels = [f"{names[int(np.sign(slack[c]))]}[{conditions.market.schools[c]}]" for c in binding]
    return pd.Series(seats[binding], labels, dtype=float, name="multiplier")


class _Constrained(Conditions):
    """The conditions with one more price for each of the user's constraints: its multiplier."""

    def __init__(self, market: Market, constraints: Callable[[Any], Any]) -> None:
        if market.provisions.limits or market.provisions.holdings:
            raise InputError("constraints= cannot be combined with quotas or reserves. Drop one or the other.")
        super().__init__(market)
        self.constraints, self._box = constraints, Conditions(market)
        self._set = pyo.ConcreteModel()
        self._set.schools = pyo.Set(initialize=list(market.schools), dimen=None)
        self._set.cutoff = pyo.Var(self._set.schools)
        self._cutoffs = list(self._set.cutoff.values())
        for cutoff, low, high in zip(self._cutoffs, self.floor.tolist(), self.ceiling.tolist(), strict=True):
            cutoff.bounds = low, high
        self.rows = _rows(constraints, self._set.cutoff)
        self._set.rows = pyo.ConstraintList()
        for row in self.rows:
            self._set.rows.add(row.excess == 0 if row.is_equation else row.excess <= 0)
        self._check_convex()
        # A multiplier of 1 moves the slack of a typical school in the constraint by its whole capacity.
        self.row_units = np.array([np.median(self.scale[list(row.slopes)]) for row in self.rows])
        self._is_equation = np.array([row.is_equation for row in self.rows], dtype=bool)
        self.extra = slice(len(self.scale), len(self.scale) + len(self.rows))
        self.scale = np.append(self.scale, np.ones(len(self.rows)))
        self.upper = np.append(self.upper, np.full(len(self.rows), np.inf))

    def prices_for(self, cutoffs: Array, limit_prices: Array | None = None, discounts: Array | None = None) -> Array:
        return np.append(self._box.prices_for(cutoffs), np.zeros(len(self.rows)))

    def at(self, prices: Array) -> Point:
        point, multipliers = self._box.at(prices[self.own]), prices[self.extra]
        excess, slack = self._excess(point.cutoffs), point.slack.copy()
        for row, multiplier in zip(self.rows, multipliers * self.row_units, strict=True):
            slack[list(row.slopes)] += multiplier * np.array([pyo.value(slope) for slope in row.slopes.values()])
        return replace(
            point,
            prices=prices,
            slack=np.append(slack, -excess),
            below=np.append(point.below, np.where(self._is_equation, np.inf, multipliers)),
            above=np.append(self.ceiling - point.cutoffs, np.full(len(self.rows), np.inf)),
        )

    def positions(self, point: Point) -> Array:
        return np.append(point.below[self.own], point.prices[self.extra])

    def multipliers(self, point: Point) -> pd.Series:
        values = point.prices[self.extra] * self.row_units * self.market.students
        return pd.Series(values, [row.name for row in self.rows], name="multiplier")

    def nearest(self, cutoffs: Array, backend: Backend, settings: Settings) -> Array:
        distance = sum((p - x) ** 2 for p, x in zip(self._cutoffs, cutoffs.tolist(), strict=True))
        found = self._minimise(distance, cutoffs, backend, settings)
        excess = self._excess(found)
        broken = np.where(self._is_equation, np.abs(excess), excess) > 1e-6
        if broken.any():
            names = ", ".join(row.name for row, bad in zip(self.rows, broken, strict=True) if bad)
            raise backend.failure(f"No cutoffs within their bounds satisfy the constraints ({names}). Relax them.")
        return found

    def breached(self, point: Point) -> list[str]:
        """The constraints that the cutoffs are far from meeting. Tiny coefficients hide that from the residual."""
        excess = self._excess(point.cutoffs)
        excess = np.where(self._is_equation, np.abs(excess), excess)
        steepness = [np.linalg.norm([pyo.value(slope) for slope in row.slopes.values()]) for row in self.rows]
        far = excess > _LARGEST_BREACH * np.array(steepness)
        return [row.name for row, is_far in zip(self.rows, far, strict=True) if is_far]

    def gap(self, point: Point, backend: Backend, settings: Settings) -> float:
        """max over π in K of (q − D(p))·(p − π), by a solve of its own that knows nothing of the multipliers."""
        supply = self.capacity - point.demand
        scaled = (supply / self.scale[self.own].mean()).tolist()
        cost = pyo.quicksum(slope * cutoff for slope, cutoff in zip(scaled, self._cutoffs, strict=True))
        return max(float(supply @ (point.cutoffs - self._minimise(cost, point.cutoffs, backend, settings))), 0.0)

    def _minimise(self, goal: Term, start: Array, backend: Backend, settings: Settings) -> Array:
        self._excess(start)
        self._set.del_component("goal")
        self._set.goal = pyo.Objective(expr=goal)
        outcome = backend.solve(self._set, settings, ipopt_options={"bound_relax_factor": 1e-11})
        if outcome.status not in ("optimal", "infeasible"):
            raise backend.failure(f"Minimising over the constraints ended as {outcome.status}.")
        return np.array([cutoff.value for cutoff in self._cutoffs])

    def _excess(self, cutoffs: Array) -> Array:
        for variable, value in zip(self._cutoffs, cutoffs.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        return np.array([pyo.value(row.excess) for row in self.rows], dtype=float)

    def _check_convex(self) -> None:
        if all(row.excess.polynomial_degree() == 1 for row in self.rows):
            return
        rng = np.random.default_rng(0)
        for first, second in rng.uniform(self.floor, self.ceiling, (20, 2, len(self.floor))):
            bulge = self._excess((first + second) / 2) - (self._excess(first) + self._excess(second)) / 2
            for row, amount in zip(self.rows, bulge, strict=True):
                if (abs(amount) if row.is_equation else amount) > 1e-10:
                    raise InputError(f"Constraint {row.name!r} is not convex, as vi needs. Rewrite it or use a lever.")


class _Optimality(LocalModel):
    conditions: _Constrained

    def write_forces(self, point: Point) -> Terms:
        model, conditions = self.model, self.conditions
        rows = _rows(conditions.constraints, model.eq.cutoff)
        model.multiplier = pyo.Var(
            range(len(rows)), initialize=dict(enumerate(point.prices[conditions.extra].tolist()))
        )
        model.constraint = Complementarity(range(len(rows)))
        forces: list[Term] = [0.0] * len(conditions.floor)
        for j, (row, unit) in enumerate(zip(rows, conditions.row_units.tolist(), strict=True)):
            multiplier, slack = model.multiplier[j], -row.excess
            if self.pull is not None:
                slack = self.pull.added(slack, multiplier, conditions.extra.start + j)
            model.constraint[j] = (
                complements(slack == 0, multiplier) if row.is_equation else complements(multiplier >= 0, slack >= 0)
            )
            for school, slope in row.slopes.items():
                forces[school] = forces[school] + unit * multiplier * slope
        return forces

    def point(self) -> Point:
        prices = self.model.eq.prices(self.conditions)
        for j, row in enumerate(self.conditions.rows):
            value = self.model.multiplier[j].value
            prices[self.conditions.extra.start + j] = value if row.is_equation else max(value, 0.0)
        return self.conditions.at(prices)


def _rows(constraints: Callable[[Any], Any], cutoff: Any) -> list[_Row]:
    usage = 'constraints must be a function of the cutoffs, such as lambda p: [p["A"] - p["B"] <= 0.1]'
    if not callable(constraints):
        raise InputError(f"{usage}.")
    try:
        given = constraints(cutoff)
    except KeyError as error:
        raise InputError(f"The constraints name a school that is not in the market: {error}") from None
    if hasattr(given, "is_relational") or hasattr(given, "is_expression_type"):
        given = [given]
    named = given.items() if isinstance(given, Mapping) else ((f"constraint {j}", r) for j, r in enumerate(given, 1))
    place = {id(variable): c for c, variable in enumerate(cutoff.values())}
    rows = []
    for name, relation in named:
        try:
            holder = pyo.Constraint(expr=relation)
            holder.construct()
        except ValueError:
            raise InputError(f"{usage}. {name!r} is not an equation or inequality in them.") from None
        sides = [("", holder.body - holder.ub)] if holder.has_ub() else []
        if holder.has_lb() and not holder.equality:
            sides.append((" (lower)" if sides else "", holder.lb - holder.body))
        for suffix, excess in sides:
            variables = free_variables(excess)
            if not variables or any(id(variable) not in place for variable in variables):
                raise InputError(f"{usage}. {name!r} must use the cutoffs and no other variable.")
            slopes = differentiate(excess, wrt_list=variables, mode=Modes.reverse_symbolic)
            by_school = {place[id(variable)]: slope for variable, slope in zip(variables, slopes, strict=True)}
            rows.append(_Row(f"{name}{suffix}", excess, holder.equality, by_school))
    return rows
