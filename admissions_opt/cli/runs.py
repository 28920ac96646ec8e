"""What each command on markets does."""

import sys
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd

import admissions_opt as ao

from ..errors import InputError, SolveError, name_some
from ..files.schemas.market_file import StoredMarket
from ..files.schemas.oracle_columns import OracleChoice
from ..fitting.misses import NOTICEABLE
from ..markets.conditions import TOLERANCE
from ..markets.equilibrium import Equilibrium
from ..marks import ScoreTable
from ..oracles.choice_model import first_choices_of
from ..solving.cross_check import applicable, run_checks
from .delivery import Destination, show_frame, show_highest, show_rules
from .inputs import Inputs
from .options import SolverFlags
from .terminal import say, tell


def fit(inputs: Inputs, method: str, solver: SolverFlags, out: Path | None, prior_sd: float | None) -> None:
    destination = Destination(out, inputs.paths)
    fitted, stored = fit_market(inputs, method, solver, prior_sd)
    frame = _with_marks(fitted.to_frame(), inputs.scores)
    destination.write(stored.annotate(frame, inputs.table))
    if not destination.is_stdout:
        outside = f", with an outside option of {fitted.outside:.4g}" if fitted.outside else ""
        say(f"Fitted {_size(stored.market)}{outside}.")
        closeness = f"matched to {fitted.residual:.1e} (relative)"
        if fitted.residual > NOTICEABLE:
            closeness = f"missed by up to {fitted.residual:.1%}"
        say(f"Oracle {stored.model.entry.name}. Method {_route(fitted)}; enrolments are {closeness}.")
        first_choices = first_choices_of(stored.market.oracle)
        if first_choices is None:
            show_highest(frame, "gamma", "schools")
        else:
            say("Here gamma concerns only the students whom their first choice rejects.")
            show_highest(frame.assign(first_choices=first_choices * stored.market.students), "first_choices", "schools")


def solve(inputs: Inputs, method: str, solver: SolverFlags, out: Path | None, rules_out: Path | None) -> None:
    schools = Destination(out, inputs.paths)
    prices = Destination(rules_out, inputs.paths)
    if out and rules_out and schools.target == prices.target:
        raise InputError("--out and --rules-out are the same. Give each a file of its own.")
    if rules_out and not inputs.rules.rules:
        raise InputError("--rules-out has nothing to write without --rules.")
    stored = inputs.stored_market()
    result = solve_market(inputs.under_rules(stored.market), method, solver)
    frame = _with_marks(result.to_frame().assign(gamma=stored.market.oracle.gamma), inputs.scores)
    schools.write(stored.annotate(frame, inputs.table))
    prices.write(result.rules)
    if not schools.is_stdout and not prices.is_stdout:
        summarise(result)
        show_highest(frame.drop(columns=frame.filter(regex="^demand_").columns), "cutoff", "schools")
        if result.market.rules:
            show_rules(result.rules)


def check(inputs: Inputs, time_limit: float | None, out: Path | None, everything: bool) -> None:
    destination = Destination(out, inputs.paths)
    market = inputs.under_rules(inputs.stored_market().market)
    checks = run_checks(market, applicable(market) if everything else None, None, time_limit)
    methods = checks.table
    destination.write(methods)
    solved = methods[methods["solved"]]
    if not destination.is_stdout:
        shown = methods.assign(solved=methods["solved"].map({True: "yes", False: "no"}))
        for column in "residual", "distance", "seconds":
            shown[column] = shown[column].map(lambda value: float(f"{value:.2g}"))
        show_frame(shown.drop(columns="independent"))
        if len(solved) > 1:
            say(f"\nThe {len(solved)} answers' cutoffs lie within {solved['distance'].max():.1e} of the first.")
    if checks.left_out:
        tell(f"{checks.omissions()} --all runs them too.")
    if len(solved) < len(methods):
        failure = f"No answer from {name_some(methods.index.difference(solved.index), 10)}: see the notes."
        if solved.empty:
            raise SolveError(failure)
        tell(f"Warning: {failure}")


def solvers(install: bool) -> None:
    from ..backends.discovery import install_idaes_solvers

    if install:
        tell("Running `idaes get-extensions`, which downloads from GitHub.")
        tell(install_idaes_solvers())
    show_frame(ao.solvers().drop(columns="available"))


def fit_market(
    inputs: Inputs, method: str, solver: SolverFlags, prior_sd: float | None = None
) -> tuple["ao.fitting.Fit", StoredMarket]:
    keywords = solver.keywords()
    model = OracleChoice.for_fitting(inputs.table, inputs.demand.oracle, inputs.demand.parameters())
    seen = inputs.observations(model)
    of_oracle = model.fit_choices(inputs.table, seen.cutoffs.index)
    with redirect_stdout(sys.stderr):
        fitted = ao.fit(
            seen.cutoffs,
            seen.demand,
            seen.students,
            method,
            capacity=seen.capacity,
            prior_sd=prior_sd,
            **of_oracle,
            **keywords,
        )
    return fitted, StoredMarket(fitted.market(), model, fitted.outside)


def solve_market(market: ao.Market, method: str, solver: SolverFlags) -> Equilibrium:
    with redirect_stdout(sys.stderr):
        return ao.solve(market, method, **solver.keywords())


def _with_marks(frame: pd.DataFrame, scores: ScoreTable | None) -> pd.DataFrame:
    if scores is not None:
        frame.insert(1, "mark", scores.to_marks(frame["cutoff"].clip(0, 1)))
    return frame


def summarise(result: Equilibrium) -> None:
    say(f"Solved {_size(result.market)} by {_route(result)}; the residual is {result.residual:.1e}.")
    selective = (result.cutoffs > TOLERANCE).sum()
    say(f"Schools with a cutoff above 0: {selective:,}. Students at no school: {result.unassigned:.1%}.")
    if result.unique is False:
        say("This market has more than one equilibrium.")


def _size(market: ao.Market) -> str:
    schools = f"{len(market.schools):,} school{'s' * (len(market.schools) > 1)}"
    return schools if market.students == 1 else f"{schools} and {round(market.students, 2):,.12g} students"


def _route(result: "Equilibrium | ao.fitting.Fit") -> str:
    return result.method + (f" on {result.solver}" if result.solver else "")
