"""Where should seats go, when we do not know whether next year's cohort will be small or large?"""

import pyomo.environ as pyo

import admissions_opt as ao


def build(market, cohorts, seats, most_change=0.25):
    """`cohorts` maps each possible number of students to its probability. Seats may also move between schools."""
    today = market.capacity
    m = pyo.ConcreteModel()
    m.change = pyo.Var(list(market.schools), bounds=lambda m, c: (-most_change * today[c], most_change * today[c]))
    plan = {c: today[c] + m.change[c] for c in market.schools}
    m.eq = ao.EquilibriumBlock(list(cohorts))
    for students in cohorts:
        m.eq[students].build(market.replace(students=students), capacity=plan)
    m.budget = pyo.Constraint(expr=sum(m.change.values()) <= seats)
    expected_welfare = sum(chance * m.eq[students].welfare for students, chance in cohorts.items())
    m.welfare = pyo.Objective(expr=expected_welfare, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    market = ao.datasets.synthetic_market(200)
    cohorts = {round(0.9 * market.students): 0.5, round(1.1 * market.students): 0.5}
    result = ao.solve(build(market, cohorts, seats=2000))
    print(f"Synthetic market.\n{result}")
    for name, equilibrium in result.equilibria.items():
        print(f"{name}: {equilibrium.unassigned:.1%} of students have no place")
