"""What does each size of budget buy? The same model, solved again for each."""

import pandas as pd
import pyomo.environ as pyo

import admissions_opt as ao


def build(market, most_growth=0.25):
    """The budget, `m.seats`, is a mutable Param, so that it can change between solves."""
    today = market.capacity
    m = pyo.ConcreteModel()
    m.seats = pyo.Param(initialize=0, mutable=True)
    m.extra = pyo.Var(list(market.schools), bounds=lambda m, c: (0, most_growth * today[c]))
    m.eq = ao.EquilibriumBlock()
    m.eq.build(market, capacity={c: today[c] + m.extra[c] for c in market.schools})
    m.budget = pyo.Constraint(expr=sum(m.extra.values()) <= m.seats)
    m.welfare = pyo.Objective(expr=m.eq.welfare, sense=pyo.maximize)
    return m


def frontier(m, budgets):
    """Each solve starts from the last one's answer, which the model still holds."""
    rows = {}
    for seats in budgets:
        m.seats = seats
        result = ao.solve(m)
        rows[seats] = {"gain": result.gain, "next seat": result.duals["budget"], "optimum": result.optimum}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("seats")


if __name__ == "__main__":
    print("Synthetic market. The gain in welfare from new seats:")
    print(frontier(build(ao.datasets.synthetic_market(40)), [0, 500, 1000, 2000, 4000]))
