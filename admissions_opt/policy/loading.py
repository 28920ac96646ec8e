"""Put an answer into the analyst's model, check it there, and describe it. Only here is her model touched."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from ..labels import Array
from ..markets.results import Equilibrium
from ..modelling.block import EquilibriumBlockData
from ..settings import Settings
from .components import Components
from .reading import ModelReading
from .record import TrialPoint
from .results import ModelSummary, Policy
from .verification import Checked, value_of, verified


def loaded(
    model: BlockData,
    components: Components,
    reading: ModelReading,
    best: TrialPoint,
    optimum: str | None,
    duals: Array,
    started: float,
) -> Policy:
    """`duals` are the cost's slopes, by row. A failure leaves the model as it was."""
    problem, lowered, record = reading.problem, reading.model, reading.problem.record
    solved = dict(reading.settled)
    for market, state in zip(problem.markets, best.states, strict=True):
        solved[id(market.block)] = market.equilibrium(state, Settings())
    markets: list[tuple[EquilibriumBlockData, Equilibrium]] = [
        (lowered.original(block), solved[id(block)]) for block in reading.blocks
    ]
    variables = [lowered.original(variable) for variable in reading.variables]
    outputs = [output for block, _ in markets for output in block.outputs()]
    with _undone_on_failure([*variables, *outputs, *(boolean for boolean, _ in lowered.booleans)]):
        for variable, value in zip(variables, best.variables.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        for boolean, binary in lowered.booleans:
            boolean.set_value(bool(lowered.original(binary).value))
        for block, equilibrium in markets:
            block.set_values(equilibrium.conditions, equilibrium.point)
        checked = verified(components)
        objective = value_of(components.objectives[0].expr) if components.objectives else None
        for block, equilibrium in markets:
            block.follow(equilibrium.conditions, equilibrium.point)

    by_source = _duals_by_source(reading, record.sense * duals + 0.0)
    constraints = _constraint_table(reading, best, checked, by_source, record.sense * duals + 0.0)
    if objective is not None:
        _fill_suffix(model, [(row.constraint, by_source[id(row.constraint)]) for row in checked])
    names = [variable.name for variable in variables[: reading.lever_count]]
    has_goal = objective is not None
    return Policy(
        {block.name: equilibrium for block, equilibrium in markets},
        record.method,
        record.solver,
        optimum if has_goal else None,
        objective,
        pd.Series(best.variables[: len(names)], names, dtype=float, name="lever"),
        constraints["dual"] if has_goal else pd.Series(dtype=float, name="dual"),
        time.perf_counter() - started,
        bound=record.sense * min(record.bound, best.cost) + 0.0 if has_goal and record.bound > -np.inf else None,
        gain=record.cost_today - best.cost if has_goal and optimum else None,
        constraints=constraints,
        _levers_today=pd.Series(reading.at_rest[: len(names)], names, dtype=float),
        _search=(record.rounds, record.attempts) if reading.variables else None,
        _asked=_asked(components, reading, checked),
    )


def _asked(components: Components, reading: ModelReading, checked: list[Checked]) -> ModelSummary:
    problem, original = reading.problem, reading.model.original
    unmoved = {id(market.block): market.market for market in problem.markets}
    objective = components.objectives[0] if components.objectives else None
    return ModelSummary(
        {original(block).name: unmoved.get(id(block), block.market) for block in reading.blocks},
        None if objective is None else objective.parent_component().doc or objective.name,
        problem.record.sense,
        [variable.parent_component().doc for variable in reading.variables[: reading.lever_count]],
        [row.constraint.parent_component().doc for row in checked],
        bool(problem.integer.any()),
        all(market.kinds == {"capacity"} for market in problem.markets),
    )


@contextlib.contextmanager
def _undone_on_failure(variables: list[VarData]) -> Iterator[None]:
    before = [variable.value for variable in variables]
    try:
        yield
    except BaseException:
        for variable, value in zip(variables, before, strict=True):
            variable.set_value(value, skip_validation=True)
        raise


def _duals_by_source(reading: ModelReading, duals: Array) -> dict[int, float]:
    """By the id of the analyst's constraint. One inside a Disjunct may have become two rows."""
    totals: dict[int, float] = defaultdict(float)
    for row, dual in zip(reading.rows, duals.tolist(), strict=True):
        if row.source is not None:
            totals[id(reading.model.original(row.source))] += dual
    return totals


def _constraint_table(
    reading: ModelReading, best: TrialPoint, checked: list[Checked], by_source: dict[int, float], duals: Array
) -> pd.DataFrame:
    names = [row.constraint.name for row in checked]
    numbers = [(row.value, row.lower, row.upper, by_source[id(row.constraint)]) for row in checked]
    for at, row in enumerate(reading.rows):
        if isinstance(row.source, VarData):
            names.append(reading.name(at))
            numbers.append((best.values[at], row.lower, row.upper, duals[at]))
    value, lower, upper, dual = np.array(numbers, dtype=float).reshape(-1, 4).T
    is_upper_nearer = upper - value <= value - lower
    columns = {
        "value": value,
        "limit": np.where(is_upper_nearer, upper, lower),
        "slack": np.maximum(np.where(is_upper_nearer, upper - value, value - lower), 0.0),
        "dual": dual,
    }
    return pd.DataFrame(columns, index=names)


def _fill_suffix(model: BlockData, duals: list[tuple[ConstraintData, float]]) -> None:
    suffix = model.component("dual")
    if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
        suffix.clear()
        suffix.update(duals)
