"""Where should a fixed number of new seats go, to bring down the cutoffs of some schools?"""

import pyomo.environ as pyo

import admissions_opt as ao


def build(market, targets, seats, most_growth=0.25):
    """Share `seats` among all schools, none growing by more than the share `most_growth`."""
    today = market.capacity
    m = pyo.ConcreteModel()
    m.extra = pyo.Var(market.schools, bounds=lambda m, c: (0, most_growth * today[c]))
    m.eq = ao.EquilibriumBlock()
    m.eq.build(market, capacity={c: today[c] + m.extra[c] for c in market.schools})
    m.budget = pyo.Constraint(expr=sum(m.extra.values()) <= seats, doc="new seats")
    m.mean_cutoff = pyo.Objective(
        expr=sum(m.eq.cutoff[c] for c in targets) / len(targets), doc="the targets' mean cutoff"
    )
    return m


if __name__ == "__main__":
    market = ao.datasets.synthetic_market(200)
    before = ao.solve(market)
    targets = before.cutoffs.nlargest(20).index
    result = ao.solve(build(market, targets, seats=2000))
    print(f"Synthetic market. Mean cutoff of the 20 most selective schools: {before.cutoffs[targets].mean():.4f}")
    print(f"With 2,000 more seats: {result.objective:.4f} ({result.optimum} optimum)")
    print(f"One more seat would change it by {result.duals['budget']:.1e}. The largest expansions:")
    print(result.levers.nlargest(5).round().to_string())
