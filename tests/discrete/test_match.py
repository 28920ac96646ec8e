import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import admissions_opt as ao
from benchmarks.bench_matching import instability, peer_match, synthetic_applications

sides = pytest.mark.parametrize("side", ["students", "schools"])


def strict(match):
    return match.applications.assign(rank=lambda t: t["choice"], score=lambda t: t["priority"])


def test_each_side_gets_its_best_stable_match(table, seats):
    students, schools = ao.match(table, seats), ao.match(table, seats, "schools")
    assert students.assignment.to_dict() == {"ann": "north", "bo": "south", "cy": None}
    assert students.cutoffs.to_dict() == {"north": 60, "south": 70}
    assert students.rank_distribution.to_dict() == {1: 2, 2: 0}
    assert list(students.unmatched) == ["cy"]
    assert schools.assignment.to_dict() == {"ann": "south", "bo": "north", "cy": None}
    assert schools.cutoffs.to_dict() == {"north": 80, "south": 90}
    assert schools.rank_distribution.to_dict() == {1: 0, 2: 2}


@sides
def test_open_closed_unlimited_and_unwanted_schools(table, side):
    match = ao.match(table, {"unwanted": 3, "south": 0, "north": np.inf}, side)
    assert match.cutoffs.to_dict() == {"unwanted": 0, "south": np.inf, "north": 0}
    assert match.demand.to_dict() == {"unwanted": 0, "south": 0, "north": 3}
    assert len(ao.match(table, {"south": 0, "north": 0}, side).unmatched) == 3


def test_an_empty_seat_admits_negative_scores(table):
    match = ao.match(table.assign(score=-table["score"]), {"north": 1, "south": 5})
    assert match.cutoffs.to_dict() == {"north": -50, "south": -np.inf}


@sides
@pytest.mark.parametrize("seed", range(12))
def test_equals_the_matching_package(random_market, side, seed):
    table, capacity = random_market(seed, students=60, schools=8)
    assert ao.match(table, capacity, side).assignment.dropna().to_dict() == peer_match(table, capacity, side)


@sides
def test_equals_the_matching_package_with_long_queues(side):
    table, capacity = synthetic_applications(900, 40, 8)
    assert ao.match(table, capacity, side).assignment.dropna().to_dict() == peer_match(table, capacity, side)


@sides
def test_equals_the_matching_package_on_wpi(data, side):
    ratings, scores, capacity = (
        pd.read_csv(data / "wpi" / f"{name}.csv", index_col=0)
        for name in ("student_preference", "project_preference", "project_capacity")
    )
    applications = ao.discrete.from_ratings(ratings, scores=scores)
    match = ao.match(applications, capacity["Capacity"], side, seed=3)
    assert len(match.assignment) == 928
    assert match.assignment.dropna().to_dict() == peer_match(strict(match), capacity["Capacity"], side)
    assert ao.discrete.blocking_pairs(applications, capacity["Capacity"], match.assignment).empty


@st.composite
def small_markets(draw):
    capacity = draw(st.lists(st.integers(0, 3), min_size=1, max_size=4))
    one_list = st.lists(st.integers(0, len(capacity) - 1), min_size=1, unique=True)
    lists = draw(st.lists(one_list, min_size=1, max_size=7))
    rows = [(s, c, at + 1, draw(st.integers(-1, 2))) for s, own in enumerate(lists) for at, c in enumerate(own)]
    return pd.DataFrame(rows, columns=["student", "school", "rank", "score"]), capacity


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(small_markets(), st.sampled_from(["single", "multiple"]), st.integers(0, 5))
def test_no_pair_blocks_and_students_prefer_to_propose(market, tie_break, seed):
    table, capacity = market
    rows = list(table.itertuples(index=False, name=None))
    attained = {}
    for side in ("students", "schools"):
        school_of = ao.match(table, capacity, side, tie_break, seed).assignment.to_dict()
        attained[side] = dict.fromkeys(school_of, 99) | {s: rank for s, c, rank, _ in rows if school_of[s] == c}
        for student, school, rank, score in rows:
            admitted = [x for s, c, _, x in rows if c == school == school_of[s]]
            assert len(admitted) <= capacity[school]
            if rank < attained[side][student]:
                assert len(admitted) == capacity[school] and all(x >= score for x in admitted)
    assert all(attained["students"][s] <= rank for s, rank in attained["schools"].items())


@sides
def test_a_chain_of_rejections_longer_than_the_recursion_limit(side):
    size = 1500
    first, second = ([(s, s + step, step + 1, step) for s in range(size)] for step in (0, 1))
    table = pd.DataFrame([*first, *second, (size, 0, 1, 1)], columns=["student", "school", "rank", "score"])
    match = ao.match(table, [1] * (size + 1), side)
    assert match.assignment.tolist() == [*range(1, size + 1), 0]


