"""Solve an analyst's model: read it, optimise it, and load the best policy that passes every check."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData

from ..errors import InputError, SolveError, TimeLimitError, name_some, warn
from ..labels import Array
from ..markets.equilibrium import Equilibrium
from ..markets.market import Market
from ..modelling.forms.pyomo_algebra import HUGE_BOUND
from ..modelling.reader.model_parts import ModelParts
from ..settings import Settings
from .answer.conflicts import elastic_problem, explain, no_lever_advice, verdict
from .answer.duals import shadow_prices
from .answer.loading import loaded
from .bounds.rays import improving_ray
from .model.lowering import lowered
from .model.model_reading import ModelReading
from .policy_result import Policy
from .reduced.cost_scale import calibrate, defined_start
from .reduced.incumbent import DivergenceError, Record, TrialPoint
from .reduced.reduced_problem import PolicyProblem
from .reduced.terms import has_entries, variables_of
from .request import PolicyRequest
from .routes import optimise
from .tolerances import FEASIBILITY_TOLERANCE, ROW_SIZE_MIN, SAME_CUTOFF_TOLERANCE

# Loading and checking an answer takes about this share of the time that reading the model took.
_LOADING_TIME_SHARE = 0.7


def solve_policy(
    model: BlockData,
    components: ModelParts,
    request: PolicyRequest,
    solve_market: Callable[[Market], Equilibrium],
    initial: Callable[[Market], Array | None],
) -> Policy:
    """`solve_market` solves the markets that no variable moves. `initial` gives the others' starting cutoffs."""
    settings = request.settings
    reading = read_model(model, components, settings, solve_market, initial)
    problem = reading.problem
    record = problem.record
    advice = check_constant_rows(reading)
    if advice:
        warn(advice)
    if problem.markets and request.method not in ("auto", "ncp", "mip"):
        raise InputError(f'Method "{request.method}" cannot move levers. Use "auto", "ncp" (local) or "mip" (global).')
    if not problem.markets:
        # The method and the reformulation were for the markets, which are solved by now.
        request = replace(request, method="auto", settings=replace(settings, reformulation=None))
    request = _with_time_to_load(request, problem)

    def finish(best: TrialPoint, kind: str, duals: Array | None = None) -> Policy:
        optimum = kind if reading.variables else None
        if duals is None:
            duals = np.full(len(best.values), np.nan)
        with PauseGC():
            return loaded(model, components, reading, best, optimum, duals, settings.started)

    try:
        best = best_policy(reading, request)
        optimum = _kind_of_optimum(record, request)
        duals = _duals(problem, best) if reading.objective is not None else None
    except TimeLimitError as error:
        if record.best is None:
            raise TimeLimitError(f"{error} No feasible policy had been found by then.") from None
        optimum = _kind_of_optimum(record, request, was_stopped=True)
        if optimum != "global":
            warn(f"The time limit of {settings.time_limit:g} s ran out. {_state_of(record)} Raise time_limit.")
        return finish(record.best, optimum)
    except KeyboardInterrupt as interrupt:
        if record.best is not None:
            optimum = _kind_of_optimum(record, request, was_stopped=True)
            vars(interrupt)["policy"] = finish(record.best, optimum)
            interrupt.add_note("The model holds the best policy so far, and this exception's .policy describes it.")
        raise
    if optimum == "feasible" and reading.objective is not None:
        warn(f"The search stopped at its usual effort, still gaining or with moves left to try. {_state_of(record)}")
    elif optimum == "local" and request.insists and request.optimum != "local":
        warn(f"A global optimum was not proved. {_state_of(record)} Tighten the solver's options, or the bounds.")
    _warn_if_not_unique(reading, best)
    return finish(best, optimum, duals)


def read_model(
    model: BlockData,
    components: ModelParts,
    settings: Settings,
    solve_market: Callable[[Market], Equilibrium],
    initial: Callable[[Market], Array | None] = lambda _: None,
) -> ModelReading:
    clock = Settings(time_limit=settings.time_limit, started=settings.started)
    # A national model is millions of objects, which each collection of garbage would walk in vain.
    with PauseGC():
        return ModelReading(lowered(model, components), solve_market, initial, clock, settings.progress)


def _with_time_to_load(request: PolicyRequest, problem: PolicyProblem) -> PolicyRequest:
    """Start the clock early enough that the answer is loaded within the limit."""
    settings = request.settings
    started = settings.started
    if problem.markets:
        reading_time = time.perf_counter() - started
        started -= _LOADING_TIME_SHARE * reading_time
    problem.clock = replace(problem.clock, started=started)
    return replace(request, settings=replace(settings, started=started))


def best_policy(reading: ModelReading, request: PolicyRequest) -> TrialPoint:
    """The best feasible trial point. Raises, with the reason, if there is none or the model is unbounded."""
    if not reading.variables:
        return _only_policy(reading)
    problem = reading.problem
    record = problem.record
    record.method = "start"
    # However long the reading took, the start gets solved, so that there is something to return.
    clock = problem.clock
    problem.clock = replace(clock, started=time.perf_counter())
    start = defined_start(problem, reading.start, reading.name)
    problem.clock = clock
    try:
        ray = improving_ray(problem)
        if ray is not None:
            _refuse_unbounded(reading, start, request, ray)
        calibrate(problem, start, reading.at_rest)
        optimise(problem, start, request)
        if record.best is None:
            feasible = _nearest_to_feasible(reading, start, request)
            # There is a feasible policy after all, so any proof to the contrary was wrong.
            record.drop_bound()
            optimise(problem, feasible, request)
            if record.is_contradicted:
                record.drop_bound()
    except DivergenceError:
        if record.best is None:
            _nearest_to_feasible(reading, start, request)
        names = name_some(map(reading.variable_name, np.flatnonzero(np.isinf(problem.columns.span)).tolist()))
        raise InputError(
            "The search ran off with the objective still improving, so the model may be unbounded, though that is "
            f"not proved. Give bounds to {names or 'the terms of the objective'}, or add a budget."
        ) from None
    assert record.best is not None
    return record.best


