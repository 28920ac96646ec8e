"""A Plan in a report's words: what it does, and for what goal."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ... import prose
from ...labels import locate
from ...planning import Plan, Question
from .. import cells
from ..cells import Column
from ..context import Context
from ..document import Text
from ..scales import Scale
from . import recommendation
from .effects import Effects
from .plan_caveats import caveats, decided, on_capped_plan
from .plan_limits import frontier_section, goal_column, limit_section
from .proposal import Proposal

_MOST_SCHOOLS_LISTED = 20
_NO_CHOICE = Text("The merger was given, and not chosen, so this says what it does and not that it is the best.")


@dataclass(frozen=True)
class _Narrator:
    """Names and cutoffs as this report writes them, for a goal's own sentences."""

    scale: Scale

    def school(self, label: Hashable) -> str:
        return cells.name_of(label)

    def schools(self, labels: Sequence[Hashable]) -> str:
        return cells.some_names(labels, _MOST_SCHOOLS_LISTED)

    def movement(self, before: float, after: float) -> str:
        return self.scale.movement(before, after)


def proposal_of_plan(plan: Plan, context: Context, frontier: pd.DataFrame | None = None) -> Proposal:
    question = plan.question
    effects = Effects(plan.before, plan.after)
    context = context.with_students(effects.students)
    beyond_mergers = decided(plan) if question.mergers else None
    headline = recommendation.headline(beyond_mergers or effects, question.unit)
    if question.mergers:
        merging = f"Make {prose.counted(len(question.mergers), 'merger')}."
        headline = f"{merging} Then {headline[0].lower()}{headline[1:]}" if headline else merging
    limits = [limit_section(plan)]
    if frontier is not None:
        limits.append(frontier_section(plan, frontier))
    return Proposal(
        effects=[effects],
        headline=headline or recommendation.no_change(plan.optimum),
        actions=_merger_sentences(plan, context),
        goal=_goal_sentences(plan, context),
        nearness=recommendation.nearness(plan.optimum, plan.gain, plan.gap) if _had_a_choice(question) else _NO_CHOICE,
        limits=limits,
        terms=_terms(question, _Narrator(context.scale)),
        technical=[
            ("Optimiser", f"{plan.method}; the optimum is “{plan.optimum}”"),
            ("Objective", f"{plan.objective:.9g}, from {plan.objective_before:.9g}"),
            ("Bound", "Not proved" if plan.bound is None else f"{plan.bound:.9g}"),
        ],
        cohorts=question.cohorts or (),
        expected=question.market.students,
        decided=beyond_mergers,
        caveats=caveats(plan),
        alternatives=on_capped_plan(plan),
        goal_columns=partial(_goal_columns, question),
    )


def _had_a_choice(question: Question) -> bool:
    return not question.mergers or bool(question.most_gained.any() or question.close)


def _merger_sentences(plan: Plan, context: Context) -> list[str]:
    if not plan.question.mergers:
        return []
    merger = Effects(plan.before, decided(plan).before)
    sentences = []
    for host, joining in plan.question.mergers.items():
        (place,) = locate([host], merger.schools).tolist()
        names = cells.some_names(school for school in joining if school != host)
        seats = prose.seats(merger.seats_after[place], merger.students)
        movement = context.scale.movement(merger.before.point.cutoffs[place], merger.after.point.cutoffs[place])
        sentences.append(f"Merge {names} into {cells.name_of(host)}, which then has {seats}. Its cutoff {movement}.")
    return sentences


def _goal_columns(question: Question, outcomes: list[Effects]) -> list[Column]:
    """For the table of cohorts."""
    goal = question.criterion
    if goal.is_in_every_report:
        return []
    before = np.array([goal.measure(outcome.before) for outcome in outcomes])
    after = np.array([goal.measure(outcome.after) for outcome in outcomes])
    if goal.is_relative:
        return [goal_column(goal, after - before)]
    return [goal_column(goal, before, ", before"), replace(goal_column(goal, after, ", after"), meaning="")]


def _goal_sentences(plan: Plan, context: Context) -> list[str]:
    question = plan.question
    goal = f"The goal is to {question.criterion.aim}."
    if question.cohorts is not None:
        sizes = ", ".join(map(prose.head_count(question.market.students), question.cohorts))
        students = plan.after.market.students
        goal += f" One plan must serve any of these numbers of students: {sizes}."
        goal += f" The figures here are for {prose.head_count(students)(students)}."
    if question.draws is not None:
        goal += (
            f" How much students want each school is uncertain, so one plan must serve {question.draws.shape[1]:,} "
            "draws of it. The figures here are for the best estimate."
        )
    if question.worst_case:
        goal += " The plan is judged by its worst case."
    sentences = [goal]
    criterion = question.criterion
    if not criterion.is_in_every_report:
        before, after = map(criterion.measure, (plan.before, plan.after))
        sentences.append(criterion.outcome(before, after, _Narrator(context.scale)))
    if plan.cost is not None:
        budget = "" if question.budget is None else f", of a budget of {prose.amount(question.budget)}"
        sentences.append(f"The plan costs {prose.amount(plan.cost)}{budget}.")
    return sentences


def _terms(question: Question, narrator: _Narrator) -> list[tuple[str, str]]:
    seats = prose.seat_count(question.market.students)
    schools = question.market.schools
    goal = question.criterion
    terms = [("Goal", goal.aim[0].upper() + goal.aim[1:]), *goal.facts(narrator)]
    if question.may_close is not None:
        terms.append(("Schools that may close", narrator.schools(list(schools[question.can_close]))))
    if question.step is not None:
        terms.append(("Seats change in steps of", seats(question.step)))
    if question.cost is not None:
        terms.append(("Cost of a seat", prose.span(question.seat_costs, prose.amount)))
    return terms
