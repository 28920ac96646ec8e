"""Random models of disjunctions, logic, ordered sets, piecewise costs and sub-blocks, against plain solves."""

import pytest

from benchmarks.random_policies import RandomPolicy, judged


@pytest.mark.parametrize("seed", range(18))
def test_whole_numbers_match_enumeration(seed):
    policy = RandomPolicy(seed, whole_only=True)
    # Naming a solver rules out our own enumeration.
    verdict = judged(policy, solver="highs" if seed % 2 else None)
    assert (verdict.fault, verdict.shortfall) == ("", 0)
    assert seed % 2 or verdict.outcome in ("global", "infeasible")


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6, 7, 9])
def test_any_levers_match_a_grid(seed):
    verdict = judged(RandomPolicy(seed))
    assert verdict.fault == "" and verdict.shortfall <= 1e-3
