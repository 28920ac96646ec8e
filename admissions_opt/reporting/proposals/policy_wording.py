"""A Policy from the analyst's own model in a report's words: its objective, its levers and its constraints."""

import warnings
from itertools import compress, zip_longest

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from ... import prose
from ...errors import AdmissionsError, AdmissionsWarning, InputError
from ...policy.policy_result import ModelSummary, Policy, binds, moved_levers
from ...solving.entry import solve
from .. import cells
from ..cells import Cell, Column, numbers, words
from ..document import Block, Heading, Section, TableBlock, Text
from . import recommendation
from .effects import Effects
from .proposal import Proposal

_MOST_LEVERS_NAMED = 5
# With whole numbers, this many constraints are priced, each by a solve of at most so many seconds.
_MOST_SOLVED_AGAIN = 5
_SECONDS_FOR_EACH = 30
# As a share of the policy's gain. Less than this is rounding.
_NO_GAIN = 1e-9


def has_story(policy: Policy) -> bool:
    """Whether something was chosen. If not, the model is only a solved market."""
    return policy.model_summary is not None and (len(policy.levers) > 0 or len(policy.equilibria) > 1)


def proposal_of_policy(policy: Policy, model: BlockData | None) -> Proposal:
    asked = policy.model_summary
    assert asked is not None
    effects = [
        Effects(solve(asked.markets[name]), after, name if len(policy.equilibria) > 1 else "")
        for name, after in policy.equilibria.items()
    ]
    moved = moved_levers(policy)
    lever_names = dict(zip(policy.levers.index, _described(policy.levers.index, asked.lever_docs), strict=True))
    moved.index = [lever_names[name] for name in moved.index]

    headline = recommendation.headline(effects[0])
    if not headline:
        headline = "Use these settings." if len(moved) else "Change nothing."
        if not len(moved) and policy.optimum == "feasible":
            headline = recommendation.STOPPED_WITH_NOTHING
    elif len(moved) and not asked.moves_only_seats:
        headline += " Use these settings."
    is_told_by_seats = asked.moves_only_seats and len(effects[0].changed) > 0
    optimiser = policy.method
    if policy.solver:
        optimiser += f" on {policy.solver}"
    if policy.optimum:
        optimiser += f"; the optimum is “{policy.optimum}”"
    return Proposal(
        effects=effects,
        headline=headline,
        actions=[] if is_told_by_seats else _settings(moved),
        goal=_goal_sentences(policy, asked),
        nearness=recommendation.nearness(policy.optimum, policy.gain, policy.gap if policy.optimum else None),
        limits=[_limit_section(policy, asked, model, moved)],
        terms=[("Goal", f"To {_goal(asked)}" if asked.objective else "None"), ("Levers", f"{len(policy.levers):,}")],
        technical=[
            ("Optimiser", optimiser),
            ("Bound", "Not proved" if policy.bound is None else f"{policy.bound:.9g}"),
        ],
    )


def _settings(moved: pd.DataFrame) -> list[str]:
    settings = [f"{name}: {prose.amount(value)}." for name, value in moved["to"].head(_MOST_LEVERS_NAMED).items()]
    if len(moved) > len(settings):
        settings.append(f"{len(moved) - len(settings):,} more settings are in the full table.")
    return settings


def _goal(asked: ModelSummary) -> str:
    return f"make “{asked.objective}” as {'low' if asked.sense > 0 else 'high'} as possible"


def _goal_sentences(policy: Policy, asked: ModelSummary) -> list[str]:
    sentences = []
    if policy.objective is not None:
        outcome = f"It comes to {prose.amount(policy.objective)}"
        if policy.gain:
            at_rest = policy.objective + asked.sense * policy.gain
            at_rest = at_rest if abs(at_rest) > _NO_GAIN * abs(policy.gain) else 0.0
            outcome += f", against {prose.amount(at_rest)} with every lever at rest"
        sentences.append(f"The goal is to {_goal(asked)}. {outcome}.")
    labels = _described(policy.constraints.index, asked.constraint_docs)
    reached = [f"“{label}”" for label in compress(labels, binds(policy.constraints))]
    if reached:
        sentences.append(f"The plan meets every limit, and has no room to spare on {cells.some_names(reached)}.")
    return sentences


