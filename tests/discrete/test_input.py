import numpy as np
import pandas as pd
import pytest

import admissions_opt as ao
from admissions_opt.discrete import from_lists, from_ratings


def rows(applications):
    return list(applications.to_frame().itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("column", "row", "value", "message"),
    [
        ("school", 3, "west", "no capacity for school 'west', named in row 13"),
        ("rank", 1, 1, r"repeated rank in rows 10, 11 \(student 'ann'\)"),
        ("school", 3, "south", r"same school twice in rows 12, 13 \(student 'bo'\)"),
        ("score", 2, None, "score is missing .* in row 12"),
        ("score", 2, "absent", "score is missing .* in row 12"),
        ("score", 2, np.inf, "not a finite number in row 12"),
        ("rank", 4, 0, "rank is .* in row 14"),
        ("rank", 4, 1.5, "rank is .* in row 14"),
        ("student", 0, None, "student is missing in row 10"),
        ("school", 0, " ", "school is missing in row 10"),
    ],
)
def test_bad_rows_are_named_by_their_index(table, seats, column, row, value, message):
    table = table.astype(object).set_axis(range(10, 15))
    table.loc[10 + row, column] = value
    with pytest.raises(ao.InputError, match=message):
        ao.match(table, seats)


def test_rows_keep_their_names_through_sorting(table):
    with pytest.raises(ao.InputError, match=r"'south', named in rows 2, 1\."):
        ao.match(table[::-1], {"north": 1})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"capacity": {"north": 0.4, "south": 1}}, "not a whole number for 'north'"),
        ({"capacity": {"north": -1, "south": 1}}, "negative for 'north'"),
        ({"capacity": {"north": None, "south": 1}}, "missing or not a number for 'north'"),
        ({"capacity": pd.DataFrame({"school": ["north"], "capacity": [1]})}, "set_index"),
        ({"proposing": "student"}, "Choose from students, schools"),
        ({"tie_break": "none"}, "Choose from single, multiple"),
        ({"seed": None}, "seed must be a whole number"),
        ({"applications": [["north"]]}, "from_lists"),
        ({"applications": pd.DataFrame(columns=["student", "school", "rank"])}, "no applications"),
        ({"applications": pd.DataFrame(columns=["student", "school"])}, "no column 'rank'"),
        ({"applications": pd.DataFrame(columns=["student", "school", "rank", "Rank"])}, "more than one column"),
    ],
)
def test_bad_arguments(table, seats, change, message):
    with pytest.raises(ao.InputError, match=message):
        ao.match(**{"applications": table, "capacity": seats} | change)


def test_a_misnamed_score_column_is_not_ignored_in_silence(table, seats):
    with pytest.warns(ao.AdmissionsWarning, match="If 'points' holds the scores"):
        ao.match(table.rename(columns={"score": "points"}), seats)
    assert ao.match(table.rename(columns=str.title), seats).cutoffs.tolist() == [60, 70]


def test_categorical_and_nullable_columns(table, seats):
    for other in (table.astype("category"), table.convert_dtypes()):
        assert ao.match(other, seats).assignment.to_dict() == {"ann": "north", "bo": "south", "cy": None}


def test_a_student_has_one_group(table, seats):
    with pytest.raises(ao.InputError, match="more than one group in rows 0, 1"):
        ao.match(table.assign(group=["a", "b", "a", "a", "a"]), seats)
    match = ao.match(table.assign(group=["a", "a", None, None, None]), seats)
    assert match.group_demand.to_dict("list") == {"a": [1, 0], "no group": [0, 1]}


def test_ragged_lists_with_a_school_named_twice():
    wide = pd.DataFrame([[7, 7, 8], [8, None, 7], [None, None, None]], ["ann", "bo", "cy"])
    with pytest.warns(ao.AdmissionsWarning, match=r"1 of the lists \(student 'ann'\)"):
        applications = from_lists(wide)
    assert rows(applications) == [("ann", 7, 1), ("ann", 8, 3), ("bo", 8, 1), ("bo", 7, 3)]
    assert ao.match(applications, {7: 1, 8: 1}).assignment.to_dict() == {"ann": 7, "bo": 8, "cy": None}


