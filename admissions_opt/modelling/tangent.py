"""A linearisation of demand, appeal or welfare as sparse equations: a few new variables in place of n² terms."""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression
from scipy import sparse

from ..labels import Array
from ..memory import require_memory
from ..oracles.algebra import Algebra, Terms
from ..oracles.base import Measure, Oracle
from ..oracles.derivatives import measure_of, slopes_of
from ..oracles.failures import require_finite
from ..oracles.slopes import Slopes, Structure, diagonal_matrix, matrix_of
from .algebra import is_number

BYTES_PER_TERM = 2000
# Up to this many columns, a tangent is written out in full, and is exact.
_MOST_IN_FULL = 30
# Beyond that, its part of low rank is cut to this accuracy. The value at the point itself is always exact.
_ACCURACY = 1e-6


def tangent(algebra: Algebra, oracle: Oracle, of: Measure, cutoffs: Sequence[VarData], gamma: Terms | None) -> Terms:
    """The measure to first order, around the present values of the cutoffs and of any γ that moves."""
    here = np.clip([pyo.value(cutoff) for cutoff in cutoffs], 0.0, oracle.top)
    by_cutoff = slopes_of(oracle, here, of)
    if of != "welfare":
        require_finite(by_cutoff.row_checksums(), oracle, "Jacobian")
    terms = _linear_terms(algebra, by_cutoff, cutoffs, here, measure_of(oracle, here, of))
    moving = np.flatnonzero([not is_number(term) for term in gamma or ()])
    if gamma is None or not len(moving):
        return terms
    ratios = [algebra.variable(-np.inf, np.inf, 1.0) for _ in moving]
    for ratio, school in zip(ratios, moving.tolist(), strict=True):
        algebra.require(ratio == gamma[school] / algebra.value(gamma[school]))
    ones = np.ones(len(moving))
    chosen = matrix_of(moving, np.arange(len(moving)), ones, (len(here), len(moving)))
    by_gamma = slopes_of(oracle, here, of, "log_gamma").between(diagonal_matrix(np.ones(len(terms))), chosen)
    changes = _linear_terms(algebra, by_gamma, ratios, ones, np.zeros(len(terms)))
    return [term + change for term, change in zip(terms, changes, strict=True)]


def _linear_terms(algebra: Algebra, slopes: Slopes, variables: Sequence[VarData], at: Array, values: Array) -> Terms:
    """`values` + `slopes` × (`variables` − `at`). Each new variable is a change, so it is 0 at the point."""
    structure = _sparsest(slopes)
    # A new variable of the low-rank part moves about as far as the variables do.
    sizes = np.abs(structure.right).sum(axis=0)
    used = sizes > 0
    outputs = [sparse.csr_array(structure.left[:, used] * sizes[used])]
    sources = [sparse.csr_array((structure.right[:, used] / sizes[used]).T)]
    feedback = [sparse.csr_array((used.sum(), used.sum()))]
    for recurrence in structure.recurrences:
        outputs.append(recurrence.output)
        sources.append(recurrence.source)
        feedback.append(recurrence.feedback)
    definitions = sparse.hstack([sparse.vstack(sources), sparse.block_diag(feedback)], format="csr")
    rows = sparse.hstack([sparse.csr_array(structure.direct), *outputs], format="csr")
    what = f"A Pyomo model of these {len(variables):,} schools"
    require_memory(BYTES_PER_TERM * (rows.nnz + definitions.nnz), what, 'Use method="auto".')

    added = [algebra.variable(-np.inf, np.inf, 0.0) for _ in range(definitions.shape[0])]
    everything, point = [*variables, *added], np.append(at, np.zeros(len(added)))
    for variable, term in zip(added, _expressions(definitions, everything, -(definitions @ point)), strict=True):
        algebra.require(variable == term)
    return _expressions(rows, everything, values - rows @ point)


def _sparsest(slopes: Slopes) -> Structure:
    rows, columns = slopes.shape
    if min(rows, columns) > _MOST_IN_FULL:
        structure = slopes.sketch(_ACCURACY).structure()
        if structure.exact and structure.left.size + structure.right.size < rows * columns:
            return structure
    return Structure.of(slopes.dense())


def _expressions(matrix: sparse.csr_array, variables: Sequence[VarData], constants: Array) -> Terms:
    starts, columns, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    return [
        LinearExpression(
            constant=constant, linear_coefs=values[start:end], linear_vars=[variables[c] for c in columns[start:end]]
        )
        for constant, start, end in zip(constants.tolist(), starts, starts[1:], strict=False)
    ]
