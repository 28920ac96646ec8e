"""Demand oracles: how many students choose each school at given cutoffs. No Pyomo here."""
