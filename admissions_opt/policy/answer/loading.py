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

from ...labels import Array
from ...markets.equilibrium import Equilibrium
from ...markets.levers.seat_levers import CapacityLever
from ...modelling.equilibrium_block import EquilibriumBlockData
from ...modelling.forms.pyomo_algebra import load_values
from ...modelling.reader.model_parts import ModelParts
from ...settings import Settings
from ..model.model_reading import ModelReading
from ..policy_result import ModelSummary, Policy
from ..reduced.incumbent import TrialPoint
from .verification import Checked, value_of, verified


def loaded(
    model: BlockData,
    components: ModelParts,
    reading: ModelReading,
    best: TrialPoint,
    optimum: str | None,
    duals: Array,
    started: float,
) -> Policy:
    """`duals` are the cost's derivatives, by row. A failure leaves the model as it was."""
    record = reading.problem.record
    markets = _solved_markets(reading, best)
    checked, objective = _load_and_check(components, reading, best, markets)
    has_goal = objective is not None

    objective_duals = record.sense * duals + 0.0  # adding 0.0 turns −0.0 into 0.0
    by_source = _duals_by_source(reading, objective_duals)
    constraints = _constraint_table(reading, best, checked, by_source, objective_duals)
    if has_goal:
        _fill_suffix(model, [(row.constraint, by_source[id(row.constraint)]) for row in checked])

    count = reading.lever_count
    lever_names = [reading.variable_name(column) for column in range(count)]
    has_bound = has_goal and record.bound > -np.inf
    return Policy(
        equilibria={block.name: equilibrium for block, equilibrium in markets},
        method=record.method,
        solver=record.solver,
        optimum=optimum if has_goal else None,
        objective=objective,
        levers=pd.Series(best.variables[:count], lever_names, dtype=float, name="lever"),
        duals=constraints["dual"] if has_goal else pd.Series(dtype=float, name="dual"),
        seconds=time.perf_counter() - started,
        # Rounding may leave the bound slightly beyond the policy that meets it.
        bound=record.objective(min(record.bound, best.cost)) if has_bound else None,
        gain=record.cost_today - best.cost if has_goal and optimum else None,
        constraints=constraints,
        _search=(record.iterations, record.attempts) if reading.variables else None,
        model_summary=_summary(components, reading, checked),
    )


def _solved_markets(reading: ModelReading, best: TrialPoint) -> list[tuple[EquilibriumBlockData, Equilibrium]]:
    """Each of the analyst's blocks, with its equilibrium under the best policy."""
    solved = dict(reading.settled)
    for market, state in zip(reading.problem.markets, best.states, strict=True):
        # No time limit applies here: an answer that has been found must not be lost.
        solved[id(market.block)] = market.equilibrium(state, Settings())
    return [(reading.model.original(block), solved[id(block)]) for block in reading.blocks]


def _load_and_check(
    components: ModelParts,
    reading: ModelReading,
    best: TrialPoint,
    markets: list[tuple[EquilibriumBlockData, Equilibrium]],
) -> tuple[list[Checked], float | None]:
    """Set the model's values. Return its constraints and its objective, as Pyomo evaluates them there."""
    lowered = reading.model
    variables = [lowered.original(variable) for variable in reading.variables]
    outputs = [output for block, _ in markets for output in block.outputs()]
    booleans = [boolean for boolean, _ in lowered.booleans]
    with undone_on_failure([*variables, *outputs, *booleans]):
        load_values(variables, best.variables)
        for boolean, binary in lowered.booleans:
            boolean.set_value(bool(lowered.original(binary).value))
        for block, equilibrium in markets:
            block.set_values(equilibrium.conditions, equilibrium.point)
        checked = verified(components)
        for fit in components.fits:
            fit.check_values(reading.problem.record.solver or "The search")
        objective = value_of(components.objectives[0].expr) if components.objectives else None
        # Rewriting a block's equations cannot be undone, so it waits until the checks have passed.
        for block, equilibrium in markets:
            block.follow(equilibrium.conditions, equilibrium.point)
    return checked, objective


def _summary(components: ModelParts, reading: ModelReading, checked: list[Checked]) -> ModelSummary:
    problem = reading.problem
    unmoved = {id(market.block): market.market for market in problem.markets}
    description = None
    if components.objectives:
        objective = components.objectives[0]
        description = objective.parent_component().doc or objective.name
    return ModelSummary(
        markets={reading.model.original(block).name: unmoved.get(id(block), block.market) for block in reading.blocks},
        objective=description,
        sense=problem.record.sense,
        levers_today=reading.at_rest[: reading.lever_count],
        lever_docs=[variable.parent_component().doc for variable in reading.variables[: reading.lever_count]],
        constraint_docs=[row.constraint.parent_component().doc for row in checked],
        has_whole_numbers=bool(problem.integer.any()),
        moves_only_seats=all(market.kinds == {CapacityLever} for market in problem.markets),
    )


@contextlib.contextmanager
def undone_on_failure(variables: list[VarData]) -> Iterator[None]:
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
    """The analyst's constraints, and then any bounds that she put on the markets' outputs."""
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
    """If the model asks for duals in Pyomo's usual way, put them there too."""
    suffix = model.component("dual")
    if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
        suffix.clear()
        suffix.update(duals)
