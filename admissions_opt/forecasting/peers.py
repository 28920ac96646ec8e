"""What a school's peers say of it: a ridge regression with one effect for each group that it belongs to."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import cg

from ..labels import Array
from .years import Offer


def groups_of(offer: Offer) -> pd.DataFrame:
    """A column for each way to group schools: each attribute, all of them together, and size to a factor of two."""
    columns = [offer.attributes[name].to_numpy(object) for name in offer.attributes]
    if len(columns) > 1:
        columns.append(combined_attributes(offer).to_numpy(object))
    columns.append(np.floor(np.log2(offer.capacity)))
    return pd.DataFrame(dict(enumerate(columns)))


def combined_attributes(offer: Offer) -> pd.Index:
    """One text for all of a school's attributes, or "" if any is unknown."""
    rows = offer.attributes.to_numpy(object).tolist()
    return pd.Index(["\x1f".join(row) if all(row) else "" for row in rows], dtype=object)


class Peers:
    """`ridge` is the number of imaginary schools in each group that hold its effect towards 0."""

    def __init__(self, groups: pd.DataFrame, values: Array, ridge: float) -> None:
        self._levels = [pd.Index(groups[way].unique()).drop("", errors="ignore") for way in groups]
        self._starts = np.cumsum([0, *map(len, self._levels)])
        self._mean = float(values.mean())
        design = self._design(groups)
        sizes = design.sum(axis=0)
        normal = design.T @ design + ridge * sparse.eye_array(len(sizes))
        jacobi = sparse.diags_array(1 / (sizes + ridge))
        self._effects, _ = cg(normal, design.T @ (values - self._mean), M=jacobi, rtol=1e-11)
        # Leave-one-out residuals, exact for one grouping and close for several.
        inflation = 1 + design @ (1 / (sizes - 1 + ridge))
        self.left_out: Array = values - inflation * (values - self._mean - design @ self._effects)

    def predict(self, groups: pd.DataFrame) -> Array:
        return self._mean + self._design(groups) @ self._effects

    def unseen_variance(self, groups: pd.DataFrame, ways: int) -> Array:
        """The variance of the effects that are unknown for each school, among the first `ways` groupings."""
        variance = np.zeros(len(groups))
        for way, levels in enumerate(self._levels[:ways]):
            if len(levels):
                effects = self._effects[self._starts[way] : self._starts[way + 1]]
                variance += (levels.get_indexer(groups[way]) < 0) * np.mean(effects**2)
        return variance

    def _design(self, groups: pd.DataFrame) -> sparse.csr_array:
        codes = np.column_stack([levels.get_indexer(groups[way]) for way, levels in enumerate(self._levels)])
        rows, ways = np.nonzero(codes >= 0)
        columns = self._starts[ways] + codes[rows, ways]
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(groups), self._starts[-1]))
