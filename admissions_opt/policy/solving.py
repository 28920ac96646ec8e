"""Solve an analyst's model: pick the route, verify its answer, and load it."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ..backends.backend import is_linear_only
from ..errors import InputError, SolveError, TimeLimitError, name_some, warn
from ..markets.market import Market
from ..markets.results import Equilibrium
from ..modelling.block import equilibrium_blocks
from ..modelling.levers import free_variables, set_within_bounds
from ..settings import Settings
from . import convex, exact
from .conflicts import Elastic, no_lever_advice
from .local import Search
from .problem import FEASIBLE, Candidate, Problem
from .programs import Answer, solve_program
from .results import Policy
from .rounding import search_with_integers
from .rows import magnitude, shortfall, worth

Route = Callable[[Problem, Candidate], Answer | None]


def solve_model(
    model: Any, method: str, optimum: str, settings: Settings, solve_market: Callable[[Market], Equilibrium]
) -> Any:
    if not model.is_constructed():
        raise InputError("The model is abstract. Call create_instance() first.")
    if not equilibrium_blocks(model):
        for block in model.block_data_objects(active=True):
            if hasattr(type(block), "solve_model"):
                return block.solve_model(model, settings)
        raise InputError("The model has no EquilibriumBlock. Add one: m.eq = ao.EquilibriumBlock(); m.eq.build(market)")
    problem = Problem(model, settings)
    settled = _settle_markets_without_levers(problem, solve_market)
    if not problem.variables:
        first = next(iter(settled.values()))
        answer = Answer(problem.evaluate(), first.method, first.solver, None)
    else:
        if problem.blocks and method not in ("auto", "ncp", "mip"):
            raise InputError(f'Method "{method}" cannot move levers. Use "auto", "ncp" (local) or "mip" (global).')
        answer = _optimise(
            problem, {"ncp": "local", "mip": "global"}.get(method, "auto") if optimum == "auto" else optimum
        )
    return _load(problem, answer, settled)


def _settle_markets_without_levers(problem: Problem, solve_market: Callable[[Market], Equilibrium]) -> dict[str, Any]:
    settled, constant = {}, set()
    for block in problem.all_blocks:
        if not any(block is other for other in problem.blocks):
            settled[block.name] = equilibrium = solve_market(block.current_market())
            block.set_values(equilibrium.conditions, equilibrium.point)
            constant |= {id(variable) for variable in block.outputs()}
    idle = [row for row in problem.rows if (used := free_variables(row.body)) and {id(v) for v in used} <= constant]
    for row in idle:
        if abs(shortfall(row)) > FEASIBLE * magnitude(row):
            raise SolveError(f"{no_lever_advice(problem, row)} As it is, it is missed by {abs(shortfall(row)):.6g}.")
    if idle:
        warn(f"{no_lever_advice(problem, idle[0])} As it is, it happens to hold.")
    for row in idle:
        row.deactivate()
    problem.rows = [row for row in problem.rows if row.active]
    for variable in problem.outputs:
        if id(variable) in constant:
            variable.fix(skip_validation=True)
    return settled


def _optimise(problem: Problem, optimum: str) -> Answer:
    _start_where_defined(problem)
    if problem.goal is not None:
        problem.minimise(int(problem.goal.sense) * problem.goal.expr)
    start = problem.evaluate()
    route = _route(problem, start, optimum)
    if answer := route(problem, start):
        return answer
    problem.restore(start)
    elastic = Elastic(problem)
    closest = route(problem, problem.evaluate())
    conflict = closest and elastic.explain(closest.candidate, proven=closest.optimum == "global")
    elastic.remove()
    if closest and not conflict:
        problem.restore(closest.candidate)
        if answer := route(problem, problem.evaluate()):
            return answer
    raise SolveError(conflict or "No feasible policy was found. Check the bounds of the levers, or set their values.")


def _start_where_defined(problem: Problem) -> None:
    """Variables start at a bound, where a logarithm or a ratio may have no value."""
    parts = problem.rows if problem.goal is None else [*problem.rows, problem.goal]
    for _ in range(2):
        problem.evaluate()
        undefined = [part.name for part in parts if np.isinf(worth(getattr(part, "body", part)))]
        if not undefined:
            return
        for variable in problem.variables:
            inwards = -1 if variable.value == variable.ub else 1
            set_within_bounds(variable, variable.value + inwards * problem.size(variable) / 100)
    raise InputError(f"{name_some(undefined)} has no value at the start. Give the variables values at which it has.")


def _route(problem: Problem, start: Candidate, optimum: str) -> Route:
    if not problem.blocks and not problem.own_pairs:
        return _without_markets
    solver = problem.settings.solver
    if optimum != "local" and convex.applies(problem):
        return convex.solve
    may_use_highs = solver is None or is_linear_only(solver)
    if optimum == "global":
        return exact.solve
    return _exactly_if_possible if optimum == "auto" and may_use_highs and exact.is_quick(problem, start) else _locally


def _exactly_if_possible(problem: Problem, start: Candidate) -> Answer | None:
    try:
        return exact.solve(problem, start)
    except SolveError as error:
        if isinstance(error, TimeLimitError) or problem.settings.solver is not None:
            raise
        warn(f"Fell back to a local search. {str(error).splitlines()[0]}")
        return _locally(problem, start)


def _locally(problem: Problem, start: Candidate) -> Answer | None:
    search = Search(problem)
    found = search_with_integers(search, start) if problem.integers else search.from_several_starts(start)
    if found is None and start.feasible:
        raise search.backend.failure("It found no optimum, though the start is feasible. Try other starting values.")
    if search.was_cut_short:
        warn("The local search was still gaining when it ran out of rounds. Solve again, or raise max_iterations.")
    return None if found is None else Answer(found, "ncp", search.backend.name, "local")


def _without_markets(problem: Problem, start: Candidate) -> Answer | None:
    linear = problem.is_linear()
    solved = solve_program(problem, "highs" if linear else "scip" if problem.integers else "ipopt")
    if solved is None:
        return None
    candidate = problem.evaluate()
    backend, _, candidate.duals = solved
    if not candidate.feasible:
        raise backend.failure(f"Its answer misses a constraint by {candidate.violation:.1e} of its size.")
    method = ("mi" if problem.integers else "") + ("lp" if linear else "nlp")
    return Answer(candidate, method, backend.name, "global" if linear else "local")


def _load(problem: Problem, answer: Answer, settled: dict[str, Equilibrium]) -> Policy:
    """Only now is the analyst's own model touched."""
    candidate, original, goal = answer.candidate, problem.original, problem.goal
    problem.restore(candidate)
    found = settled | {block.name: at for block, at in zip(problem.blocks, candidate.equilibria, strict=True)}
    for variable in problem.variables:
        problem.twin[variable].set_value(variable.value, skip_validation=True)
    equilibria = {}
    for copy in problem.all_blocks:
        block = problem.twin[copy]
        equilibria[block.name] = found[copy.name]
        block.load(found[copy.name].conditions, found[copy.name].point)
    rows = problem.rows if goal is not None else []
    duals = [
        candidate.duals.get(row, np.nan) * int(goal.sense) / problem.weight + 0.0 for row in rows if goal is not None
    ]
    suffix = original.component("dual")
    if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
        suffix.clear()
        suffix.update((problem.twin[row], dual) for row, dual in zip(rows, duals, strict=True) if row in problem.twin)
    return Policy(
        equilibria,
        answer.method,
        answer.solver,
        None if goal is None else answer.optimum,
        None if goal is None else pyo.value(goal),
        pd.Series({lever.name: lever.value for lever in problem.levers}, dtype=float, name="lever"),
        pd.Series(duals, [problem.name(row) for row in rows], dtype=float, name="dual"),
        time.perf_counter() - problem.settings.started,
    )
