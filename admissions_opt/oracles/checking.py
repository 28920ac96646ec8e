"""Tell the author of an oracle what is wrong with it."""

from collections.abc import Iterator

import numpy as np

from ..errors import InputError, name_some
from ..labels import Array
from .base import Oracle, moved

_SLACK = 1e-9
_MOST_SCHOOLS_MOVED = 20


def check_oracle(oracle: Oracle, points: int = 10, seed: int = 0) -> list[str]:
    """Try the oracle at the corners and at random cutoffs. Return one message for each kind of fault."""
    if not isinstance(oracle, Oracle):
        raise InputError("check_oracle takes an oracle. Wrap a function: FunctionOracle(function, schools).")
    rng, size = np.random.default_rng(seed), len(oracle.schools)
    trials = [*rng.uniform(0.02, 0.98, (points, size)), np.zeros(size), np.full(size, oracle.top)]
    faults: dict[str, str] = {}
    for trial, cutoffs in enumerate(trials):
        schools = rng.permutation(size)[:_MOST_SCHOOLS_MOVED].tolist() if trial < points else []
        where = np.array2string(cutoffs, precision=3, threshold=8)
        try:
            for kind, message in _faults(oracle, cutoffs, schools):
                faults.setdefault(kind, f"{kind}: {message} (at cutoffs {where})")
        except InputError as error:
            faults.setdefault("shape", f"shape: {error}")
    return list(faults.values())


def _faults(oracle: Oracle, cutoffs: Array, schools: list[int]) -> Iterator[tuple[str, str]]:
    labels = oracle.schools
    demand = np.asarray(oracle.evaluate(cutoffs))
    if demand.shape != cutoffs.shape:
        raise InputError(f"Demand has shape {demand.shape}. Return one share for each of {len(labels)} schools.")
    if (bad := ~np.isfinite(demand)).any():
        yield "range", f"demand is not finite for {name_some(labels[bad])}"
        return
    if (bad := (demand < -_SLACK) | (demand > 1 + _SLACK)).any():
        yield (
            "range",
            f"demand is outside [0, 1] for {name_some(labels[bad])}; return shares, not head counts",
        )
    if (bad := (cutoffs == oracle.top) & (demand > _SLACK)).any():
        yield "range", f"{name_some(labels[bad])} must have no demand at a cutoff that admits nobody"
    if demand.sum() > 1 + _SLACK:
        yield "total", f"demand sums to {demand.sum():.6g}, above 1; count each student at one school only"
    for school in schools:
        change = oracle.evaluate(moved(cutoffs, school, cutoffs[school] + 0.02)) - demand
        name = name_some(labels[[school]])
        if change[school] > _SLACK:
            yield "own cutoff", f"demand for {name} rises with its own cutoff; it must fall or stay"
        if (bad := moved(change, school, 0.0) < -_SLACK).any():
            yield (
                "gross substitutes",
                f"raising the cutoff of {name} lowers demand for {name_some(labels[bad])}; "
                "deferred acceptance and tâtonnement may not converge",
            )
    if schools and oracle.can("differentiate"):
        yield from _jacobian_faults(oracle, cutoffs, demand, schools)


def _jacobian_faults(oracle: Oracle, cutoffs: Array, demand: Array, schools: list[int]) -> Iterator[tuple[str, str]]:
    slopes = np.asarray(oracle.differentiate(cutoffs))
    if slopes.shape != cutoffs.shape * 2:
        raise InputError(f"The Jacobian has shape {slopes.shape}. It must have shape {cutoffs.shape * 2}.")
    for school in schools:
        # Agreement on either side will do, since a kink may lie on the other.
        sides = [(oracle.evaluate(moved(cutoffs, school, cutoffs[school] + h)) - demand) / h for h in (1e-7, -1e-7)]
        errors = [np.abs(side - slopes[:, school]) for side in sides]
        if not any(error.max() <= 1e-7 + 1e-4 * np.abs(sides[0]).max() for error in errors):
            row = int(np.argmax(errors[0]))
            entry = name_some(oracle.schools[[row, school]])
            yield (
                "Jacobian",
                f"entry [{entry}] is {slopes[row, school]:.6g}, but differences give {sides[0][row]:.6g}",
            )
