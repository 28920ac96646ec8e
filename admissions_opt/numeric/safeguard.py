"""Move between the solutions of local models of a market, and damp the moves where a model misleads.

This is a proximal point method, with its weight chosen as in Levenberg and Marquardt's method. Each slack gains a pull
of resistance × change in price. Under no resistance, a move is a Newton step. Under much, it is a small step of
tâtonnement, along which the total excess demand never grows if schools are gross substitutes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from ..labels import Array
from ..markets.conditions import Conditions, Point
from ..settings import Settings
from .progress import TARGET, Progress

# Solves the conditions as they are near a point, under a given resistance.
# Returns the new point and the pull on each slack, or None if it fails.
LocalSolver = Callable[[Point, Array], tuple[Point, Array] | None]

_PATIENCE = 3
_MOST_REJECTIONS = 16

# The regularisation multiplies the resistance. It falls after a good step, and rises after a rejected one.
_REGULARISATION_FALL = 4
_REGULARISATION_RISE = 5
_LEAST_REGULARISATION = 1e-9
# Even a price that clears resists, as if its error were the largest one divided by this.
_RESISTANCE_RANGE = 100

# A step sets a record if it leaves this share of the least excess demand so far.
_SUFFICIENT_DECREASE = 0.9
_ROUNDING_PER_PRICE = 1e-16

# After this many steps that fail to halve the excess demand, a watchdog tries the next of these regularisations.
_STALL = 15
_WATCHDOG_REGULARISATIONS = (1e-4, 1e-2, 1e-7, 1e-1)
# It is kept only if it divides the best residual by this much.
_WATCHDOG_GAIN = 10


@dataclass
class _Search:
    """Where the search stands."""

    point: Point
    least_distance: float
    regularisation: float = 1.0
    rejections: int = 0
    stalled_steps: int = 0

    def move_to(self, point: Point) -> None:
        self.point = point
        self.least_distance = min(self.least_distance, point.distance())


def follow_local_solutions(
    conditions: Conditions,
    point: Point,
    solve_locally: LocalSolver,
    settings: Settings,
    most: int,
    prepare: Callable[[Point], Point] | None = None,
) -> Progress:
    """Take at most `most` steps from `point` towards an equilibrium. `prepare` may move the point before each."""
    progress = Progress(conditions, _PATIENCE)
    search = _Search(point, point.distance())
    watchdog_regularisations = cycle(_WATCHDOG_REGULARISATIONS)
    for _ in settings.iterations(most):
        settings.time_left()
        if progress.done(search.point) or search.rejections > _MOST_REJECTIONS:
            break
        if prepare is not None:
            search.move_to(prepare(search.point))
            search.rejections = 0
            if conditions.residual(search.point) <= TARGET:
                continue
        search.stalled_steps += 1
        if search.stalled_steps % _STALL == 0:
            regularisation = next(watchdog_regularisations)
            escape = _watchdog(conditions, search.point, solve_locally, regularisation, progress.residual)
            if escape is not None:
                search.move_to(escape)
                search.stalled_steps = 0
                continue
        if _try_step(conditions, search, solve_locally):
            search.rejections = 0
        else:
            search.regularisation *= _REGULARISATION_RISE
            search.rejections += 1
    return progress


def _try_step(conditions: Conditions, search: _Search, solve_locally: LocalSolver) -> bool:
    """Take a step if it sets a record, or if the local model told the truth about it. Say whether it was taken."""
    resistance = search.regularisation * _resistance(conditions, search.point)
    solution = solve_locally(search.point, resistance)
    if solution is None:
        return False
    trial, pull = solution
    if np.array_equal(trial.prices, search.point.prices):
        return False

    # Had the model been exact, the pull would explain all that is left of the excess demand.
    model_error = replace(trial, slack=trial.slack + pull).distance()
    allowed_error = np.abs(pull).sum()
    distance = trial.distance()
    is_record = distance < _SUFFICIENT_DECREASE * search.least_distance
    is_as_predicted = model_error <= allowed_error + _ROUNDING_PER_PRICE * len(pull)
    if not (is_record or is_as_predicted):
        return False

    if is_record or model_error <= allowed_error / 2:
        search.regularisation = max(search.regularisation / _REGULARISATION_FALL, _LEAST_REGULARISATION)
    if distance < search.least_distance / 2:
        search.stalled_steps = 0
    search.move_to(trial)
    return True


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
        if conditions.residual(point) < residual / _WATCHDOG_GAIN:
            return point
    return None


def _resistance(conditions: Conditions, point: Point) -> Array:
    """In proportion to each slack, so that no price moves much further than 1."""
    errors = np.abs(point.errors(conditions.scale))
    least = conditions.scale * min(errors.max(), 1.0) / _RESISTANCE_RANGE
    return np.maximum(np.abs(point.slack) * (errors > 0), least)
