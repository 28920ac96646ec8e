"""Synthetic national markets, through the public interface alone. Errors are residuals, relative to capacity."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import admissions_opt as ao

from . import baselines
from .harness import Case, Prepared

ORACLES = {
    "single": ao.SingleScoreMNL,
    "independent": ao.IndependentScoreMNL,
    "correlated": partial(ao.CorrelatedScoreMNL, rho=0.5),
}
Solve = Callable[[ao.Market], np.ndarray]


def logit_market(kind: str, schools: int) -> ao.Market:
    market = ao.datasets.synthetic_market(schools)
    return market.replace(oracle=ORACLES[kind](market.oracle.gamma))


def records_market(fill: float, students: int = 100_000, schools: int = 3000, choices: int = 8) -> ao.Market:
    """No scores tie. Seats are whole numbers, times `fill`."""
    rng = np.random.default_rng(0)
    popularity = rng.lognormal(size=schools)
    table = pd.DataFrame(
        {
            "student": np.arange(students).repeat(choices),
            "school": rng.choice(schools, students * choices, p=popularity / popularity.sum()),
            "rank": np.tile(np.arange(1, choices + 1), students),
            "score": rng.random(students).repeat(choices) + rng.random(students * choices),
        }
    )
    seats = np.ceil(rng.uniform(0.5, 1.4, schools) * students / schools)
    return ao.discrete.to_market(table.drop_duplicates(["student", "school"]), fill * seats)


def residual(market: ao.Market, cutoffs: np.ndarray) -> float:
    return float(np.abs(np.minimum(cutoffs, 1 - market.oracle.demand(cutoffs) / market.shares)).max())


def by(method: str, market: ao.Market) -> np.ndarray:
    return ao.solve(market, method).cutoffs.to_numpy()


def solving(make_market: Callable[[], ao.Market], solve: Solve) -> Prepared:
    market = make_market()
    ao.solve(ao.datasets.pallet_town(), "ncp")
    return partial(solve, market), partial(residual, market)


def one_evaluation(make_market: Callable[[], ao.Market]) -> Prepared:
    """At the cutoffs that a single score would give, which are in the range that a solve visits."""
    market = make_market()
    cutoffs = by("closed_form", market.replace(oracle=ao.SingleScoreMNL(market.oracle.gamma)))
    return partial(market.oracle.demand, cutoffs), lambda _: np.nan


def checking(kind: str, schools: int) -> Prepared:
    warnings.simplefilter("ignore", ao.AdmissionsWarning)
    return partial(ao.cross_check, logit_market(kind, schools)), lambda table: table["residual"].max()


def reporting(kind: str, schools: int) -> Prepared:
    result = ao.solve(logit_market(kind, schools))

    def write() -> None:
        with tempfile.TemporaryDirectory() as folder:
            ao.report(result, Path(folder, "report.html"))

    return write, lambda _: np.nan


def cases(group: str, make_market: Callable[[], ao.Market], solvers: dict[str, Solve], cap: float = 60) -> list[Case]:
    return [Case(group, label, partial(solving, make_market, solve), cap) for label, solve in solvers.items()]


def against_one_evaluation(kind: str, cap: float) -> list[Case]:
    """The ratios are then in evaluations of demand."""
    group, make_market = f"{kind} scores, 12,000", partial(logit_market, kind, 12_000)
    first = Case(group, "one evaluation of demand", partial(one_evaluation, make_market))
    return [first, *cases(group, make_market, {"auto": AUTO, "proportional rounds": ROUNDS}, cap)]


AUTO, ROUNDS = partial(by, "auto"), baselines.proportional_rounds
THROUGH_PYOMO = {"ncp": partial(by, "ncp"), "proportional rounds": ROUNDS}
ON_RECORDS = {"auto": AUTO, "tâtonnement": partial(by, "tatonnement")}

CASES = [
    *against_one_evaluation("independent", cap=60),
    *against_one_evaluation("correlated", cap=90),
    *cases("ncp, independent scores, 3,000", partial(logit_market, "independent", 3000), THROUGH_PYOMO),
    *cases("100,000 students' records, whole seats", partial(records_market, 1.0), ON_RECORDS, cap=30),
    *cases("100,000 students' records, 7% fewer seats", partial(records_market, 0.93), ON_RECORDS, cap=30),
    *(
        Case(f"checks, {kind}, {schools:,}", label, partial(work, kind, schools), cap=90)
        for kind, schools in (("single", 20_000), ("independent", 12_000))
        for label, work in (("cross_check", checking), ("report", reporting))
    ),
]
