"""A safeguarded semismooth Newton method for the equilibrium conditions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..labels import Array
from ..markets.conditions import Conditions, Point
from ..markets.results import Equilibrium
from ..settings import Settings
from .progress import Progress

# From a point and a resistance for each price, the prices that solve the conditions as they are near
# that point, with resistance × (change in price) added to each slack.
LocalSolver = Callable[[Point, Array], Array]


def newton(conditions: Conditions, initial: Array | None, settings: Settings) -> Equilibrium:
    slopes: dict[int, tuple[Point, Array]] = {}

    def solve_linearised(point: Point, resistance: Array) -> Array:
        if id(point) not in slopes:
            slopes.clear()
            slopes[id(point)] = point, conditions.jacobian(point)
        matrix = slopes[id(point)][1] + np.diag(resistance)
        return _solve_box(matrix, point.slack, point.prices, conditions.upper)

    start = conditions.at(conditions.prices_for(conditions.floor if initial is None else initial))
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
    caution, nearest = 1.0, _distance(conditions, point)
    for _ in settings.iterations(most):
        settings.time_left()
        if progress.done(point):
            break
        errors = np.abs(point.errors(conditions.scale))
        resistance = caution * conditions.scale * np.maximum(errors, min(errors.max(), 1.0) / 100)
        try:
            trial = conditions.at(np.clip(solve_locally(point, resistance), 0.0, conditions.upper))
        except np.linalg.LinAlgError:
            caution *= 10
            continue
        # A move is good if it sets a record, or if the local model told the truth about it.
        pull = resistance * (trial.prices - point.prices)
        surprise = _distance(conditions, replace(trial, slack=trial.slack + pull))
        distance, allowed = _distance(conditions, trial), np.abs(pull).sum() + 1e-16 * len(pull)
        if distance < 0.9 * nearest or surprise <= allowed / 2:
            point, caution = trial, max(caution / 4, 1e-9)
        elif surprise <= allowed:
            point = trial
        else:
            caution *= 5
            continue
        nearest = min(nearest, distance)
    return progress


def _distance(conditions: Conditions, point: Point) -> float:
    """Total excess demand and supply, in shares."""
    return float(np.abs(point.errors(1.0)).sum())


def _solve_box(matrix: Array, slack: Array, prices: Array, upper: Array) -> Array:
    """Solve the linear conditions by block pivoting on which prices sit at a bound."""
    diagonal = np.abs(np.diag(matrix))
    matrix, slack = matrix / diagonal[:, None], slack / diagonal
    step, predicted, seen = np.zeros(len(prices)), slack, set()
    for _ in range(30):
        wanted = prices + step - predicted
        side = np.where(wanted <= 0, -1, np.where(wanted >= upper, 1, 0))
        if side.tobytes() in seen:
            break
        seen.add(side.tobytes())
        free = side == 0
        step = np.where(free, 0.0, np.where(side < 0, 0.0, upper) - prices)
        step[free] = np.linalg.solve(matrix[np.ix_(free, free)], -(slack + matrix @ step)[free])
        predicted = np.where(free, 0.0, slack + matrix @ step)
    return prices + step
