"""Read an analyst's Pyomo model into a PolicyProblem, without changing it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData
from pyomo.mpec.complementarity import ComplementarityData
from pyomo.repn import StandardRepn

from ..errors import InputError
from ..labels import Array
from ..markets.market import Market
from ..markets.results import Equilibrium
from ..modelling.block import EQUATIONS, OUTPUTS, EquilibriumBlockData, members, output_values
from ..modelling.box_form import box_form
from ..modelling.levers import Lever, market_at
from ..oracles.algebra import Term
from ..settings import Settings
from .components import require_intact
from .levered import LeveredMarket
from .lowering import Lowered
from .problem import PolicyProblem
from .ranges import columns_for, lever_limits, settings_at_rest
from .record import Record
from .terms import TermVector, parsed, variables_of


@dataclass(frozen=True)
class Row:
    """lower ≤ part ≤ upper. `source` is the constraint, or whatever else the row comes from."""

    part: StandardRepn
    lower: float
    upper: float
    source: ComponentData | None
    label: str = ""  # what to add to the source's name, or the whole name if there is no source


@dataclass
class _Market:
    block: EquilibriumBlockData
    levers: list[Lever]
    parts: list[list[StandardRepn]]  # by lever

    @property
    def moves(self) -> list[bool]:
        return [not all(part.is_constant() for part in parts) for parts in self.parts]


class ModelReading:
    """The PolicyProblem, and what ties it to the model. `settled` holds the markets that no variable moves."""

    def __init__(
        self,
        model: Lowered,
        solve_market: Callable[[Market], Equilibrium],
        initial: Callable[[Market], Array | None],
        clock: Settings,
        progress: bool,
    ) -> None:
        self.model = model
        objectives = model.components.objectives
        if len(objectives) > 1:
            raise InputError(f"The model has {len(objectives)} active objectives. Deactivate all but one.")
        self.objective = objectives[0] if objectives else None
        sense = int(objectives[0].sense) if objectives else 1
        cost = parsed(sense * objectives[0].expr if objectives else 0.0, self.objective)
        self.rows = [Row(cost, -np.inf, np.inf, self.objective)]
        self.rows += [_row(row.body, row.lb, row.ub, row) for row in model.components.constraints]
        pairs = [pair for condition in model.components.complementarities if (pair := self._add_pair(condition))]

        markets = self._find_markets()
        self.blocks = [market.block for market in markets]
        for block in self.blocks:
            self.rows += _bounds_on_outputs(block)
        self.settled: dict[int, Equilibrium] = {}  # by the block's id
        self._constants: dict[int, float] = {}
        for market in markets:
            if not any(market.moves):
                self._settle(market, solve_market)
        moving = [market for market in markets if any(market.moves)]

        outputs = self._place_variables(moving)
        self.start, self.at_rest = self._starting_values(moving)
        levered = [self._levered(market, used, initial) for market, used in zip(moving, outputs, strict=True)]
        for market, one in zip(moving, levered, strict=True):
            parts = [part for parts, moves in zip(market.parts, market.moves, strict=True) if moves for part in parts]
            self.rows += [
                Row(parts[at], low, high, None, name) for at, low, high, name in lever_limits(one, *self._box)
            ]
        functions = self._terms([row.part for row in self.rows])
        limits = np.array([(row.lower, row.upper) for row in self.rows]).T
        columns = columns_for(self.variables, *self._box, self.start, model.switches, functions, limits, levered)
        pair_rows = np.array(pairs, dtype=np.intp).reshape(-1, 2)
        record = Record(sense, progress)
        self.problem = PolicyProblem(
            functions, limits[0], limits[1], columns, levered, pair_rows, record, clock, self.variable_name, self.name
        )

    def name(self, row: int) -> str:
        source, label = self.rows[row].source, self.rows[row].label
        if source is None:
            return label
        if self.model.originals and source not in self.model.originals:
            return "the model's logic"
        return f"{self.model.original(source).name} {label}".rstrip()

    def variable_name(self, column: int) -> str | None:
        """None beyond the analyst's own variables."""
        return self.model.original(self.variables[column]).name if column < len(self.variables) else None

    def _add_pair(self, condition: ComplementarityData) -> tuple[int, int] | None:
        lower, body, upper, force = box_form(condition)
        self.rows.append(_row(body, lower, upper, condition))
        if force is None:
            return None
        self.rows.append(_row(force, 0.0 if upper is None else None, None, condition))
        return len(self.rows) - 2, len(self.rows) - 1

    def _find_markets(self) -> list[_Market]:
        """Those in the model, and any outside it whose outputs it uses."""
        blocks = {id(block): block for block in self.model.components.markets}
        for variable in _one_of_each_component([row.part for row in self.rows]):
            if (block := _market_of(variable)) is not None and id(block) not in blocks:
                require_intact(block)
                blocks[id(block)] = block
        if not blocks:
            raise InputError(
                "The model has no EquilibriumBlock. Add one: m.eq = ao.EquilibriumBlock(); m.eq.build(market)"
            )
        markets = []
        for block in blocks.values():
            levers = block.levers().listed(block.market)
            parts = [[parsed(term, f"A lever of {block.name}") for term in lever.terms] for lever in levers]
            if any(_market_of(v) is not None for some in parts for v in _one_of_each_component(some)):
                raise InputError("A lever is written in terms of a block's output. Give it a variable of its own.")
            markets.append(_Market(block, levers, parts))
        return markets

    def _settle(self, market: _Market, solve_market: Callable[[Market], Equilibrium]) -> None:
        values = [np.array([part.constant for part in parts], dtype=float) for parts in market.parts]
        solved = solve_market(market_at(market.block.market, market.levers, values))
        self.settled[id(market.block)] = solved
        for name in OUTPUTS:
            if variables := members(market.block, name):
                numbers = output_values(name, solved.conditions, solved.point).tolist()
                self._constants.update(zip(map(id, variables), numbers, strict=True))

    def _place_variables(self, moving: list[_Market]) -> list[dict[str, slice]]:
        """Give a column to each output in use, and then to each variable. Return the places of each market's."""
        levers = {id(v): v for market in moving for parts in market.parts for p in parts for v in variables_of(p)}
        used = {id(variable): variable for row in self.rows for variable in variables_of(row.part)}
        self._columns: dict[int, int] = {}
        outputs: list[dict[str, slice]] = [{} for _ in moving]
        for market, places in zip(moving, outputs, strict=True):
            for name in OUTPUTS:
                keys = [id(variable) for variable in members(market.block, name)]
                if any(key in used for key in keys):
                    places[name] = slice(len(self._columns), len(self._columns) + len(keys))
                    self._columns.update(zip(keys, range(places[name].start, places[name].stop), strict=True))
        own = {key: v for key, v in (levers | used).items() if key not in self._columns and key not in self._constants}
        self._first = len(self._columns)
        self._columns.update(zip(own, range(self._first, self._first + len(own)), strict=True))
        self.variables: list[VarData] = list(own.values())
        self.lever_count = len(levers)  # the levers come first among the variables
        bounds = np.array([variable.bounds for variable in self.variables], dtype=float).reshape(-1, 2)
        self._box = np.nan_to_num(bounds[:, 0], nan=-np.inf), np.nan_to_num(bounds[:, 1], nan=np.inf)
        return outputs

    def _starting_values(self, moving: list[_Market]) -> tuple[Array, Array]:
        """The variables' own values, and those that leave the markets as they are, which stand in for any missing."""
        at_rest = np.zeros(len(self.variables))
        for market in moving:
            for lever, parts in zip(market.levers, market.parts, strict=True):
                for variable, value in settings_at_rest(market.block.market, lever, parts):
                    at_rest[self._columns[id(variable)] - self._first] = value
        given = np.array([variable.value for variable in self.variables], dtype=float)
        return np.clip(np.where(np.isnan(given), at_rest, given), *self._box), np.clip(at_rest, *self._box)

    def _levered(
        self, market: _Market, outputs: dict[str, slice], initial: Callable[[Market], Array | None]
    ) -> LeveredMarket:
        levers = list(zip(market.levers, market.parts, market.moves, strict=True))
        fixed = [(lever, np.array([part.constant for part in parts])) for lever, parts, moves in levers if not moves]
        base = market_at(market.block.market, [lever for lever, _ in fixed], [values for _, values in fixed])
        terms = self._terms([part for _, parts, moves in levers if moves for part in parts])
        cutoffs = initial(base)
        cutoffs = market.block.cutoff_values() if cutoffs is None else cutoffs
        return LeveredMarket(
            market.block, base, [lever for lever, _, moves in levers if moves], terms, outputs, cutoffs
        )

    def _terms(self, parts: list[StandardRepn]) -> TermVector:
        return TermVector(parts, self._columns, self._constants, len(self._columns))


