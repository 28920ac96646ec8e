"""What Pyomo and its users expect of anything that SolverFactory returns."""

import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigDict
from pyomo.core import Suffix, SymbolMap
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.opt import Solution, SolutionStatus, SolverResults

from ..errors import InputError
from ..settings import SolverOptions
from .pyomo_internals import clear_solutions, insert_solution, parse_option_text


class RegisteredSolver:
    """The base of the two solvers that we register with Pyomo."""

    name: str

    def __init__(self, options: SolverOptions | None = None) -> None:
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return False

    def set_options(self, options: SolverOptions | str) -> None:
        """Add options, from a mapping or from text such as "tol=1e-9 max_iter=50"."""
        self.options.update(parsed_options(options))

    def config_block(self, init: bool = False) -> ConfigDict:
        """The settings of the `pyomo solve` command."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]


def parsed_options(options: SolverOptions | str | None) -> dict[str, bool | float | str]:
    """Options from a mapping or from text. As in Pyomo, one whose value is None is not set."""
    given = parse_option_text(options) if isinstance(options, str) else options or {}
    return {name: given[name] for name in given if given[name] is not None}


def version_numbers(version: str) -> tuple[int, ...]:
    """Pyomo's form of a version: the first three numbers, and zeros to make four."""
    numbers = [int(digits) for digits in re.findall(r"\d+", version)[:3]]
    return (*numbers, *[0] * (4 - len(numbers)))


def print_timing(results: SolverResults) -> None:
    """The line that Pyomo's solvers print for `report_timing=True`."""
    print(f"   {results.solver.time:6.2f} seconds required for solver")


def folder_to_keep() -> Path:
    """A new folder for `keepfiles=True`. Pyomo's solvers print where their files are."""
    folder = Path(tempfile.mkdtemp(prefix="admissions_opt_kept_"))
    print(f"Solver files: '{folder}'")
    return folder


def empty_logfile(logfile: str | Path) -> Path:
    """Made before the solve, so that a bad path costs no solve."""
    try:
        Path(logfile).write_text("", encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write the logfile {logfile}: {error.strerror}. Give another path.") from None
    return Path(logfile)


def dual_suffix(model: BlockData) -> Suffix | None:
    """The suffix by which the model asks for duals, if it does."""
    suffix = model.component("dual")
    return suffix if isinstance(suffix, Suffix) and suffix.active and suffix.import_enabled() else None


def attach_solution(
    results: SolverResults,
    values: Iterable[tuple[VarData, float]],
    duals: Iterable[tuple[ConstraintData, float]],
    status: SolutionStatus,
) -> None:
    """Store a solution for `model.solutions.load_from(results)`."""
    solution = Solution()
    symbols = SymbolMap()
    for place, (variable, value) in enumerate(values):
        symbols.addSymbol(variable, f"v{place}")
        solution.variable[f"v{place}"] = {"Value": value}
    for place, (row, dual) in enumerate(duals):
        symbols.addSymbol(row, f"c{place}")
        solution.constraint[f"c{place}"] = {"Dual": dual}
    solution.status = status
    insert_solution(results, solution, symbols)


def move_into_model(model: BlockData, results: SolverResults, set_values: bool = True) -> None:
    """Move the solution from the results into the model, as Pyomo's own solvers do."""
    if hasattr(model, "solutions"):  # a block within a model has none
        model.solutions.load_from(results, select=0 if set_values else None)
    clear_solutions(results)
