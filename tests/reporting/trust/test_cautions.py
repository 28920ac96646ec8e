"""A report says how its model did against real applications, from the table that the manual prints."""

import re
from functools import partial

import pandas as pd
import pytest

import admissions_opt as ao
from admissions_opt.reporting.proposals.effects import Effects
from admissions_opt.reporting.proposals.nesting_range import nesting_sections
from admissions_opt.reporting.proposals.recommendation import count_cautions
from admissions_opt.reporting.statements import assumptions
from admissions_opt.reporting.trust.measured_cautions import what_if_scores
from tests.conftest import ROOT
from tests.zoo import CAPACITY, ORACLES, SETS

MEASURES = ["own_cutoffs", "newly_placed", "other_schools", "plan"]


def with_more_seats(market):
    return Effects(ao.solve(market), ao.solve(market.replace(capacity={"D": 1.2 * market.capacity["D"]})))


def test_the_manual_prints_the_measured_table():
    page = (ROOT / "docs" / "what-ifs.md").read_text(encoding="utf-8")
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in page.splitlines() if line.startswith("|")]
    printed = {
        tuple(row[:3]): [float(re.match(r"[\d.]+", x)[0]) for x in row[3:]]
        for row in rows
        if tuple(row[:3]) in what_if_scores().index
    }
    assert printed == {key: row.tolist() for key, row in what_if_scores()[MEASURES].iterrows()}


@pytest.mark.parametrize(
    ("name", "row", "opening"),
    [
        ("single", ("single", "logit"), "Do not rely"),
        ("independent", ("independent", "logit"), "Do not rely"),
        ("groups", ("single", "logit"), "Do not rely"),
        ("nested", ("single", "nested"), "Do not rely"),
        ("first choices, independent", ("independent", "first choices, areas"), "Read the changes"),
    ],
)
def test_counts_carry_their_models_own_score(name, row, opening):
    [caution] = count_cautions(with_more_seats(ao.Market(ORACLES[name], CAPACITY)))
    assert caution.text.startswith(opening)
    assert f"counted {what_if_scores().loc[('Chile, held out', *row), 'newly_placed']:.0%} of" in caution.text
    assert ("--first-choices" in caution.text) == (opening == "Do not rely")


def test_given_lists_need_no_caution():
    assert count_cautions(with_more_seats(ao.Market(ORACLES["lists, single"], CAPACITY))) == []


@pytest.mark.parametrize(
    ("name", "words"),
    [("nested", "nesting, 0.6, which is an assumption"), ("first choices, single", "share of first choices")],
)
def test_the_assumptions_are_the_models_own(name, words):
    assert words in " ".join(assumptions(ao.solve(ao.Market(ORACLES[name], CAPACITY)), fitted=False))


def report_text(result, folder):
    return ao.report(result, folder / "report.html", check=False).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "true", "untrue"),
    [
        ("single", "of two schools that both admit her", "put them first"),
        ("nested", "two schools of one nest", "put them first"),
        ("first choices, single", "how many students put them first", "twice as likely"),
    ],
)
def test_gamma_is_explained_as_its_model_uses_it(name, true, untrue, tmp_path):
    text = report_text(ao.solve(ao.Market(ORACLES[name], CAPACITY)), tmp_path)
    assert true in text and untrue not in text and "does not test the model" in text


@pytest.mark.parametrize("is_grouped", [False, True])
def test_first_choices_decide_the_ranking(is_grouped):
    oracle = ao.IndependentFirstChoices({"A": 9, "B": 1}, first_choices={"A": 0.1, "B": 0.6})
    if is_grouped:
        oracle = ao.StudentGroups([ao.Group("rural", oracle, 300), ao.Group("urban", oracle, 700)])
    table = ao.analysis.ranking(ao.solve(ao.Market(oracle, {"A": 500, "B": 300}, students=1000)))
    assert table["first_choices"].to_dict() == pytest.approx({"B": 600, "A": 100})
    assert table["rank"].to_dict() == {"B": 1, "A": 2}


def test_a_plan_under_lotteries_does_not_speak_of_logit_or_of_losers(tmp_path):
    market = ao.Market(ORACLES["first choices, independent"], 1000 * pd.Series(CAPACITY), students=1000)
    text = report_text(ao.planning.best_plan(ao.planning.Question(market, "welfare", add=20, step=10)), tmp_path)
    assert "Choice falls with each rejection" in text and "may change rows" in text
    assert not re.search("twice as many|measured by preferability|lose most|gain most", text, re.IGNORECASE)


def test_each_nesting_is_fitted_to_the_same_year():
    cutoffs = pd.Series({"A": 0.0, "B": 0.3, "C": 0.0, "D": 0.6})
    demand = pd.Series({"A": 200, "B": 150, "C": 300, "D": 200})

    def outcome(nesting):
        family = partial(ao.NestedLogit, nests=SETS, nesting=nesting)
        return with_more_seats(ao.fit(cutoffs, demand, 1000, oracle=family).market({"A": 400, "C": 400}))

    [section] = nesting_sections(outcome(0.5), lambda outcomes: [])
    nestings, *_, nearby = section.blocks[1].columns
    assert [cell.text for cell in nestings.cells] == ["0", "0.25", "0.5, as assumed", "0.75"]
    for cell, nesting in zip(nearby.cells, (0, 0.25, 0.5, 0.75), strict=True):
        effects = outcome(nesting)
        lost = effects.before.demand - effects.after.demand
        assert cell.value == pytest.approx(lost["A"] / (lost["A"] + lost["C"]))
