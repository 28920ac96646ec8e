"""Which limits hold a plan back, and what one more step would buy.

Whole numbers have no duals. So each figure comes from solving the market again, with the plan and one more step.
"""

from collections.abc import Callable, Hashable
from dataclasses import astuple, dataclass, fields

import numpy as np
import pandas as pd

from ..labels import Mask
from .choices import Choice
from .goals import Goal

# The schools to try for a step, those with the best slopes first: so many, or as many as this many schools in all
# can be solved for. A closed form solves about fifty times as fast as an iteration.
_MOST_TRIED, _FEWEST_TRIED = 200, 5
_SCHOOLS_SOLVED_DIRECTLY, _SCHOOLS_SOLVED_ITERATIVELY = 1_000_000, 10_000


@dataclass
class _Limit:
    limit: str
    level: float
    used: float
    binds: bool
    gain: float = 0.0
    extra_cost: float = 0.0
    to_school: Hashable = None
    from_school: Hashable = None


def limit_table(choice: Choice, goal: Goal) -> pd.DataFrame:
    rows = _Margins(choice, goal).rows()
    table = pd.DataFrame(map(astuple, rows), columns=[field.name for field in fields(_Limit)], dtype=object)
    numbers = dict.fromkeys(["level", "used", "gain", "extra_cost"], float)
    return table.astype(numbers | {"binds": bool}).set_index("limit")


class _Margins:
    def __init__(self, choice: Choice, goal: Goal) -> None:
        self._choice, self._goal, self._question = choice, goal, choice.question
        question, market = choice.question, choice.question.market
        self._merit = goal.merit(choice.seats)
        self._slopes = goal.slopes(choice.seats)
        is_direct = market.oracle.can("closed_form") and not market.rules
        effort = _SCHOOLS_SOLVED_DIRECTLY if is_direct else _SCHOOLS_SOLVED_ITERATIVELY
        self._tries = int(np.clip(effort // (len(market.schools) * len(question.markets)), _FEWEST_TRIED, _MOST_TRIED))
        self._is_open = ~choice.closed & np.isfinite(question.seats)
        self._can_gain = self._is_open & (choice.steps < question.own_gain_limits)
        has_a_step = self._is_open & (question.spare_steps(choice.seats) > 0)
        self._can_lose = has_a_step & (-choice.steps < question.own_loss_limits)
        self._at_loss_limit = has_a_step & ~self._can_lose

    def rows(self) -> list[_Limit]:
        question, choice, unit = self._question, self._choice, self._question.unit
        rows = []
        if question.add is not None:
            row = _Limit("add", question.add, choice.new_steps * unit, choice.new_steps >= question.new_steps)
            rows.append(self._priced(row, self._can_gain, None))
        if question.budget is not None:
            # Only the budget stands in the way of these.
            too_dear = self._can_gain & (choice.cost + question.seat_costs * unit > question.budget)
            has_seats = choice.new_steps < question.new_steps or choice.moved_steps < question.moved_steps
            is_spent = too_dear.any() and (has_seats or not (self._can_gain & ~too_dear).any())
            row = _Limit("budget", question.budget, choice.cost, bool(is_spent))
            rows.append(self._priced(row, too_dear, None))
        if question.move is not None:
            row = _Limit("move", question.move, choice.moved_steps * unit, choice.moved_steps >= question.moved_steps)
            rows.append(self._priced(row, self._can_gain, self._can_lose))
        if question.close:
            rows.append(self._one_fewer_closure())
        if question.max_add is not None:
            capped = self._is_open & ~self._can_gain
            row = _Limit("max_add", np.nan, capped.sum(), bool(capped.any()))
            has_seats = choice.new_steps < question.new_steps and question.budget is None
            rows.append(self._priced(row, capped, None if has_seats else (choice.steps > 0)))
        if question.max_remove is not None:
            row = _Limit("max_remove", np.nan, self._at_loss_limit.sum(), bool(self._at_loss_limit.any()))
            has_moves = choice.moved_steps < question.moved_steps
            rows.append(self._priced(row, self._can_gain if has_moves else choice.steps < 0, self._at_loss_limit))
        return rows

    def _priced(self, row: _Limit, takers: Mask, givers: Mask | None) -> _Limit:
        """Give a step to the best of the takers, from the giver that misses it least, or from nowhere."""
        if not row.binds:
            return row
        choice, giver = self._choice, None
        if givers is not None:
            # A step from a school to itself is no step.
            only_taker = takers & (takers.sum() == 1)
            giver = self._best(givers & ~only_taker, -1, lambda school: self._choice.shifted(school, -1))
            if giver is None:
                return row
            choice, takers = choice.shifted(giver, -1), takers & (np.arange(len(takers)) != giver)
        taker = self._best(takers, 1, lambda school: choice.shifted(school, 1))
        return row if taker is None else self._with_outcome(row, choice.shifted(taker, 1), taker, giver)

    def _one_fewer_closure(self) -> _Limit:
        closed = self._choice.closed
        row = _Limit("close", closed.sum(), closed.sum(), True)
        school = self._best(closed, 1, self._choice.reopened)
        return row if school is None else self._with_outcome(row, self._choice.reopened(school), school, None)

    def _best(self, allowed: Mask, direction: int, changed: Callable[[int], Choice]) -> int | None:
        places = np.flatnonzero(allowed)
        shortlist = places[np.argsort(-direction * self._slopes[places], kind="stable")][: self._tries]
        return max(shortlist.tolist(), key=lambda school: self._goal.merit(changed(school).seats), default=None)

    def _with_outcome(self, row: _Limit, changed: Choice, taker: int, giver: int | None) -> _Limit:
        gain = self._goal.merit(changed.seats) - self._merit
        if gain > self._goal.noise:
            schools = self._question.market.schools
            row.gain, row.extra_cost = gain, changed.cost - self._choice.cost
            row.to_school, row.from_school = schools[taker], None if giver is None else schools[giver]
        return row
