"""A market, its rules, its equilibrium conditions and its solution. No Pyomo here."""
