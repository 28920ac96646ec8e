import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import admissions_opt as ao

# Pallet Town with 1,000 students: gamma is (2, 1, 3, 6), and the cutoffs are 0.2, 0.3, 0.4 and 0.6.
SEEN = "Name,Cutoff,Enrolled\nD,0.6,200\nA,0.2,300\nC,0.4,200\nB,0.3,100\n"
MARKET = "College,Preferability,Seats\nA,2,300\nB,1,100\nC,3,200\nD,6,200\n"
SCORES = "score,count\n" + "".join(f"{mark},100\n" for mark in range(1, 11))


def table(name):
    return pd.read_csv(name, index_col=0)


def test_fit_finds_gamma_and_keeps_the_order(run):
    done = run("fit seen.csv --out fit.csv", seen=SEEN)
    assert done.code == 0
    assert "4 schools and 1,000 students" in done.out
    assert "demand from 'Enrolled'" in done.err
    assert table("fit.csv").index.tolist() == ["D", "A", "C", "B"]
    assert table("fit.csv")["gamma"].tolist() == pytest.approx(np.array([6, 2, 3, 1]) / 12)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ("", "fit.csv"),
        ("--students 1500", "fit.xlsx"),
        ("--students 1500 --oracle independent", "fit.json"),
        ("--rho 0.5", "fit.tsv"),
    ],
)
def test_what_fit_writes_solve_reads_with_no_option(run, options, name):
    assert run(f"fit seen.csv --out {name} {options}", seen=SEEN).code == 0
    assert run(f"solve {name} --out once.csv").code == run("solve once.csv --out twice.csv").code == 0
    for result in table("once.csv"), table("twice.csv"):
        assert result["cutoff"].tolist() == pytest.approx([0.6, 0.2, 0.4, 0.3], abs=1e-8)
        assert result["demand"].tolist() == pytest.approx([200, 300, 200, 100], rel=1e-7)


def test_the_first_releases_market_file_still_opens(run):
    # One school against an equal outside option enrols half of those it admits: 100 (1 - p) / 2 = 20.
    stored = (
        "school,cutoff,demand,gamma,capacity,students,outside,oracle,rho\n'=A,0.5,25,1,20,100.0,1.0,correlated,0.5\n"
    )
    done = run("solve stored.csv --out -", stored=stored)
    assert table(io.StringIO(done.out))["cutoff"].to_dict() == pytest.approx({"'=A": 0.6})
    assert ao.solve(ao.files.read_market("stored.csv")).cutoffs.to_dict() == pytest.approx({"=A": 0.6})


def test_options_override_the_file(run):
    run("fit seen.csv --out fit.csv", seen=SEEN)
    run("solve fit.csv --students 2000 --oracle independent --out new.csv")
    market = ao.Market(ao.IndependentScoreMNL([6, 2, 3, 1]), [200, 300, 200, 100], 2000)
    assert table("new.csv")["cutoff"].tolist() == pytest.approx(ao.solve(market).cutoffs.tolist())


@pytest.mark.parametrize(
    ("cutoffs", "options"),
    [
        ((7, 3, 5, 4), "--score-table scores.csv"),
        ((400, 800, 600, 700), "--scale rank --students 1000"),
        ((60, 20, 40, 30), "--scale percent"),
        (("60%", "20%", "40%", "30%"), "--scale percent"),
    ],
)
def test_scales(run, cutoffs, options):
    seen = "school,last,placed\nD,{},200\nA,{},300\nC,{},200\nB,{},100\n".format(*cutoffs)
    assert run(f"fit seen.csv --column cutoff=last --out fit.csv {options}", seen=seen, scores=SCORES).code == 0
    assert table("fit.csv")["cutoff"].tolist() == pytest.approx([0.6, 0.2, 0.4, 0.3])


def test_a_mark_that_nobody_had_is_flagged(run):
    done = run("fit seen.csv --score-table scores.csv", seen="school,mark,placed\nA,2.5,100\nB,6,50\n", scores=SCORES)
    assert done.code == 0
    assert "nobody at the mark 2.5" in done.err


def test_a_school_with_empty_seats_needs_no_cutoff(run):
    run("fit seen.csv --out fit.csv", seen="school,cutoff,demand,seats\nA,,60,90\nB,0.5,40,40\n")
    assert table("fit.csv")["cutoff"].tolist() == [0, 0.5]


