"""Complementarities in the form that PATH and other NL readers take as they are."""

from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from .block import equilibrium_blocks


def keep_native(model: Any) -> None:
    """Transform `model` in place. It cannot be cloned afterwards."""
    if next(model.component_data_objects(pyo.Objective, active=True), None) is None:
        # A complementarity solver wants a square system: no side inequalities, and bounds only where paired.
        for block in equilibrium_blocks(model):
            block.form.piece.deactivate()
            for variable in block.component_data_objects(pyo.Var):
                variable.bounds = None, None
    if next(model.component_data_objects(Complementarity, active=True), None) is not None:
        pyo.TransformationFactory("mpec.nl").apply_to(model)
