"""What is the cheapest way to bring every cutoff under a ceiling, in whole classes?"""

import pyomo.environ as pyo

import admissions_opt as ao


def build(market, ceiling, cost_per_class, class_size=30, most_classes=100):
    """Add up to `most_classes` at each school, so that no cutoff is above `ceiling`."""
    today = market.capacity
    m = pyo.ConcreteModel()
    m.classes = pyo.Var(market.schools, domain=pyo.NonNegativeIntegers, bounds=(0, most_classes))
    m.eq = ao.EquilibriumBlock()
    m.eq.build(market, capacity={c: today[c] + class_size * m.classes[c] for c in market.schools})
    m.ceiling = pyo.Constraint(market.schools, rule=lambda m, c: m.eq.cutoff[c] <= ceiling)
    m.cost = pyo.Objective(expr=sum(cost_per_class[c] * m.classes[c] for c in market.schools))
    return m


if __name__ == "__main__":
    market = ao.datasets.synthetic_market(30)
    cost_per_class = 100 + 200 * ao.solve(market).cutoffs
    result = ao.solve(build(market, 0.7, cost_per_class))
    print(f"Synthetic market. The highest cutoff falls to {result.cutoffs.max():.4f} for {result.objective:,.0f}:")
    print(result.levers[result.levers > 0].to_string())