@sides
def test_a_large_market_is_stable_by_the_benchmarks_own_check(side):
    table, capacity = synthetic_applications(20_000, 200, 6)
    assignment = ao.match(table, capacity, side).assignment
    assert instability(table, capacity, assignment) == 0
    assert instability(table, capacity, assignment[100:]) > 0


@pytest.mark.parametrize("tie_break", ["single", "multiple"])
def test_the_draw_depends_on_the_seed_and_not_on_the_order_of_rows(random_market, tie_break):
    table, capacity = random_market(1, levels=2)
    table["student"] = "s" + table["student"].astype(str)

    def run(rows, seats, seed):
        return ao.match(rows, seats, tie_break=tie_break, seed=seed).assignment.to_dict()

    assert run(table, capacity, 7) == run(table[::-1], capacity[::-1], 7)
    assert run(table, capacity, 7) != run(table, capacity, 8)


def test_a_single_lottery_gives_a_student_one_number(random_market):
    table, capacity = random_market(2)
    for tie_break, count in (("single", 40), ("multiple", len(table))):
        match = ao.match(table.drop(columns="score"), capacity, tie_break=tie_break)
        assert match.applications["lottery"].nunique() == count
        assert match.cutoffs.between(0, 1).all()
        assert ao.discrete.induced_assignment(match.applications, match.cutoffs).equals(match.assignment)


def test_the_lottery_splits_only_equal_scores_and_does_so_fairly():
    table = pd.DataFrame({"student": range(6), "school": "x", "rank": 1, "score": [2, 1, 1, 1, 1, 0]})
    wins = sum(ao.match(table, {"x": 2}, seed=seed).assignment.notna() for seed in range(200))
    assert wins[0] == 200 and wins[5] == 0
    assert wins[1:5].between(30, 70).all()
    match = ao.match(table, {"x": 2})
    assert match.to_frame().loc["x", "lottery_cutoff"] == match.applications["lottery"][1:5].max()


def test_rounds_follow_the_textbook():
    lists = {"ann": ["x", "y"], "bo": ["x", "y"], "cy": ["y", "x"]}
    scores = pd.DataFrame({"x": [1, 2, 3], "y": [6, 4, 5]}, list(lists))
    match = ao.match(ao.discrete.from_lists(lists, scores=scores), {"x": 1, "y": 1}, rounds=True)
    assert match.rounds.to_numpy().tolist() == [[0, 0], [2, 5], [2, 6], [3, 6], [3, 6]]


@sides
def test_cutoffs_move_one_way_to_the_answer(random_market, side):
    table, capacity = random_market(3, students=200)
    match = ao.match(table, capacity + 1, side, rounds=True)
    steps = match.rounds.diff().iloc[1:] * (1 if side == "students" else -1)
    assert len(steps) > 2 and (steps >= 0).all(axis=None)
    assert match.rounds.iloc[-1].tolist() == match.cutoffs.tolist()
    assert ao.match(table, capacity, side).rounds is None


@pytest.mark.parametrize(
    "names", [[2**60 + 1, 2**60 + 2], [("01", "a"), ("01", "b")], ["007", "7"], [1.5, "=x"], ["NA", "None"]]
)
def test_labels_come_back_as_given(table, names):
    table["school"] = pd.Series([names[school == "south"] for school in table["school"]], dtype=object)
    match = ao.match(table, dict.fromkeys(names, 1))
    assert match.assignment.tolist() == [*names, None]
    assert match.to_frame()["demand"].to_dict() == dict.fromkeys(names, 1)
    assert match.applications["school"].tolist() == table["school"].tolist()


def test_the_result_prints_pickles_and_leaves_its_input_alone(table, seats):
    before = table.copy()
    match = pickle.loads(pickle.dumps(ao.match(table, seats)))
    assert table.equals(before)
    assert "2 are placed, 2 at a first choice; 1 are unmatched" in repr(match)
    frame = match.students_frame()
    assert frame.loc["bo", ["school", "rank", "score"]].tolist() == ["south", 1, 70]
    assert frame.loc["cy"].isna().all()


@pytest.mark.parametrize("scores", [[1, 1 + 2e-16, 1 - 2e-16, 1e12], [0, 5e-324, -1e308, 1e308]])
def test_scores_that_differ_in_the_last_digit_do_not_tie(scores):
    table = pd.DataFrame({"student": range(4), "school": "x", "rank": 1, "score": scores})
    for seed in range(8):
        assert ao.match(table, {"x": 2}, seed=seed).assignment.tolist() == [None, "x", None, "x"]
