"""Labels of students and schools. Files write one id as 7, 7.0 and "7", so those are the same label."""

from typing import Any

import numpy as np
import pandas as pd

from ..labels import standard_form
from .arrays import Integers


def encode(values: Any) -> tuple[Integers, pd.Index]:
    """Each value's position among the distinct labels, in order of appearance, or -1 for a blank."""
    codes, distinct = pd.factorize(values)
    labels = pd.Index(np.asarray(distinct), tupleize_cols=False).infer_objects()
    if labels.dtype.kind == "f" and (np.abs(labels) < 2**53).all() and (labels == np.floor(labels)).all():
        labels = labels.astype(np.int64)
    elif labels.dtype.kind == "O":
        first: dict[Any, int] = {"": -1}
        same = np.array([first.setdefault(standard_form(label), at) for at, label in enumerate(labels.tolist())] + [-1])
        kept = same[:-1] == np.arange(len(labels))
        if not kept.all():
            codes, labels = np.append(np.cumsum(kept) - 1, -1)[same][codes], labels[kept]
    return codes.astype(np.int32), labels


def sorted_order(labels: pd.Index) -> Integers:
    """An order of the labels that does not depend on the order they came in."""
    if labels.dtype.kind in "iuf":
        return np.argsort(labels.to_numpy())
    keys: list = list(map(standard_form, labels.tolist()))
    if set(map(type, keys)) not in ({int}, {str}):
        # Numbers come before text.
        keys = [(0, key) if isinstance(key, int | float) else (1, str(key)) for key in keys]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def pick(labels: pd.Index, places: Integers) -> Any:
    """The labels at `places` as they were given, and None at -1."""
    return np.append(labels.to_numpy(object), np.array([None]))[places]