def test_one_id_written_three_ways_is_one_school():
    with pytest.warns(ao.AdmissionsWarning, match="more than once"):
        applications = from_lists([[7, "7", "12A"], ["7.0", ""]])
    assert rows(applications) == [(0, 7, 1), (0, "12A", 3), (1, 7, 1)]
    assert ao.match(applications, {"7": 2, "12A": 1}).assignment.tolist() == ["7", "7"]


def test_scores_and_groups_line_up_by_label():
    applications = from_lists({"ann": ["x"], "bo": ["y", "x"]}, scores={"bo": 2, "ann": 1}, groups={"bo": "rural"})
    assert rows(applications) == [
        ("ann", "x", 1, 1, "no group"),
        ("bo", "y", 1, 2, "rural"),
        ("bo", "x", 2, 2, "rural"),
    ]


def test_ratings_become_ranks_with_ties():
    ratings = pd.DataFrame([[0.5, 1, 0.5], [0, None, 0.2]], [1.0, 2.0], ["x", "y", "z"])
    scores = pd.DataFrame([[6, None, None], [3, 2, 1]], [2, 1], ["z", "y", "x"])
    expected = [(1, "y", 1, 2), (1, "x", 2, 1), (1, "z", 2, 3), (2, "z", 1, 6)]
    assert rows(from_ratings(ratings, scores=scores)) == expected


def test_each_student_splits_her_own_ties():
    ratings = pd.DataFrame(1.0, range(400), ["x", "y"])
    match = ao.match(from_ratings(ratings), {"x": 400, "y": 400})
    assert 160 < match.demand["x"] < 240
    assert match.rank_distribution.to_dict() == {1: 400}
    turned = ao.match(from_ratings(ratings.iloc[::-1, ::-1]), {"x": 400, "y": 400})
    assert turned.assignment.to_dict() == match.assignment.to_dict()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: from_lists({"ann": "xy"}), "a list of schools for each student"),
        (lambda: from_lists({"ann": {"x", "y"}}), "a list of schools for each student"),
        (lambda: from_lists([[], []]), "no applications"),
        (lambda: from_lists(pd.DataFrame([["x"], ["y"]], ["ann", "ann"])), "student 'ann' more than once"),
        (lambda: from_lists(pd.DataFrame([["x"], ["y"]], ["ann", None])), r"no label \(number 2"),
        (lambda: from_lists({"ann": ["x"]}, scores={"bo": 1}), r"score is missing .* \('ann', 'x'\)"),
        (lambda: from_lists({"ann": ["x"]}, scores=pd.DataFrame({"ann": [1]}, ["x"])), "students in the rows"),
        (lambda: from_lists({"ann": ["x"]}, scores=[1]), "Series or dict"),
        (lambda: from_lists({"ann": ["x"]}, groups={"anne": "a"}), "no list: 'anne'"),
        (lambda: from_ratings(pd.DataFrame({"x": [1, "high"]})), r"not a number .* \(1, 'x'\)"),
        (lambda: from_ratings(pd.DataFrame({"x": [-1, 1]})), r"negative .* \(0, 'x'\)"),
        (lambda: ao.match(from_lists({"ann": ["x", "y"]}), {"x": 1}), "school 'y', named by student 'ann'"),
    ],
)
def test_bad_wide_input(build, message):
    with pytest.raises(ao.InputError, match=message):
        build()


def test_numbered_columns_count_in_the_order_of_their_numbers():
    wide = pd.DataFrame({f"choice {rank}": [rank] for rank in range(1, 12)}).sort_index(axis=1)
    assert from_lists(wide).to_frame()["school"].tolist() == list(range(1, 12))


def test_a_first_row_that_was_taken_for_the_header_is_noticed():
    with pytest.warns(ao.AdmissionsWarning, match="headed '796', which is a school"):
        applications = from_lists(pd.DataFrame([[420, 796]], columns=["796", "420"]))
    assert applications.to_frame()["school"].tolist() == [420, 796]


def test_groups_that_differ_only_in_case_are_noticed(table, seats):
    with pytest.warns(ao.AdmissionsWarning, match="'rural', 'Rural' differ only in case"):
        match = ao.match(table.assign(group=["rural", "rural", "town", "town", "Rural"]), seats)
    assert match.students_frame()["group"].tolist() == ["rural", "town", "Rural"]
