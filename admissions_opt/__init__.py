"""Equilibria of admissions markets, as a Python library and Pyomo plugin."""

import lazy_loader

# Names load on first use, so that the command line starts fast. __init__.pyi lists them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
