"""The `report` command."""

from pathlib import Path
from typing import Annotated

import typer

from .commands import Method
from .options import Demand, Reading, Rules, Scale, ScoreFile, Solver
from .terminal import tell


def report(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table that `fit` or `solve` reads.")],
    *,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The page to write.")] = Path("report.html"),
    title: Annotated[str | None, typer.Option("--title", metavar="TEXT", help="The page's heading.")] = None,
    method: Method = "auto",
    check: Annotated[bool, typer.Option(help="Include the cross-check by other methods.")] = True,
    demand: Demand,
    scale: Scale = None,
    score_table: ScoreFile = None,
    rules: Rules,
    reading: Reading,
    solver: Solver,
) -> None:
    """Fit if need be, solve, and write one HTML page for a policy reader."""
    import admissions_opt as ao

    from ..files.writing import check_destination
    from .inputs import Inputs
    from .runs import fit_market, solve_market, summarise

    inputs = Inputs(file, reading, demand, rules, score_table, scale)
    check_destination(out, inputs.paths, (".html", ".htm"))
    if inputs.table.role("gamma") is None:
        fitted, stored = fit_market(inputs, "auto", Solver(time_limit=solver.time_limit))
    else:
        fitted, stored = None, inputs.stored_market()
    result = solve_market(inputs.under_rules(stored.market), method, solver)
    described = dict(inputs.described)
    if skipped := inputs.table.skipped:
        described["Rows left out"] = ", ".join(f"{line} ({why})" for line, why in sorted(skipped.items()))
    ao.report(result, out, title=title, fit=fitted, score_table=inputs.scores, inputs=described, check=check)
    tell(f"Wrote {out}")
    summarise(result)