def _row(body: Term, lower: float | None, upper: float | None, source: ComponentData, label: str = "") -> Row:
    lower = -np.inf if lower is None else pyo.value(lower)
    upper = np.inf if upper is None else pyo.value(upper)
    return Row(parsed(body, source), lower, upper, source, label)


def _bounds_on_outputs(block: EquilibriumBlockData) -> Iterator[Row]:
    """A bound that the analyst put on an output, or a value that she fixed it at, is a constraint."""
    for name in OUTPUTS:
        for variable, (lowest, highest) in zip(members(block, name), block.natural_bounds(name), strict=True):
            if not variable.is_continuous():
                raise InputError(f"{variable.name} is decided by the market, so it cannot be made a whole number.")
            low, high = variable.bounds
            limits = [(variable.value, variable.value, "fixed")] if variable.fixed else []
            if low is not None and (lowest is None or low > lowest):
                limits.append((low, np.inf, "lower bound"))
            if high is not None and (highest is None or high < highest):
                limits.append((-np.inf, high, "upper bound"))
            for lower, upper, label in limits:
                if lower is None:
                    raise InputError(f"{variable.name} is fixed, but has no value. Give it one.")
                part = StandardRepn()
                part.linear_vars, part.linear_coefs = (variable,), (1.0,)
                yield Row(part, lower, upper, variable, label)


def _one_of_each_component(parts: list[StandardRepn]) -> list[VarData]:
    return list({id(v.parent_component()): v for part in parts for v in variables_of(part)}.values())


def _market_of(variable: VarData) -> EquilibriumBlockData | None:
    """The active market that decides this variable, if there is one."""
    block = variable.parent_block()
    if block is not None and block.local_name in EQUATIONS and isinstance(block.parent_block(), EquilibriumBlockData):
        raise InputError(f"{variable.name} belongs to the market's own equations. Use the block's outputs instead.")
    is_output = isinstance(block, EquilibriumBlockData) and variable.parent_component().local_name in OUTPUTS
    return block if is_output and block.active else None
