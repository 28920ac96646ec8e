"""The sections on what a policy changes: at which schools, for which students, and with other cohorts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ... import prose
from ...analysis.comparison import Comparison
from ...errors import SolveError
from ...labels import Array, Positions
from ...markets.equilibrium import Equilibrium
from ...oracles.base import Oracle
from ...solving.entry import solve
from .. import cells, figures
from ..cells import Column, numbers, words
from ..context import Context
from ..document import Block, Heading, Section, TableBlock, Text
from ..scales import Scale
from .effects import Effects, unplaced

COHORT_FACTORS = (0.9, 1.1)
_MOST_DRAWN = 12
# Moves that agree to so many decimals are equal.
_DECIMALS_OF_A_MOVE = 12
_NO_PLACE = "Those who are admitted nowhere, or choose none of these schools."
_BANDS_SHIFT = (
    "Scores differ between schools, so each student counts by her score where she enrols. One who changes school may "
    "change rows, so a fall in a row need not mean that anyone has lost a place."
)


def choice_gain(welfare_gain: pd.Series | list[float], oracle: Oracle) -> Column:
    points = [prose.choice_points(gain) for gain in welfare_gain]
    return numbers("Change in choice, in points", points, prose.signed(prose.points), prose.meaning_of_choice(oracle))


def school_section(effects: Effects, context: Context) -> Section:
    blocks: list[Block] = []
    if len(effects.changed):
        columns = _school_table(effects, effects.changed, context, with_seats=True)
        blocks.append(TableBlock("changes", "changes in seats", columns))
    moves = _shown_moves(effects, context.scale)
    by_move = _by_move(effects, moves)
    moving = by_move[effects.cutoff_change[by_move] != 0]
    first = effects.changed[effects.cutoff_change[effects.changed] != 0][: _MOST_DRAWN // 2]
    drawn = np.concatenate([first, moving[~np.isin(moving, first)]])[:_MOST_DRAWN]
    if len(drawn):
        caption = "The schools whose cutoffs move most."
        if len(first):
            caption = "The main changes in seats come first, and then the other schools whose cutoffs move most."
        blocks.append(figures.cutoff_changes(effects.comparison, drawn, context.scale, caption))
    if (is_other := effects.seat_change == 0).any():
        blocks.append(Text(_on_other_schools(effects, moves[is_other])))
    return Section("changes", "What changes", "What changes at which school", blocks)


def _shown_moves(effects: Effects, scale: Scale) -> Array:
    """How much harder each school becomes to enter, in the reader's unit. 0 if its cutoff reads the same."""
    earlier = scale.with_students(effects.before.market.students)
    before = np.clip(effects.before.point.cutoffs, 0, 1)
    after = np.clip(effects.after.point.cutoffs, 0, 1)
    reads_the_same = [old.text == new.text for old, new in zip(earlier.cells(before), scale.cells(after), strict=True)]
    is_open = (effects.seats_before > 0) & (effects.seats_after > 0) & ~effects.closes
    moves = scale.harder * (scale.values(after) - earlier.values(before))
    # "any" may have the value of the lowest mark, and is still easier.
    moves = np.where(moves == 0, np.sign(effects.cutoff_change) * np.finfo(float).tiny, moves)
    return np.where(is_open & ~np.array(reads_the_same), moves, 0.0)


def _by_move(effects: Effects, moves: Array) -> Positions:
    """Closures first. The last key counts most."""
    return np.lexsort((-np.abs(effects.cutoff_change), -np.abs(moves).round(_DECIMALS_OF_A_MOVE), ~effects.closes))


def _on_other_schools(effects: Effects, moves: Array) -> str:
    noun = "other school" if len(effects.changed) else "school"
    counts = {"easier": (moves < 0).sum(), "harder": (moves > 0).sum()}
    ways = " and ".join(f"{way} at {count:,}" for way, count in counts.items() if count)
    if not ways:
        return f"No {noun}'s cutoff changes by enough to show."
    entry = "For a student with no bonus or reserved seat, entry" if effects.after.market.oracle.groups else "Entry"
    for way, count in counts.items():
        if count == len(moves):
            return f"{entry} becomes {way} at every {noun}."
    return f"{entry} becomes {ways} of the {prose.counted(len(moves), noun)}."


def every_school_section(effects: Effects, context: Context) -> Section:
    order = _by_move(effects, _shown_moves(effects, context.scale))
    table = TableBlock("schools", "every school", _school_table(effects, order, context, with_seats=False))
    text = Text("From the largest move in cutoff down. Select a heading to sort by it.")
    return Section("schools", "Every school", "Every school, before and after", [text, table])


def _school_table(effects: Effects, places: Positions, context: Context, with_seats: bool) -> list[Column]:
    count = prose.head_count(effects.students)
    seats = prose.seat_count(effects.students)
    columns = [words("School", effects.schools[places])]
    if len(effects.changed):
        columns.append(numbers("Change in seats", effects.seat_change[places], prose.signed(seats)))
    if with_seats and context.seats_given:
        columns.append(numbers("Seats before", effects.seats_before[places], seats))
        columns.append(numbers("Seats after", effects.seats_after[places], seats))
    sides = ("before", effects.before), ("after", effects.after)
    for side, result in sides:
        meaning = context.scale.meaning if side == "before" else ""
        column = context.scale.with_students(result.market.students).column(
            f"Cutoff {side}", result.point.cutoffs[places], meaning
        )
        is_closed = result.conditions.closed[places]
        shown = [cells.Cell("closed") if closed else cell for cell, closed in zip(column.cells, is_closed, strict=True)]
        columns.append(replace(column, cells=shown))
    return columns + [numbers(f"Enrolled {side}", result.demand.to_numpy()[places], count) for side, result in sides]


