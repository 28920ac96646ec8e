"""What `plan` does: search, and then write everything or nothing."""

import contextlib
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ... import planning
from ...errors import InputError
from ...files.writing import TABLE_SUFFIXES, atomic, check_destination, write_table
from ...labels import number
from ...planning.frontiers import POINTS
from ...reporting import figures
from ...reporting.assembly import SUFFIXES, document_of, rendered
from ...reporting.cells import Column
from ...reporting.context import Context
from ...reporting.document import Block, Heading, Points, TableBlock, Text
from ...reporting.proposals.plan_limits import frontier_columns
from ...reporting.proposals.plan_wording import proposal_of_plan
from ...reporting.proposals.proposal import opening_blocks
from ..delivery import Destination
from ..inputs import Inputs
from ..terminal import say, show, tell
from .plan_flags import OutputFlags, QuestionFlags, SearchFlags
from .plan_question import read_question, with_new_schools
from .report_inputs import SEATS_GIVEN, Subject
from .school_columns import SchoolColumns

_PLOT_SUFFIXES = (".png", ".svg")
_WIDEST_TEXT = 110
_MOST_ROWS = 15


class Destinations:
    """Every file that is asked for. They are checked when this is made, before any work is done."""

    def __init__(self, outputs: OutputFlags, title: str | None, inputs: list[Path]) -> None:
        self.table = Destination(outputs.out, inputs)
        self.title = title
        self.reports = outputs.report or []
        self.frontiers = outputs.frontier or []
        targets = [self.table.target] if self.table.target else []
        targets += [check_destination(path, inputs, SUFFIXES) for path in self.reports]
        targets += [check_destination(path, inputs, TABLE_SUFFIXES + _PLOT_SUFFIXES) for path in self.frontiers]
        if twice := next((target for target in targets if targets.count(target) > 1), None):
            raise InputError(f"Two results would both be written to {twice.name}. Give each a file of its own.")
        if title is not None and not self.reports:
            raise InputError("--title is the heading of a report. Give --report FILE too, or leave it out.")
        self.points = POINTS if outputs.points is None and self.frontiers else outputs.points
        if self.points is not None:
            number(self.points, "--points", lower=2)


def run(
    subject: Subject, inputs: Inputs, asked: QuestionFlags, search: SearchFlags, destinations: Destinations
) -> None:
    columns = SchoolColumns(inputs.table, subject.market.schools)
    subject = with_new_schools(subject, asked.new or [], columns)
    question = read_question(asked, subject, columns, inputs)
    question.require_room()
    if search.progress:
        tell(f"Searching. “best” is {question.criterion.quantity} so far. No plan can beat a “bound”, if any.")
    plan, frontier = plan_and_frontier(question, search, destinations.points)
    assert isinstance(plan, planning.Plan)
    with contextlib.redirect_stdout(sys.stderr):
        if search.progress and destinations.reports:
            tell("Writing the report.")
        shown = None if frontier is None else frontier_columns(plan, frontier)
        proposal = proposal_of_plan(plan, subject.context)

    deliver(plan, frontier, shown, subject.context, _market_file(plan, subject, inputs, columns), destinations)
    if not destinations.table.is_stdout:
        print_blocks(
            [*opening_blocks(proposal, subject.context), Heading("Limits"), *_short(proposal.limits[0].blocks)]
        )
        if shown is not None:
            print_blocks([Heading("Frontier"), TableBlock("frontier", "the frontier", shown)])


def plan_and_frontier(
    question: planning.Question, search: SearchFlags, points: int | None
) -> tuple[planning.Plan | planning.MatchPlan, pd.DataFrame | None]:
    """Progress goes to standard error, since the table may go to standard output."""
    with contextlib.redirect_stdout(sys.stderr):
        plan = planning.best_plan(question, time_limit=search.time_limit, progress=search.progress, prove=search.prove)
        if points is None:
            return plan, None
        return plan, planning.frontier(plan, points, time_limit=search.time_limit, progress=search.progress)


def deliver(
    plan: planning.Plan | planning.MatchPlan,
    frontier: pd.DataFrame | None,
    shown: list[Column] | None,
    context: Context,
    table: pd.DataFrame,
    destinations: Destinations,
) -> None:
    """Write every file, or none. `shown` is the frontier as the reader sees it."""
    with contextlib.redirect_stdout(sys.stderr):
        files = _rendered_files(plan, frontier, shown, context, destinations)
    with contextlib.ExitStack() as drafts:
        for path in (*destinations.reports, *destinations.frontiers):
            draft = drafts.enter_context(atomic(path))
            if path in files:
                draft.write_bytes(files[path])
            else:
                write_table(frontier, draft)
        destinations.table.write(table)
    for path in (*destinations.reports, *destinations.frontiers):
        tell(f"Wrote {path}")


def _rendered_files(
    plan: planning.Plan | planning.MatchPlan,
    frontier: pd.DataFrame | None,
    shown: list[Column] | None,
    context: Context,
    destinations: Destinations,
) -> dict[Path, bytes]:
    """The reports, and the plots of the frontier."""
    files = {}
    if destinations.reports:
        document = document_of(plan, context, destinations.title, frontier)
        files = {path: rendered(document, path) for path in destinations.reports}
    for path in destinations.frontiers:
        if shown is not None and (suffix := path.suffix.lower()) in _PLOT_SUFFIXES:
            picture = figures.frontier(frontier, shown[1])
            files[path] = figures.as_bytes(picture.figure, suffix.removeprefix("."))[0]
    return files


def _market_file(plan: planning.Plan, subject: Subject, inputs: Inputs, columns: SchoolColumns) -> pd.DataFrame:
    frame = plan.to_frame()
    if inputs.scores is not None:
        after_cutoffs = frame.columns.get_loc("cutoff_change") + 1
        for offset, suffix in enumerate(("", "_before")):
            marks = inputs.scores.to_marks(frame[f"cutoff{suffix}"].clip(0, 1))
            frame.insert(after_cutoffs + offset, f"mark{suffix}", marks.mask(frame[f"capacity{suffix}"] == 0))
    market = subject.stored.market.replace(students=plan.after.market.students)
    for host, joining in (plan.question.mergers or {}).items():
        market = market.with_merger(joining, into=host)
    frame = replace(subject.stored, market=market).annotate(
        frame.assign(gamma=market.oracle.gamma), columns.with_new_rows()
    )
    frame = frame.drop(columns=SEATS_GIVEN, errors="ignore")
    return frame if subject.context.seats_given else frame.assign(**{SEATS_GIVEN: "no"})


def _short(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        if isinstance(block, TableBlock) and (rows := len(block.columns[0].cells)) > _MOST_ROWS:
            yield replace(block, columns=[replace(each, cells=each.cells[:_MOST_ROWS]) for each in block.columns])
            yield Text(f"These are the first {_MOST_ROWS} of {rows:,} rows. --report FILE has them all.")
        else:
            yield block


def print_blocks(blocks: Iterable[Block]) -> None:
    width = min(shutil.get_terminal_size().columns, _WIDEST_TEXT) if sys.stdout.isatty() else sys.maxsize
    for block in blocks:
        match block:
            case Heading(text):
                say(f"\n{text}")
            case Text(text):
                say(textwrap.fill(text, width))
            case Points(items):
                for item in items:
                    say(textwrap.fill(item, width, initial_indent="- ", subsequent_indent="  "))
            case TableBlock(columns=columns):
                rows = zip(*([cell.text for cell in column.cells] for column in columns), strict=True)
                show([column.heading for column in columns], rows)
