from collections import Counter

import numpy as np
import pandas as pd
import pytest

import admissions_opt as ao
from admissions_opt.discrete import blocking_pairs, implied_cutoffs, induced_assignment

sides = pytest.mark.parametrize("side", ["students", "schools"])


def chosen(rows, capacity, quotas, reserves):
    """The applications kept out of `rows`: reserves first, then the best that still fit."""
    rows = sorted(rows, key=lambda row: -row.priority)
    kept, claimed = [], Counter()
    for row in rows:
        if claimed[row.group, row.school] < reserves.get((row.group, row.school), (0, False))[0]:
            claimed[row.group, row.school] += 1
            kept.append(row)
    enrolled, blocked = Counter(row.school for row in kept), Counter()
    for (group, school), (seats, hard) in reserves.items():
        blocked[school] += hard * (seats - claimed[group, school])
    for row in [row for row in rows if row not in kept]:
        room = [seats - sum(enrolled[c] for c in schools) for schools, seats in quotas if row.school in schools]
        if min([capacity[row.school] - enrolled[row.school] - blocked[row.school], *room]) > 0:
            enrolled[row.school] += 1
            kept.append(row)
    return kept


def textbook(table, side, *limits):
    """Deferred acceptance that makes every choice afresh in every round."""

    def favourites(rows):
        return list({row.student: row for row in sorted(rows, key=lambda row: -row.rank)}.values())

    alive = set(table.itertuples(index=False))
    while True:
        offers = favourites(alive) if side == "students" else chosen(alive, *limits)
        kept = chosen(offers, *limits) if side == "students" else favourites(offers)
        if len(kept) == len(offers):
            return {row.student: row.school for row in kept}
        alive -= set(offers) - set(kept)


@sides
@pytest.mark.parametrize("seed", range(40))
def test_nested_quotas_and_reserves_equal_the_textbook(random_market, side, seed):
    table, capacity = random_market(seed, students=45, levels=[None, 3][seed % 2], common=seed % 3 == 0)
    rng = np.random.default_rng(seed)
    reserves = {
        (g, c): (int(rng.integers(capacity[c] // 2 + 1)), seed % 5 == k) for k, g in enumerate("ab") for c in range(6)
    }
    quotas = [
        (schools, sum(reserves[g, c][0] for g in "ab" for c in schools) + int(rng.integers(3 * len(schools))))
        for schools in ([0, 1], [0, 1, 2, 3, 4], [3, 4], [0, 1, 2], [3, 4])
        if rng.random() < 0.7
    ]
    rules = [ao.Quota(*quota) for quota in quotas] + [
        ao.Reserve(g, seats={c: reserves[g, c][0] for c in range(6)}, hard=reserves[g, 0][1]) for g in "ab"
    ]
    match = ao.match(table, capacity, side, "multiple" if seed % 4 == 1 else "single", rules=rules)
    assert match.assignment.dropna().to_dict() == textbook(match.applications, side, capacity, quotas, reserves)
    assert blocking_pairs(table, capacity, match.assignment, rules=rules).empty
    if seed % 2 == 0:
        by_group = implied_cutoffs(table, capacity, match.assignment, rules=rules, by_group=True)
        assert by_group.equals(match.group_cutoffs)
        assert induced_assignment(table, by_group).equals(match.assignment)


@sides
def test_under_one_score_quotas_give_what_choosing_in_score_order_gives(random_market, side):
    table, capacity = random_market(5, students=120, common=True)
    capacity += 10
    quotas = [({0, 1}, 15), ({0, 1, 2, 3}, 45)]
    expected, enrolled = {}, Counter()
    for row in table.sort_values(["score", "rank"], ascending=[False, True]).itertuples():
        room = [seats - sum(enrolled[c] for c in schools) for schools, seats in quotas if row.school in schools]
        if row.student not in expected and min([capacity[row.school] - enrolled[row.school], *room]) > 0:
            expected[row.student] = row.school
            enrolled[row.school] += 1
    match = ao.match(table, capacity, side, rules=[ao.Quota(*quota) for quota in quotas])
    assert match.assignment.dropna().to_dict() == expected
    assert match.demand[:2].sum() == 15 and match.demand[:4].sum() == 45


@pytest.fixture
def one_school():
    groups = ["town", "rural", "town", "town", "town", "rural"]
    return pd.DataFrame({"student": range(6), "school": "x", "rank": 1, "score": [6, 5, 4, 3, 2, 1], "group": groups})


@sides
@pytest.mark.parametrize(
    ("reserve", "admitted", "town", "rural"),
    [
        (ao.Reserve("rural", seats=1), [0, 1, 2, 3], 3, 3),
        (ao.Reserve("rural", share=0.6), [0, 1, 2, 5], 4, 1),
        (ao.Reserve("rural", seats=3), [0, 1, 2, 5], 4, 0),
        (ao.Reserve("rural", seats=3, hard=True), [0, 1, 5], 6, 0),
    ],
)
def test_a_reserve_is_a_minimum(one_school, side, reserve, admitted, town, rural):
    match = ao.match(one_school, {"x": 4}, side, rules=[reserve])
    assert list(match.assignment.dropna().index) == admitted
    assert match.group_cutoffs.loc["x"].to_dict() == {"town": town, "rural": rural}


def test_a_reserve_changes_which_pairs_block(one_school):
    rules = [ao.Reserve("rural", seats=2)]
    plain, reserved = ao.match(one_school, {"x": 4}), ao.match(one_school, {"x": 4}, rules=rules)
    assert blocking_pairs(one_school, {"x": 4}, plain.assignment, rules=rules)["student"].tolist() == [5]
    assert blocking_pairs(one_school, {"x": 4}, reserved.assignment)["student"].tolist() == [3, 4]


@sides
@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ([ao.Quota(["x", "y"], 1), ao.Quota(["y", "z"], 1)], "Quota 1 and Quota 2 share 'y', but neither contains"),
        ([ao.Quota(["x", "y"], 1, weights=[1, 2])], "weights in 'Quota 1' differ"),
        ([ao.CutoffBounds(lower=0.2)], "drop the applications below it"),
        ([ao.Quota(["w"], 1)], "not in the market: 'w'"),
        ([ao.Reserve("urban", seats=1)], "The groups are 'town', 'rural'"),
        ([ao.Reserve("rural", seats=5)], "Reserves exceed the capacity"),
        ([ao.Reserve("rural", seats=2), ao.Quota(["x"], 1)], "reserved seats alone exceed 'Quota 2'"),
        (["quota"], "rules must be a list"),
    ],
)
def test_rules_that_cannot_be_kept_are_refused(one_school, side, rules, message):
    with pytest.raises(ao.InputError, match=message):
        ao.match(one_school, {"x": 4, "y": 4, "z": 4}, side, rules=rules)


def test_a_reserve_needs_groups(table, seats):
    with pytest.raises(ao.InputError, match="Add a column 'group'"):
        ao.match(table, seats, rules=[ao.Reserve("rural", seats=1)])
