"""Say why no policy was found: which constraints conflict, and by how much."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..errors import name_some
from ..labels import Array, Mask
from .duals import shadow_prices
from .problem import ROW_SIZE_MIN, Columns, PolicyProblem
from .reading import ModelReading
from .record import FEASIBILITY_TOLERANCE, Record, TrialPoint

# A budget is a fact and a target is a wish, so the search gives way on targets first.
_WEIGHT_OF_LINEAR_ROWS = 1e3
# Among equally close policies, prefer the one that leaves the other levers alone.
_WEIGHT_OF_MOVING = 1e-6
_LEAST_DUAL = 1e-4
_MOST_NAMED = 8


def elastic(reading: ModelReading, start: TrialPoint) -> PolicyProblem:
    """The problem in which each constraint may be missed, and the cost is the total miss."""
    problem = reading.problem
    columns = problem.columns
    may_give = np.array([row.source is not None for row in reading.rows])
    may_give[problem.pairs.ravel()] = False
    above = np.flatnonzero(may_give & np.isfinite(problem.row_upper))
    below = np.flatnonzero(may_give & np.isfinite(problem.row_lower))
    rows = np.concatenate([above, below])
    count = len(rows)
    sizes = problem.row_scales(start)[rows] * np.repeat([-1.0, 1.0], [len(above), len(below)])
    misses = sparse.csr_array((sizes, (rows, np.arange(count))), shape=(len(may_give), count))
    away = (start.variables == columns.lower).astype(float) - (start.variables == columns.upper)
    moving = _WEIGHT_OF_MOVING * away * problem.curved_columns / columns.size
    weights = np.where(problem.curved_rows[rows], 1.0, _WEIGHT_OF_LINEAR_ROWS)
    cost = np.concatenate([np.zeros(problem.output_count), moving, weights])
    lower, upper = np.append(columns.lower, np.zeros(count)), np.append(columns.upper, np.full(count, np.inf))
    no = np.zeros(count, dtype=bool)
    size, stride = np.append(columns.size, np.ones(count)), np.append(columns.tangent_range, np.ones(count))
    whole, is_switch = np.append(columns.is_whole, no), np.append(columns.is_switch, no)
    wider = Columns(lower, upper, lower, upper, size, stride, whole, is_switch)
    functions = problem.functions.widened(misses, cost)
    return replace(problem, functions=functions, columns=wider, record=Record())


def explain(
    reading: ModelReading, start: TrialPoint, closest: TrialPoint, loosened: PolicyProblem, is_proved: bool
) -> str:
    """`closest` is the elastic problem's answer, as a trial of the analyst's own."""
    problem = reading.problem
    sizes = np.maximum(problem.magnitudes(closest.point), ROW_SIZE_MIN)
    misses = problem.misses(closest.values)
    is_missed = misses > FEASIBILITY_TOLERANCE * sizes
    worst_first = np.argsort(-misses / sizes, kind="stable")[: is_missed.sum()].tolist()
    missed = [f"{reading.name(row)} by {misses[row]:.6g}" for row in worst_first]
    holding = np.flatnonzero(_in_the_way(loosened, closest, sizes) & ~is_missed).tolist()
    columns, levers = problem.columns, closest.variables[: reading.lever_count]
    at_bound = (closest.variables == columns.lower) | (closest.variables == columns.upper)
    pushed = np.flatnonzero(at_bound[: len(levers)] & (levers != start.variables[: len(levers)])).tolist()
    text = f"{opening(is_proved)} The closest one misses {'; '.join(missed[:_MOST_NAMED]) or 'a complementarity'}"
    text += f"; and {len(missed) - _MOST_NAMED:,} more." if len(missed) > _MOST_NAMED else "."
    if holding:
        text += f" What stands in the way: {name_some(dict.fromkeys(map(reading.name, holding)), _MOST_NAMED)}."
    if pushed:
        text += f" Levers pushed to a bound: {name_some(map(reading.variable_name, pushed), 3)}."
    return f"{text} Relax one of these."


def opening(is_proved: bool) -> str:
    return "The policy is infeasible." if is_proved else "The search found no feasible policy, though one may exist."


def no_lever_advice(name: str, outputs: set[str]) -> str:
    rules = {"cutoff": "CutoffBounds", "demand": "Quota", "group_demand": "Reserve", "group_cutoff": "Reserve"}
    rule = " or ".join(sorted({rules[output] for output in outputs if output in rules}))
    as_rule = f"make it a rule with a price of its own, Market(..., rules=[{rule}(...)]), or " if rule else ""
    return (
        f"Constraint {name} is on a market with no lever, whose equilibrium nothing can move. "
        f"To give it force, {as_rule}pass a variable to build(): capacity={{...}} or gamma={{...}}."
    )


def _in_the_way(loosened: PolicyProblem, closest: TrialPoint, sizes: Array) -> Mask:
    """The rows that bind, and where there are duals to tell, that matter."""
    slack = np.minimum(loosened.row_upper - closest.values, closest.values - loosened.row_lower)
    binds = slack <= FEASIBILITY_TOLERANCE * sizes
    if loosened.integer.any() or loosened.record.best is None:
        return binds
    return binds & ~(np.abs(shadow_prices(loosened, loosened.record.best)) * sizes <= _LEAST_DUAL)
