"""The equilibrium as a Pyomo model, and the methods that hand it to a solver."""
