"""A Pyomo model as CasADi's expressions, and their solution by its Ipopt."""

import re
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr as expressions
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.core.expr.base import ExpressionBase
from pyomo.repn.plugins.nl_writer import NLWriter, NLWriterInfo

from ..errors import InputError, name_some
from ..labels import Array
from .families import Options
from .pyomo_internals import apply_operation

# NL's codes for if, atanh, asinh and acosh, which CasADi's reader does not know.
_UNREAD_OPERATORS = re.compile(r"^o(35|47|50|52)\b", re.MULTILINE)
_LINEAR_PART = re.compile(r"^J(\d+) (\d+).*$", re.MULTILINE)
_WIDE_ROW = 12
_SOS_SUFFIXES = ("sosno", "ref")


@dataclass(frozen=True)
class Problem:
    """Minimise f(x), with x and g(x) + `linear` x within `limits`, which also hold the start under nlpsol's names.

    Linear parts are kept as a sparse matrix, which needs no expression graph and no differentiation.
    """

    x: casadi.SX
    f: casadi.SX
    g: casadi.SX
    linear: casadi.DM
    limits: dict[str, list[float]]


def write_nl(model: BlockData, path: Path, symbolic_labels: bool) -> NLWriterInfo:
    """Write the model without its suffixes, which are only hints and which CasADi's reader rejects."""
    suffixes = [suffix for suffix in model.component_objects(pyo.Suffix, active=True) if suffix.export_enabled()]
    has_sets = next(model.component_data_objects(pyo.SOSConstraint, active=True), None) is not None
    if has_sets or any(suffix.local_name in _SOS_SUFFIXES for suffix in suffixes):
        raise InputError("Ipopt cannot handle SOS sets. Use ao.solve(model), or a MIP solver.")
    with ExitStack() as stack:
        for suffix in suffixes:
            suffix.deactivate()
            stack.callback(suffix.activate)
        stream = stack.enter_context(path.open("w", newline=""))
        info = NLWriter().write(model, stream, linear_presolve=False, scale_model=False, export_defined_variables=False)
    if not all(variable.is_continuous() for variable in info.variables):
        raise InputError("Ipopt cannot handle integer variables. Use ao.solve(model), or a MIP solver.")
    if len(info.objectives) > 1:
        names = name_some(objective.name for objective in info.objectives)
        raise InputError(f"The model has several active objectives: {names}. Deactivate all but one.")
    if info.external_function_libraries:
        raise InputError("The Ipopt inside CasADi cannot call external functions. Use an Ipopt executable.")
    if symbolic_labels:
        for ending, components in (".col", info.variables), (".row", [*info.constraints, *info.objectives]):
            path.with_suffix(ending).write_text("".join(f"{each.name}\n" for each in components), encoding="utf-8")
    return info


def read_problem(path: Path, info: NLWriterInfo) -> Problem:
    text = path.read_text()
    if _UNREAD_OPERATORS.search(text):
        return _translated(info)
    linear, rest = _split_linear_parts(text, len(info.constraints), len(info.variables))
    builder = casadi.NlpBuilder()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rest.nl").write_text(rest, newline="")
        builder.import_nl(str(Path(folder, "rest.nl")))
    objective = casadi.MX(0) if builder.f.is_empty() else builder.f
    variables = casadi.vcat(builder.x)
    functions = casadi.Function("model", [variables], [objective, casadi.vcat(builder.g)])
    x = casadi.SX.sym("x", variables.numel())
    f, g = (casadi.densify(output) for output in functions(x))
    limits = {"x0": builder.x_init, "lbx": builder.x_lb, "ubx": builder.x_ub, "lbg": builder.g_lb, "ubg": builder.g_ub}
    return Problem(x, f, g, linear, limits)


def run_ipopt(problem: Problem, options: Options) -> tuple[str, Array, Array]:
    """Ipopt's status, its point, and the rows' multipliers."""
    x, f = problem.x, problem.f
    rows = casadi.densify(problem.g + casadi.mtimes(problem.linear, x))
    settings = {"ipopt": dict(options), "print_time": False, "calc_lam_p": False, "no_nlp_grad": True}
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": x, "f": f, "g": rows}, settings | _derivatives(problem, rows))
    solution = solver(**problem.limits)
    return solver.stats()["return_status"], solution["x"].full().ravel(), solution["lam_g"].full().ravel()