def student_section(effects: Effects, context: Context) -> Section:
    change = effects.comparison
    count = prose.head_count(effects.students)
    bands = change.by_band.iloc[::-1]
    labels = pd.Index(_band_labels(bands.index, context.scale))
    oracle = effects.after.market.oracle
    columns = _student_columns(bands, count, oracle)
    gain = columns[-1]
    blocks: list[Block] = []
    if change.band_score == "single":
        blocks.append(Text(_on_winners(labels, gain, is_choice="welfare_change" in bands)))
        if any(cell.value for cell in gain.cells):
            blocks.append(figures.gains(labels, gain))
    else:
        blocks.append(Text(_BANDS_SHIFT))
    blocks.append(TableBlock("bands", "students by score", [words("Score", labels), *columns]))
    if len(change.by_group):
        blocks += _group_blocks(change, count, context.scale, oracle)
    return Section("students", "Who gains", "Who gains and who loses", blocks)


def _group_blocks(change: Comparison, count: prose.Format, scale: Scale, oracle: Oracle) -> list[Block]:
    groups = change.by_group
    # The groups keep their order, and within each the highest scores come first.
    bands = change.by_group_and_band.iloc[::-1].loc[list(groups.index)]
    band_columns = [
        words("Group", bands.index.get_level_values("group")),
        words("Score", _band_labels(bands.index.get_level_values("band"), scale)),
        *_student_columns(bands, count, oracle),
    ]
    return [
        Heading("By group"),
        TableBlock("group-gains", "groups", [words("Group", groups.index), *_student_columns(groups, count, oracle)]),
        Heading("By group and score"),
        TableBlock("group-bands", "groups by score", band_columns),
    ]


def _on_winners(labels: pd.Index, gain: Column, is_choice: bool) -> str:
    values = np.array([cell.value or 0.0 for cell in gain.cells])
    what = "in choice" if is_choice else "in places"
    names = [f"in the {label.lower()}" for label in labels]
    winners = f"Students {names[values.argmax()]} gain most {what}."
    losers = f"Students {names[values.argmin()]} lose most {what}."
    if not values.any():
        return f"No band of scores gains or loses {what}."
    if values.min() >= 0:
        return f"{winners} No band of scores loses."
    return f"{winners} {losers}" if values.max() > 0 else f"{losers} No band of scores gains."


def _student_columns(table: pd.DataFrame, count: prose.Format, oracle: Oracle) -> list[Column]:
    """The last is the best measure of gain that the table has: choice, or else places."""
    columns = [numbers("Students", table["students_after"], count)] if "students_after" in table else []
    columns.append(numbers("With a place before", table["enrolled_before"], count))
    columns.append(numbers("With a place after", table["enrolled_after"], count))
    sides = zip(table["enrolled_before"], table["enrolled_after"], strict=True)
    changes = [prose.written_change(before, after, count) for before, after in sides]
    columns.append(numbers("Change in places", changes, prose.signed(count)))
    return [*columns, choice_gain(table["welfare_change"], oracle)] if "welfare_change" in table else columns


def _band_labels(bands: pd.Index, scale: Scale) -> list[str]:
    return [_tenth(band) + scale.range_of(band.left, band.right) for band in bands]


def _tenth(band: pd.Interval) -> str:
    if band.left == 0:
        return "Bottom 10%"
    if band.right == 1:
        return "Top 10%"
    return f"Top {100 * (1 - band.right):.0f}–{100 * (1 - band.left):.0f}%"


def with_cohort(effects: Effects, students: float) -> Effects | None:
    """The same seats and rules with another number of students. None if that market has no equilibrium."""

    def solved(result: Equilibrium) -> Equilibrium:
        # The policy may itself have changed the number of students.
        return solve(result.market.replace(students=students * (result.market.students / effects.students)))

    try:
        return effects if students == effects.students else Effects(solved(effects.before), solved(effects.after))
    except SolveError:
        return None


def outcome_columns(outcomes: list[Effects], students: float) -> list[Column]:
    """A row for each outcome. `students` sets how head counts are written."""
    count = prose.head_count(students)
    columns = [
        numbers("Students", [outcome.students for outcome in outcomes], count),
        numbers("Without a place before", [unplaced(outcome.before) for outcome in outcomes], count, _NO_PLACE),
        numbers("Without a place after", [unplaced(outcome.after) for outcome in outcomes], count),
    ]
    if any((outcome.seat_change > 0).any() for outcome in outcomes):
        columns.append(numbers("New seats left empty", [outcome.empty_new_seats for outcome in outcomes], count))
    gains = [np.nan if outcome.welfare_gain is None else outcome.welfare_gain for outcome in outcomes]
    return columns if np.isnan(gains).all() else [*columns, choice_gain(gains, outcomes[0].after.market.oracle)]


def cohort_label(students: float, expected: float) -> str:
    change = students / expected - 1
    return f"{100 * abs(change):.3g}% {'more' if change > 0 else 'fewer'}" if change else "As expected"
