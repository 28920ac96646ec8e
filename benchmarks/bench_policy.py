"""Policy models on the 677 colleges, built and solved. The targets are the 79 with "State" in their name."""

from functools import partial

import numpy as np
import pyomo.environ as pyo

import admissions_opt as ao
from models import add_seats

from .harness import Case, Prepared, colleges

SEAT_BUDGET_OPTIMUM = 0.0720775


def seat_budget(market: ao.Market, targets: list[int]) -> pyo.ConcreteModel:
    return add_seats.build(market, targets, seats=20_000)


def welfare(market: ao.Market, targets: list[int]) -> pyo.ConcreteModel:
    m = seat_budget(market, targets)
    m.mean_cutoff.deactivate()
    m.welfare = pyo.Objective(expr=m.eq.welfare, sense=pyo.maximize)
    return m


def quality(market: ao.Market, targets: list[int]) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.gain = pyo.Var(targets, bounds=(0, 1))
    m.eq = ao.EquilibriumBlock()
    m.eq.build(market, gamma={c: market.oracle.gamma[c] * (1 + m.gain[c]) for c in targets})
    m.budget = pyo.Constraint(expr=sum(m.gain.values()) <= 10)
    m.mean_cutoff = pyo.Objective(expr=sum(m.eq.cutoff[c] for c in targets) / len(targets), sense=pyo.maximize)
    return m


def prepare(build, optimum: str) -> Prepared:
    table = colleges()
    seats = table["demand"] * np.where(table["cutoff"] == 0, 1.2, 1)
    market = ao.Market(ao.SingleScoreMNL(table["preferability"]), seats, table["demand"].sum())
    targets = list(table.index[table["name"].str.contains("State")])
    ao.solvers()

    def error(result: ao.Policy) -> float:
        return abs(result.objective - SEAT_BUDGET_OPTIMUM) if build is seat_budget else np.nan

    return lambda: ao.solve(build(market, targets), optimum=optimum), error


CASES = [
    Case("policy, 677 colleges", label, partial(prepare, build, optimum), needs_data=True)
    for label, build, optimum in [
        ("seat budget, global (LP)", seat_budget, "auto"),
        ("seat budget, local search", seat_budget, "local"),
        ("seat budget for welfare", welfare, "auto"),
        ("γ lever at 79 colleges", quality, "auto"),
    ]
]
