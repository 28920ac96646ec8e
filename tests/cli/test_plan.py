from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import admissions_opt as ao
from tests.reporting.pages import Page

MARKET = """school,gamma,capacity,students,town,price,room
Școala A,2,300,1000,East,10,
Școala B,1,100,1000,East,10,50%
Liceul C,3,200,1000,West,20,50%
Liceul D,6,200,1000,West,40,12.5%
"""


def changes(path="plan.csv"):
    return pd.read_csv(path)["capacity_change"].tolist()


def test_a_plan_is_a_market_file_with_a_report_a_workbook_and_a_frontier(run):
    outputs = "--out plan.csv --report plan.html --report plan.xlsx --frontier f.csv --frontier f.svg --points 3"
    done = run(f"plan market.csv --goal cutoffs --target *D --add 50 --step 25 --no-check {outputs}", market=MARKET)
    assert done.code == 0 and done.out.startswith("Add 50 seats (2 classes of 25) at 1 school.") and "bound" in done.err
    assert changes() == [0, 0, 0, 50]
    assert run("solve plan.csv --out solved.csv").code == 0
    np.testing.assert_allclose(pd.read_csv("solved.csv")["cutoff"], [0.15, 0.25, 0.35, 0.5])
    np.testing.assert_allclose(pd.read_csv("plan.csv")["cutoff_before"], [0.2, 0.3, 0.4, 0.6])
    np.testing.assert_allclose(pd.read_csv("f.csv")[["add", "mean_cutoff"]], [[0, 0.6], [50, 0.5], [100, 0.4]])
    page = Page(Path("plan.html"))
    assert page.table("frontier")["Chosen schools open to"].tolist() == ["40.0%", "50.0%", "60.0%"]
    assert "one more class of 25 would open the chosen schools to a further 5.0%" in page.sections["limits"]
    assert Path("plan.xlsx").read_bytes()[:2] == b"PK" and "<svg" in Path("f.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--goal cutoffs --target town=west --add 500 --max-add room", [0, 0, 100, 25]),
        ("--goal cutoffs --target town=West --add 500 --max-add 10%", [0, 0, 20, 20]),
        ("--goal cutoffs --target liceul*d --budget 1000 --cost price", [0, 0, 0, 25]),
        ("--close 1 --may-close scoala* --cohort 90% --cohort 1200", [0, -100, 0, 0]),
        ("--goal cutoffs --target *D --add 50 --step 25 --rules rules.csv --groups groups.csv", [0, 0, 0, 25]),
    ],
)
def test_limits_costs_and_schools_come_from_options_or_columns(run, options, expected):
    sides = {"rules": "rule,school,seats\nquota,Liceul D,225\n", "groups": "group,size\nrural,30%\n"}
    done = run(f"plan market.csv {options} --out plan.csv --no-progress", market=MARKET, **sides)
    assert done.code == 0 and "bound" not in done.err
    assert changes() == expected


def test_a_column_named_as_an_option_is_its_default(run):
    market = MARKET.replace("price,room", "cost,max_add")
    done = run("plan market.csv --goal cutoffs --target *D --add 100 --out -", market=market)
    assert "from the column 'max_add'" in done.err
    assert done.out.splitlines()[4].startswith("Liceul D,225.0,200.0,25.0") and ",1000.0,6.0," in done.out
    done = run("plan market.csv --goal cutoffs --target *D --add 100 --ignore max_add --out -", market=market)
    assert done.out.splitlines()[4].startswith("Liceul D,300.0,200.0,100.0")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "no lever"),
        ("--add 6 --step 26", "give 156"),
        ("--add 6 --goal cutoffs --target Liceul", "The nearest names are 'Liceul C', 'Liceul D'"),
        ("--close 1 --may-close town=North", "holds 'East', 'West'"),
        ("--add 6 --max-add space", "no column 'space'"),
        ("--budget 6 --cost room", "row 2"),
        ("--budget 6 --cost price", "the cheapest costs 10"),
        ("--add 6 --cohort 0.9", "give a percentage"),
        ("--add 6 --cohort=-10%", "percentage of today's"),
        ("--add 6 --points 1", "--points"),
        ("--add 6 --time-limit 0", "time_limit"),
        ("--add 6 --frontier plan.csv", "both be written"),
        ("--add 6 --frontier market.csv", "is an input"),
        ("--add 6 --report plan.pdf", ".html"),
        ("--close 3 --may-close town=West", "only 2 may close"),
        ("--move 500 --step 500", "stay open"),
    ],
)
def test_a_bad_or_impossible_plan_names_the_cause_and_writes_nothing(run, options, message):
    files = {"market": MARKET, "plan": "old"}
    done = run(f"plan market.csv --out plan.csv --report plan.html {options}", **files)
    assert (done.code, done.out) == (2, "") and message in done.err
    assert {path.stem: path.read_text(encoding="utf-8") for path in Path().iterdir()} == files


def test_enrolment_stands_in_for_seats_through_every_file(run):
    seen = "school,cutoff,placed\nA,0.8,100\nB,0.5,200\nC,0.1,7\n"
    assert run("fit seen.csv --students 1000 --out market.csv", seen=seen).code == 0
    assert run("solve market.csv --out solved.csv").code == 0
    assert "enrolment stands in for seats" in run("plan market.csv --add 10 --out plan.csv").out
    for source in "seen.csv --students 1000", "market.csv", "solved.csv", "plan.csv":
        assert run(f"report {source} --no-check").code == 0
        page = Page(Path("report.html"))
        assert "enrolment stands in for seats" in page.sections["summary"] and "full" not in page.sections["summary"]
        assert "Seats" not in page.table("cutoffs")


def test_two_commands_give_brasov_its_best_six_classes(run, data):
    programmes, scores = (data / "romania-brasov" / f"{name}_2023.csv" for name in ("programmes", "scores"))
    assert run("fit", programmes, "--score-table", scores, "--out market.csv").code == 0
    done = run("plan market.csv --add 156 --step 26 --out plan.csv --report plan.html --no-check --score-table", scores)
    assert "(6 classes of 26)" in done.out and "from 9.72 to 9.30" in Page(Path("plan.html")).sections["summary"]
    # Adding each class in turn where it does most good is the simple way, and must not win.
    market = ao.files.read_market("market.csv")
    seats, oracle = market.shares.copy(), market.oracle
    classes = np.eye(len(seats)) * 26 / market.students
    for _ in range(6):
        seats = max(seats + classes, key=lambda shares: oracle.welfare(oracle.closed_form(shares)))
    assert ao.solve(ao.files.read_market("plan.csv")).welfare >= oracle.welfare(oracle.closed_form(seats)) - 1e-12
