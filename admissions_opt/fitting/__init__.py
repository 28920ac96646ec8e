"""Preferabilities from observed cutoffs and enrolments, and how far to trust them."""

import lazy_loader

# Names load on first use, so that an exact fit does not import Pyomo. __init__.pyi lists them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
