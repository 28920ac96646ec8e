"""`python solvers/check_solver.py SOLVER [OPTION_FILE]`: run any Pyomo solver against known answers."""

import contextlib
import sys
from pathlib import Path

import numpy as np

import admissions_opt as ao

TOWN = ao.datasets.pallet_town()
LARGEST_ERROR = 1e-8
ROOT_17 = [(17**0.5 + 1) / 8, (17**0.5 - 1) / 8]
# Each market, with its cutoffs.
KNOWN = {
    "Pallet Town": (TOWN, [0.2, 0.3, 0.4, 0.6]),
    "under-demanded": (TOWN.replace(capacity=[0.6, 0.25, 0.2, 0.2]), [0, 0, 0.4, 0.6]),
    "a quota": (TOWN.replace(capacity=np.inf, rules=[ao.Quota(["C", "D"], 0.3)]), [0, 0, 0.6, 0.6]),
    "independent scores": (ao.Market(ao.IndependentScoreMNL([1, 1]), [0.25, 0.5]), ROOT_17),
}


def read_options(path):
    """Lines of `name value` or `name = value`; # and * start comments."""
    options = {}
    for number, line in enumerate(Path(path).read_text(encoding="utf-8-sig").splitlines(), 1):
        words = line.split("#")[0].replace("=", " ").split()
        if not words or words[0].startswith("*"):
            continue
        if len(words) != 2:
            raise ValueError(f"{path}, line {number}: expected an option and its value, not {line!r}")
        options[words[0]] = words[1]
        for convert in float, int:
            with contextlib.suppress(ValueError):
                options[words[0]] = convert(words[1])
    return options


def check(solver, options):
    """Print a line for each market and method. Return whether some applied and none failed."""
    verdicts = []
    for name, (market, expected) in KNOWN.items():
        for method in ("ncp", "mip"):
            try:
                error = np.abs(ao.solve(market, method, solver, options=options).cutoffs - expected).max()
            except ao.InputError:  # the method does not apply to this solver or this market
                continue
            except ao.SolveError as failure:
                verdicts.append(False)
                print(f"FAILED  {name}, {method}: {failure}")
                continue
            verdicts.append(error <= LARGEST_ERROR)
            print(f"{'ok    ' if verdicts[-1] else 'FAILED'}  {name}, {method}: off by {error:.0e}")
    return bool(verdicts) and all(verdicts)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    try:
        chosen = read_options(sys.argv[2]) if sys.argv[2:] else {}
    except (OSError, ValueError) as problem:
        sys.exit(f"Cannot read the option file: {problem}")
    sys.exit(not check(sys.argv[1], chosen))
