"""What-ifs from tables, against the same markets built in Python."""

import pandas as pd
import pytest

import admissions_opt as ao

MARKET = "school,gamma,capacity,students\nEast A,2,300,1000\nEast B,1,100,\nC,3,200,\nD,6,200,\n"
ORACLE = ao.SingleScoreMNL({"East A": 2, "East B": 1, "C": 3, "D": 6})
HEAD = "rule,name,school,seats,cutoff,share,group,weight\n"
GROUPS = "group,size,bonus,cutoff,below\nrural,200,,0.5,0.9\n"
# A fifth of the students have 90% below the median, which leaves the rest with 40% below it.
GROUPED = ao.StudentGroups([ao.Group("rural", ORACLE, 0.2, {0.5: 0.9}), ao.Group("others", ORACLE, 0.8, {0.5: 0.4})])
SOLVE = "solve market.csv --rules rules.csv --out out.csv"


def cutoffs(oracle, rules):
    return pytest.approx(ao.solve(ao.Market(oracle, [300, 100, 200, 200], 1000, rules)).cutoffs.tolist(), abs=1e-7)


@pytest.mark.parametrize(
    ("rows", "rules"),
    [
        ("quota,top,C,300\nQuota,top,d", [ao.Quota(["C", "D"], 300)]),
        ("quota,,east*,250", [ao.Quota(["East A", "East B"], 250)]),
        ("quota,cost,C,500,,,,2\nquota,cost,D,500", [ao.Quota(["C", "D"], 500, [2, 1])]),
        ("minimum,,*,,0.35\nmaximum,,D,,50%", [ao.CutoffBounds(0.35, {"D": 0.5})]),
        ("minimum,floor,*,,0.45\nminimum,floor,C,,0.7", [ao.CutoffBounds([0.45, 0.45, 0.7, 0.45])]),
        ("reserve,,D,60,,,Rural", [ao.Reserve("rural", seats={"D": 60})]),
        ("hard reserve,,*,,,40%,rural", [ao.Reserve("rural", share=0.4, hard=True)]),
    ],
)
def test_each_kind_of_rule(run, rows, rules):
    grouped = "reserve" in rows
    options = "--rules-out prices.csv" + " --groups groups.csv" * grouped
    done = run(SOLVE, options, market=MARKET, rules=HEAD + rows, groups=GROUPS)
    assert done.code == 0, done.err
    assert pd.read_csv("out.csv")["cutoff"].tolist() == cutoffs(GROUPED if grouped else ORACLE, rules)
    assert pd.read_csv("prices.csv")["binding"].any()


def test_many_binding_conditions_are_summed_up_by_rule(run):
    market = "school,gamma,capacity\n" + "".join(f"S{n},1,0.1\n" for n in range(30))
    done = run(SOLVE, market=market, rules=HEAD + "minimum,Floor,*,,0.4")
    # Each school enrols 0.6 / 30 of the students, which leaves 0.08 empty.
    assert done.out.splitlines()[-1].split() == ["Floor", "minimum", "cutoff", "seats", "30", "0.08"]


def test_a_quota_split_by_a_mistyped_name_is_flagged(run):
    done = run(SOLVE, market=MARKET, rules=HEAD + "quota,top,C,300\nquota,tpo,D,300")
    assert "row 3: the quota 'tpo' covers only 'D'" in done.err


def test_groups_alone_leave_the_market_as_it_was_and_a_bonus_moves_it(run):
    run("solve market.csv --groups groups.csv --out out.csv", market=MARKET, groups=GROUPS)
    assert pd.read_csv("out.csv")["cutoff"].tolist() == pytest.approx([0.2, 0.3, 0.4, 0.6])
    run("solve market.csv --groups groups.csv --out out.csv", groups="group,share,bonus\nall,1,0.1\n")
    assert pd.read_csv("out.csv")["cutoff"].tolist() == pytest.approx([0.3, 0.4, 0.5, 0.7])


def test_a_bound_in_marks_from_one_workbook(run):
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"score": range(1, 11), "count": 100}).to_excel(book, sheet_name="Scores", index=False)
        pd.DataFrame([{"rule": "minimum", "school": "*", "mark": 6}]).to_excel(book, sheet_name="Rules", index=False)
    run("solve market.csv --rules book.xlsx#Rules --score-table book.xlsx#Scores --out out.csv", market=MARKET)
    assert pd.read_csv("out.csv")["mark"].tolist() == [6, 6, 6, 7]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("cap,,C,5", "row 2, column 'rule': 'cap' is not a kind of rule"),
        ("quota,,East,5", "'East' is not a school in the market. Did you mean 'East A', 'East B'?"),
        ("quota,,,5", "the empty cell is not a school"),
        ("quota,q,C", "leaves the quota without its seats"),
        ("quota,q,C,5\nquota,q,D,6", "row 3 ('D'), column 'seats': '6' differs"),
        ("quota,q,C,5\nminimum,q,D,,0.5", "another kind"),
        ("quota,,C,5,0.5", "'0.5' means nothing to a quota"),
        ("minimum,,C,,7.5", "a column named mark"),
        ("minimum,,C", "needs a value under either cutoff or mark"),
        ("reserve,,C,5,,,rural", "--groups FILE"),
    ],
)
def test_a_faulty_rule(run, rows, message):
    done = run(SOLVE, market=MARKET, rules=HEAD + rows)
    assert done.code == 2
    assert message in done.err


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,600\nb,600", "add up to 120.0%"),
        ("a,0", "not the group's size"),
        ("a,0.2,5", "'5' is outside [0, 1]"),
        ("a,0.2,,0.5", "one of cutoff and below"),
        ("a,0.5,,0.1,0.9", "between the cutoffs 0 and 0.1, the groups hold more students than there are"),
    ],
)
def test_a_faulty_group(run, rows, message):
    done = run("solve market.csv --groups groups.csv", market=MARKET, groups="group,size,bonus,cutoff,below\n" + rows)
    assert done.code == 2
    assert message in done.err


@pytest.mark.parametrize(
    "broken",
    [
        {"groups": "group,size,bonus\nrural,200,#DIV/0!\n"},
        {"rules": HEAD + "quota,Cap,C,100,,,,#REF!\n"},
        {"market": "school,gamma,capacity,students,outside\nC,3,200,1000,#N/A\n"},
    ],
)
def test_a_broken_formula_does_not_fall_back_on_a_default(run, broken):
    files = {"market": MARKET, "rules": HEAD + "quota,Cap,C,100,,,,\n", "groups": GROUPS} | broken
    done = run(SOLVE, "--groups groups.csv", **files)
    assert done.code == 2 and "spreadsheet error" in done.err
