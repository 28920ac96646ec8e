"""Integer levers in a local search: relax them, round by a linearised model, and search again."""

import math
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from ..backends.discovery import find_solver
from ..modelling.pairs import Pairs
from ..oracles.algebra import Term
from .local import Search
from .problem import Candidate, Problem
from .programs import held, relaxed
from .rows import is_linear, slopes


def search_with_integers(search: Search, start: Candidate) -> Candidate | None:
    problem = search.problem
    with relaxed(problem.integers):
        fractional = search.from_several_starts(start)
    if fractional is None:
        return None
    problem.restore(fractional)
    below = [math.floor(variable.value + 1e-6) for variable in problem.integers]
    below = [low - (low == v.ub and v.lb != v.ub) for v, low in zip(problem.integers, below, strict=True)]
    all_integer = len(problem.integers) == len(problem.variables)
    best: Candidate | None = None
    tried: list[list[int]] = []
    for _ in range(16 if search.is_small else 3):
        problem.expand(fractional, fenced=False)
        with Pairs(problem.model) as pairs:
            pairs.fix(pairs.smaller_is_left(), other_is_free=True)
            if not _round(problem, below, tried):
                break
        tried.append([round(variable.value) for variable in problem.integers])
        with held(problem.integers):
            rounded = search.judged()
            found = rounded if all_integer or rounded is None else search.run(rounded)
        if found is not None and found.beats(best):
            best = found
    return best


def _round(problem: Problem, below: list[int], tried: list[list[int]]) -> bool:
    """Load the best rounding, up or down, that is not among those `tried`, as a tangent model sees it."""
    rows = problem.model.component_data_objects(pyo.Constraint, active=True)
    curved = [row for row in rows if not is_linear(row.body)]
    outputs = [(v, v.bounds) for block in problem.blocks for v in block.outputs() if not v.fixed]
    problem.ours.rounding = part = pyo.Block()
    try:
        part.rows = pyo.ConstraintList()
        for row in curved:
            part.rows.add((row.lb, _tangent(row.body), row.ub))
            row.deactivate()
        for variable, _ in outputs:
            variable.bounds = None, None
        ups = [variable - low for variable, low in zip(problem.integers, below, strict=True)]
        for up in ups:
            part.rows.add((0, up, 1))
        for values in tried:
            part.rows.add(sum(1 - up if x > low else up for up, x, low in zip(ups, values, below, strict=True)) >= 1)
        problem.ours.cost.deactivate()
        part.cost = pyo.Objective(expr=_tangent(problem.ours.cost.expr))
        options = {"mip_rel_gap": 1e-5, "mip_max_nodes": 200, "mip_feasibility_tolerance": 1e-7}
        settings = replace(problem.settings, options=options)
        return find_solver(None, "highs").solve(problem.model, settings).loaded
    finally:
        problem.ours.del_component(part)
        for row in [*curved, problem.ours.cost]:
            row.activate()
        for variable, bounds in outputs:
            variable.bounds = bounds


def _tangent(term: Term) -> Any:
    return pyo.value(term) + pyo.quicksum(slope * (variable - variable.value) for variable, slope in slopes(term))