def _described(names: pd.Index, docs: list[str | None]) -> list[str]:
    """A component's `doc` stands for its name. Bounds on outputs, which have none, come last."""
    described = []
    for name, doc in zip_longest(names, docs):
        if not doc:
            described.append(name)
        elif name.endswith("]"):
            index = name[name.index("[") + 1 : -1]
            described.append(f"{doc} ({index})")
        else:
            described.append(doc)
    return described


def _limit_section(policy: Policy, asked: ModelSummary, model: BlockData | None, moved: pd.DataFrame) -> Section:
    blocks: list[Block] = [Text("The model has no constraints, apart from the bounds on its levers.")]
    if len(policy.constraints):
        blocks = _constraint_blocks(policy, asked, model)
    if len(moved):
        columns = [numbers("At rest", moved["from"], prose.amount), numbers("Chosen", moved["to"], prose.amount)]
        blocks += [
            Heading("The levers"),
            Text(f"Levers that move: {len(moved):,} of {len(policy.levers):,}."),
            TableBlock("levers", "levers", [words("Lever", moved.index), *columns]),
        ]
    return Section("limits", "Limits", "What limits the plan, and what one more would buy", blocks)


def _constraint_blocks(policy: Policy, asked: ModelSummary, model: BlockData | None) -> list[Block]:
    table = policy.constraints.assign(
        binds=binds(policy.constraints), label=_described(policy.constraints.index, asked.constraint_docs)
    )
    if asked.has_whole_numbers:
        # A limit with room to spare can still rule out the next whole step, so its effect need not be 0.
        table["effect"] = np.nan
        meaning = (
            "How the goal changes when the model is solved again with this limit loosened by 1, or raised if exact."
        )
        if model is not None and policy.objective is not None:
            reached_first = table.sort_values("binds", ascending=False, kind="stable").index
            for name in reached_first[:_MOST_SOLVED_AGAIN]:
                table.loc[name, "effect"] = _effect_of_one_more(policy, model, name)
    else:
        table["effect"] = table["dual"]
        meaning = "How fast the goal changes as this limit is raised, for each unit. It holds for small changes only."
    # Those that are reached come first, and then the largest effects.
    order = np.lexsort((-table["effect"].abs().fillna(0).to_numpy(), ~table["binds"].to_numpy()))
    table = table.iloc[order]
    columns = [
        words("Limit", table["label"]),
        numbers("Set at", table["limit"], prose.amount),
        numbers("Used", table["value"].mask(table["binds"], table["limit"]), prose.amount),
        words("Reached", np.where(table["binds"], "yes", "no")),
    ]
    if policy.objective is not None:
        effects = [cells.cell(effect, prose.signed(prose.amount)) for effect in table["effect"]]
        effects = [Cell("not worked out") if effect.value is None else effect for effect in effects]
        columns.append(Column("Effect of one more", effects, True, meaning))
    reached = f"Limits that are reached: {table['binds'].sum():,} of {len(table):,}."
    if asked.has_whole_numbers and not table["binds"].all():
        reached += " Some choices come in whole steps, so a limit that is not reached may still rule out a better plan."
    return [Text(reached), TableBlock("limits", "limits", columns)]


def require_model_of(policy: Policy, model: BlockData) -> None:
    if not isinstance(model, BlockData):
        raise InputError(f"model must be the Pyomo model that was solved, not {type(model).__name__}.")
    held = {variable.name: variable.value for variable in model.model().component_data_objects(pyo.Var)}
    if any(held.get(name) != value for name, value in policy.levers.items()):
        raise InputError("model does not hold this policy's values. Pass the model that was solved, as it was left.")


def _effect_of_one_more(policy: Policy, model: BlockData, name: str) -> float:
    """Whole numbers have no duals, so a copy of the model is solved again, starting from the policy."""
    whole = model.model().clone()
    constraint = whole.find_component(name)
    if constraint is None or constraint.ctype is not pyo.Constraint:
        return np.nan
    lower = constraint.lb
    upper = constraint.ub
    if lower == upper:
        constraint.set_value(constraint.body == upper + 1)
    elif upper == policy.constraints.loc[name, "limit"]:
        constraint.set_value((lower, constraint.body, upper + 1))
    else:
        constraint.set_value((lower - 1, constraint.body, upper))
    copy = whole if model is model.model() else whole.find_component(model)
    try:
        with warnings.catch_warnings(action="ignore", category=AdmissionsWarning):
            change = solve(copy, time_limit=_SECONDS_FOR_EACH).objective - policy.objective
    except AdmissionsError:
        return np.nan
    return change if abs(change) > _NO_GAIN * abs(policy.gain or 1.0) else 0.0
