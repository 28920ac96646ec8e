"""The command that matches individual students."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from .options import Reading
from .terminal import say, show, tell

if TYPE_CHECKING:
    from ..discrete import Match

_RANKS_SHOWN = 10


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


def match(
    applications: Annotated[
        Path, typer.Argument(metavar="APPLICATIONS", help="Columns student, school, rank, and perhaps score and group.")
    ],
    capacity: Annotated[Path, typer.Argument(metavar="CAPACITY", help="Columns school and capacity.")],
    *,
    layout: Annotated[
        str,
        _option(
            "--layout",
            "NAME",
            "long: a row for each application. lists: a row for each student and a column for each rank. "
            "ranks: a row for each student and a column for each school, where 1 is her first choice. "
            "ratings: the same, where high is good.",
        ),
    ] = "long",
    choice: Annotated[
        list[str] | None,
        _option("--choice", "HEADER", "Read only these columns as choices, in order; * matches any text. Repeatable."),
    ] = None,
    best_score: Annotated[
        str | None, _option("--best-score", "END", "high, or low for scores such as exam ranks, where 1 wins.")
    ] = None,
    scores: Annotated[
        Path | None, _option("--scores", "FILE", "Unless the layout is long: scores by student (rows) and school.")
    ] = None,
    closed: Annotated[list[str] | None, _option("--closed", "SCHOOL", "Give this school no seats. Repeatable.")] = None,
    rules: Annotated[Path | None, _option("--rules", "FILE", "A table of quotas and reserves.")] = None,
    proposing: Annotated[str, _option("--proposing", "SIDE", "students or schools.")] = "students",
    tie_break: Annotated[
        str, _option("--tie-break", "NAME", "single: one lottery for all schools. multiple: one at each.")
    ] = "single",
    seed: Annotated[int, _option("--seed", "N", "The lottery's seed.")] = 0,
    out: Annotated[Path | None, _option("--out", "FILE", "Write each student's school; - is standard output.")] = None,
    cutoffs_out: Annotated[
        Path | None, _option("--cutoffs-out", "FILE", "Write each school's cutoff and enrolment.")
    ] = None,
    rounds_out: Annotated[Path | None, _option("--rounds-out", "FILE", "Write the cutoffs round by round.")] = None,
    reading: Reading,
) -> None:
    """Assign students to schools by deferred acceptance."""
    from .. import discrete
    from ..discrete.direction import BEST_SCORES
    from ..files.rules import read_rules
    from ..settings import choose
    from .inputs import path_and_sheet
    from .match_inputs import MatchInputs
    from .results import Destination

    if best_score is not None:
        choose(best_score, BEST_SCORES, "--best-score")
    files = MatchInputs(applications, capacity, layout, choice or [], scores, closed or [], reading)
    inputs = [applications, *(path_and_sheet(path)[0] for path in (capacity, scores, rules) if path is not None)]
    outputs = [Destination(path, inputs) for path in (out, cutoffs_out, rounds_out)]
    targets = [output.target or "-" for output in outputs if output.target or output.is_stdout]
    if len(set(targets)) < len(targets):
        raise InputError("Two outputs go to the same place. Give each a file of its own.")

    found = files.applications()
    best_score = best_score or files.best_score(found)
    kept = []
    if rules is not None:
        table = files.side_table(rules)
        kept = read_rules(table, discrete.to_market(found, files.seats), None)
        tell(f"Read {table.describe()}")
    result = discrete.match(
        found, files.seats, proposing, tie_break, seed, rules=kept, rounds=rounds_out is not None, best_score=best_score
    )

    outputs[0].write(result.students_frame())
    outputs[1].write(result.to_frame())
    if result.rounds is not None:
        outputs[2].write(result.rounds.stack().rename_axis(["round", "school"]).to_frame("cutoff"))
    if not any(output.is_stdout for output in outputs):
        _summarise(result)


def _summarise(result: "Match") -> None:
    from .results import show_highest

    say(result.summary())
    show_highest(result.to_frame(), "cutoff", "schools", "--cutoffs-out", lowest=result.best_score == "low")
    ranks = result.rank_distribution
    rows = [(str(rank), count) for rank, count in ranks.iloc[:_RANKS_SHOWN].items()]
    if len(ranks) > _RANKS_SHOWN:
        rows.append(("lower", int(ranks.iloc[_RANKS_SHOWN:].sum())))
    say("")
    show(["rank", "students"], [*rows, ("unmatched", len(result.unmatched))])
