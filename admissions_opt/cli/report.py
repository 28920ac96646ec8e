"""The `report` command."""

from pathlib import Path
from typing import Annotated

import typer

from .commands import Method
from .options import Demand, Reading, Rules, Scale, ScoreFile, Solver
from .terminal import tell

Title = Annotated[str | None, typer.Option("--title", metavar="TEXT", help="The report's heading.")]
SeatsGiven = Annotated[
    bool | None,
    typer.Option(
        "--seats-given/--no-seats-given",
        help="Whether the seats are real, or enrolment stands in for them. By default the file shows which.",
        show_default=False,
    ),
]


def report(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table that `fit` or `solve` reads.")],
    *,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The .html page or .xlsx workbook to write.")] = (
        Path("report.html")
    ),
    title: Title = None,
    method: Method = "auto",
    check: Annotated[bool, typer.Option(help="Include the cross-check by other methods.")] = True,
    seats_given: SeatsGiven = None,
    demand: Demand,
    scale: Scale = None,
    score_table: ScoreFile = None,
    rules: Rules,
    reading: Reading,
    solver: Solver,
) -> None:
    """Fit if need be, solve, and write one HTML page or workbook for a policy reader."""
    from ..files.writing import atomic, check_destination
    from ..reporting.entry import SUFFIXES, document_of, rendered
    from .inputs import Inputs
    from .report_inputs import read_subject
    from .runs import solve_market, summarise

    inputs = Inputs(file, reading, demand, rules, score_table, scale)
    check_destination(out, inputs.paths, SUFFIXES)
    subject = read_subject(inputs, solver.time_limit, check, seats_given)
    result = solve_market(subject.market, method, solver)
    data = rendered(document_of(result, subject.context, title), out)
    with atomic(out) as draft:
        draft.write_bytes(data)
    tell(f"Wrote {out}")
    summarise(result)
