"""Optimising a Pyomo model that holds equilibria: the analyst moves levers, and the markets respond."""
