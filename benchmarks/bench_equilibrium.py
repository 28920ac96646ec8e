"""Solving markets, beside the alternatives. Errors are in the cutoffs."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial

import numpy as np

import admissions_opt as ao

from . import baselines
from .harness import Case, Prepared, colleges


def college_market(kind: str = "single", count: int = 677) -> ao.Market:
    """Capacities are enrolments scaled at random by 0.6-1.5. A smaller market takes evenly spaced colleges."""
    table, rng = colleges(), np.random.default_rng(0)
    table["seats"] = table["demand"] * rng.uniform(0.6, 1.5, len(table))
    table = table.iloc[np.linspace(0, len(table) - 1, count).astype(int)]
    gamma = table["preferability"]
    oracles = {
        "single": lambda: ao.SingleScoreMNL(gamma),
        "independent": lambda: ao.IndependentScoreMNL(gamma),
        "correlated": lambda: ao.CorrelatedScoreMNL(gamma, 0.5),
        "mixture": lambda: ao.Mixture([ao.SingleScoreMNL(gamma * rng.lognormal(size=count)) for _ in range(5)]),
    }
    return ao.Market(oracles[kind](), table["seats"], table["demand"].sum())


def by(method: str, initial: float | None, market: ao.Market) -> np.ndarray:
    return ao.solve(market, method, initial=initial).cutoffs.to_numpy()


def solving(make_market: Callable[[], ao.Market], solve: Callable[[ao.Market], np.ndarray]) -> Prepared:
    market = make_market()
    ao.solve(ao.datasets.pallet_town(), "ncp")

    def error(cutoffs: np.ndarray) -> float:
        exact = by("closed_form" if market.oracle.can("closed_form") else "tatonnement", None, market)
        return float(np.abs(cutoffs - exact).max())

    return partial(solve, market), error


def a_million(solve: bool) -> Prepared:
    rng = np.random.default_rng(0)
    gamma, seats = rng.lognormal(0, 2, 1_000_000), rng.uniform(10, 200, 1_000_000)
    market = ao.Market(ao.SingleScoreMNL(gamma), seats, students=seats.sum() / 1.03)
    if solve:
        return partial(ao.solve, market), lambda result: result.residual
    return (gamma / seats).argsort, lambda _: np.nan


def start_up(arguments: list[str]) -> Prepared:
    return partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True), lambda _: np.nan


def on_colleges(group: str, kind: str, count: int, solvers: dict[str, Callable], cap: float = 120) -> list[Case]:
    market = partial(college_market, kind, count)
    return [Case(group, label, partial(solving, market, solve), cap, True) for label, solve in solvers.items()]


NCP = {
    "ncp": partial(by, "ncp", 0.5),
    "dense A, as in the paper": partial(baselines.dense_ncp, demand_variables=False),
    "dense A, scaled demand variables": partial(baselines.dense_ncp, demand_variables=True),
}
TATONNEMENT = {"ours": partial(by, "tatonnement", 0.5), "the paper's, 100,000 steps": baselines.papers_tatonnement}
GENERIC = {"auto": partial(by, "auto", None), "SciPy, Fischer-Burmeister": baselines.scipy_fischer_burmeister}
ROUNDS = baselines.proportional_rounds

CASES = [
    *on_colleges("equilibrium, 677 colleges", "single", 677, NCP),
    *on_colleges("equilibrium, 200 colleges", "single", 200, NCP),
    *on_colleges("tâtonnement, 677 colleges", "single", 677, TATONNEMENT),
    *on_colleges("independent scores, 677", "independent", 677, GENERIC, cap=60),
    *on_colleges("correlated scores, 677", "correlated", 677, GENERIC, cap=60),
    *on_colleges("five segments, 677", "mixture", 677, GENERIC, cap=60),
    *on_colleges("ncp, 677 colleges", "single", 677, {"single score": partial(by, "ncp", None)}),
    *on_colleges("ncp, 677 colleges", "independent", 677, {"independent scores": partial(by, "ncp", None)}),
    *on_colleges("ncp, 677 colleges", "independent", 677, {"independent scores, by proportional rounds": ROUNDS}),
    *(
        Case("ncp, synthetic", f"{n:,} schools", partial(solving, partial(ao.datasets.synthetic_market, n), NCP["ncp"]))
        for n in (1200, 12_000)
    ),
    Case("a million synthetic schools", "one argsort", partial(a_million, False)),
    Case("a million synthetic schools", "closed form with its check", partial(a_million, True)),
    Case("start-up", "python alone", partial(start_up, ["-c", "pass"])),
    Case("start-up", "admissions-opt --help", partial(start_up, ["-m", "admissions_opt", "--help"])),
]
