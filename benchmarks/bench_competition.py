"""Ten of the 677 colleges compete in fees, beside the loop that an economist would write.

The error is the largest regret that a grid of plain solves finds, as a share of the player's revenue.
`python -m benchmarks.bench_competition [GAMES]` judges both methods on small synthetic games instead.
"""

import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize

import admissions_opt as ao
from admissions_opt.labels import Array
from models import competing_fees

from .harness import Case, Prepared
from .policy_questions import united_states

GRID_POINTS = 401
LOOP_ROUNDS = 30
LOOP_TOLERANCE = 1e-4
# A regret above this share of the revenue makes a false equilibrium.
FALSE_REGRET = 1e-5


@dataclass(frozen=True)
class FeeGame:
    market: ao.Market
    rivals: list[int]
    highest_fee: float

    def revenue(self, fees: Array, player: int, fee: float) -> float:
        oracle = self.market.oracle
        gamma = oracle.gamma
        gamma[self.rivals] *= np.exp(-np.where(np.arange(len(fees)) == player, fee, fees))
        changed = self.market.replace(oracle=type(oracle)(gamma, outside=oracle.outside))
        return fee * ao.solve(changed).demand[self.rivals[player]]

    def regret(self, fees: Array) -> float:
        grid = np.linspace(0, self.highest_fee, GRID_POINTS)
        shares = [
            max(self.revenue(fees, player, other) for other in grid) / self.revenue(fees, player, fee) - 1
            for player, fee in enumerate(fees)
        ]
        return max(*shares, 0.0)


def by_compete(game: FeeGame) -> Array | None:
    m = competing_fees.build(game.market, game.rivals, game.highest_fee)
    try:
        return ao.compete(m, competing_fees.players(m)).strategies.to_numpy()
    except ao.SolveError:
        return None


def by_loop(game: FeeGame) -> Array | None:
    """Best responses in turn by SciPy's bounded search, until the fees stop moving."""

    def loss(player: int, fee: float) -> float:
        return -game.revenue(fees, player, fee)

    fees = np.zeros(len(game.rivals))
    for _ in range(LOOP_ROUNDS):
        before = fees.copy()
        for player in range(len(fees)):
            fees[player] = optimize.minimize_scalar(partial(loss, player), bounds=(0, game.highest_fee)).x
        if np.abs(fees - before).max() < LOOP_TOLERANCE:
            return fees
    return None


def ten_colleges(oracle: type[ao.Oracle], outside: float, method: Callable[[FeeGame], Array | None]) -> Prepared:
    """The ten largest. The outside option is invented: without one, every fee goes to its bound."""
    market = united_states()
    market = market.replace(oracle=oracle(market.oracle.gamma, outside=outside))
    game = FeeGame(market, list(market.capacity.nlargest(10).index), 20)
    by_compete(FeeGame(ao.datasets.pallet_town(), ["A"], 1))  # loads the optimiser
    return partial(method, game), lambda fees: (np.nan, "no answer") if fees is None else game.regret(fees)


def small_game(seed: int) -> FeeGame:
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 7))
    oracle = ao.IndependentScoreMNL if seed % 2 else ao.SingleScoreMNL
    market = ao.Market(oracle(rng.lognormal(1, 1, count), outside=1), rng.uniform(50, 500, count), students=1000)
    return FeeGame(market, list(range(int(rng.integers(2, 4)))), 6)


def study(games: int) -> None:
    outcomes: Counter[tuple[str, ...]] = Counter()
    for seed in range(games):
        game = small_game(seed)
        answers = [method(game) for method in METHODS.values()]
        verdicts = [
            "none" if fees is None else "false" if game.regret(fees) > FALSE_REGRET else "true" for fees in answers
        ]
        outcomes[tuple(verdicts)] += 1
    for verdicts, count in outcomes.most_common():
        print(count, dict(zip(METHODS, verdicts, strict=True)))


METHODS = {"ao.compete": by_compete, "a loop of SciPy's bounded search": by_loop}
CASES = [
    Case(f"ten colleges compete, {name}", label, partial(ten_colleges, oracle, outside, method), 180, needs_data=True)
    for name, oracle, outside in [
        ("one score", ao.SingleScoreMNL, 1e-4),
        ("independent scores", ao.IndependentScoreMNL, 0.1),
    ]
    for label, method in METHODS.items()
]

if __name__ == "__main__":
    study(int(sys.argv[1]) if sys.argv[1:] else 100)
