"""A plan on applications as a report, in heads. It holds sums alone, and nothing about any one student."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import prose
from ..discrete.comparison_table import LISTS_AS_GIVEN
from ..planning import MatchPlan
from ..planning.on_records.head_counts import UNPLACED
from ..plots.frontier_plot import LIMITS
from . import cells, figures
from .cells import Column, numbers, words
from .document import Block, Facts, Points, Section, TableBlock, Text
from .proposals.recommendation import nearness

# A smaller group's row could tell what became of a particular student.
_SMALLEST_GROUP_SHOWN = 10
_RANKS_SHOWN = 8
_SCHOOLS_IN_SENTENCES = 12
_RANK_MEANING = "The position of a student's school on her own list. An unplaced student counts one past its end."


def match_plan_sections(plan: MatchPlan, frontier: pd.DataFrame | None, inputs: Mapping[str, object]) -> list[Section]:
    sections = [
        Section("recommendation", "Recommendation", "Recommendation", opening(plan)),
        Section("students", "Students", "Who gains and who loses", _students(plan)),
        Section("ranks", "Ranks", "Which choice students get", _ranks(plan)),
        Section("schools", "Schools", "Seats and enrolment by school", _schools(plan)),
    ]
    if frontier is not None:
        columns = frontier_columns_on_records(plan, frontier)
        blocks: list[Block] = [figures.frontier(frontier, columns[1]), TableBlock("frontier", "the frontier", columns)]
        sections.append(Section("frontier", "Larger or smaller", "What a larger or smaller plan would achieve", blocks))
    return [
        *sections,
        Section("assumptions", "Assumptions", "What was asked, and what is assumed", _method(plan, inputs)),
    ]


def opening(plan: MatchPlan) -> list[Block]:
    """The recommendation, which the command prints too."""
    blocks: list[Block] = [Text(_headline(plan), "lead"), Text(" ".join(_goal_sentences(plan)))]
    blocks.append(Points(_student_sentences(plan)))
    if sentences := _school_sentences(plan):
        blocks.append(Points(sentences))
    return [*blocks, _proof(plan)]


def frontier_columns_on_records(plan: MatchPlan, table: pd.DataFrame) -> list[Column]:
    """The level comes first, and then the goal."""
    heading = plan.question.match_goal.axis_label + (", over the draws planned for" if plan.draws else "")
    columns = [
        numbers(LIMITS[table.index.name], table.index, prose.amount),
        numbers(heading, table.iloc[:, 0], _goal_format(plan)),
        numbers("Seats added", table["seats_added"], _whole),
    ]
    if "cost" in table:
        columns.append(numbers("Cost", table["cost"], prose.amount))
    proofs = np.where(table["optimum"] == "global", "none is better", "best found")
    notes = np.where(table["is_plan"], np.char.add("This plan, ", proofs), np.char.capitalize(proofs))
    return [*columns, words("Status", notes.tolist())]


def _whole(count: float) -> str:
    return "no limit" if np.isinf(count) else f"{count:z,.0f}"


def _heads(plan: MatchPlan) -> prose.Format:
    """A mean over draws keeps a decimal."""
    return "{:z,.1f}".format if plan.draws else _whole


def _rank(value: float) -> str:
    return f"{value:z.3f}"


def _goal_format(plan: MatchPlan) -> prose.Format:
    return _rank if plan.question.match_goal.name == "rank" else _heads(plan)


def _headline(plan: MatchPlan) -> str:
    choice = plan.choice
    steps = choice.steps
    unit = plan.question.unit
    parts = []
    if choice.closed.any():
        parts.append(f"close {prose.counted(choice.closed.sum(), 'school')}")
    for verb, preposition, chosen in ("take", "from", steps < 0), ("add", "at", steps > 0):
        if chosen.any():
            seats = prose.counted(abs(steps[chosen].sum()) * unit, "seat")
            parts.append(f"{verb} {seats} {preposition} {prose.counted(chosen.sum(), 'school')}")
    if not parts:
        found = "No change within the limits" if plan.optimum == "global" else "No change that the search tried"
        return f"Leave the seats as they are. {found} helps the goal."
    return ", and ".join(parts).capitalize() + "."


def _goal_sentences(plan: MatchPlan) -> list[str]:
    question = plan.question
    goal = question.match_goal
    form = _goal_format(plan)
    fresh = plan.fresh_draws
    before, after = (plan.objective_before, plan.objective) if fresh is None else fresh[["before", "after"]].mean()
    subject = goal.quantity[0].upper() + goal.quantity[1:]
    sentences = [f"The goal is to {goal.aim}.", f"{subject} goes from {form(before)} to {form(after)}."]
    if fresh is not None:
        gain = fresh["gain"]
        sentences.append(
            f"A lottery splits ties, so the plan was chosen on {prose.counted(plan.draws, 'draw')} of it, and these "
            f"figures are means over {len(fresh)} fresh ones. In those its gain runs from {form(gain.min())} to "
            f"{form(gain.max())}, with a mean of {form(gain.mean())}. On the draws that chose it, the gain was "
            f"{form(plan.gain)}."
        )
    unused = question.new_steps - plan.choice.new_steps
    if 0 < unused < np.inf and question.budget is None:
        seats = prose.counted(unused * question.unit, "seat")
        sentences.append(f"It leaves {seats} unused, for which it found no use within the limits.")
    if plan.cost is not None:
        budget = "" if question.budget is None else f", of a budget of {prose.amount(question.budget)}"
        sentences.append(f"The plan costs {prose.amount(plan.cost)}{budget}.")
    return sentences


def _student_sentences(plan: MatchPlan) -> list[str]:
    form = _heads(plan)
    total = plan.effects.iloc[0]
    sentences = [
        f"Students who move to a school that they prefer: {form(total['better'])}, of {total['students']:,.0f}.",
        f"Students who had no place and get one: {form(total['newly_placed'])}. "
        f"That leaves {form(total['students'] - total['placed'])} without.",
    ]
    if not total["worse"] and not total["displaced"]:
        return [*sentences, "No student is worse off."]
    losses = f"{form(total['worse'])} get a school that they like less, and {form(total['displaced'])} get none"
    return [*sentences, f"Students who lose: {losses}."]


def _school_sentences(plan: MatchPlan) -> list[str]:
    table = plan.to_frame()
    changed = table[table["capacity_change"] != 0].sort_values(
        "capacity_change", key=abs, ascending=False, kind="stable"
    )
    sentences = []
    for school, row in changed.head(_SCHOOLS_IN_SENTENCES).iterrows():
        seats = f"goes from {_whole(row['capacity_before'])} to {prose.counted(row['capacity'], 'seat')}"
        if not row["capacity"]:
            seats = f"closes, with its {prose.counted(row['capacity_before'], 'seat')}"
        elif (empty := row["capacity"] - row["demand"]) >= 1 and row["capacity_change"] > 0:
            seats += f", with {_whole(empty)} left empty"
        sentences.append(f"{cells.name_of(school)} {seats}.")
    if (more := len(changed) - _SCHOOLS_IN_SENTENCES) > 0:
        sentences.append(f"The table of schools has the other {prose.counted(more, 'change')}.")
    return sentences


def _proof(plan: MatchPlan) -> Text:
    draws = " That is on the draws that chose it, and not on all that could be made." if plan.draws else ""
    if plan.optimum == "global":
        return Text(
            f"It is proved that no plan within the limits does better, though others may tie.{draws}", "confirmed"
        )
    text = nearness(plan.optimum, plan.gain, plan.gap)
    if plan.bound is not None:
        return Text(text.text + draws, text.tone)
    reason = "the market is too large for one, or the time ran out"
    if plan.before.setup.rules or not plan.before.setup.can_run_on:
        reason = "we have one only for deferred acceptance in which students propose, with no quotas or reserves"
    return Text(f"{text.text} There is no bound: {reason}.", text.tone)


def _students(plan: MatchPlan) -> list[Block]:
    form = _heads(plan)
    effects = plan.effects
    is_shown = (effects["students"] >= _SMALLEST_GROUP_SHOWN).to_numpy(copy=True)
    is_shown[0] = True
    table = effects[is_shown]
    names = ["Everyone", *table.index[1:]]
    moves = [
        words("Group", names),
        numbers("Students", table["students"], _whole),
        numbers("Better school", table["better"], form, "They had a place, and get one higher on their list."),
        numbers("Newly placed", table["newly_placed"], form),
        numbers("Worse school", table["worse"], form),
        numbers("Lose their place", table["displaced"], form),
    ]
    levels = [words("Group", names)]
    for name, heading, own in ("placed", "Placed", form), ("first", "First choice", form), ("rank", "Mean rank", _rank):
        meaning = _RANK_MEANING if name == "rank" else ""
        levels.append(numbers(f"{heading}, before", table[f"{name}_before"], own, meaning))
        levels.append(numbers(f"{heading}, after", table[name], own))
    blocks: list[Block] = [TableBlock("moves", "gains and losses", moves), TableBlock("groups", "outcomes", levels)]
    if not is_shown.all():
        hidden = prose.counted((~is_shown).sum(), "group")
        blocks.append(Text(f"Left out, for privacy: {hidden} of under {_SMALLEST_GROUP_SHOWN} students.", "key"))
    if plan.before.setup.applications.claims is not None:
        blocks.append(Text("A student who is in several groups counts in each.", "key"))
    return blocks


def _ranks(plan: MatchPlan) -> list[Block]:
    form = _heads(plan)
    ranks = plan.ranks
    placed = ranks.drop(UNPLACED)
    last = np.flatnonzero(placed.any(axis=1)).max(initial=0) + 1
    rows = {f"Choice {rank}": row for rank, row in placed.head(min(last, _RANKS_SHOWN)).iterrows()}
    if last > _RANKS_SHOWN:
        rows["A lower choice"] = placed.iloc[_RANKS_SHOWN:].sum()
    table = pd.DataFrame(rows | {"No place": ranks.loc[UNPLACED]}).T
    change = numbers("Change in students", table["after"] - table["before"], prose.signed(form))
    columns = [words("Outcome", table.index), numbers("Before", table["before"], form)]
    columns += [numbers("After", table["after"], form), change]
    bars = figures.gains(table.index, change)
    picture = replace(bars, title="The change at each rank", caption="Blue bars are more students, and orange fewer.")
    return [picture, TableBlock("ranks", "ranks", columns)]


def _schools(plan: MatchPlan) -> list[Block]:
    form = _heads(plan)
    table = plan.to_frame()
    table = table.iloc[np.lexsort((-table["demand_change"].abs(), -table["capacity_change"].abs()))]
    columns = [
        words("School", table.index, "Those whose seats change most come first."),
        numbers("Seats, before", table["capacity_before"], _whole),
        numbers("Seats, after", table["capacity"], _whole),
        numbers("Enrolled, before", table["demand_before"], form),
        numbers("Enrolled, after", table["demand"], form),
        numbers("Change in enrolment", table["demand_change"], prose.signed(form)),
    ]
    if "plan_cost" in table:
        columns.append(numbers("Cost", table["plan_cost"], prose.amount))
    return [TableBlock("schools", "schools", columns)]


def _method(plan: MatchPlan, inputs: Mapping[str, object]) -> list[Block]:
    question = plan.question
    choice = plan.choice
    used = {
        "add": choice.new_steps * question.unit,
        "move": choice.moved_steps * question.unit,
        "close": choice.closed.sum(),
        "budget": choice.cost,
    }
    facts = [(label, str(text)) for label, text in inputs.items()]
    facts.append(("Match", plan.before.summary().partition("\n")[0]))
    if rules := plan.before.setup.rules:
        facts.append(("Rules", cells.some_names((rule.name or type(rule).__name__ for rule in rules), len(rules))))
    for name, amount in used.items():
        if (level := getattr(question, name)) is not None:
            facts.append((LIMITS[name], f"{prose.amount(float(amount))}, of {prose.amount(level)}"))
    if question.step is not None:
        facts.append(("Seats change in steps of", _whole(question.step)))
    by_school = {
        "max_add": ("Most that one school may gain", question.own_gain_limits * question.unit),
        "max_remove": ("Most that one school may give up", question.own_loss_limits * question.unit),
        "min_enrolment": ("Fewest students at an open school", question.least_enrolled),
    }
    facts += [
        (label, prose.span(values, _whole))
        for name, (label, values) in by_school.items()
        if getattr(question, name) is not None
    ]
    if question.may_close is not None:
        facts.append(("Schools that may close", cells.some_names(question.may_close, _SCHOOLS_IN_SENTENCES)))
    limits = question.limit_matrix
    for name, change, low, high in zip(
        limits.names, limits.changes(choice.seats), limits.lower, limits.upper, strict=True
    ):
        sides = [f"at {side} {level:+,.10g}" for side, level in (("least", low), ("most", high)) if np.isfinite(level)]
        facts.append((f"Change in seats, {name}", f"{change:+,.0f}, of {' and '.join(sides)}"))
    facts.append(("Optimiser", f"{plan.method}; the optimum is “{plan.optimum}”"))
    facts.append(("Objective", f"{plan.objective:.9g}, from {plan.objective_before:.9g}"))
    facts.append(("Bound", "Not proved" if plan.bound is None else f"{plan.bound:.9g}"))

    assumptions = [
        "Every figure comes from running the match on the applications, with the seats as they are and as planned.",
        "The students and their lists stay as they were. Next year's will differ, and families may list a school "
        "more often once it has more room.",
        "A student who loses every school on her list counts as unplaced, though she would in fact apply elsewhere.",
        "Siblings and couples are not modelled.",
    ]
    procedure = plan.before.setup.procedure
    if procedure.mechanism == "boston" or procedure.max_list:
        assumptions.append(LISTS_AS_GIVEN)
    return [Points(assumptions), Facts(facts)]