def _refuse_unbounded(reading: ModelReading, start: TrialPoint, request: PolicyRequest, ray: Array) -> NoReturn:
    """The ray proves the model unbounded once there is a feasible policy to start it from."""
    if not start.feasible:
        _nearest_to_feasible(reading, start, request)
    names = name_some(map(reading.variable_name, np.flatnonzero(ray).tolist()))
    raise InputError(
        f"The model is unbounded: its objective improves without end by moving {names}. "
        f"Add a budget, or a bound below {HUGE_BOUND:g}."
    )


def _only_policy(reading: ModelReading) -> TrialPoint:
    """The one point of a model with no variables, whose markets were solved when it was read."""
    record = reading.problem.record
    equilibrium = next(iter(reading.settled.values()))
    record.method = equilibrium.method
    record.solver = equilibrium.solver
    trial = reading.problem.evaluate(reading.start)
    record.cost_today = trial.cost
    record.bound = trial.cost
    return trial


def _nearest_to_feasible(reading: ModelReading, start: TrialPoint, request: PolicyRequest) -> TrialPoint:
    """A feasible point, found by minimising the violations. Raises with an explanation if there is none."""
    problem = reading.problem
    is_proved = problem.record.bound == np.inf
    elastic = elastic_problem(reading, start)
    variable_count = len(start.variables)
    no_violations = np.zeros(len(elastic.integer) - variable_count)
    elastic_start = elastic.evaluate(np.append(start.variables, no_violations))
    optimum = "local" if request.optimum == "local" else "auto"
    try:
        with problem.record.attempt("search for a feasible policy"):
            calibrate(elastic, elastic_start, elastic_start.variables)
            optimise(elastic, elastic_start, PolicyRequest("auto", optimum, problem.clock))
        if elastic.record.best is None:
            raise SolveError(f"{verdict(is_proved)} Check the bounds of the levers, or set their values.")
        closest = problem.evaluate(elastic.record.best.variables[:variable_count])
        if not closest.feasible:
            raise SolveError(explain(reading, start, closest, elastic, is_proved))
    except TimeLimitError:
        if is_proved:
            raise SolveError(f"{verdict(is_proved)} Raise time_limit to learn which constraints conflict.") from None
        raise
    return closest


def check_constant_rows(reading: ModelReading) -> str | None:
    """Raise if a row with no free variable fails. Otherwise lift its limits, so that no solver sees it.

    Returns a warning if such a row is on a market's output, where the analyst may have meant it to move something.
    """
    problem = reading.problem
    values = problem.functions.constant
    violations = problem.violations(values)
    is_constant = ~problem.nonlinear_constraints & ~has_entries(problem.matrix)
    is_constant[0] = False
    is_constant[problem.pairs.ravel()] = False
    advice = None
    for row in np.flatnonzero(is_constant).tolist():
        name = reading.name(row)
        part = reading.rows[row].part
        outputs = {variable.parent_component().local_name for variable in variables_of(part)}
        size = max(abs(values[row] - part.constant) + abs(part.constant), ROW_SIZE_MIN)
        if violations[row] > FEASIBILITY_TOLERANCE * size:
            if outputs:
                cause = no_lever_advice(name, outputs)
            else:
                cause = f"{verdict(is_proved=True)} Nothing in {name} is free to move."
            raise SolveError(f"{cause} As it is, it is missed by {violations[row]:.6g}.")
        if outputs and advice is None:
            advice = no_lever_advice(name, outputs)
        problem.row_lower[row] = -np.inf
        problem.row_upper[row] = np.inf
    return advice and f"{advice} As it is, it happens to hold."


def _kind_of_optimum(record: Record, request: PolicyRequest, was_stopped: bool = False) -> str:
    """What can be claimed for the best policy: "global", "local" or "feasible"."""
    if record.is_contradicted:
        record.drop_bound()
    if record.is_proved:
        return "local" if request.optimum == "local" else "global"
    if was_stopped or record.best is None or record.stationary is None:
        return "feasible"
    # A point that beats every converged search may itself be open to improvement.
    beats_stationary = record.is_better(record.best, record.stationary, by=record.tolerance(record.best))
    return "feasible" if beats_stationary else "local"


def _duals(problem: PolicyProblem, best: TrialPoint) -> Array | None:
    """None if time runs out, which is no reason to doubt the policy itself."""
    with contextlib.suppress(TimeLimitError):
        return shadow_prices(problem, best)
    return None


def _warn_if_not_unique(reading: ModelReading, best: TrialPoint) -> None:
    problem = reading.problem
    for market, state in zip(problem.markets, best.states, strict=True):
        with contextlib.suppress(SolveError):
            distance = market.distance_from_plain_solve(state, problem.clock)
            if distance > SAME_CUTOFF_TOLERANCE:
                warn(
                    f"The equilibrium of {reading.model.original(market.block).name} is not unique at this policy, "
                    f"and the objective holds for one of them. Solving the plain market gives cutoffs that differ "
                    f"by up to {distance:.3g}."
                )


def _state_of(record: Record) -> str:
    assert record.best is not None
    gap = record.best.cost - record.bound
    limit = f"another could be better by at most {gap:.3g}" if np.isfinite(gap) else "there is no bound"
    return f"This is the best feasible policy found, and {limit}."
