"""What happens when someone else's solver or transformation takes up an EquilibriumBlock.

Pyomo tells a block nothing when a solver or a transformation takes it up, and several solver interfaces pass over
component types that they do not know. The call stack is the only place that says who has come.
"""

import inspect
from enum import Enum, auto
from typing import TYPE_CHECKING

import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from ..errors import InputError, warn
from .algebra import is_number

if TYPE_CHECKING:
    from .block import EquilibriumBlockData

# The most terms for which the form that holds in every order of the schools is quick to solve.
LARGEST_QUICK_EXACT_FORM = 200


class Visitor(Enum):
    LIBRARY = auto()
    DISJUNCTION = auto()  # mpec.simple_disjunction, which mpec_minlp uses
    MPEC = auto()  # Pyomo's other transformations and meta-solvers for complementarities
    SOLVER = auto()  # any other solver, or a writer of a solver's files
    USER = auto()


_PACKAGE = __name__.split(".")[0]
_BLOCK_MODULES = (f"{_PACKAGE}.modelling", f"{_PACKAGE}.backends.pyomo_internals")
# The prefixes of each visitor's modules. The first visitor with a module on the stack counts.
_MODULES = {
    Visitor.LIBRARY: tuple(f"{_PACKAGE}.{part}" for part in ("policy", "solving", "fitting", "plugin", "modelling")),
    Visitor.DISJUNCTION: ("pyomo.mpec.plugins.mpec2", "pyomo.mpec.plugins.solver2"),
    Visitor.MPEC: ("pyomo.mpec.plugins",),
    Visitor.SOLVER: ("pyomo.contrib.solver", "pyomo.contrib.appsi", "pyomo.solvers", "pyomo.repn.plugins"),
}


def receive_visitor(block: "EquilibriumBlockData") -> None:
    """See that whoever looks through the block finds its equations, and does not misread them."""
    if not block.is_built or (visitor := _current_visitor()) is Visitor.LIBRARY:
        return
    block.write_equations()
    if visitor is Visitor.USER or not _has_complementarities(block):
        return
    if visitor is Visitor.SOLVER:
        raise InputError(
            f"This solver cannot take the complementarities in {block.name}, and without them there is no "
            "equilibrium. Use ao.solve(model, solver=...). To call the solver yourself, build the block with "
            "exact=True and hand over ao.reformulate(model, ...)."
        )
    if visitor is Visitor.DISJUNCTION and _gains_from_exact_form(block):
        block.write_afresh("exact")
    # One transformation looks through the block several times.
    if not hasattr(block.form, "has_warned"):
        warn_of_limits(block)
        block.form.has_warned = True


def warn_of_limits(block: "EquilibriumBlockData") -> None:
    """Before the equations go to someone else's solver, say where they stop being true."""
    block.refuse_numeric_levers("a solver that reads the block's equations")
    levers = block.levers()
    if block.form.is_tangent:
        limit = "a tangent to demand, which is true only at the present equilibrium"
    elif len(block.form.piece):
        limit = "one order of the schools, which may exclude the best policy"
    else:
        limit = "the present students, bonuses and cutoff bounds" if levers.others else ""
    if limit and not all(map(is_number, levers.terms())):
        warn(
            f"{block.name} is written for {limit}, so the solver's answer may be wrong. Use ao.solve(model), "
            "or build(..., exact=True) where the oracle has an algebraic form."
        )


def _has_complementarities(block: "EquilibriumBlockData") -> bool:
    conditions = block.component("conditions")
    return conditions is not None and conditions.active and bool(conditions.component_map(Complementarity, True))


def _gains_from_exact_form(block: "EquilibriumBlockData") -> bool:
    oracle = block.market.oracle
    is_quick = oracle.piecewise_linear and oracle.form_size(exact=True) <= LARGEST_QUICK_EXACT_FORM
    has_measures = block.component("appeal") is not None or block.component("welfare") is not None
    is_edited = not all(part.active for part in block.form.component_objects((pyo.Constraint, Complementarity)))
    is_fenced = len(block.form.piece) > 0 and not is_edited
    return is_quick and is_fenced and not has_measures and bool(block.levers().variables())


def _current_visitor() -> Visitor:
    """The visitor of the block that calls this. The block's own methods at the top of the stack do not count."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_BLOCK_MODULES):
        frame = frame.f_back
    modules = set()
    while frame is not None:
        modules.add(str(frame.f_globals.get("__name__")))
        frame = frame.f_back
    for visitor, prefixes in _MODULES.items():
        if any(module.startswith(prefixes) for module in modules):
            return visitor
    return Visitor.USER