def _split_linear_parts(text: str, rows: int, columns: int) -> tuple[casadi.DM, str]:
    """The matrix in an NL file's J segments, which stand together before its G segments, and the rest of the file."""
    first = _LINEAR_PART.search(text)
    if first is None:
        return casadi.DM(rows, columns), text
    end = text.find("\nG", first.start()) + 1 or len(text)
    segments = text[first.start() : end]
    row, length = np.array(_LINEAR_PART.findall(segments), dtype=int).T
    column, value = np.array(_LINEAR_PART.sub("", segments).split(), dtype=float).reshape(-1, 2).T
    used = value != 0
    entries = np.repeat(row, length)[used].tolist(), column[used].astype(int).tolist(), value[used].tolist()
    return casadi.DM.triplet(*entries, rows, columns), text[: first.start()] + text[end:]


def _derivatives(problem: Problem, rows: casadi.SX) -> dict[str, casadi.Function]:
    """Differentiate wide rows one by one. Left among the others, each would cost a sweep per variable."""
    x, f, g = problem.x, problem.f, problem.g
    if g.is_empty():
        return {}
    widths = np.bincount(np.array(casadi.jacobian_sparsity(g, x).row(), dtype=int), minlength=g.numel())
    wide = widths > _WIDE_ROW
    parts = [np.flatnonzero(~wide).tolist(), *([row] for row in np.flatnonzero(wide).tolist())]
    none, weight, multipliers = casadi.SX.sym("p", 0), casadi.SX.sym("w"), casadi.SX.sym("y", g.numel())
    slopes, curvatures = [], [casadi.hessian(weight * f, x)[0]]
    curved = np.array(casadi.which_depends(g, x, 2, True))
    for part in filter(None, parts):
        slopes.append(casadi.jacobian(g[part], x))
        if curved[part].any():
            curvatures.append(casadi.hessian(casadi.dot(multipliers[part], g[part]), x)[0])
    while len(curvatures) > 1:
        curvatures = [sum(curvatures[at + 1 : at + 2], curvatures[at]) for at in range(0, len(curvatures), 2)]
    jacobian = casadi.vertcat(*slopes)[np.argsort(np.concatenate(parts)).tolist(), :] + problem.linear
    return {
        "jac_g": casadi.Function("jac_g", [x, none], [rows, jacobian]),
        "hess_lag": casadi.Function("hess_lag", [x, none, weight, multipliers], [casadi.triu(curvatures[0])]),
    }


def _translated(info: NLWriterInfo) -> Problem:
    """Walk Pyomo's expressions. It is several times slower than the reader, but knows every operator."""
    x = casadi.SX.sym("x", len(info.variables))
    translate = _Translator(info.variables, x).walk_expression
    f = sum((int(goal.sense) * translate(goal.expr) for goal in info.objectives), casadi.SX(0))
    g = casadi.vertcat(casadi.SX(0, 1), *(translate(row.body) for row in info.constraints))
    limits = {"x0": [variable.value or 0.0 for variable in info.variables]}
    for name, components in ("x", info.variables), ("g", info.constraints):
        limits[f"lb{name}"] = [-casadi.inf if each.lb is None else each.lb for each in components]
        limits[f"ub{name}"] = [casadi.inf if each.ub is None else each.ub for each in components]
    return Problem(x, casadi.densify(f), casadi.densify(g), casadi.DM(g.numel(), x.numel()), limits)


class _Translator(expressions.StreamBasedExpressionVisitor):
    def __init__(self, variables: list[VarData], x: casadi.SX) -> None:
        super().__init__()
        self._symbols = {id(variable): x[place] for place, variable in enumerate(variables)}

    def initializeWalker(self, root: ExpressionBase) -> tuple[bool, casadi.SX | None]:
        return self.beforeChild(None, root, 0)

    def beforeChild(self, _: ExpressionBase | None, child: ExpressionBase, __: int) -> tuple[bool, casadi.SX | None]:
        if id(child) in self._symbols:
            return False, self._symbols[id(child)]
        if type(child) not in expressions.native_types and child.is_expression_type():
            return True, None
        # A variable with no value that the writer left out has a coefficient of 0.
        return False, casadi.SX(float(pyo.value(child, exception=False) or 0.0))

    def exitNode(self, node: ExpressionBase, arguments: list[casadi.SX]) -> casadi.SX:
        if isinstance(node, expressions.Expr_ifExpression):
            return casadi.if_else(*arguments)
        if isinstance(node, expressions.UnaryFunctionExpression):
            return getattr(casadi, "fabs" if node.getname() == "abs" else node.getname())(*arguments)
        if isinstance(node, expressions.RangedExpression):
            sides = zip(arguments, arguments[1:], node.strict, strict=False)
            return casadi.logic_and(*(low < high if strict else low <= high for low, high, strict in sides))
        return apply_operation(node, arguments)
