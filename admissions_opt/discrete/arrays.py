"""Array operations on runs: stretches of one flat array, such as each student's list."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..labels import Array, Mask

Integers: TypeAlias = NDArray[np.signedinteger]


def stable_order(keys: Array | Integers) -> Integers:
    """A stable argsort of finite floats, or of integers in [0, 2³¹), several times faster than NumPy's own."""
    if keys.dtype.kind == "f":
        # Sorting on the leading digits leaves little for a merge sort to finish.
        halves = keys / 2
        halves -= halves.min()
        halves /= halves.max() or 1.0
        halves *= 2**31 - 1
        rough = stable_order(halves.astype(np.int32))
        return rough[np.argsort(keys[rough], kind="stable")]
    if keys.max(initial=0) < 2**16:
        # For 16 bits NumPy uses a radix sort.
        return np.argsort(keys.astype(np.uint16), kind="stable").astype(np.int32)
    # With its position in the low half, every key is distinct, so the quick unstable sort will do.
    packed = keys.astype(np.int64)
    packed <<= 32
    packed |= np.arange(len(keys), dtype=np.int32)
    packed.sort()
    return packed.astype(np.int32)


def dense_ranks(values: Array | Integers) -> Integers:
    """0 for the smallest value, 1 for the next distinct one, and so on."""
    order = np.argsort(values)
    ranks = np.empty(len(values), np.int32)
    ranks[order] = np.cumsum(opens_run(values[order]), dtype=np.int32) - 1
    return ranks


def inverse(order: Integers) -> Integers:
    """Each item's place in an order."""
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order), dtype=np.int32)
    return places


def opens_run(values: Array | Integers) -> Mask:
    """Where a value differs from the one before it."""
    opens = np.ones(len(values), bool)
    opens[1:] = values[1:] != values[:-1]
    return opens


def run_starts(owners: Integers, count: int) -> Integers:
    """Where each owner's run starts once `owners` is sorted, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=count))])


def places_in_runs(values: Integers) -> Integers:
    """0, 1, 2, … along each run of equal values."""
    steps = np.arange(len(values))
    return steps - np.maximum.accumulate(np.where(opens_run(values), steps, 0))


def ranges(starts: Integers, lengths: Integers) -> Integers:
    """The ranges start, start + 1, …, each of its own length, end to end."""
    return np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
