"""What fees do schools charge when each seeks its own revenue, and what would a cartel charge?"""

import pyomo.environ as pyo

import admissions_opt as ao


def build(market, rivals, highest_fee):
    """A fee multiplies a school's γ by exp(−fee), so its unit is what students would pay for one unit of utility."""
    gamma = market.oracle.gamma
    m = pyo.ConcreteModel()
    m.fee = pyo.Var(rivals, bounds=(0, highest_fee))
    m.eq = ao.EquilibriumBlock()
    m.eq.build(market, gamma={c: gamma[c] * pyo.exp(-m.fee[c]) for c in rivals})
    m.revenue = pyo.Expression(rivals, rule=lambda m, c: m.fee[c] * m.eq.demand[c])
    return m


def players(m):
    """Each school sets its own fee, for its own revenue."""
    return {c: ([m.fee[c]], m.revenue[c]) for c in m.fee}


if __name__ == "__main__":
    # Students need an outside option. Without one they pay whatever is asked.
    oracle = ao.SingleScoreMNL({"Public": 6, "North": 12, "South": 5, "West": 3}, outside=1)
    market = ao.Market(oracle, {"Public": 150, "North": 500, "South": 300, "West": 300}, students=1000)
    m = build(market, ["North", "South", "West"], highest_fee=6)
    game = ao.compete(m, players(m))
    print(f"Fictional market. {game}")

    m.cartel = pyo.Objective(expr=sum(m.revenue.values()), sense=pyo.maximize)
    cartel = ao.solve(m)
    print(f"Competing, the three take {game.payoffs.sum():.0f}, and {game.demand.sum():.0f} students have a place.")
    print(f"As a cartel they take {cartel.objective:.0f}, and {cartel.demand.sum():.0f} have a place.")
