"""The sentences that open a policy's report."""

import math

import numpy as np

from ... import prose
from ...labels import Mask
from ...oracles.choice_model import first_choices_of
from .. import cells
from ..context import Context
from ..document import Block, Points, Text
from ..trust.measured_cautions import caution_on_counts, pass_through
from .effects import Effects, placed, unplaced

STOPPED_WITH_NOTHING = "No recommendation: the search stopped before it had found a change that helps."
_MOST_SCHOOLS_NAMED = 6
_MOST_CLOSURES_NAMED = 12
# The γ of a school that enrols fewer is uncertain by a third or more, from chance alone.
_FEW_STUDENTS = 10
# A plan that is proved to have this share of the best possible gain needs no caution.
_NEAR_ENOUGH = 0.99
# A gap of this share of the gain is rounding, and is not mentioned.
_EXACT = 1e-8
_MOST_GROUPS_NAMED = 4


def headline(effects: Effects, step: float = 1.0) -> str:
    """What happens to the seats, in one sentence. Empty if nothing does."""
    change = effects.seat_change
    students = effects.students

    def seats_at(places: Mask, preposition: str) -> str:
        total = np.abs(change[places]).sum()
        where = f"{preposition} {prose.counted(places.sum(), 'school')}"
        classes = f" ({prose.counted(total / step, 'class', 'classes')} of {step:,.10g})" if step > 1 else ""
        return f"{prose.seats(total, students)}{classes} {where}"

    is_finite = np.isfinite(change)
    gains = (change > 0) & is_finite
    losses = (change < 0) & is_finite & ~effects.closes
    limits = ~is_finite & ~effects.closes
    clauses = []
    if effects.closes.any():
        lost = prose.seats(effects.seats_before[effects.closes].sum(), students)
        clauses.append(f"close {prose.counted(effects.closes.sum(), 'school')} with {lost}")
    if losses.any():
        clauses.append(f"take {seats_at(losses, 'from')}")
    if gains.any():
        clauses.append(f"add {seats_at(gains, 'at')}")
    if limits.any():
        clauses.append(f"set or lift the limit on seats at {prose.counted(limits.sum(), 'school')}")
    if not clauses:
        return ""
    *earlier, last = clauses
    sentence = f"{', '.join(earlier)} and {last}" if earlier else last
    return f"{sentence[0].upper()}{sentence[1:]}."


def school_sentences(effects: Effects, context: Context) -> list[str]:
    """The largest changes in seats, school by school. What is lost comes first, as that is what will be contested."""
    changed = effects.changed
    is_closure = effects.closes[changed]
    is_gain = effects.seat_change[changed] > 0
    kinds = [
        (changed[is_closure], _MOST_CLOSURES_NAMED, "close"),
        (changed[~is_closure & ~is_gain], _MOST_SCHOOLS_NAMED, "lose seats"),
        (changed[is_gain], _MOST_SCHOOLS_NAMED, "gain seats"),
    ]
    sentences = []
    for schools, most, verb in kinds:
        named = schools if len(schools) <= most else schools[: most - 1]
        sentences += [_school_sentence(effects, school, context) for school in named.tolist()]
        if len(named) < len(schools):
            sentences.append(f"{len(schools) - len(named):,} more schools {verb}. They are in the full table.")
    return sentences


def emptied_blocks(effects: Effects) -> list[Block]:
    """The schools that keep their seats, and lose their students."""
    emptied = effects.emptied
    if not len(emptied):
        return []
    count = prose.head_count(effects.students)
    before = effects.before.demand.to_numpy()
    after = effects.after.demand.to_numpy()
    falls = [
        f"{cells.name_of(effects.schools[school])}: from {count(before[school])} to {count(after[school])}."
        for school in emptied[:_MOST_SCHOOLS_NAMED].tolist()
    ]
    if len(emptied) > len(falls):
        falls.append(f"The full table has {len(emptied) - len(falls):,} more.")
    subject = "one school loses" if len(emptied) == 1 else f"{len(emptied):,} schools lose"
    return [Text(f"As students go elsewhere, {subject} a third or more of the enrolment.", "caution"), Points(falls)]


def count_cautions(effects: Effects) -> list[Block]:
    """How the model's counts of who is placed, and where, did against real applications."""
    caution = caution_on_counts(effects.after.market.oracle) if effects.seat_change.any() else None
    return [] if caution is None else [Text(caution, "caution")]


def _school_sentence(effects: Effects, school: int, context: Context) -> str:
    name = cells.name_of(effects.schools[school])
    change = effects.seat_change[school]
    students = effects.students
    if effects.closes[school]:
        return f"Close {name}, which enrols {prose.people(effects.before.demand.iloc[school], students)}."
    if change == np.inf:
        action = "Lift the limit on seats at"
    elif change == -np.inf:
        action = f"Allow {prose.seats(effects.seats_after[school], students)} at"
    elif change > 0:
        action = f"Add {prose.seats(change, students)} at"
    else:
        action = f"Take {prose.seats(-change, students)} from"
    cutoff = effects.after.point.cutoffs[school]
    if effects.seats_before[school]:
        earlier = context.scale.with_students(effects.before.market.students)
        movement = context.scale.movement(effects.before.point.cutoffs[school], cutoff, earlier)
    else:
        movement = f"becomes {context.scale.phrase(cutoff)}"
    return f"{action} {name}. Its cutoff {movement}."


