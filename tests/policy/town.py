"""Pallet Town in head counts. While D is the most selective school, its cutoff is 1 − seats / 500."""

import pyomo.environ as pyo

import admissions_opt as ao

TOWN = ao.datasets.pallet_town().replace(capacity=[300, 100, 200, 200], students=1000)


def expansion(schools="D", most=300, **keywords):
    m = pyo.ConcreteModel()
    m.extra = pyo.Var(list(schools), bounds=(0, most), **keywords)
    m.eq = ao.EquilibriumBlock()
    m.eq.build(TOWN, capacity={c: TOWN.capacity[c] + m.extra[c] for c in schools})
    return m


def plain(**extra):
    return ao.solve(TOWN.replace(capacity={c: TOWN.capacity[c] + seats for c, seats in extra.items()}))


def snapshot(m):
    """All that a solve could change."""
    variables = [(v.name, v.value, v.bounds, v.fixed) for v in m.component_data_objects(pyo.Var)]
    return variables, [(component.name, id(component), component.active) for component in m.component_objects()]
