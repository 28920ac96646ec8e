"""A safeguarded semismooth Newton method for the equilibrium conditions."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from itertools import cycle

import numpy as np

from ..labels import Array
from ..markets.chain_rule import Chain
from ..markets.conditions import Conditions, Point
from ..markets.linear_systems import LinearSystem
from ..markets.results import Equilibrium
from ..oracles.slopes import MOST_FOR_DENSE
from ..settings import Settings
from .progress import TARGET, Progress
from .rough_start import rough_start
from .staircase import Staircase, respond

# Solves the conditions as they are near a point, with a pull of resistance × change in price added to
# each slack. Returns the new point and that pull, or None if it fails.
LocalSolver = Callable[[Point, Array], tuple[Point, Array] | None]

_MOST_STEPS = 300
_MOST_PIVOTS = 30
# An inexact Newton method: each step gains at most this factor, and costs far less than an exact one.
_STEP_ACCURACY = 1e-6

# The regularisation multiplies the resistance. As in Levenberg and Marquardt's method, it falls after a good step
# and rises after a rejected one.
_REGULARISATION_FALL = 4
_REGULARISATION_RISE = 5
_LEAST_REGULARISATION = 1e-9
_MOST_REJECTIONS = 16
_SUFFICIENT_DECREASE = 0.9
# After this many steps that fail to halve the excess demand, a watchdog tries each of these regularisations in turn.
_STALL = 15
_WATCHDOG_REGULARISATIONS = (1e-4, 1e-2, 1e-7, 1e-1)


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

    staircase: Staircase | None = getattr(conditions.oracle, "staircase", None)
    if initial is not None:
        start = conditions.at(conditions.start(initial))
    elif staircase is not None:
        start = conditions.at(staircase.guess_prices(conditions))
    else:
        start = rough_start(conditions, settings)
    prepare = None if staircase is None else partial(respond, conditions, staircase)
    progress = follow_local_solutions(conditions, start, solve_linearised, settings, _MOST_STEPS, prepare)
    answer = progress.answer("newton", 'Try method="tatonnement".')
    return Equilibrium(conditions, answer, "newton", iterations=progress.iterations)


def follow_local_solutions(
    conditions: Conditions,
    point: Point,
    solve_locally: LocalSolver,
    settings: Settings,
    most: int,
    prepare: Callable[[Point], Point] | None = None,
) -> Progress:
    """Move from one local solution to the next, with more resistance wherever a move disappoints.

    Under high resistance a move is a small step of tâtonnement, along which the total excess demand never
    grows if schools are gross substitutes. Under none it is a Newton step. `prepare` may move the point before each.
    """
    progress = Progress(conditions, patience=3)
    regularisation = 1.0
    nearest = point.distance()
    rejections = 0
    stalled = 0
    watchdog_regularisations = cycle(_WATCHDOG_REGULARISATIONS)
    for _ in settings.iterations(most):
        settings.time_left()
        if progress.done(point) or rejections > _MOST_REJECTIONS:
            break
        if prepare is not None:
            point = prepare(point)
            nearest = min(nearest, point.distance())
            rejections = 0
            if conditions.residual(point) <= TARGET:
                continue
        stalled += 1
        if stalled % _STALL == 0:
            escape = _watchdog(conditions, point, solve_locally, next(watchdog_regularisations), progress.residual)
            if escape is not None:
                point = escape
                nearest = min(nearest, point.distance())
                stalled = 0
                continue
        solution = solve_locally(point, regularisation * _resistance(conditions, point))
        if solution is not None and not np.array_equal(solution[0].prices, point.prices):
            # A move is good if it sets a record, or if the local model told the truth about it.
            trial, pull = solution
            model_error = replace(trial, slack=trial.slack + pull).distance()
            allowed_error = np.abs(pull).sum()
            distance = trial.distance()
            is_record = distance < _SUFFICIENT_DECREASE * nearest
            if is_record or model_error <= allowed_error + 1e-16 * len(pull):
                if is_record or model_error <= allowed_error / 2:
                    regularisation = max(regularisation / _REGULARISATION_FALL, _LEAST_REGULARISATION)
                if distance < nearest / 2:
                    stalled = 0
                point = trial
                nearest = min(nearest, distance)
                rejections = 0
                continue
        regularisation *= _REGULARISATION_RISE
        rejections += 1
    return progress


def _watchdog(
    conditions: Conditions, point: Point, solve_locally: LocalSolver, regularisation: float, residual: float
) -> Point | None:
    """Take long steps whatever they give, in case they end somewhere much better (the watchdog technique).

    Tiny schools that are nearly tied must move together, and careful steps only shuffle their order.
    """
    for _ in range(_STALL):
        solution = solve_locally(point, regularisation * _resistance(conditions, point))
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
