"""Equilibrium algorithms that need only NumPy."""
