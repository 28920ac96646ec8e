"""Labels of students and schools. Files write one id as 7, 7.0 and "7", so those are the same label."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Integers

# Not three zeros, since 1.000 may be a thousand.
_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]*)([.,]00?)?")


def encode(values: Any) -> tuple[Integers, pd.Index]:
    """Each value's position among the distinct labels, in order of appearance, or -1 for a blank."""
    codes, distinct = pd.factorize(values)
    labels = pd.Index(np.asarray(distinct), tupleize_cols=False).infer_objects()
    if labels.dtype.kind == "f" and (np.abs(labels) < 2**53).all() and (labels == np.floor(labels)).all():
        labels = labels.astype(np.int64)
    elif labels.dtype.kind == "O":
        first: dict[Any, int] = {"": -1}
        same = np.array([first.setdefault(_key(label), at) for at, label in enumerate(labels.tolist())] + [-1])
        kept = same[:-1] == np.arange(len(labels))
        if not kept.all():
            codes, labels = np.append(np.cumsum(kept) - 1, -1)[same][codes], labels[kept]
    return codes.astype(np.int32), labels


def locate(labels: Iterable[Any], among: pd.Index) -> Integers:
    """Where each label stands, or -1."""
    if isinstance(labels, pd.Index) and labels.equals(among):
        return np.arange(len(among), dtype=np.int32)
    exact = {label: at for at, label in enumerate(among.tolist())}
    wanted = list(labels)
    places = np.array([exact.get(label, -1) for label in wanted], dtype=np.int32)
    if (places < 0).any():
        alike = {_key(label): at for label, at in exact.items()}
        places[places < 0] = [alike.get(_key(wanted[at]), -1) for at in np.flatnonzero(places < 0)]
    return places


def sorted_order(labels: pd.Index) -> Integers:
    """An order of the labels that does not depend on the order they came in."""
    if labels.dtype.kind in "iuf":
        return np.argsort(labels.to_numpy())
    keys = list(map(_key, labels.tolist()))
    if set(map(type, keys)) not in ({int}, {str}):
        keys = [(0, key) if isinstance(key, int | float) else (1, str(key)) for key in keys]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def pick(labels: pd.Index, places: Integers) -> Any:
    """The labels at `places` as they were given, and None at -1."""
    return np.append(labels.to_numpy(object), np.array([None]))[places]


def _key(label: Any) -> Any:
    if not isinstance(label, str):
        return label
    text = label.strip()
    if text.isascii() and text.isdigit() and text[0] != "0":
        return int(text)
    whole = _WHOLE_NUMBER.fullmatch(text)
    return int(whole[1]) if whole else text
