"""Demand from any Python function."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..labels import Array, Positions, counterparts, school_index
from .base import Oracle


class FunctionOracle(Oracle):
    """`function` takes an array of cutoffs, in the order of `schools`, and returns shares of the students.

    `jacobian`, if given, returns ∂ demand[row] / ∂ cutoff[column]; otherwise differences stand in for it.
    """

    def __init__(
        self,
        function: Callable[[Array], Any],
        schools: Iterable[Any] | int,
        jacobian: Callable[[Array], Any] | None = None,
    ) -> None:
        if not callable(function) or not (jacobian is None or callable(jacobian)):
            raise InputError("FunctionOracle takes a function of the cutoffs, then the schools.")
        self.schools = school_index(schools)
        self._function, self._jacobian = function, jacobian

    def can(self, method: str) -> bool:
        return self._jacobian is not None if method == "differentiate" else super().can(method)

    def evaluate(self, cutoffs: Array) -> Array:
        return self._checked(self._function(cutoffs.copy()), cutoffs.shape, "demand function")

    def differentiate(self, cutoffs: Array) -> Array:
        if self._jacobian is None:
            return super().differentiate(cutoffs)
        return self._checked(self._jacobian(cutoffs.copy()), cutoffs.shape * 2, "Jacobian")

    def _checked(self, values: Any, shape: tuple[int, ...], what: str) -> Array:
        if isinstance(values, pd.Series | pd.DataFrame) and (rows := self._order_in(values.index)) is not None:
            values = values.iloc[rows]
            if values.ndim == 2 and (columns := self._order_in(values.columns)) is not None:
                values = values.iloc[:, columns]
        try:
            numbers = np.array(values.toarray() if hasattr(values, "toarray") else values, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"The {what} must return numbers, not {type(values).__name__}.") from None
        if numbers.shape != shape:
            raise InputError(f"The {what} returned shape {numbers.shape}. It must return shape {shape}.")
        return numbers

    def _order_in(self, labels: pd.Index) -> Positions | None:
        """Where each school stands among the labels of a result, or None if they are not the schools."""
        # pandas numbers unlabelled rows 0, 1, 2, which must not be taken for the schools "0", "1", "2".
        if isinstance(labels, pd.RangeIndex) and set(labels) != set(self.schools):
            return None
        places = counterparts(self.schools, labels)
        return places if len(labels) == len(places) and (places >= 0).all() else None
