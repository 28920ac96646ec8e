"""The choices that a caller makes for one solve."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

from .errors import InputError, TimeLimitError
from .labels import number

REFORMULATIONS = ("penalty", "scholtes", "fischer_burmeister")


class PyomoSolver(Protocol):
    """What `SolverFactory` returns. Pyomo's solver interfaces share no base class, and their arguments differ."""

    @property
    def solve(self) -> Callable[..., object]: ...


# A solver's name, a solver object, or None for the default.
SolverChoice: TypeAlias = str | PyomoSolver | None
SolverOptions: TypeAlias = Mapping[str, bool | float | str]
# Takes the cutoffs, an indexed Pyomo variable, and returns one relation in them, or a list or dict of relations.
CutoffConstraints: TypeAlias = Callable[..., object]


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve` that reach the methods, checked, with the clock that `time_limit` runs on."""

    solver: SolverChoice = None
    options: SolverOptions | None = None
    tee: bool = False
    time_limit: float | None = None
    max_iterations: int | None = None
    reformulation: str | None = None
    alpha: float | None = None
    beta: float | None = None
    constraints: CutoffConstraints | None = None
    started: float = field(default_factory=time.perf_counter)
    progress: bool = False

    def __post_init__(self) -> None:
        for name in ("time_limit", "max_iterations", "alpha"):
            if getattr(self, name) is not None:
                number(getattr(self, name), name, strict=True)
        if self.beta is not None:
            number(self.beta, "beta", upper=1.0)
        if self.options is not None and not isinstance(self.options, Mapping):
            raise InputError('options must be a dict of the solver\'s options, such as {"max_iter": 500}.')
        if self.reformulation is not None:
            choose(self.reformulation, REFORMULATIONS, "reformulation")

    def time_left(self) -> float | None:
        """Seconds that remain. Raises if there are none."""
        if self.time_limit is None:
            return None
        left = self.time_limit - (time.perf_counter() - self.started)
        if left <= 0:
            raise TimeLimitError(f"The time limit of {self.time_limit:g} s ran out. Raise time_limit.")
        return left

    def stage(self, share: float) -> Callable[[], bool]:
        """A test of whether a stage that starts now has used this share of the time that is left."""
        left = self.time_left()
        end = None if left is None else time.perf_counter() + share * left
        return lambda: end is not None and time.perf_counter() > end

    def iterations(self, default: int) -> range:
        """One pass more than the steps allowed, so that the last step's result is checked too."""
        return range(int(self.max_iterations or default) + 1)


def choose(value: str, allowed: tuple[str, ...], what: str) -> None:
    if value not in allowed:
        raise InputError(f"Unknown {what} {value!r}. Choose from {', '.join(allowed)}.")
