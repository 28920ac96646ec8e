"""What is the smallest reserve that gives a group a target share of the seats at some schools?"""

import pyomo.environ as pyo

import admissions_opt as ao


def build(market, group, schools, target):
    """Reserve one share of the seats at each of `schools`, until `group` holds the share `target` of them all."""
    reserve = ao.Reserve(group, share=0.0, schools=schools, name="reserve")
    m = pyo.ConcreteModel()
    m.share = pyo.Var(bounds=(0, 1))
    m.eq = ao.EquilibriumBlock()
    m.eq.build(market.replace(rules=[*market.rules, reserve]), levels={"reserve": m.share})
    enrolled = sum(m.eq.group_demand[group, c] for c in schools)
    m.diversity = pyo.Constraint(expr=enrolled >= target * market.capacity[schools].sum(), doc="the group's target")
    m.smallest = pyo.Objective(expr=m.share, doc="the share of seats reserved")
    return m


def two_group_market():
    town = ao.datasets.pallet_town()
    rural = ao.Group("rural", town.oracle.with_gamma([2, 3, 4, 3]), 0.3, scores={0.5: 0.7})
    return town.replace(oracle=ao.StudentGroups([rural, ao.Group("urban", town.oracle, 0.7)]))


if __name__ == "__main__":
    result = ao.solve(build(two_group_market(), "rural", ["C", "D"], target=0.25))
    print(f"Fictional market. Reserve {result.objective:.1%} of the seats at C and D.")
    print(result.to_frame().round(4).to_string())
