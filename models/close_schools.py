"""Which schools should close, to make a saving while raising the others' cutoffs least?"""

import pyomo.environ as pyo

import admissions_opt as ao


def build(market, candidates, running_cost, saving):
    """Close some of `candidates`, whose `running_cost` must come to at least `saving`."""
    today = market.capacity
    others = [c for c in market.schools if c not in candidates]
    m = pyo.ConcreteModel()
    m.close = pyo.Var(candidates, domain=pyo.Binary)
    m.eq = ao.EquilibriumBlock()
    m.eq.build(market, capacity={c: today[c] * (1 - m.close[c]) for c in candidates})
    m.saving = pyo.Constraint(expr=sum(running_cost[c] * m.close[c] for c in candidates) >= saving, doc="the saving")
    m.mean_cutoff = pyo.Objective(expr=sum(m.eq.cutoff[c] for c in others) / len(others), doc="the others' mean cutoff")
    return m


if __name__ == "__main__":
    market = ao.datasets.synthetic_market(30)
    candidates = list(market.capacity.nsmallest(10).index)
    m = build(market, candidates, running_cost=500 + market.capacity, saving=3000)
    result = ao.solve(m)
    print("Synthetic market. Close:", ", ".join(c for c in candidates if m.close[c].value == 1))
    print(f"The others' mean cutoff becomes {result.objective:.4f}; {result.unassigned:.1%} of students have no place.")
