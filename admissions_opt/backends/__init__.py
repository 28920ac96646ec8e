"""Finding solvers, and running any of them on a Pyomo model in one way."""
