"""Which schools should get a new class, with only so many teachers to hire?"""

import pyomo.environ as pyo

import admissions_opt as ao


def build(market, teachers_per_class, teachers, class_size=26, most_classes=3):
    """A class needs `teachers_per_class` at its school, and there are only `teachers` in all."""
    today = market.capacity
    m = pyo.ConcreteModel()
    m.classes = pyo.Var(list(market.schools), domain=pyo.NonNegativeIntegers, bounds=(0, most_classes))
    m.eq = ao.EquilibriumBlock()
    m.eq.build(market, capacity={c: today[c] + class_size * m.classes[c] for c in market.schools})
    m.teachers = pyo.Constraint(expr=sum(teachers_per_class[c] * m.classes[c] for c in market.schools) <= teachers)
    m.welfare = pyo.Objective(expr=m.eq.welfare, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    market = ao.datasets.synthetic_market(60)
    teachers_per_class = (1.5 + ao.solve(market).cutoffs).round(1)
    print("Synthetic market.")
    print(ao.solve(build(market, teachers_per_class, teachers=30)))
