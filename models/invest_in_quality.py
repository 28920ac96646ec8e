"""Which schools should get an investment in quality, to do students the most good?"""

import pyomo.environ as pyo

import admissions_opt as ao


def build(market, budget, most=3.0):
    """Spending x on a school multiplies its γ, which is how much students want it, by 1 + log(1 + x)."""
    gamma = market.oracle.gamma
    m = pyo.ConcreteModel()
    m.spend = pyo.Var(market.schools, bounds=(0, most))
    m.eq = ao.EquilibriumBlock()
    m.eq.build(market, gamma={c: gamma[c] * (1 + pyo.log(1 + m.spend[c])) for c in market.schools})
    m.budget = pyo.Constraint(expr=sum(m.spend.values()) <= budget)
    m.welfare = pyo.Objective(expr=m.eq.welfare, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    market = ao.datasets.pallet_town().replace(capacity=[300, 100, 200, 200], students=1000)
    result = ao.solve(build(market, budget=2))
    print(f"Fictional market. Welfare rises from {ao.solve(market).welfare:.4f} to {result.objective:.4f}.")
    print(f"This is a {result.optimum} optimum. One more unit of budget would add {result.duals['budget']:.4f}.")
    print(result.levers[result.levers > 0.01].round(2).to_string())
