"""When an iteration has converged, and the record of its path."""

import numpy as np
import pandas as pd

from ..errors import SolveError
from ..labels import Array
from ..markets.conditions import TOLERANCE, Conditions, Point

# Iterations aim well inside the tolerance, so that the cutoffs are accurate as well as the residual.
TARGET = 1e-11
# Once a path holds this many numbers, each step that is kept is this many times as late as the last.
_PATH_CELLS = 2_000_000
_THINNING = 1.1


class Progress:
    """Keeps the best point so far, and says when to stop."""

    def __init__(self, conditions: Conditions, patience: int) -> None:
        """Once inside the tolerance, go on for at most `patience` more steps towards the target."""
        self._conditions = conditions
        self._patience = patience
        self._path: dict[int, Array] = {}
        self._next_kept = 0
        self.residual = np.inf
        self.iterations = -1  # the start is no step
        self.best: Point

    def done(self, point: Point) -> bool:
        """Record the next iterate, and say whether to stop."""
        self.iterations += 1
        residual = self._conditions.residual(point)
        if residual < self.residual:
            self.best = point
            self.residual = residual
        self._extend_path(point)
        if self.residual <= TOLERANCE:
            self._patience -= 1
        return self.residual <= TARGET or self._patience < 0

    def answer(self, method: str, advice: str) -> Point:
        """The best point, if it passes the residual check."""
        if self.residual > TOLERANCE:
            raise SolveError(
                f"{method} did not converge in {self.iterations:,} steps: the residual, relative to capacity, "
                f"is still {self.residual:.1e}. {advice}"
            )
        return self.best

    def path(self) -> pd.DataFrame:
        """The iterates by step and school. A long path is thinned after its start."""
        rows = self._path | {self.iterations: self.best.cutoffs}
        steps = pd.Index(list(rows), name="step")
        return pd.DataFrame(np.array(list(rows.values())), steps, self._conditions.market.schools)

    def _extend_path(self, point: Point) -> None:
        if self.iterations < self._next_kept:
            return
        self._path[self.iterations] = point.cutoffs
        if len(self._path) * len(point.cutoffs) > _PATH_CELLS:
            self._next_kept = int(_THINNING * self.iterations)
