"""Pyomo expressions as one function of a vector: a sparse matrix for what is linear, and CasADi for the rest."""

import copy
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr import ExternalFunctionExpression, RangedExpression, UnaryFunctionExpression
from pyomo.core.expr.numeric_expr import Expr_ifExpression, MaxExpression, MinExpression
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor, replace_expressions
from pyomo.repn import StandardRepn, generate_standard_repn
from scipy import sparse

from ..backends.linear_program import linear_expressions
from ..errors import InputError
from ..labels import Array
from ..oracles.algebra import Term

if TYPE_CHECKING:
    import casadi

# Stands in for an infinite slope, as of a square root at 0.
_STEEPEST = 1e12


def parsed(term: Term, owner: object) -> StandardRepn:
    """The term's constant, its linear part, and the rest. Params and fixed variables become numbers."""
    try:
        return generate_standard_repn(term, quadratic=False)
    except (ValueError, ArithmeticError) as error:
        raise InputError(
            f"{owner} cannot be read: {' '.join(str(error).split())[:200]}. "
            "Give a value to every Param and fixed variable in it."
        ) from error


def variables_of(part: StandardRepn) -> list[VarData]:
    return [*part.linear_vars, *part.nonlinear_vars]


class TermVector:
    """`columns` gives each variable's place in the vector, by its id. Those in `constants` have a value instead."""

    def __init__(
        self, parts: Sequence[StandardRepn], columns: Mapping[int, int], constants: Mapping[int, float], width: int
    ) -> None:
        self.constant = np.array([part.constant for part in parts], dtype=float)
        rows, places, coefficients = [], [], []
        for row, part in enumerate(parts):
            for variable, coefficient in zip(part.linear_vars, part.linear_coefs, strict=True):
                if id(variable) in constants:
                    self.constant[row] += coefficient * constants[id(variable)]
                else:
                    rows.append(row)
                    places.append(columns[id(variable)])
                    coefficients.append(coefficient)
        self.linear = sparse.csr_array((coefficients, (rows, places)), shape=(len(parts), width), dtype=float)
        self.linear.eliminate_zeros()
        self._constants = constants
        self._nonlinear = {row: part.nonlinear_expr for row, part in enumerate(parts) if not part.is_linear()}
        inputs = {id(v): None for row in self._nonlinear for v in parts[row].nonlinear_vars if id(v) not in constants}
        self._input_ids = list(inputs)
        self.nonlinear_columns = np.array([columns[key] for key in inputs], dtype=np.intp)
        for row in [row for row in self._nonlinear if all(id(v) in constants for v in parts[row].nonlinear_vars)]:
            self.constant[row] += pyo.value(replace_expressions(self._nonlinear.pop(row), dict(constants)))
        self.nonlinear_rows = np.array(list(self._nonlinear), dtype=np.intp)
        self._kept = np.arange(len(self._nonlinear))
        if self._nonlinear:
            self._compile()

    def values(self, point: Array) -> Array:
        """NaN or infinite where a term has no value."""
        values = self.constant + self.linear @ point[: self.linear.shape[1]]
        if len(self.nonlinear_rows):
            values[self.nonlinear_rows] += self._nonlinear_values(point)
        return values

    def magnitudes(self, point: Array, absolute: sparse.csr_array) -> Array:
        """The size of the numbers that are added up in each term, given the absolute values of the linear part."""
        sizes = absolute @ np.abs(point)
        if len(self.nonlinear_rows):
            sizes[self.nonlinear_rows] += np.nan_to_num(np.abs(self._nonlinear_values(point)), posinf=0.0)
        return sizes

    def jacobian(self, point: Array) -> sparse.csr_array:
        if not len(self.nonlinear_rows):
            return self.linear
        slopes = np.array(self._slopes(point[self.nonlinear_columns]).nonzeros())
        slopes = np.nan_to_num(slopes, posinf=_STEEPEST, neginf=-_STEEPEST)
        rows, columns = self._pattern
        kept = np.isin(rows, self._kept)
        places = self._all_rows[rows[kept]], self.nonlinear_columns[columns[kept]]
        return self.linear + sparse.csr_array((slopes[kept], places), shape=self.linear.shape)

    def expressions(self, variables: list[VarData]) -> list[Term]:
        """The terms in Pyomo again, over other variables."""
        sums = linear_expressions(self.linear, variables)
        terms = [
            constant + part if part.nargs() else constant
            for constant, part in zip(self.constant.tolist(), sums, strict=True)
        ]
        twins = {key: variables[column] for key, column in zip(self._input_ids, self.nonlinear_columns, strict=True)}
        for row in self.nonlinear_rows.tolist():
            terms[row] = terms[row] + replace_expressions(self._nonlinear[row], {**self._constants, **twins})
        return terms

    def widened(self, columns: sparse.csr_array, first_row: Array) -> "TermVector":
        """These terms with more variables, which enter linearly, and with another first term."""
        other = copy.copy(self)
        wide = sparse.hstack([self.linear, columns], format="csr")
        other.linear = sparse.vstack([sparse.csr_array(first_row[None]), wide[1:]], format="csr")
        other.constant = np.append(0.0, self.constant[1:])
        other._kept = self._kept[self.nonlinear_rows > 0]
        other.nonlinear_rows = self.nonlinear_rows[self.nonlinear_rows > 0]
        return other

    def _nonlinear_values(self, point: Array) -> Array:
        return self._values(point[self.nonlinear_columns]).full()[self._kept, 0]

    def _compile(self) -> None:
        import casadi

        inputs = casadi.SX.sym("x", len(self._input_ids))
        known = {**self._constants, **dict(zip(self._input_ids, casadi.vertsplit(inputs), strict=True))}
        translator = _CasadiTranslator(known)
        outputs = casadi.vcat([casadi.SX(translator.walk_expression(term)) for term in self._nonlinear.values()])
        slopes = casadi.jacobian(outputs, inputs)
        self._values = casadi.Function("values", [inputs], [outputs])
        self._slopes = casadi.Function("slopes", [inputs], [slopes])
        self._pattern = np.array(slopes.sparsity().get_triplet(), dtype=np.intp)
        self._all_rows = self.nonlinear_rows


