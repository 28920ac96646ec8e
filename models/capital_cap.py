"""Under a cap on the capital's enrolment, where should new seats go to do students the most good?"""

import pyomo.environ as pyo

import admissions_opt as ao


def capped(market, capital, cap):
    """The cap needs no lever: it has a price, which lifts the cutoffs of the capital's schools."""
    return market.replace(rules=[*market.rules, ao.Quota(capital, cap, name="capital")])


def build(market, capital, cap, seats):
    """Hold the schools in `capital` to `cap` students in all, and share `seats` among the others."""
    today = market.capacity
    elsewhere = [c for c in market.schools if c not in capital]
    m = pyo.ConcreteModel()
    m.extra = pyo.Var(elsewhere, bounds=lambda m, c: (0, 0.5 * today[c]))
    m.eq = ao.EquilibriumBlock()
    m.eq.build(capped(market, capital, cap), capacity={c: today[c] + m.extra[c] for c in elsewhere})
    m.budget = pyo.Constraint(expr=sum(m.extra.values()) <= seats, doc="new seats")
    m.welfare = pyo.Objective(expr=m.eq.welfare, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    market = ao.datasets.synthetic_market(10)
    capital = list(market.oracle.gamma.nlargest(3).index)
    cap = round(0.8 * market.capacity[capital].sum())
    before, with_cap = ao.solve(market), ao.solve(capped(market, capital, cap))
    result = ao.solve(build(market, capital, cap, seats=500))
    print(f"Synthetic market.\n{with_cap.rules.to_string(index=False)}")
    print(f"Welfare: {before.welfare:.4f} today, {with_cap.welfare:.4f} capped, {result.objective:.4f} with new seats")
    print(result.levers[result.levers >= 1].round().to_string())
