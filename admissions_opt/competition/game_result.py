"""A solved game."""

from dataclasses import dataclass

import pandas as pd

from ..markets.equilibrium import Equilibrium
from ..policy.policy_result import by_block, only_equilibrium

_SHOWN_ROWS_MAX = 12


@dataclass(repr=False, eq=False)
class Game:
    """A Nash equilibrium that `compete` found, how well it was checked, and the markets under it.

    Attributes
    ----------
    strategies : Series
        The value of each of the players' variables, by its name.
    payoffs : Series
        By player: its payoff, at the equilibrium of the markets that these strategies produce.
    regret : Series
        By player: the most that it could gain by moving alone, as found by a search over its whole range.
    regret_bound : Series
        By player: no move of its own gains more than this. NaN where nothing is proved.
    proved : Series of bool
        By player: whether `regret_bound` is within the tolerance of `compete`, or that of a global `Policy`. Where it
        is False, a better move may exist that the search missed.
    constraints : DataFrame
        By name: each constraint's `value`, the nearer of its limits as `limit`, and its `slack`.
    equilibria : dict of str to Equilibrium
        The plain markets under these strategies, by the name of their block.
    rounds : int
        How many times every player had its turn.
    seconds : float
        The time of the whole search.

    See Also
    --------
    compete : Find one.

    Examples
    --------
    Two schools each choose how many classes of 25 to add. A student brings in 1, and a class costs 20 or 30.

    >>> import admissions_opt as ao
    >>> import pyomo.environ as pyo
    >>> town = ao.datasets.pallet_town().replace(capacity=[300, 100, 200, 200], students=1000)
    >>> cost = {"C": 20, "D": 30}
    >>> m = pyo.ConcreteModel()
    >>> m.classes = pyo.Var(["C", "D"], domain=pyo.Integers, bounds=(0, 3))
    >>> m.eq = ao.EquilibriumBlock()
    >>> m.eq.build(town, capacity={c: 200 + 25 * m.classes[c] for c in cost})
    >>> game = ao.compete(m, {c: (m.classes[c], m.eq.demand[c] - cost[c] * m.classes[c]) for c in cost})
    >>> game.strategies.to_dict(), game.proved.to_dict()
    ({'classes[C]': 3.0, 'classes[D]': 0.0}, {'C': True, 'D': True})
    """

    strategies: pd.Series
    payoffs: pd.Series
    regret: pd.Series
    regret_bound: pd.Series
    proved: pd.Series
    constraints: pd.DataFrame
    equilibria: dict[str, Equilibrium]
    rounds: int
    seconds: float

    @property
    def equilibrium(self) -> Equilibrium:
        """The equilibrium of the model's only market. Raises `InputError` if there are several."""
        return only_equilibrium(self.equilibria)

    @property
    def cutoffs(self) -> pd.Series:
        """Each school's cutoff. With several markets, the index gains a level for the block."""
        return by_block({block: market.cutoffs for block, market in self.equilibria.items()})

    @property
    def demand(self) -> pd.Series:
        """Each school's enrolment, indexed as `cutoffs` is."""
        return by_block({block: market.demand for block, market in self.equilibria.items()})

    @property
    def residual(self) -> float:
        """The largest residual of the markets' equilibria."""
        return max(market.residual for market in self.equilibria.values())

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the players.

        Returns
        -------
        DataFrame
            A row for each player, with its `payoff`, `regret`, `regret_bound`, and whether that is `proved`.
        """
        return pd.concat([self.payoffs, self.regret, self.regret_bound, self.proved], axis=1)

    def __repr__(self) -> str:
        claim = (
            f"A search of each player's whole range found no regret above {self.regret.max():.2g}. "
            f"A bound proves it for {self.proved.sum():,} of the {len(self.proved):,}."
        )
        players = self.to_frame().dropna(axis=1, how="all")
        tables = (
            table.to_string(float_format="{:.6g}".format, max_rows=_SHOWN_ROWS_MAX)
            for table in (players, self.strategies)
        )
        heading = f"Nash equilibrium after {self.rounds:,} rounds, residual {self.residual:.1e}"
        return "\n".join([heading, claim, *tables])
