"""Each oracle of the catalogue, from a published table to a market file, a what-if, a plan and a report."""

from pathlib import Path

import pandas as pd
import pytest

import admissions_opt as ao
from admissions_opt.oracles.catalogue import ORACLES

SEEN = """school,cutoff,demand,capacity,Put first,area,maths,language
A,0.5,100,100,200,town,2,1
B,0,110,130,60,town,1,1
C,0,60,90,40,town,1,3
D,0.2,40,40,50,village,1,0
E,0,26,50,20,village,0,1
"""
FIRST = ["--first-choices", Path("Put first")]
FLAGS = {
    "single_first_choices": FIRST,
    "independent_first_choices": [*FIRST, "--area area --oracle independent"],
    "nested": ["--nest area --nesting 0.5"],
    "subjects": ["--subject maths --subject language --correlation 0.6"],
}


@pytest.mark.parametrize("name", FLAGS)
def test_what_fit_writes_the_other_commands_read(run, name):
    assert run("fit seen.csv --students 400 --out market.csv", *FLAGS[name], seen=SEEN).code == 0
    [entry] = [entry for entry in ORACLES if entry.name == name]
    assert type(ao.files.read_market("market.csv").oracle) is getattr(ao, entry.public_name)
    assert run("solve market.csv --out solved.xlsx").code == 0
    assert run("solve solved.xlsx --out again.csv").code == 0
    seen, again = pd.read_csv("seen.csv"), pd.read_csv("again.csv")
    assert again["cutoff"].to_numpy() == pytest.approx(seen["cutoff"], abs=1e-7)
    assert again[["Put first", "area"]].equals(seen[["Put first", "area"]])

    assert run("plan market.csv --add 20 --step 10 --out plan.csv").code == 0
    planned = ao.solve(ao.files.read_market("plan.csv"))
    assert planned.market.capacity.sum() == seen["capacity"].sum() + 20
    assert planned.cutoffs.to_numpy() == pytest.approx(pd.read_csv("plan.csv")["cutoff"], abs=1e-7)


@pytest.mark.parametrize("name", FLAGS)
def test_fitting_a_market_file_with_another_oracle_says_so(run, name):
    first = run("fit seen.csv --students 400 --out market.csv", *FLAGS[name], seen=SEEN)
    assert f"Oracle {name}." in first.out and "was fitted with" not in first.err
    again = run("fit market.csv --out again.csv")
    assert f"was fitted with the oracle {name}, but this fit uses single" in " ".join(again.err.split())


def test_first_choices_keep_their_shares_when_the_cohort_grows(run):
    run("fit seen.csv --out market.csv", *FIRST, seen=SEEN)
    small, large = (ao.files.read_market("market.csv", students=size) for size in (None, 740))
    assert small.students == 370
    assert large.oracle.first_choices.equals(small.oracle.first_choices)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit seen.csv --nest area", "needs --nesting"),
        ("fit seen.csv --area area", "needs --first-choices"),
        ("fit seen.csv --nest town --nesting 0.5", "no column 'town'"),
        ("fit seen.csv --nest area --nesting 0.5 --oracle independent", "--oracle single --nest --nesting"),
        ("fit seen.csv --first-choices area", "row 2"),
        ("fit blank.csv --nest area --nesting 0.5", "row 4"),
        ("solve market.csv --oracle independent", "run `fit` again"),
        ("solve market.csv --nesting 0.2", "run `fit` again"),
    ],
)
def test_flags_that_do_not_go_together(run, command, message):
    run(
        "fit seen.csv --students 400 --out market.csv",
        *FLAGS["nested"],
        seen=SEEN,
        blank=SEEN.replace("40,town", "40,"),
    )
    ended = run(command)
    assert (ended.code, message in ended.err) == (2, True), ended.err
