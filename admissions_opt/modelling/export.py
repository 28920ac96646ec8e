"""Models for people who call solvers themselves."""

import os
import tempfile
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

from ..errors import InputError
from ..labels import number
from ..markets.market import Market
from ..settings import REFORMULATIONS, choose
from .block import EquilibriumBlock, equilibrium_blocks
from .handover import warn_of_limits
from .mip import bound_demand
from .native import keep_native
from .pairs import Pairs


def reformulate(model: Any, reformulation: str = "scholtes", epsilon: float = 1e-8) -> Any:
    """A copy of a Pyomo model, or a model of a Market with its block at `.eq`, that has no complementarities.

    `reformulation` is "scholtes", "penalty", "fischer_burmeister" or "disjunctive". The copy's
    `reformulation.epsilon` is a mutable Param. Nothing checks what your solver then returns.
    """
    choose(reformulation, (*REFORMULATIONS, "disjunctive"), "reformulation")
    copy = _own_model(model)
    if reformulation == "disjunctive":
        for block in equilibrium_blocks(copy):
            bound_demand(block)
        Pairs(copy).make_disjunctive()
    else:
        Pairs(copy).relax(reformulation, number(epsilon, "epsilon", strict=True))
    return copy


def export(
    model: Any, path: str | os.PathLike[str], reformulation: str | None = "scholtes", epsilon: float = 1e-8
) -> Path:
    """Write a Market or a Pyomo model as `.nl` (with `.row` and `.col` name files) or as `.gms`.

    With `reformulation=None`, an NL file keeps the complementarities, for PATH or Knitro.
    """
    target = Path(path)
    if target.suffix not in _WRITERS:
        raise InputError(f"Cannot tell the format of {target.name}. End the name in .nl or .gms.")
    if not target.parent.is_dir():
        raise InputError(f"The folder {target.parent} does not exist. Create it first.")
    if reformulation is not None:
        copy = reformulate(model, reformulation, epsilon)
    elif target.suffix == ".nl":
        copy = _own_model(model)
        keep_native(copy)
    else:
        raise InputError('Pyomo\'s GAMS writer has no complementarities. Give a reformulation, such as "scholtes".')
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        _WRITERS[target.suffix](copy, Path(folder, target.name))
        for written in Path(folder).iterdir():
            written.replace(target.with_name(written.name))
    return target


def _write_nl(model: Any, path: Path) -> None:
    # Pyomo's own labels go into the NL file as comments, which not every reader accepts.
    with path.open("w", newline="") as stream:
        info = NLWriter().write(model, stream, linear_presolve=False, scale_model=False)
    for suffix, members in (".col", info.variables), (".row", [*info.constraints, *info.objectives]):
        names = (" ".join(member.name.splitlines()) for member in members)
        path.with_suffix(suffix).write_text("".join(f"{name}\n" for name in names), encoding="utf-8")


def _write_gams(model: Any, path: Path) -> None:
    model.write(str(path), format="gams", io_options={"labeler": _GamsLabeler()})


_WRITERS = {".nl": _write_nl, ".gms": _write_gams}


class _GamsLabeler:
    """GAMS restricts names so much that school labels could collide. `cutoff_3` is the third school's cutoff."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}
        self._numbers: dict[int, dict[Any, int]] = {}
        self._stems: dict[int, str] = {}

    def __call__(self, member: Any) -> str:
        component = member.parent_component()
        if id(component) not in self._stems:
            stem = "".join(c for c in component.local_name if c.isascii() and (c.isalpha() or c == "_"))[:40]
            stem = stem.strip("_").lower() or "x"
            seen = self._counts[stem] = self._counts.get(stem, 0) + 1
            self._stems[id(component)] = stem if seen == 1 else f"{stem}{seen}"
            self._numbers[id(component)] = {index: place for place, index in enumerate(component, 1)}
        return f"{self._stems[id(component)]}_{self._numbers[id(component)][member.index()]}"


def _own_model(model: Any) -> Any:
    if isinstance(model, Market):
        built = pyo.ConcreteModel()
        built.eq = EquilibriumBlock()
        built.eq.build(model)
        built.eq.write_equations()
        return built
    if not hasattr(model, "block_data_objects"):
        raise InputError(f"Give a Market or a Pyomo model, not {type(model).__name__}.")
    copy = model.clone()
    for block in equilibrium_blocks(copy):
        block.write_equations()
        warn_of_limits(block)
    return copy
