"""What goes wrong inside an oracle, as an error that a solve can fall back from."""

import numpy as np

from ..errors import SolveError, name_some
from ..labels import Array
from .base import Oracle


def require_finite(values: Array, oracle: Oracle, what: str) -> Array:
    finite = np.isfinite(values)
    if not finite.all():
        schools = oracle.schools[~finite.reshape(len(values), -1).all(axis=1)]
        raise SolveError(
            f"The oracle's {what} is NaN or infinite for {name_some(schools)}. check_oracle(oracle) shows where."
        )
    return values
