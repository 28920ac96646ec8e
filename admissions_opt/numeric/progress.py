"""When an iteration has converged, and the record of its path."""

import numpy as np
import pandas as pd

from ..errors import SolveError
from ..labels import Array
from ..markets.conditions import TOLERANCE, Conditions, Point

# Iterations aim well inside the tolerance, so that the cutoffs are accurate as well as the residual.
TARGET = 1e-11
_PATH_CELLS = 2_000_000


class Progress:
    """Keeps the best point so far, and says when to stop."""

    def __init__(self, conditions: Conditions, patience: int) -> None:
        """Once inside the tolerance, go on for at most `patience` more steps towards the target."""
        self._conditions, self._patience = conditions, patience
        self._path: dict[int, Array] = {}
        self._next_kept = 0
        self.residual, self.iterations = np.inf, -1
        self.best: Point

    def done(self, point: Point) -> bool:
        self.iterations += 1
        residual = self._conditions.residual(point)
        if residual < self.residual:
            self.best, self.residual = point, residual
        if self.iterations >= self._next_kept:
            self._path[self.iterations] = point.cutoffs
            crowded = len(self._path) * len(point.cutoffs) > _PATH_CELLS
            self._next_kept = int(1.1 * self.iterations) if crowded else 0
        self._patience -= self.residual <= TOLERANCE
        return self.residual <= TARGET or self._patience < 0

    def answer(self, method: str, advice: str) -> Point:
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
