"""A linear or mixed-integer program in arrays, for methods that change one a little and solve it again."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, cast

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression
from scipy import sparse

from ..errors import InputError, SolveError
from ..labels import Array
from ..settings import Settings
from .backend import Backend
from .discovery import find_solver
from .families import FAMILIES
from .records import current_records, labels

Status = Literal["optimal", "limit", "infeasible", "unbounded", "failed"]
_Option = bool | float | str
_HIGHS_OPTIONS = {**FAMILIES["highs"].defaults, "mip_rel_gap": 1e-7}
# In a short search that is run many times, these cost more than they save. Older versions lack some of them.
_SHORT_SEARCH = 1000
_SHORT_SEARCH_OPTIONS: dict[str, _Option] = {
    "presolve": "off",
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
    "mip_detect_symmetry": False,
}
_STATUSES: dict[highspy.HighsModelStatus, Status] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
    highspy.HighsModelStatus.kUnboundedOrInfeasible: "unbounded",
    highspy.HighsModelStatus.kTimeLimit: "limit",
    highspy.HighsModelStatus.kIterationLimit: "limit",
    highspy.HighsModelStatus.kSolutionLimit: "limit",
}
# Smaller coefficients are rounding, and smaller reduced costs are within the solvers' tolerances.
_NEGLIGIBLE_COEFFICIENT = 1e-12
_NEGLIGIBLE_REDUCED_COST = 1e-7
# Above this many columns, a basis to start from saves more time than presolve does.
_MOST_COLUMNS_PRESOLVED = 50


@dataclass(frozen=True)
class Solution:
    """The status "unbounded" means that the program has no finite optimum. It may have no feasible point either."""

    status: Status
    values: Array | None = None
    bound: float = -np.inf  # no feasible point costs less
    duals: Array | None = None  # the cost's slope in each row's limit
    pivots: int = 0


class LinearProgram:
    """Minimise cost · x, with x and the rows between their limits. Edit the arrays in place between solves.

    HiGHS keeps the program and its basis from one solve to the next. Any other solver gets a new Pyomo model.
    """

    def __init__(self, lower: Array, upper: Array, settings: Settings) -> None:
        self.lower = np.array(lower, dtype=float)
        self.upper = np.array(upper, dtype=float)
        self.cost = np.zeros(len(lower))
        self.integer = np.zeros(len(lower), dtype=bool)
        self.matrix = sparse.csr_array((0, len(lower)))
        self.row_lower = np.zeros(0)
        self.row_upper = np.zeros(0)
        # For the files that a user asks to keep.
        self.column_name: Callable[[int], str | None] = lambda place: None
        self.row_name: Callable[[int], str | None] = lambda place: None
        self._settings = settings
        self._backend = None if uses_highs(settings) else find_solver(settings.solver, "highs")
        self.solver = "highs" if self._backend is None else self._backend.name
        self._highs: highspy.Highs | None = None
        self._sent_limits = np.zeros((2, 0))
        self._basis: highspy.HighsBasis | None = None
        self._basis_columns = 0

    def add_columns(self, lower: Array, upper: Array) -> int:
        """Return the position of the first."""
        first = len(self.lower)
        self.lower = np.append(self.lower, lower)
        self.upper = np.append(self.upper, upper)
        self.cost = np.append(self.cost, np.zeros(len(lower)))
        self.integer = np.append(self.integer, np.zeros(len(lower), dtype=bool))
        self.matrix.resize((len(self.row_lower), len(self.lower)))
        return first

    def add_rows(self, matrix: sparse.sparray | Array, lower: Array | float, upper: Array | float) -> None:
        """`matrix` may leave out the last columns."""
        rows = sparse.csr_array(matrix, dtype=float, copy=True)
        rows.data[np.abs(rows.data) <= _NEGLIGIBLE_COEFFICIENT] = 0.0
        rows.eliminate_zeros()
        rows.resize((rows.shape[0], len(self.lower)))
        self.matrix = sparse.vstack([self.matrix, rows], format="csr")
        self.row_lower = np.append(self.row_lower, np.broadcast_to(lower, rows.shape[0]))
        self.row_upper = np.append(self.row_upper, np.broadcast_to(upper, rows.shape[0]))

    def keep_rows(self, count: int) -> None:
        """Drop every row after the first `count`."""
        sent = self._sent_limits.shape[1]
        if self._highs is not None and sent > count:
            self._basis, self._basis_columns = self._highs.getBasis(), self._highs.getNumCol()
            self._highs.deleteRows(sent - count, np.arange(count, sent, dtype=np.int32))
            self._sent_limits = self._sent_limits[:, :count]
        if count < len(self.row_lower):
            self.matrix = self.matrix[:count]
            self.row_lower = self.row_lower[:count]
            self.row_upper = self.row_upper[:count]

    def solve(self, most_nodes: int | None = None) -> Solution:
        """`most_nodes` limits HiGHS's branch and bound, unless the user's options do."""
        if self._backend is not None:
            return self._solve_through_pyomo(self._backend)
        if self.integer.any():
            return self._branch_and_bound(most_nodes)
        solution = self._simplex()
        if solution.status == "failed":
            # An old basis can be singular for the new rows.
            self._highs = self._basis = None
            solution = self._simplex()
        return solution

    def dual_bound(self, duals: Array) -> float:
        """The Lagrangian bound, which holds whatever the duals are (Neumaier and Shcherbina)."""
        limits = np.where(duals > 0, self.row_lower, self.row_upper)
        duals = np.where(np.isfinite(limits), duals, 0.0)
        reduced = self.cost - self.matrix.T @ duals
        ends = np.where(reduced > 0, self.lower, self.upper)
        is_open = np.isinf(ends)
        if (np.abs(reduced[is_open]) > _NEGLIGIBLE_REDUCED_COST * np.abs(self.cost).max(initial=1.0)).any():
            return -np.inf
        return float(duals[duals != 0] @ limits[duals != 0] + reduced[~is_open] @ ends[~is_open])

    def _simplex(self) -> Solution:
        if self._highs is None:
            presolve = "off" if len(self.lower) > _MOST_COLUMNS_PRESOLVED else "choose"
            self._highs = self._new_highs({"presolve": presolve})
            self._sent_limits = np.zeros((2, 0))
        highs = self._highs
        self._send(highs, self._sent_limits)
        self._sent_limits = np.array([self.row_lower, self.row_upper])
        if self._basis is not None and self._basis.valid and len(self.lower) == self._basis_columns:
            # New rows take the places of those that were dropped, and HiGHS mends what does not fit.
            count = len(self.row_lower)
            self._basis.row_status = [*self._basis.row_status, *[highspy.HighsBasisStatus.kBasic] * count][:count]
            self._basis.alien = True
            highs.setBasis(self._basis)
        self._basis = None
        status = self._run(highs)
        if status != "optimal":
            return Solution("failed" if status == "limit" else status)
        found = highs.getSolution()
        duals = np.array(found.row_dual)
        pivots = highs.getInfo().simplex_iteration_count
        return Solution(status, np.array(found.col_value), self.dual_bound(duals), duals, pivots)

    def _branch_and_bound(self, most_nodes: int | None) -> Solution:
        options: dict[str, _Option] = {}
        if most_nodes is not None:
            options = {"mip_max_nodes": most_nodes, **(_SHORT_SEARCH_OPTIONS if most_nodes <= _SHORT_SEARCH else {})}
        highs = self._new_highs(options)
        self._send(highs, np.zeros((2, 0)))
        columns = np.flatnonzero(self.integer).astype(np.int32)
        highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), dtype=np.uint8))
        with _stopping_at_interrupt(highs):
            status = self._run(highs)
        if status not in ("optimal", "limit"):
            return Solution(status)
        info = highs.getInfo()
        has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
        values = np.array(highs.getSolution().col_value) if has_point else None
        return Solution(status, values, info.mip_dual_bound, pivots=info.simplex_iteration_count)

    def _new_highs(self, defaults: Mapping[str, _Option]) -> highspy.Highs:
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        for name, default in {**_HIGHS_OPTIONS, **defaults}.items():
            highs.setOptionValue(name, cast(_Option, default))
        for name, value in (self._settings.options or {}).items():
            # The number of threads is fixed for the whole process by HiGHS's first run.
            if name == "threads":
                highspy.Highs.resetGlobalScheduler(True)
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise InputError(f"HiGHS has no option {name}={value!r}. Correct it, or name its solver in solver=.")
        if self._settings.tee:
            highs.setOptionValue("output_flag", True)
        return highs

    def _send(self, highs: highspy.Highs, sent_limits: Array) -> None:
        """Bring HiGHS up to date. `sent_limits` are those of the rows that it has."""
        count, sent = len(self.lower), sent_limits.shape[1]
        known = highs.getNumCol()
        highs.addVars(count - known, self.lower[known:], self.upper[known:])
        columns = np.arange(count, dtype=np.int32)
        highs.changeColsBounds(count, columns, self.lower, self.upper)
        highs.changeColsCost(count, columns, self.cost)
        changed = (sent_limits[0] != self.row_lower[:sent]) | (sent_limits[1] != self.row_upper[:sent])
        for row in np.flatnonzero(changed).tolist():
            highs.changeRowBounds(row, self.row_lower[row], self.row_upper[row])
        if sent < len(self.row_lower):
            new = self.matrix[sent:]
            limits = self.row_lower[sent:], self.row_upper[sent:]
            status = highs.addRows(new.shape[0], *limits, new.nnz, new.indptr, new.indices, new.data)
            if status == highspy.HighsStatus.kError:
                raise SolveError("HiGHS refused a constraint whose coefficients are too large. Rescale the model.")

    def _run(self, highs: highspy.Highs) -> Status:
        if (seconds := self._settings.time_left()) is not None:
            highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        with self._recorded(highs):
            highs.run()
        return _STATUSES.get(highs.getModelStatus(), "failed")

    @contextlib.contextmanager
    def _recorded(self, highs: highspy.Highs) -> Iterator[None]:
        records = current_records()
        if not records.is_kept:
            yield
            return
        if path := records.next_file("lp"):
            for place, label in enumerate(labels(self.column_name, len(self.lower), "x")):
                highs.passColName(place, label)
            for place, label in enumerate(labels(self.row_name, len(self.row_lower), "row")):
                highs.passRowName(place, label)
            highs.writeModel(str(path))
        lines: list[str] = []
        highs.setOptionValue("log_to_console", self._settings.tee)
        highs.setOptionValue("output_flag", True)
        highs.cbLogging.subscribe(lambda event: lines.append(event.message))
        try:
            yield
        finally:
            highs.cbLogging.clear()
            highs.setOptionValue("output_flag", self._settings.tee)
            records.keep_log("".join(lines))

    def _solve_through_pyomo(self, backend: Backend) -> Solution:
        has_integers = bool(self.integer.any())
        if has_integers and not backend.takes_integers:
            raise InputError(f"This model has integer choices, which {backend.name} cannot make. Leave out solver=.")
        is_empty = np.diff(self.matrix.indptr) == 0
        if (self.row_lower[is_empty] > 0).any() or (self.row_upper[is_empty] < 0).any():
            return Solution("infeasible")
        written = np.flatnonzero(~is_empty & (np.isfinite(self.row_lower) | np.isfinite(self.row_upper)))
        model = self._as_pyomo(written.tolist())
        rows = [] if has_integers else list(model.row.values())
        outcome = backend.solve(model, self._settings, rows, keep_incumbent=True)
        if outcome.status in ("infeasible", "unbounded"):
            return Solution("infeasible" if outcome.status == "infeasible" else "unbounded")
        if outcome.status != "limit" and not (outcome.status == "optimal" and outcome.loaded):
            raise backend.failure(f"It ended as {outcome.status}.")
        values = np.array([variable.value or 0.0 for variable in model.x.values()]) if outcome.loaded else None
        bound = -np.inf if outcome.bound is None else outcome.bound
        duals = None
        if not has_integers and outcome.loaded and len(outcome.duals) == len(rows):
            duals = np.zeros(len(self.row_lower))
            duals[written] = [outcome.duals[row] for row in rows]
            bound = self.dual_bound(duals)
        return Solution("optimal" if outcome.status == "optimal" else "limit", values, bound, duals)

    def _as_pyomo(self, rows: list[int]) -> pyo.ConcreteModel:
        model = pyo.ConcreteModel()
        model.x = pyo.Var(labels(self.column_name, len(self.lower), "x"))
        variables = list(model.x.values())
        for variable, low, high, is_integer in zip(variables, self.lower, self.upper, self.integer, strict=True):
            variable.domain = pyo.Integers if is_integer else pyo.Reals
            variable.bounds = float(low), float(high)
            variable.set_value(float(np.clip(0.0, low, high)), skip_validation=True)
        bodies = linear_expressions(self.matrix[rows], variables)
        row_labels = labels(self.row_name, len(self.row_lower), "row")
        model.row = pyo.Constraint([row_labels[row] for row in rows])
        for row, body in zip(rows, bodies, strict=True):
            low, high = float(self.row_lower[row]), float(self.row_upper[row])
            model.row[row_labels[row]] = body == low if low == high else (low, body, high)
        model.cost = pyo.Objective(expr=linear_expressions(sparse.csr_array(self.cost[None]), variables)[0])
        return model


def uses_highs(settings: Settings) -> bool:
    return settings.solver is None or (isinstance(settings.solver, str) and settings.solver == "highs")


def are_highs_options(options: Mapping[str, object]) -> bool:
    known = highspy.Highs()
    known.setOptionValue("output_flag", False)
    return all(known.getOptionType(name)[0] == highspy.HighsStatus.kOk for name in options)


def linear_expressions(matrix: sparse.csr_array, variables: list[pyo.Var]) -> list[LinearExpression]:
    """Each row of the matrix, times the variables."""
    starts, columns, coefficients = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    return [
        LinearExpression(
            linear_coefs=coefficients[starts[row] : starts[row + 1]],
            linear_vars=[variables[column] for column in columns[starts[row] : starts[row + 1]]],
        )
        for row in range(matrix.shape[0])
    ]


@contextlib.contextmanager
def _stopping_at_interrupt(highs: highspy.Highs) -> Iterator[None]:
    """Python sees Ctrl-C only when HiGHS calls back, so have it call, and then tell it to stop."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    interrupted = threading.Event()
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(interrupted.is_set()))
    signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupted.is_set():
        raise KeyboardInterrupt