def test_reading_options(run):
    seen = "year;town;name;cutoff;demand\n1;X;A;0,9;5\n2;X;A;0;60\n2;Y;A;0,5;40\n2;Z;A;secret;7\n"
    options = "--where year=2 --key town --key name --missing secret --skip-incomplete"
    done = run(f"fit seen.csv --out fit.csv {options}", seen=seen)
    assert "skipped 1 row: 5 (incomplete: 'Z | A')" in done.err
    assert table("fit.csv")["gamma"].to_dict() == pytest.approx({"X | A": 0.2, "Y | A": 0.8})


def test_solver_choices_pass_through_and_the_log_stays_out_of_the_results(run):
    command = "solve market.csv --students 1000 --method ncp --solver ipopt --tee --out - --option"
    done = run(command, "print_user_options=yes --option max_iter=123", market=MARKET)
    assert table(io.StringIO(done.out))["cutoff"].tolist() == pytest.approx([0.2, 0.3, 0.4, 0.6])
    assert "max_iter = 123" in done.err


@pytest.mark.parametrize("options", ["--method tatonnement --time-limit 1e-9", "--method ncp --solver nonesuch"])
def test_a_failed_solve_exits_with_1_and_writes_nothing(run, options):
    done = run(f"solve market.csv --students 1000 --out out.csv {options}", market=MARKET)
    assert (done.code, done.out) == (1, "")
    assert "Error: " in done.err
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("command", "content", "message"),
    [
        ("fit", SEEN.replace("0.2", "NaN"), "in.csv, row 3 ('A'), column 'Cutoff': 'NaN' gives no value"),
        ("fit", SEEN.replace("0.2", "about 0.2"), "row 3 ('A'), column 'Cutoff': 'about 0.2' is not a number"),
        ("fit", SEEN.replace("0.2", "8.5"), "--scale score --score-table FILE for marks, --scale rank"),
        ("fit", SEEN.replace("300", "-3"), "row 3 ('A'), column 'Enrolled': '-3' is negative"),
        ("fit", SEEN.replace("A,", ","), "row 3, column 'Name': the empty cell leaves the row without a name"),
        ("fit", "school,cutoff,placed,enrolled\nA,0,1,2\n", "could be demand: 'placed', 'enrolled'"),
        ("fit", "school,cutoff,demand\n", "no rows"),
        ("fit", MARKET, "use `solve`"),
        ("fit --scale score", SEEN, "--score-table FILE"),
        ("fit --scale rank", SEEN, "--students"),
        ("fit --scale marks", SEEN, "Choose from percentile"),
        ("fit --score-table scores.csv", SEEN, "below the score table's bottom"),
        ("fit --score-table scores.csv", SEEN.replace("0.2", "150"), "'150' is above the score table's top, 10"),
        ("fit --students 10", SEEN, "adds up to 800"),
        ("fit --column seat=Enrolled", SEEN, "no role 'seat'"),
        ("fit --column Enrolled", SEEN, "takes ROLE=HEADER"),
        ("fit --oracle correlated", SEEN, "--rho"),
        ("fit --out in.csv", SEEN, "is an input"),
        ("fit --score-table scores.csv --out scores.csv", SEEN, "is an input"),
        ("solve", SEEN, "run `fit` first"),
        ("solve", MARKET, "--students N"),
        ("solve --students -5", MARKET, "students is -5"),
        ("solve --students 1000", MARKET.replace("B,1", "B,0"), "row 3 ('B'), column 'Preferability': '0' is not"),
        ("solve --students 1000", MARKET.replace("100", "-1"), "row 3 ('B'), column 'Seats': '-1' is negative"),
        ("solve --students 1000 --method best", MARKET, "Choose from auto"),
        ("solve", "school,gamma,seats,students\nA,1,5,10\nB,1,5,20\n", "one number for the whole market"),
        ("solve", "school,gamma,seats,oracle\nA,1,0.5,probit\n", "'probit' must be the same in every row, and one of"),
        ("check", "", "is empty"),
        ("report", SEEN, "End its name with .html"),
    ],
)
def test_bad_input_exits_with_2_and_touches_no_file(run, command, content, message):
    name, _, options = command.partition(" ")
    files = {"in": content, "out": "old", "scores": SCORES}
    done = run(f"{name} in.csv --out out.csv {options}", **files)
    assert (done.code, done.out) == (2, "")
    assert message in done.err
    assert {path.stem: path.read_text() for path in Path().iterdir()} == files