class _CasadiTranslator(StreamBasedExpressionVisitor):
    """From Pyomo to CasADi. `known` holds the variables, and then each node, so that shared parts stay shared."""

    def __init__(self, known: dict[int, "casadi.SX | float"]) -> None:
        super().__init__()
        self._known = known

    def initializeWalker(self, term: Term) -> tuple[bool, "casadi.SX | float | None"]:
        return self.beforeChild(None, term, 0)

    def beforeChild(self, node: Term, child: Term, place: int) -> tuple[bool, "casadi.SX | float | None"]:
        if id(child) in self._known:
            return False, self._known[id(child)]
        if hasattr(child, "is_expression_type") and child.is_expression_type() and child.is_potentially_variable():
            return True, None
        # A free variable that is not known has a coefficient of 0.
        return False, float(pyo.value(child, exception=False) or 0.0)

    def exitNode(self, node: Term, arguments: list["casadi.SX | float"]) -> "casadi.SX":
        import casadi

        operands = [casadi.SX(argument) for argument in arguments]
        if isinstance(node, ExternalFunctionExpression):
            raise InputError(f"The external function {node.getname()} cannot be differentiated. Write it as algebra.")
        if isinstance(node, UnaryFunctionExpression):
            result = getattr(casadi, node.getname().replace("abs", "fabs"))(*operands)
        elif isinstance(node, Expr_ifExpression):
            result = casadi.if_else(*operands)
        elif isinstance(node, MaxExpression | MinExpression):
            result = reduce(casadi.fmax if isinstance(node, MaxExpression) else casadi.fmin, operands)
        elif isinstance(node, RangedExpression):
            lower, upper = (casadi.lt if strict else casadi.le for strict in node.strict)
            result = casadi.logic_and(lower(*operands[:2]), upper(*operands[1:]))
        else:
            result = node._apply_operation(operands)
        self._known[id(node)] = result
        return result