def student_sentences(effects: Effects) -> list[str]:
    """What the policy does for students: their places, their chances, their choice, and each group."""
    sentences = [_on_places(effects)]
    if effects.chances_won_and_lost is not None:
        sentences.append(_on_chances(*effects.chances_won_and_lost, effects.students))
    points = 0.0 if effects.welfare_gain is None else prose.choice_points(effects.welfare_gain)
    if points:
        sentences.append(
            f"The average student's choice of schools {'improves' if points > 0 else 'worsens'} by "
            f"{prose.points(abs(points))} points. {prose.meaning_of_points(effects.after.market.oracle)}"
        )
    return [*sentences, *_group_sentences(effects)]


def _on_places(effects: Effects) -> str:
    # Numbers are compared as they are written, so that what rounds to nothing counts as nothing.
    count = prose.head_count(effects.students)
    before = placed(effects.before)
    after = placed(effects.after)
    without = count(unplaced(effects.after))
    rest = "Nobody is left without one." if without == count(0) else f"That leaves {without} without one."
    if count(after) == count(before):
        return f"As many students have a place as before: {count(after)}. {rest}"
    measure = "share" if effects.students == 1 else "number"
    direction = "rises" if after > before else "falls"
    return f"The {measure} of students with a place {direction} from {count(before)} to {count(after)}. {rest}"


def _on_chances(won: float, lost: float, students: float) -> str:
    count = prose.head_count(students)
    winners = "Nobody gains the chance of another school."
    if count(won) != count(0):
        winners = f"{prose.people(won, students)} could enter at least one school that would otherwise turn them away."
    losers = "Nobody would lose the chance of a school."
    if count(lost) != count(0):
        losers = f"{prose.people(lost, students)} would lose the chance of at least one school."
    return f"{winners} {losers}"


def _group_sentences(effects: Effects) -> list[str]:
    if not 0 < len(effects.after.market.oracle.groups) <= _MOST_GROUPS_NAMED:
        return []
    count = prose.head_count(effects.students)
    points = prose.signed(prose.points)
    sentences = []
    for group, row in effects.comparison.by_group.iterrows():
        places = prose.written_change(row["enrolled_before"], row["enrolled_after"], count)
        changes = f"places {prose.signed(count)(places)}"
        if "welfare_change" in row:
            changes += f", choice {points(prose.choice_points(row['welfare_change']))} points"
        sentences.append(f"For the group “{group}”: {changes}.")
    return sentences


def no_change(optimum: str | None) -> str:
    """The headline of a policy that changes nothing. Only a proof may say that nothing helps."""
    if optimum == "feasible":
        return STOPPED_WITH_NOTHING
    if optimum == "local":
        return "Change nothing: the search found no change within these limits that helps, though one may exist."
    return "Change nothing: no change within these limits serves the goal."


def nearness(optimum: str | None, gain: float | None, gap: float | None) -> Text:
    """How near to the best possible the policy is, claiming no more than is proved."""
    if optimum is None:
        return Text("The model has no goal, so this is one policy that keeps its limits, and not the best of them.")
    if optimum == "global":
        is_exact = not gap or not gain or gap <= _EXACT * abs(gain)
        margin = "" if is_exact else ", to within 0.01% of its effect"
        return Text(f"This is proved to be the best plan possible within the limits set{margin}.", "confirmed")
    opening = {
        "local": "No small change improves this plan, but a very different one might.",
        "feasible": "This is the best plan that the search had found when it stopped, and a better one may exist.",
    }[optimum]
    if gap is None or not gain or (gain < 0 and gap >= -gain):
        return Text(f"{opening} How much better another could be is not known.", "caution")
    # Each percentage is rounded towards the weaker claim.
    if gain > 0:
        share = gain / (gain + gap)
        proof = f"It is proved to bring at least {math.floor(1000 * share) / 10:g}% of the greatest possible gain."
    else:
        share = 1 - gap / -gain
        proof = f"It is proved that no plan could avoid more than {math.ceil(1000 * (1 - share)) / 10:g}% of its loss."
    return Text(f"{opening} {proof}", "confirmed" if share >= _NEAR_ENOUGH else "caution")


def doubts(effects: Effects) -> list[str]:
    """Where the policy leans on what the model knows least about."""
    found = []
    if (effects.seat_change > 0).any() and (effects.cutoff_change != 0).any():
        found.append(f"Cutoffs may move less than shown. {pass_through()}")
    grown = (effects.seats_before > 0) & np.isfinite(effects.seats_after) & (effects.seat_change > effects.seats_before)
    if grown.any():
        growth = np.divide(effects.seats_after, effects.seats_before, out=np.zeros(len(grown)), where=grown)
        subject = "One school more than doubles" if grown.sum() == 1 else f"{grown.sum():,} schools more than double"
        found.append(
            f"{subject}: {cells.name_of(effects.schools[growth.argmax()])} grows to "
            f"{prose.amount(round(growth.max(), 1))} times its size. The model takes a school to be just as attractive "
            "at any size, and knows nothing of its rooms or teachers."
        )
        enrolled = effects.before.demand.iloc[growth.argmax()]
        is_judged_by_enrolment = first_choices_of(effects.before.market.oracle) is None
        if is_judged_by_enrolment and effects.students > 1 and enrolled < _FEW_STUDENTS:
            found[-1] += f" How much students want it is judged from only {prose.people(enrolled, effects.students)}."
    shrunk = ~effects.closes & np.isfinite(effects.seats_before) & (effects.seats_after < effects.seats_before / 2)
    if shrunk.any():
        fewest = np.flatnonzero(shrunk)[effects.seats_after[shrunk].argmin()]
        subject = "One school loses" if shrunk.sum() == 1 else f"{shrunk.sum():,} schools lose"
        found.append(
            f"{subject} more than half the seats: {cells.name_of(effects.schools[fewest])} is left with "
            f"{prose.seats(effects.seats_after[fewest], effects.students)}. The model does not know how small a school "
            "can be and still run."
        )
    return found
