"""Demand from any Python function."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError
from ..labels import Array, Positions, counterparts, school_index
from .base import Oracle

_Shares: TypeAlias = Array | Sequence[float] | pd.Series
_Jacobian: TypeAlias = Array | Sequence[Sequence[float]] | pd.DataFrame | sparse.sparray | sparse.spmatrix


class FunctionOracle(Oracle):
    """Demand from any Python function of the cutoffs.

    Demand must be continuous. Run `check_oracle` on the result before you rely on it.

    Parameters
    ----------
    function : callable
        It takes an array of cutoffs in the order of `schools`, and returns each school's share of the students: an
        array or list in the same order, or a Series by label.
    schools : iterable or int
        The schools' labels, or their number.
    jacobian : callable, optional
        It takes the same array, and returns ∂ demand[row] / ∂ cutoff[column] as an array, a DataFrame or a SciPy
        sparse matrix. Without it, finite differences are used, at two calls of `function` for each school.

    Raises
    ------
    InputError
        If `function` is not callable, or later if it returns the wrong shape.

    See Also
    --------
    ExpressionOracle : Demand as Pyomo expressions, so that solvers see the algebra.

    Examples
    --------
    Each student applies to one school only, and 60% of them pick North.

    >>> import admissions_opt as ao
    >>> oracle = ao.FunctionOracle(lambda cutoffs: (1 - cutoffs) * [0.6, 0.4], ["North", "South"])
    >>> ao.solve(ao.Market(oracle, capacity=0.3)).cutoffs.round(6).to_dict()
    {'North': 0.5, 'South': 0.25}
    """

    def __init__(
        self,
        function: Callable[[Array], _Shares],
        schools: Iterable[Hashable] | int,
        jacobian: Callable[[Array], _Jacobian] | None = None,
    ) -> None:
        if not callable(function) or not (jacobian is None or callable(jacobian)):
            raise InputError("FunctionOracle takes a function of the cutoffs, then the schools.")
        self.schools = school_index(schools)
        self._function = function
        self._jacobian = jacobian

    def can(self, method: str) -> bool:
        return self._jacobian is not None if method == "differentiate" else super().can(method)

    def evaluate(self, cutoffs: Array) -> Array:
        return self._checked(self._function(cutoffs.copy()), cutoffs.shape, "demand function")

    def differentiate(self, cutoffs: Array) -> Array:
        if self._jacobian is None:
            return super().differentiate(cutoffs)
        return self._checked(self._jacobian(cutoffs.copy()), cutoffs.shape * 2, "Jacobian")

    def _checked(self, values: _Shares | _Jacobian, shape: tuple[int, ...], what: str) -> Array:
        """What the user's function returned, as an array in the order of the schools."""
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
