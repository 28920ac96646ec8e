"""A scenario's results as JSON, and back, with nothing lost.

JSON's own values stand for themselves. Any other is an object with a single key that names its kind, as in
{"tuple": [1, 2]}. Stored resume files hold these forms, so they must not change.
"""

import math
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..errors import InputError
from .tidy import plain

Json: TypeAlias = "bool | int | float | str | list[Json] | dict[str, Json] | None"


def encode(value: object) -> Json:
    # Types are matched exactly, since a subclass such as a named tuple would not come back as itself.
    value = plain(value)
    if type(value) is float:
        return value if math.isfinite(value) else {"float": repr(value)}
    if value is None or type(value) is bool or type(value) is int or type(value) is str:
        return value
    if type(value) is list:
        return [encode(item) for item in value]
    if type(value) is tuple:
        return {"tuple": encode(list(value))}
    if type(value) is dict:
        return {"dict": [encode(list(pair)) for pair in value.items()]}
    if value is pd.NA:
        return {"missing": None}
    if value is pd.NaT:
        return {"time": "NaT"}
    if isinstance(value, pd.Timestamp):
        return {"time": value.isoformat()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return {"array": [encode(value.tolist()), value.dtype.str]}
    if isinstance(value, pd.Series):
        return {"series": encode([value.tolist(), value.index.tolist(), list(value.index.names), value.name])}
    raise InputError(
        f"The function returned a {type(value).__name__}, which a resume file cannot hold. "
        "Return numbers and text: alone, or in a dict, a Series or a DataFrame."
    )


def decode(value: Json) -> object:
    """The value that was encoded. Anything that `encode` does not write raises a ValueError or a TypeError."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    match kind, decode(content):
        case "float", str(text):
            return float(text)
        case "missing", None:
            return pd.NA
        case "time", str(text):
            return pd.Timestamp(text)
        case "tuple", list(items):
            return tuple(items)
        case "dict", list(pairs):
            return dict(pairs)
        case "array", [items, str(dtype)]:
            return np.array(items, dtype=dtype)
        case "series", [items, labels, level_names, name]:
            return pd.Series(items, pd.Index(labels).set_names(level_names), name=name)
    raise ValueError(f"{kind!r} does not hold a value of that kind.")