def test_a_name_cannot_drive_the_terminal(run):
    done = run("fit seen.csv", seen=SEEN.replace("D,", "\x1b[31m[bold]D,"))
    assert "\x1b" not in done.out
    assert "[bold]D" in done.out


def test_check(run):
    done = run("check market.csv --students 1000 --out check.csv", market=MARKET)
    methods = table("check.csv")
    assert done.code == 0
    assert {"closed_form", "ncp", "tatonnement"} <= set(methods.index) & set(done.out.split())
    assert methods["solved"].all()
    assert methods["distance"].max() < 1e-8


def test_solvers_says_where_it_looked_and_explains_a_failed_install(run, tmp_path, monkeypatch):
    stand_in = tmp_path / "idaes"
    stand_in.write_text("#!/bin/sh\necho 'no route to host'\nexit 1\n")
    stand_in.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    rows = {line.split()[1]: line for line in run("solvers").out.splitlines()}
    assert rows["ipopt_casadi"].endswith("runs")
    assert str(tmp_path) in rows["ipopt_idaes"]
    failed = run("solvers --install")
    assert failed.code == 1
    assert "no route to host" in failed.err


def test_the_papers_colleges(run, data, colleges):
    fitted = run("fit", data / "us-colleges" / "admitstats.csv", "--out fit.csv")
    solved = run("solve fit.csv --method ncp --out solved.csv")
    ours, seen = table("fit.csv"), table(data / "us-colleges" / "admitstats.csv")
    assert ours.index.is_unique
    assert "Bethany College (2)" in ours.index
    theirs = colleges.set_index(["name", "demand"])["preferability"].loc[list(seen["demand"].items())]
    np.testing.assert_allclose(ours["gamma"], theirs, rtol=1e-8)
    np.testing.assert_allclose(table("solved.csv")["cutoff"], seen["cutoff"], rtol=0, atol=1e-8)
    assert all(name in fitted.out for name in colleges.nsmallest(20, "rank")["name"])
    assert max(fitted.out.count("\n"), solved.out.count("\n")) < 30


def test_brasov_fits_from_its_marks_and_solves_back_to_them(run, data):
    programmes, scores = (data / "romania-brasov" / f"{name}_2023.csv" for name in ("programmes", "scores"))
    run("fit", programmes, "--score-table", scores, "--out fit.csv")
    run("solve fit.csv --score-table", scores, "--out solved.csv")
    assert table("solved.csv")["mark"].tolist() == table(programmes)["lowest_score"].tolist()
    assert 3084 - table("solved.csv")["demand"].sum() == pytest.approx(131)


def test_a_report_from_either_kind_of_table(run):
    files = {"seen": SEEN + "Total,,800\n", "market": MARKET, "rules": "rule,name,school,seats\nquota,Budget,*,700\n"}
    assert run("report", Path("seen.csv").resolve(), "--no-check --title Pallet", **files).code == 0
    page = Path("report.html").read_text(encoding="utf-8")
    assert str(Path.cwd()) not in page
    assert all(text in page for text in ("<title>Pallet", "seen.csv, 4 rows", "6 (total)"))
    assert run("report market.csv --no-check --students 1000 --rules rules.csv --out rules.html").code == 0
    assert "Budget" in Path("rules.html").read_text(encoding="utf-8")


def test_one_command_gives_brasov_a_report(run, data):
    programmes, scores = (data / "romania-brasov" / f"{name}_2023.csv" for name in ("programmes", "scores"))
    assert run("report", programmes, "--score-table", scores).code == 0
    page = Path("report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("3,084", "9.72", "Nicolae Titulescu", "closed"))


@pytest.mark.parametrize("command", ["", "fit", "solve", "check", "plan", "report", "forecast", "backtest", "match"])
def test_the_examples_in_the_help_are_valid_commands(run, command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    shown = re.sub(r"\x1b\[[\d;]*m", "", run(command, "--help").out)
    examples = re.findall(r"^ +admissions-opt ([^#\n]+)", shown, re.MULTILINE)
    assert examples
    for example in examples:
        # Its options are accepted, so it gets as far as looking for its file.
        assert "Cannot read" in run(example).err
