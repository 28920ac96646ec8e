"""`report`: put the page together and write it."""

import base64
import hashlib
import os
from collections.abc import Mapping
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2

from ..analysis.situation import equilibrium_of
from ..errors import InputError
from ..files.writing import atomic, check_destination
from ..solving.cross_check import run_checks
from . import statements, tables
from .figures import pictures

_SECONDS_FOR_EACH_CHECK = 30


def report(
    result: Any,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    fit: Any = None,
    score_table: Any = None,
    inputs: Mapping[str, Any] | None = None,
    check: bool = True,
) -> Path:
    """Write a solved market to one HTML file that needs no network, and return its path.

    fit: the fit that the market came from, so that the page says how good it is.
    score_table: to show cutoffs in marks as well.
    inputs: lines for the list of inputs, such as {"Source": "Ministry of Education, 2024"}.
    check: solve the market again by every method that applies and suits its size, and show whether they agree.
    """
    optimum, result = getattr(result, "optimum", None), equilibrium_of(result)
    _check_arguments(path, fit, score_table, inputs)
    destination = check_destination(path, suffixes=(".html", ".htm"))
    checks = None
    if check:
        # Where the result is itself what auto gives, a row for auto would confirm nothing.
        checks = run_checks(result.market, None, None, _SECONDS_FOR_EACH_CHECK, add_auto=result.method != "newton")
    grouped = bool(result.market.oracle.groups)
    script = _asset("tables.js")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.from_string(_asset("page.html")).render(
        title=title or "Admissions market report",
        result=result,
        findings=statements.findings(result, optimum),
        facts=[*(inputs or {}).items(), *statements.facts(result, fit)],
        ranking=tables.ranking_table(result),
        cutoffs=tables.cutoff_table(result, score_table, fit),
        groups=tables.group_table(result) if grouped else None,
        school_groups=tables.school_group_table(result, score_table) if grouped else None,
        rules=tables.rule_table(result) if len(result.rules) else None,
        pictures=pictures(result),
        checks=None if checks is None else tables.check_table(checks.table),
        omissions="" if checks is None else checks.omissions().replace("_", " "),
        verdict=None if checks is None else statements.verdict(result, checks),
        assumptions=statements.assumptions(result, fit is not None),
        version=metadata.version("admissions-opt"),
        style=_asset("page.css"),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with atomic(path) as draft:
        draft.write_bytes(page.encode(errors="replace"))
    return destination


def _check_arguments(path: Any, fit: Any, score_table: Any, inputs: Any) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f'path must be the name of a file, such as "report.html", not {type(path).__name__}.')
    if fit is not None and not hasattr(fit, "diagnosis"):
        raise InputError(f"fit must be the result of ao.fit(...), not {type(fit).__name__}.")
    if score_table is not None and not hasattr(score_table, "to_marks"):
        raise InputError(f"score_table must be an ao.marks.ScoreTable, not {type(score_table).__name__}.")
    if inputs is not None and not isinstance(inputs, Mapping):
        raise InputError('inputs must be a dict of labels and text, such as {"Source": "schools.csv"}.')


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
