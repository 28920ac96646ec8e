"""A solved policy model."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from ..labels import Array
from ..markets.equilibrium import Attempt, Equilibrium
from ..markets.market import Market
from .tolerances import ROW_SIZE_MIN, SHOWN_MOVE_TOLERANCE, SHOWN_SLACK_TOLERANCE

_SHOWN_ROWS_MAX = 8
_HEADINGS = {"global": "Global optimum", "local": "Local optimum", "feasible": "Best policy so far"}


@dataclass(frozen=True)
class ModelSummary:
    """What a report needs to know of the model, which a Policy does not keep. For the library's own use."""

    markets: dict[str, Market]  # by block, as they are without the levers
    objective: str | None  # its `doc`, or else its name
    sense: int  # 1 if less is better
    levers_today: Array  # the values that leave the markets as they are
    lever_docs: list[str | None]
    constraint_docs: list[str | None]
    has_whole_numbers: bool
    moves_only_seats: bool


@dataclass(repr=False, eq=False)
class Policy:
    """The best policy that `solve` found for a Pyomo model, and the markets under it.

    A policy is a value for each lever, and a lever is a variable that moves a market, such as the seats that a school
    gains. Printing a Policy shows its gain, its gap, the levers that moved and the constraints that bind.

    With one block, everything that an `Equilibrium` has is here too. With several, tables such as `cutoffs` gain an
    index level for the block, and anything else is read from `equilibria`.

    Attributes
    ----------
    objective : float or None
        Your objective, at the equilibrium that the policy really produces. None if the model has no objective.
    optimum : {"global", "local", "feasible"} or None
        "global" means that `gap` is at most 1e-4 of `gain`, or 1e-8 of the size of the objective's terms if that is
        more. "local" means that the search converged, but a different policy might be better. "feasible" means the
        best so far, because time or effort ran out. None if there was nothing to optimise.
    bound : float or None
        No policy has a better objective than this. None where nothing is proved.
    gain : float or None
        How much better the objective is than with the levers left alone. Negative if the constraints force a loss.
    levers : Series
        The value of each variable that moves a market, by its name.
    constraints : DataFrame
        By name: each constraint's `value`, the nearer of its limits as `limit`, its `slack`, and its `dual`.
    duals : Series
        The change in the objective for one more unit on each constraint's right-hand side, with any whole numbers
        held fixed. NaN where that could not be worked out.
    equilibria : dict of str to Equilibrium
        The plain markets, solved at the chosen levers, by the name of their block.
    method : str
        The route that produced the answer, such as "lp", "milp", "enumeration", "mip", "slp", "search" or "ncp".
    solver : str or None
        The solver that the route used.
    seconds : float
        The time of the whole solve.

    Examples
    --------
    Share 60 new seats between two schools, to lower the sum of their cutoffs most.

    >>> import admissions_opt as ao
    >>> import pyomo.environ as pyo
    >>> town = ao.datasets.pallet_town().replace(capacity=[300, 100, 200, 200], students=1000)
    >>> m = pyo.ConcreteModel()
    >>> m.extra = pyo.Var(["C", "D"], bounds=(0, 50))
    >>> m.eq = ao.EquilibriumBlock()
    >>> m.eq.build(town, capacity={c: 200 + m.extra[c] for c in m.extra})
    >>> m.budget = pyo.Constraint(expr=m.extra["C"] + m.extra["D"] <= 60)
    >>> m.goal = pyo.Objective(expr=m.eq.cutoff["C"] + m.eq.cutoff["D"])
    >>> policy = ao.solve(m)
    >>> policy.optimum, round(policy.objective, 4), round(policy.gain, 4)
    ('global', 0.83, 0.17)
    >>> policy.levers.round().to_dict()
    {'extra[C]': 10.0, 'extra[D]': 50.0}
    >>> policy.duals.round(4).to_dict()
    {'budget': -0.002}
    """

    equilibria: dict[str, Equilibrium]
    method: str
    solver: str | None
    optimum: str | None
    objective: float | None
    levers: pd.Series
    duals: pd.Series
    seconds: float
    bound: float | None = None
    gain: float | None = None
    constraints: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["value", "limit", "slack", "dual"]))
    _search: tuple[int, list[Attempt]] | None = None  # its iterations and its stages
    model_summary: ModelSummary | None = None  # for the library's own use, and may change

    @property
    def gap(self) -> float | None:
        """The most that another policy could improve on this one: the distance from `objective` to `bound`.

        None where nothing is proved. If there was nothing to optimise, it is the `gap` of the equilibrium.
        """
        if self.optimum is None:
            return self.equilibrium.gap
        return None if self.bound is None or self.objective is None else abs(self.objective - self.bound)

    @property
    def iterations(self) -> int:
        """The iterations of the optimisation, or of the market's own solve if the model has no variables."""
        return self.equilibrium.iterations if self._search is None else self._search[0]

    @property
    def attempts(self) -> list[Attempt]:
        """Each stage of the optimisation: its `method`, the best and the bound as its `outcome`, and its `seconds`."""
        return self.equilibrium.attempts if self._search is None else self._search[1]

    @property
    def residual(self) -> float:
        """The largest residual of the markets' equilibria."""
        return max(equilibrium.residual for equilibrium in self.equilibria.values())

    @property
    def equilibrium(self) -> Equilibrium:
        """The equilibrium of the model's only market. Raises `InputError` if there are several."""
        return only_equilibrium(self.equilibria)

    @property
    def market(self) -> Market:
        """The model's only market, with the levers at their chosen values."""
        return self.equilibrium.market

    @property
    def cutoffs(self) -> pd.Series:
        """Each school's cutoff under the policy: the share of students who score too low to enter it."""
        return by_block({block: equilibrium.cutoffs for block, equilibrium in self.equilibria.items()})

    @property
    def demand(self) -> pd.Series:
        """Each school's enrolment under the policy, in the unit of the market's students."""
        return by_block({block: equilibrium.demand for block, equilibrium in self.equilibria.items()})

    @property
    def unassigned(self) -> float:
        """The share of students with no place, in the model's only market."""
        return self.equilibrium.unassigned

    @property
    def welfare(self) -> float:
        """The students' mean welfare in the model's only market, as `Equilibrium.welfare` defines it."""
        return self.equilibrium.welfare

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the model's only market under the policy.

        Returns
        -------
        DataFrame
            A row for each school, as from `Equilibrium.to_frame`.

        Raises
        ------
        InputError
            If the model has several markets. Pick one of `equilibria`.
        """
        return self.equilibrium.to_frame()

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        # Release 5d55cec kept no such table.
        vars(self).setdefault("constraints", pd.DataFrame(columns=["value", "limit", "slack", "dual"]))

    def __getattr__(self, name: str) -> object:
        """Pass on the rarer attributes of an Equilibrium, such as `rules` and `group_demand`."""
        # While a Policy is being unpickled it has no equilibria yet.
        if name.startswith("_") or "equilibria" not in self.__dict__:
            raise AttributeError(name)
        values = {block: getattr(equilibrium, name) for block, equilibrium in self.equilibria.items()}
        if all(isinstance(value, pd.Series | pd.DataFrame) for value in values.values()):
            return by_block(values)
        return getattr(self.equilibrium, name)

    def __repr__(self) -> str:
        route = self.method + (f" on {self.solver}" if self.solver else "")
        what = f"{_HEADINGS[self.optimum]} {self.objective:.7g}" if self.optimum else "Solved"
        lines = [f"{what} by {route}, residual {self.residual:.1e}"]
        return "\n".join([*lines, *self._gain_lines(), *self._lever_lines(), *self._binding_lines()])

    def _gain_lines(self) -> list[str]:
        if self.gain is None:
            return []
        change = f"{abs(self.gain):.4g} {'better' if self.gain >= 0 else 'worse'} than with the levers left alone."
        if self.gap is None:
            return [f"{change} There is no bound on how much better another policy could be."]
        share = f" ({self.gap / abs(self.gain):.2%} of that)" if self.gain else ""
        return [f"{change} No policy beats it by more than {self.gap:.2g}{share}."]

    def _lever_lines(self) -> list[str]:
        moved = moved_levers(self)
        if moved.empty:
            return ["No lever moved."] if len(self.levers) else []
        most = "; the largest moves" if len(moved) > _SHOWN_ROWS_MAX else ""
        text = moved.head(_SHOWN_ROWS_MAX).to_string(float_format="{:.6g}".format)
        return [f"{len(moved):,} of {len(self.levers):,} levers moved{most}:", text]

    def _binding_lines(self) -> list[str]:
        table = self.constraints
        if table.empty:
            return []
        binding = table[binds(table)]
        if binding.empty:
            return ["No constraint binds."]
        shown = binding.sort_values("dual", key=np.abs, ascending=False, kind="stable")[["limit", "dual"]]
        most = "; the largest duals" if len(binding) > _SHOWN_ROWS_MAX else ""
        text = shown.head(_SHOWN_ROWS_MAX).dropna(axis=1, how="all").to_string(float_format="{:.6g}".format)
        return [f"{len(binding):,} of {len(table):,} constraints bind{most}:", text]


def moved_levers(policy: Policy) -> pd.DataFrame:
    """Each lever that moved, `from` its value at rest and `to` that chosen, the largest moves first."""
    chosen = policy.levers.to_numpy()
    today = np.zeros(len(chosen)) if policy.model_summary is None else policy.model_summary.levers_today
    change = np.abs(chosen - today)
    moved = np.flatnonzero(change > SHOWN_MOVE_TOLERANCE * change.max(initial=0.0))
    moved = moved[np.argsort(-change[moved], kind="stable")]
    table = pd.DataFrame({"from": today[moved], "to": chosen[moved]}, index=policy.levers.index[moved])
    return table + 0.0  # turns −0.0 into 0.0


def binds(constraints: pd.DataFrame) -> pd.Series:
    """Which rows of a Policy's `constraints` have no slack to speak of."""
    sizes = constraints["limit"].abs().clip(lower=ROW_SIZE_MIN)
    return constraints["slack"] <= SHOWN_SLACK_TOLERANCE * sizes


def only_equilibrium(equilibria: dict[str, Equilibrium]) -> Equilibrium:
    if len(equilibria) > 1:
        raise InputError(f"The model has several markets. Pick one of .equilibria: {name_some(equilibria)}.")
    return next(iter(equilibria.values()))


def by_block(tables: dict[str, pd.Series | pd.DataFrame]) -> pd.Series | pd.DataFrame:
    """The only block's table, or all of them stacked under an index level for the block."""
    if len(tables) == 1:
        return next(iter(tables.values()))
    return pd.concat(tables, names=["block"])
