"""A local search from several starts, and then from kicks to the best point (iterated local search)."""

from collections.abc import Iterator

import numpy as np

from ..labels import Array, Positions
from ..settings import Settings
from .local import COARSE_PRECISION, FINE_PRECISION, Descent, LocalSearch
from .problem import PolicyProblem
from .record import TrialPoint

# Nominal seconds for all the extra starts.
_EFFORT = 4.0
_MOST_LEVERS_FOR_MORE_STARTS = 200
_MOST_LEVERS_FOR_FULL_PRECISION = 300
_ROUNDS = 100
_LARGE_MODEL_ROUNDS = 60
_ROUGH_ROUNDS = 20
_ROUGH = 1e-3
_CLOSE = 5e-3
_RUNNERS_UP = 2
_RANDOM_STARTS = 2
_KICKED_SHARE = 0.6
# The search ends after this many fruitless kicks for each lever.
_KICKS_FOR_EACH_LEVER = 2


def polished(problem: PolicyProblem, start: TrialPoint, settings: Settings) -> Descent:
    """One search, as precise as the model's size allows."""
    search = LocalSearch(problem, start, settings)
    if problem.levers.sum() <= _MOST_LEVERS_FOR_FULL_PRECISION:
        return search.run(start, FINE_PRECISION, _ROUNDS)
    return search.run(start, COARSE_PRECISION, _LARGE_MODEL_ROUNDS)


def from_many_starts(
    problem: PolicyProblem, start: TrialPoint, settings: Settings, share_of_effort: float = 1.0
) -> Descent:
    record = problem.record
    first = polished(problem, start, settings)
    levers = np.flatnonzero(problem.levers)
    if first.trial.feasible and (len(levers) > _MOST_LEVERS_FOR_MORE_STARTS or settings.max_iterations):
        return first
    search = LocalSearch(problem, start, settings)
    rng = np.random.default_rng(0)
    effort_limit = record.effort_spent + share_of_effort * _EFFORT
    best = first.trial
    fresh_starts = _fresh_starts(problem, start.variables, levers, rng)
    others: list[TrialPoint] = []
    fruitless = 0
    all_agree = best.feasible  # if every start ends at the same cost, kicks are unlikely to find another
    while (
        fruitless < _KICKS_FOR_EACH_LEVER * len(levers) and record.effort_spent < effort_limit and not record.is_proved
    ):
        variables = next(fresh_starts, None)
        if variables is None and all_agree:
            break
        if variables is None:
            variables = _kicked(problem, best.variables, levers, rng)
            fruitless += 1
        trial = problem.evaluate(variables)
        found = search.run(trial, _ROUGH, _ROUGH_ROUNDS).trial if trial.is_defined else trial
        others += (
            [found] if found.feasible and abs(found.cost - best.cost) > record.tolerance(best, COARSE_PRECISION) else []
        )
        all_agree &= found.feasible and abs(found.cost - best.cost) <= record.tolerance(best)
        if record.is_better(found, best, by=record.tolerance(found, COARSE_PRECISION)):
            best, fruitless = found, 0
    # A rough search may have stopped just short of a better optimum, so the closest runners-up are polished too.
    margin = record.tolerance(best, _CLOSE)
    close = [trial for trial in others if not all_agree and trial is not best and trial.cost < best.cost + margin]
    finalists = sorted(close, key=record.merit)[:_RUNNERS_UP] + ([] if best is first.trial else [best])
    winner = first
    for trial in finalists:
        descent = polished(problem, trial, settings)
        winner = descent if record.is_better(descent.trial, winner.trial) else winner
    return winner


def _ends(problem: PolicyProblem, variables: Array) -> tuple[Array, Array]:
    """Each variable's bounds, or as far as it can usefully go."""
    columns = problem.columns
    return np.maximum(columns.implied_lower, variables - columns.size), np.minimum(
        columns.implied_upper, variables + columns.size
    )


def _fresh_starts(problem: PolicyProblem, start: Array, levers: Positions, rng: np.random.Generator) -> Iterator[Array]:
    """The highest values come first: a reserve or a ceiling does nothing, and so has no slope, until it binds."""
    low, high = _ends(problem, start)
    for shares in (1.0, 0.5, 0.0, *rng.random((_RANDOM_STARTS, len(levers)))):
        variables = start.copy()
        variables[levers] = low[levers] + shares * (high - low)[levers]
        if not np.array_equal(variables, start):
            yield variables


def _kicked(problem: PolicyProblem, best: Array, levers: Positions, rng: np.random.Generator) -> Array:
    """Some of the levers go to their far end, or to a random value."""
    low, high = _ends(problem, best)
    most = max(int(_KICKED_SHARE * len(levers)), 2)
    chosen = rng.choice(levers, min(int(rng.integers(1, most + 1)), len(levers)), replace=False)
    far_end = np.where(best - low > high - best, low, high)
    variables = best.copy()
    variables[chosen] = far_end[chosen] if len(levers) > 2 else rng.uniform(low[chosen], high[chosen])
    return variables
