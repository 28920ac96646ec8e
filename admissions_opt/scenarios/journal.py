"""The resume file: a line of JSON that describes the sweep, then one for each finished scenario.

Lines are only ever appended, so an interruption can damage no more than the last.
"""

import json
import os
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from .fingerprints import Fingerprints
from .grid import Scenario
from .tidy import Columns, Outcome

_FORMAT, _VERSION = "admissions-opt sweep", 1
_ANOTHER = "Give resume= another file name."
_DECODERS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "missing": lambda _: pd.NA,
    "time": pd.Timestamp,
    "tuple": tuple,
    "dict": dict,
    "array": lambda x: np.array(x[0], dtype=x[1]),
    "series": lambda x: pd.Series(x[0], pd.Index(x[1]).set_names(x[2]), name=x[3]),
}


class Journal:
    def __init__(
        self, path: str | os.PathLike[str], function: Callable[..., Any], scenarios: list[Scenario], trust: bool
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f'resume takes the name of a file, such as "sweep.jsonl", not {path!r}.')
        self._path = Path(path)
        fingerprints = Fingerprints(function)
        self._keys = _keys(scenarios, fingerprints)
        description = fingerprints.of_function()
        described, stored = self._read()
        changed = [name for name, digest in description.items() if described and described.get(name) != digest]
        if changed and stored and not trust:
            raise InputError(
                f"{self._path} holds results of another sweep: {name_some(changed)} changed since it was written. "
                f"{_ANOTHER} If the change cannot affect those results, pass trust_resume=True."
            )
        if changed or not described:
            self._append({"format": _FORMAT, "version": _VERSION, "function": description})
        self.finished = {at: Outcome(stored[key]) for at, key in enumerate(self._keys) if key in stored}

    def record(self, position: int, columns: Columns) -> None:
        self._append({"scenario": self._keys[position], "columns": _encode(columns)})

    def _read(self) -> tuple[dict[str, str], dict[str, Columns]]:
        """The latest description of the function, and the results by scenario."""
        described: dict[str, str] = {}
        stored: dict[str, Columns] = {}
        try:
            with self._path.open("rb") as file:
                if first := file.readline(1_000_000):
                    described = self._header(first)
                for line in file:
                    try:
                        entry = json.loads(line)
                        if "function" in entry:
                            described = dict(entry["function"])
                        else:
                            stored[entry["scenario"]] = dict(_decode(entry["columns"]))
                    except (ValueError, KeyError, TypeError):
                        continue  # cut short, so its scenario runs again
        except FileNotFoundError:
            pass
        except OSError as error:
            raise InputError(f"Cannot read {self._path}: {error.strerror}. {_ANOTHER}") from None
        return described, stored

    def _header(self, line: bytes) -> dict[str, str]:
        try:
            header = json.loads(line)
        except ValueError:
            header = None
        if not isinstance(header, dict) or header.get("format") != _FORMAT:
            raise InputError(f"{self._path} is not a sweep's resume file, and was left as it is. {_ANOTHER}")
        if header.get("version") != _VERSION:
            raise InputError(
                f"{self._path} is in version {header.get('version')} of the resume format, and this release "
                f"reads version {_VERSION}. Upgrade admissions-opt. {_ANOTHER}"
            )
        return header["function"]

    def _append(self, entry: dict[str, Any]) -> None:
        line = json.dumps(entry, allow_nan=False).encode() + b"\n"
        try:
            with self._path.open("a+b") as file:
                if file.tell():
                    file.seek(-1, os.SEEK_END)
                    line = line if file.read(1) == b"\n" else b"\n" + line
                file.write(line)
        except OSError as error:
            raise InputError(f"Cannot write {self._path}: {error.strerror}. {_ANOTHER}") from None


def _keys(scenarios: list[Scenario], fingerprints: Fingerprints) -> list[str]:
    """Each scenario by its arguments, not its place. Repeats are numbered."""
    keys, repeats = [], Counter[str]()
    for scenario in scenarios:
        digest = fingerprints.of(dict(sorted(scenario.arguments.items())))
        repeats[digest] += 1
        keys.append(f"{digest}/{repeats[digest]}")
    return keys


def _encode(value: Any) -> Any:
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if type(value) is float:
        return value if value - value == 0 else {"float": repr(value)}
    if value is None or type(value) in (bool, int, str):
        return value
    if type(value) is list:
        return [_encode(item) for item in value]
    if type(value) is tuple:
        return {"tuple": _encode(list(value))}
    if type(value) is dict:
        return {"dict": [_encode(list(pair)) for pair in value.items()]}
    if value is pd.NA:
        return {"missing": None}
    if value is pd.NaT or isinstance(value, pd.Timestamp):
        return {"time": value.isoformat()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return {"array": [_encode(value.tolist()), value.dtype.str]}
    if isinstance(value, pd.Series):
        return {"series": _encode([value.tolist(), value.index.tolist(), list(value.index.names), value.name])}
    raise InputError(
        f"The function returned a {type(value).__name__}, which a resume file cannot hold. "
        "Return numbers and text: alone, or in a dict, a Series or a DataFrame."
    )


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item) for item in value]
    if isinstance(value, dict):
        ((kind, content),) = value.items()
        return _DECODERS[kind](_decode(content))
    return value
