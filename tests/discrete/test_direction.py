import numpy as np
import pandas as pd
import pytest

import admissions_opt as ao
from admissions_opt.discrete import (
    blocking_pairs,
    from_lists,
    from_ranks,
    from_ratings,
    implied_cutoffs,
    induced_assignment,
)


@pytest.fixture
def merit_list():
    """Synthetic: twelve students in order of merit, who all prefer x to y to z."""
    rows = [(student, school, rank, student) for student in range(1, 13) for rank, school in enumerate("xyz", 1)]
    return pd.DataFrame(rows, columns=["student", "school", "rank", "score"])


SEATS = {"x": 2, "y": 3, "z": 20, "shut": 0}


@pytest.mark.parametrize("proposing", ["students", "schools"])
def test_low_scores_win_and_results_keep_their_unit(merit_list, proposing):
    match = ao.match(merit_list, SEATS, proposing, best_score="low", rounds=True)
    assert "".join(match.assignment) == "xxyyyzzzzzzz"
    assert match.cutoffs.tolist() == match.rounds.iloc[-1].tolist() == [2, 5, np.inf, -np.inf]
    assert match.students_frame()["score"].tolist() == list(range(1, 13))
    assert match.applications["score"].tolist() == merit_list["score"].tolist()


def test_the_checks_follow_the_direction(merit_list):
    match = ao.match(merit_list, SEATS, best_score="low")
    assert blocking_pairs(merit_list, SEATS, match.assignment, best_score="low").empty
    upside_down = ao.match(merit_list, SEATS, best_score="high").assignment
    assert blocking_pairs(merit_list, SEATS, upside_down, best_score="low")["score"].min() == 1
    assert implied_cutoffs(merit_list, SEATS, match.assignment, best_score="low").equals(match.cutoffs)
    assert induced_assignment(merit_list, match.cutoffs, best_score="low").equals(match.assignment)


def test_scores_that_look_like_ranks_are_questioned(merit_list):
    with pytest.warns(ao.AdmissionsWarning, match="best_score='low'"):
        assert ao.match(merit_list, SEATS).assignment[12] == "x"
    assert ao.match(merit_list.assign(score=merit_list["score"] % 3 + 1), SEATS).demand["x"] == 2


def test_a_direction_needs_scores_and_a_name(merit_list):
    with pytest.raises(ao.InputError, match="no scores"):
        ao.match(merit_list.drop(columns="score"), SEATS, best_score="low")
    with pytest.raises(ao.InputError, match="Choose from high, low"):
        ao.match(merit_list, SEATS, best_score="lowest")


def test_a_matrix_of_ranks_with_ties_and_blanks():
    ranks = pd.DataFrame([[3, 1, 1], [2, "-", 1], [0, 1, None]], ["ann", "bo", "cy"], ["x", "y", "z"])
    listed = from_ranks(ranks).to_frame().astype(str).sum(axis=1).tolist()
    assert listed == ["anny1", "annz1", "annx3", "boz1", "box2", "cyy1"]
    with pytest.warns(ao.AdmissionsWarning, match="from_ranks"):
        from_ratings(ranks)


def test_ratings_given_as_ranks_are_questioned():
    with pytest.warns(ao.AdmissionsWarning, match="from_ratings"):
        from_ranks(pd.DataFrame([[8, 5], [10, 7]]))
    with pytest.raises(ao.InputError, match=r"not a whole number.*from_ratings"):
        from_ranks(pd.DataFrame([[1, 0.5]]))


def test_dashes_in_lists_are_blanks():
    assert from_lists({"ann": ["x", "-", "N/A", "—", "NA"]}).schools.tolist() == ["x", "NA"]


def test_a_column_outside_the_numbered_choices_is_questioned():
    with pytest.warns(ao.AdmissionsWarning, match="'year' too"):
        from_lists(pd.DataFrame({"year": [4], "choice 1": [1], "choice 2": [2]}))
