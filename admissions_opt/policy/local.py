"""A local optimum, with the schools free to change order as the levers move."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..backends.discovery import find_solver
from ..errors import InputError, SolveError, TimeLimitError
from ..modelling.levers import set_within_bounds
from ..modelling.pairs import Pairs
from .problem import Candidate, Problem
from .programs import IPOPT_OPTIONS

_SMALL = 8  # schools, up to which extra starts are cheap
_EXTRA_STARTS = 4


class Search:
    """Alternates two solves, and judges each by the true equilibrium at the levers that it picks.

    `explore` lets schools pass each other and start or stop being selective, so it sees further than is
    true. `settle` keeps the order and the selective set, so it is exact, but cannot leave them.
    """

    def __init__(self, problem: Problem, use_default_solver: bool = False) -> None:
        self.problem = problem
        self.settings = replace(problem.settings, solver=None, options=None) if use_default_solver else problem.settings
        self.backend = find_solver(self.settings.solver, "ipopt")
        if self.backend.is_linear_only or self.backend.family == "path":
            raise InputError(
                f"This model needs a nonlinear optimiser, and {self.backend.name} is not one. "
                'Leave out solver=, or use optimum="global" on a small market.'
            )
        self._is_tangent = self.was_cut_short = False
        self.is_small = sum(len(block.schools) for block in problem.blocks) <= _SMALL

    def from_several_starts(self, start: Candidate) -> Candidate | None:
        best = self.run(start)
        rng = np.random.default_rng(0)
        for _ in range(_EXTRA_STARTS if self.is_small else 0):
            self.problem.restore(start)
            for lever in self.problem.levers:
                if None not in lever.bounds:
                    set_within_bounds(lever, rng.uniform(*lever.bounds))
            other = self.judged()
            found = other and self.run(other)
            if found and found.beats(best, by=1e-9 * self.problem.reach):
                best = found
        return best

    def run(self, start: Candidate) -> Candidate | None:
        """The best feasible point that the search reaches, or None."""
        best: Candidate | None = None
        here, radius, misses, gain, gained = start, 1.0, 0.0, 0.0, 0.0
        patience, precision = (4, 1e-9) if self.is_small else (2, 1e-5)
        for _ in self.settings.iterations(40 if self.is_small else 20)[1:]:
            explored = self.explore(here, radius)
            found = self.settle(explored or here, radius)
            stride = self._stride(here, found or explored or here)
            if found and found.beats(best):
                gain = abs((best or start).cost - found.cost) if (best or start).cost < np.inf else 0.0
                gained += gain
                misses = misses + 1 if best and gain <= precision * gained + 1e-11 * self.problem.reach else 0
                best = here = found
                radius = min(radius, max(2 * stride, radius / 4))
            elif best is None:
                here, misses = found or explored or here, misses + 0.5
            else:
                misses, radius = misses + self._cost_of_miss(radius), min(radius, max(stride, radius / 16)) / 4
            if misses >= patience or radius < 1e-7:
                break
        else:
            self.was_cut_short |= gain > 1e-4 * gained
        if best is not None and start.beats(best, by=1e-9 * self.problem.reach):
            return self.settle(start, radius) or start
        return best

    def explore(self, around: Candidate, radius: float) -> Candidate | None:
        self.problem.expand(around, fenced=False)
        with Pairs(self.problem.model) as pairs, self._within(radius):
            pairs.relax(self.settings.reformulation or "scholtes", 1e-4 * radius)
            options = IPOPT_OPTIONS | {"tol": 1e-6, "constr_viol_tol": 1e-8, "max_iter": 150}
            outcome = self.backend.solve(self.problem.model, self.settings, ipopt_options=options)
        return self.judged() if outcome.loaded else None

    def settle(self, around: Candidate, radius: float) -> Candidate | None:
        found = None
        for _ in range(5):
            self.problem.expand(around)
            self._is_tangent = any(block.form.is_tangent for block in self.problem.blocks)
            # A tangent is true only nearby. Ever shorter steps restore the constraints that it broke.
            radius = radius / 4 if self._is_tangent else 1.0
            with Pairs(self.problem.model) as pairs, self._within(radius):
                pairs.fix(pairs.smaller_is_left())
                outcome = self.backend.solve(self.problem.model, self.settings, self.problem.rows, IPOPT_OPTIONS)
            if outcome.status == "unbounded":
                raise InputError("The objective can improve without end. Bound the levers, or add a budget.")
            found = self.judged() if outcome.status == "optimal" else None
            if found is None:
                return None
            found.duals = outcome.duals
            if found.feasible or not self._is_tangent:
                break
            around = found
        return found

    def _cost_of_miss(self, radius: float) -> float:
        """On tangents, shrinking the step is the ordinary way to converge."""
        return 0.4 if self._is_tangent else 1.0 if radius < 0.1 else 0.5

    def judged(self) -> Candidate | None:
        try:
            return self.problem.evaluate()
        except TimeLimitError:
            raise
        except (SolveError, InputError):  # the levers describe no market: say, reserves above capacity
            return None

    def _stride(self, first: Candidate, second: Candidate) -> float:
        moves = zip(self.problem.variables, first.values, second.values, strict=False)
        return max((abs(a - b) / self.problem.size(v) for v, a, b in moves if v in self.problem.levers), default=0.0)

    @contextlib.contextmanager
    def _within(self, radius: float) -> Iterator[None]:
        """Keep each lever within this fraction of its range from where it is."""
        levers = [lever for lever in self.problem.levers if radius < 1 and not lever.fixed]
        saved = [(lever.bounds, radius * self.problem.size(lever)) for lever in levers]
        for lever, ((low, high), reach) in zip(levers, saved, strict=True):
            lever.setlb(max(lever.value - reach, -np.inf if low is None else low))
            lever.setub(min(lever.value + reach, np.inf if high is None else high))
        try:
            yield
        finally:
            for lever, (bounds, _) in zip(levers, saved, strict=True):
                lever.bounds = bounds
