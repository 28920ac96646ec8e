"""A safeguarded semismooth Newton method for the equilibrium conditions."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from itertools import cycle

import numpy as np

from ..labels import Array
from ..markets.chain_rule import Chain
from ..markets.conditions import Conditions, Point
from ..markets.linear_systems import LinearSystem
from ..markets.results import Equilibrium
from ..oracles.slopes import MOST_FOR_DENSE
from ..settings import Settings
from .first_guess import first_guess
from .progress import Progress

# Solves the conditions as they are near a point, with a pull of resistance × change in price added to
# each slack. Returns the new point and that pull, or None if it fails.
LocalSolver = Callable[[Point, Array], tuple[Point, Array] | None]
_MOST_REFUSALS = 16
_MOST_PIVOTS = 30
# An inexact Newton method: each step gains at most this factor, and costs far less than an exact one.
_STEP_ACCURACY = 1e-6
_STALL = 15  # steps that fail to halve the excess demand, after which a leap is tried


def newton(conditions: Conditions, initial: Array | Point | None, settings: Settings) -> Equilibrium:
    @lru_cache(maxsize=1)
    def linearised(point: Point) -> LinearSystem:
        segments = conditions.segments(point)
        slopes = [segment.slopes() for segment in segments]
        if len(point.cutoffs) > MOST_FOR_DENSE:
            slopes = [each.sketch(_STEP_ACCURACY) for each in slopes]
        return LinearSystem(Chain.at(conditions, point).jacobian(segments, slopes), tolerance=_STEP_ACCURACY)

    def solve_linearised(point: Point, resistance: Array) -> tuple[Point, Array] | None:
        try:
            prices = _solve_box(linearised(point), resistance, point.slack, point.prices, conditions.upper)
        except np.linalg.LinAlgError:
            return None
        return conditions.at(conditions.straightened(point, prices)), resistance * (prices - point.prices)

    start = first_guess(conditions, settings) if initial is None else conditions.at(conditions.start(initial))
    progress = follow_local_solutions(conditions, start, solve_linearised, settings, most=300)
    answer = progress.answer("newton", 'Try method="tatonnement".')
    return Equilibrium(conditions, answer, "newton", iterations=progress.iterations)


def follow_local_solutions(
    conditions: Conditions, point: Point, solve_locally: LocalSolver, settings: Settings, most: int
) -> Progress:
    """Move from one local solution to the next, with more resistance wherever a move disappoints.

    Under high resistance a move is a small step of tâtonnement, along which the total excess demand never
    grows if schools are gross substitutes. Under none it is a Newton step.
    """
    progress = Progress(conditions, patience=3)
    caution, nearest, refusals, stalled = 1.0, point.distance(), 0, 0
    boldness = cycle((1e-4, 1e-2, 1e-7, 1e-1))
    for _ in settings.iterations(most):
        settings.time_left()
        if progress.done(point) or refusals > _MOST_REFUSALS:
            break
        stalled += 1
        if stalled % _STALL == 0:
            leap = _leap(conditions, point, solve_locally, next(boldness), progress.residual)
            if leap is not None:
                point, nearest, stalled = leap, min(nearest, leap.distance()), 0
                continue
        solution = solve_locally(point, caution * _resistance(conditions, point))
        if solution is not None and not np.array_equal(solution[0].prices, point.prices):
            # A move is good if it sets a record, or if the local model told the truth about it.
            trial, pull = solution
            surprise, allowed = replace(trial, slack=trial.slack + pull).distance(), np.abs(pull).sum()
            distance = trial.distance()
            record = distance < 0.9 * nearest
            if record or surprise <= allowed + 1e-16 * len(pull):
                if record or surprise <= allowed / 2:
                    caution = max(caution / 4, 1e-9)
                if distance < nearest / 2:
                    stalled = 0
                point, nearest, refusals = trial, min(nearest, distance), 0
                continue
        caution, refusals = caution * 5, refusals + 1
    return progress


def _leap(
    conditions: Conditions, point: Point, solve_locally: LocalSolver, caution: float, residual: float
) -> Point | None:
    """Take bold steps whatever they give, in case they end somewhere much better.

    Tiny schools that are nearly tied must move together, and careful steps only shuffle their order.
    """
    for _ in range(_STALL):
        solution = solve_locally(point, caution * _resistance(conditions, point))
        if solution is None:
            return None
        point = solution[0]
        if conditions.residual(point) < residual / 10:
            return point
    return None


def _resistance(conditions: Conditions, point: Point) -> Array:
    """In proportion to each slack, so that no price moves much further than 1."""
    errors = np.abs(point.errors(conditions.scale))
    return np.maximum(np.abs(point.slack) * (errors > 0), conditions.scale * min(errors.max(), 1.0) / 100)


def _solve_box(system: LinearSystem, resistance: Array, slack: Array, prices: Array, upper: Array) -> Array:
    """Solve the linear conditions by block pivoting on which prices sit at a bound."""

    def slack_after(step: Array) -> Array:
        return slack + resistance * step + system.slopes.times(step[:, None])[:, 0] if step.any() else slack

    diagonal = system.diagonal + resistance
    step, predicted, seen = np.zeros(len(prices)), slack, set()
    for _ in range(_MOST_PIVOTS):
        wanted = prices + step - predicted / diagonal
        side = np.where(wanted <= 0, -1, np.where(wanted >= upper, 1, 0))
        if side.tobytes() in seen:
            break
        seen.add(side.tobytes())
        free = side == 0
        step = np.where(free, 0.0, np.where(side < 0, 0.0, upper) - prices)
        step -= system.solver(free, resistance)(slack_after(step)[:, None])[:, 0]
        predicted = np.where(free, 0.0, slack_after(step))
    return np.clip(prices + step, 0.0, upper)
