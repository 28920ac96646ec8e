"""The commands on markets: their arguments and help. `runs` does the work."""

from pathlib import Path
from typing import Annotated

import typer

from .options import Demand, Out, Reading, Rules, RulesOut, Scale, ScoreFile, Solver, TimeLimit

MarketFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="Columns school, gamma and capacity; or what `fit` wrote.")
]
Method = Annotated[
    str,
    typer.Option(
        "--method",
        metavar="NAME",
        help="auto, closed_form, ncp, vi, mip, potential, tatonnement or deferred_acceptance.",
    ),
]


def fit(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Columns school, cutoff, demand and, if known, capacity.")
    ],
    *,
    out: Out = None,
    method: Annotated[str, typer.Option("--method", metavar="NAME", help="auto, exact or nlp.")] = "auto",
    demand: Demand,
    scale: Scale = None,
    score_table: ScoreFile = None,
    reading: Reading,
    solver: Solver,
) -> None:
    """Find each school's preferability (gamma) from its cutoff and enrolment."""
    from . import runs
    from .inputs import Inputs

    runs.fit(Inputs(file, reading, demand, Rules(), score_table, scale), method, solver, out)


def solve(
    file: MarketFile,
    *,
    out: Out = None,
    method: Method = "auto",
    demand: Demand,
    score_table: ScoreFile = None,
    rules: Rules,
    rules_out: RulesOut = None,
    reading: Reading,
    solver: Solver,
) -> None:
    """Find the cutoffs at which a market clears."""
    from . import runs
    from .inputs import Inputs

    runs.solve(Inputs(file, reading, demand, rules, score_table), method, solver, out, rules_out)


def check(
    file: MarketFile,
    *,
    out: Out = None,
    demand: Demand,
    score_table: ScoreFile = None,
    rules: Rules,
    reading: Reading,
    time_limit: TimeLimit = 60,
    everything: Annotated[bool, typer.Option("--all", help="Also run the methods that are slow at this size.")] = False,
) -> None:
    """Solve a market by every method that applies and suits its size, side by side. Each has 60 s by default."""
    from . import runs
    from .inputs import Inputs

    runs.check(Inputs(file, reading, demand, rules, score_table), time_limit, out, everything)


def solvers(
    install: Annotated[bool, typer.Option("--install", help="First run `idaes get-extensions` to get Ipopt.")] = False,
) -> None:
    """List the solvers, where each was looked for, and whether it runs."""
    from . import runs

    runs.solvers(install)
