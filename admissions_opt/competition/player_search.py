"""The searches for one player's best move, where the policy optimiser has no proof. Players have few variables.

A payoff has a kink wherever a school fills, so it can have several peaks, and close together. The search of a whole
range is topographical global optimisation (Törn and Viitanen, 1992): sample the range, and search locally from each
point that beats its nearest neighbours.
"""

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree
from scipy.stats import qmc

from ..labels import Array, Mask
from ..policy.local_routes import search_locally
from ..policy.reduced.completion import Completion
from ..policy.reduced.incumbent import TrialPoint
from ..policy.reduced.reduced_problem import PolicyProblem
from ..policy.request import PolicyRequest
from ..policy.tolerances import STEP_MIN

# Sobol' points come in powers of two. For one variable they are an even grid.
_POINTS_PER_VARIABLE = 32
_POINTS_MAX = 256
_PEAKS_MAX = 3
# Each scan covers this share of the range, around the best point so far.
_SCANNED_SHARES = (1.0, 1 / 8)


def search_one_peak(problem: PolicyProblem, start: TrialPoint, request: PolicyRequest) -> None:
    """Like every search here, it leaves what it finds in the problem's record."""
    if not _is_line(problem, start):
        search_locally(problem, start, request, many_starts=False)
        return
    # Brent's method takes a fifth of the solves that sequential linear programming would.
    low, high = (ends[problem.movable][0] for ends in problem.columns.useful_range(start.variables))

    def trial_at(value: float) -> TrialPoint:
        return problem.evaluate(np.where(problem.movable, value, start.variables))

    # The cost is infinite where the payoff has no value, and Brent's parabola then gives way to a golden section.
    with np.errstate(invalid="ignore"):
        options = {"xatol": STEP_MIN * (high - low)}
        optimize.minimize_scalar(lambda value: trial_at(value).cost, bounds=(low, high), options=options)
    # It never tries the ends themselves.
    trial_at(low)
    trial_at(high)


def search_whole_range(problem: PolicyProblem, start: TrialPoint, request: PolicyRequest) -> None:
    if _is_line(problem, start):
        search_one_peak(problem, start, request)
    else:
        search_locally(problem, start, request)
    scanned = problem.levers & np.isfinite(problem.columns.span)
    for share in _SCANNED_SHARES:
        if scanned.any() and not problem.record.is_proved:
            _scan(problem, scanned, share, request)


def _is_line(problem: PolicyProblem, start: TrialPoint) -> bool:
    """Whether one continuous variable is free, and every value within its implied bounds is feasible."""
    has_limit = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
    is_limited = (problem.nonlinear_constraints & has_limit).any() or problem.has_pairs
    return start.feasible and problem.movable.sum() == 1 and not problem.integer.any() and not is_limited


def _scan(problem: PolicyProblem, scanned: Mask, share: float, request: PolicyRequest) -> None:
    columns = problem.columns
    best = problem.record.best
    if best is None:
        return
    width = share * columns.span[scanned]
    centred = best.variables[scanned] - width / 2
    low = np.clip(centred, columns.implied_lower[scanned], columns.implied_upper[scanned] - width)
    points = _unit_points(int(scanned.sum()))
    trials = _trials(problem, best, scanned, low + points * width)
    spacing = width * (len(points) - 1) ** (-1 / scanned.sum())
    limits = np.full(len(scanned), np.inf)
    limits[scanned] = np.where(columns.is_whole[scanned], np.ceil(spacing), spacing)
    for peak in _peaks(points, trials)[:_PEAKS_MAX]:
        is_below_best = best.cost <= peak.cost and (np.abs(best.variables - peak.variables) <= limits).all()
        if not is_below_best:
            # The search is fenced in, or it might end on another peak.
            search_one_peak(problem.within(peak, limits), peak, request)


def _unit_points(dimensions: int) -> Array:
    """Points spread evenly over the unit cube, with its lowest and highest corners."""
    count = min(_POINTS_PER_VARIABLE * 2 ** (dimensions - 1), _POINTS_MAX)
    return np.vstack([qmc.Sobol(dimensions, scramble=False).random(count), np.ones(dimensions)])


def _trials(problem: PolicyProblem, around: TrialPoint, scanned: Mask, values: Array) -> list[TrialPoint]:
    complete = Completion(problem, around)
    trials = []
    for row in values:
        variables = around.variables.copy()
        variables[scanned] = row
        trials.append(complete(problem.evaluate(variables)))
    return trials


def _peaks(points: Array, trials: list[TrialPoint]) -> list[TrialPoint]:
    """The feasible trials that none of their nearest neighbours beats, the best first."""
    costs = np.array([trial.cost if trial.feasible else np.inf for trial in trials])
    neighbour_count = min(2 * points.shape[1] + 1, len(points))  # with the point itself
    _, neighbours = KDTree(points).query(points, neighbour_count)
    around = costs[neighbours]
    is_flat = (around == costs[:, None]).all(axis=1)
    is_peak = np.isfinite(costs) & (costs == around.min(axis=1)) & ~is_flat
    return sorted((trials[at] for at in np.flatnonzero(is_peak)), key=lambda trial: trial.cost)
