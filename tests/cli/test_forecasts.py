import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import admissions_opt as ao
from tests.forecasting.markets import ATTRIBUTES, panel, split

pytestmark = pytest.mark.filterwarnings("ignore:On this history")
HISTORY, PLAN, STUDENTS = split(panel(years=3, size=18, drift=0.1).round({"demand": 0}))
HISTORY = HISTORY.assign(cutoff=(HISTORY["cutoff"] * STUDENTS).round() / STUDENTS)
FILES = {"history": HISTORY.to_csv(index=False), "plan": PLAN.to_csv(index=False)}
FORECAST = f"forecast --plan plan.csv --students {STUDENTS} --attribute institution --attribute field"


@pytest.fixture(scope="module")
def expected():
    return ao.forecast(HISTORY, PLAN, STUDENTS, ATTRIBUTES)


def written(ended):
    assert ended.code == 0, ended.err
    return pd.read_csv(io.StringIO(ended.out), index_col="school")


def test_a_long_file(run, expected):
    ended = run(FORECAST, "history.csv --out out.csv --plot record.svg --chance percentile=0.6", **FILES)
    assert ended.code == 0 and "same_rank_error" in ended.out and "<svg" in Path("record.svg").read_text("utf-8")
    table = pd.read_csv("out.csv", index_col="school")
    assert table.index.tolist() == PLAN["school"].tolist()
    assert_allclose(table.iloc[:, :3], expected.to_frame().iloc[:, :3], atol=1e-7)
    assert_allclose(table["chance"], expected.chance(0.6), atol=1e-6)


def test_a_file_for_each_year_with_ranks_and_other_headers(run, expected):
    ranked = HISTORY.assign(Platz=((1 - HISTORY["cutoff"]) * STUDENTS).round().astype(int))
    ranked = ranked.drop(columns=["cutoff", "students"]).rename(columns={"capacity": "Sitze"})
    first, second = (rows.drop(columns="year").to_csv(index=False, sep=";") for _, rows in ranked.groupby("year"))
    options = f"--column rank=Platz --column capacity=Sitze --students 2020={STUDENTS} --students 2021={STUDENTS}"
    ended = run(FORECAST, "2021=latest.csv y2020.csv --out -", options, y2020=first, latest=second, **FILES)
    assert_allclose(written(ended)["rank"], (1 - expected.cutoffs) * STUDENTS, atol=0.51)


def test_marks_with_a_score_table_for_each_year(run, expected):
    marks = (HISTORY["cutoff"] * STUDENTS).round() + HISTORY["year"]
    tables = {
        f"t{year}": f"score,count\n{year},1\n{year + 1}-{year + STUDENTS - 1},{STUDENTS - 1}\n" for year in (2020, 2021)
    }
    marked = HISTORY.assign(cutoff=marks).drop(columns="students").to_csv(index=False)
    options = "marked.csv --score-table t2020.csv --score-table t2021.csv --out -"
    table = written(run(FORECAST, options, marked=marked, **tables, **FILES))
    assert_allclose(table["mark"], expected.cutoffs * STUDENTS + 2021, atol=0.01)


@pytest.mark.parametrize("scale", ["", "--scale rank"])
def test_marks_beside_ranks_are_not_taken_for_ranks(run, expected, scale):
    columns = {"closing rank": ((1 - HISTORY["cutoff"]) * STUDENTS).round(), "lowest score": 700 * HISTORY["cutoff"]}
    both = HISTORY.drop(columns="cutoff").assign(**columns).to_csv(index=False)
    table = written(run(FORECAST, "both.csv --out -", scale, both=both, **FILES))
    assert_allclose(table["cutoff"], expected.cutoffs, atol=1e-7)
    if not scale:
        assert table["mark"].median() == pytest.approx(700 * expected.cutoffs.median(), abs=0.01)


def test_a_filter_holds_for_the_plan_too(run, expected):
    history, plan = (
        pd.concat([table.assign(track=track) for track in "AB"]).to_csv(index=False) for table in (HISTORY, PLAN)
    )
    table = written(run(FORECAST, "history.csv --where track=A --out -", history=history, plan=plan))
    assert_allclose(table["cutoff"], expected.cutoffs, atol=1e-7)


def test_backtest(run, expected):
    command = "backtest history.csv --attribute institution --attribute field"
    table = written(run(command, "--out - --plot record.png", **FILES))
    assert_allclose(table["forecast"], expected.track_record.to_frame()["forecast"], atol=1e-7)
    assert Path("record.png").read_bytes().startswith(b"\x89PNG")
    error = np.round(expected.track_record.summary.loc[2021, "model_error"], 4)
    assert f" {error:g} " in run(command).out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("backtest history.csv --students 5000", "no next year"),
        ("backtest history.csv --students 1999=5000", "names 1999"),
        ("backtest history.csv --where year=2020", "two years or more"),
        ("backtest history.csv --plot record.txt", ".png or .svg"),
        ("backtest history.csv --out history.csv", "never written over"),
        ("backtest history.csv --column gamma=field", "no role 'gamma'"),
        ("backtest history.csv --attribute town", "no column 'town'"),
        ("backtest history.csv --column school=field", "same year twice"),
        ("backtest history.csv --scale rank", "rank outside"),
        ("backtest history.csv history.csv", "more than once"),
        ("backtest 2020=history.csv", "column of years differs"),
        ("backtest undated.csv", "Cannot tell the year"),
        ("backtest 2020=undated.csv", "--students YEAR=N"),
        (f"{FORECAST} history.csv --chance 0.6", "SCALE=SCORE"),
        (f"{FORECAST} history.csv --where year=2021 --plot record.png", "two years of history"),
    ],
)
def test_bad_requests(run, command, message):
    ended = run(command, undated="school,capacity,cutoff\nA,10,0.5\n", **FILES)
    assert ended.code == 2 and message in ended.err


def test_the_options_for_reading_reach_the_history_and_the_score_table(run):
    marked = HISTORY.assign(mark=(HISTORY["cutoff"] * 1000).round()).drop(columns="cutoff")
    years = [*HISTORY["year"].unique(), HISTORY["year"].max() + 1]
    files = {"a": marked.to_csv(index=False), "plan": FILES["plan"], "one": f"score,count\n0-999,{STUDENTS}\n"}
    plain = written(run(FORECAST, "a.csv --score-table one.csv --out -", **files))

    in_blocks = marked.assign(year=marked["year"].astype(str).mask(marked["year"].duplicated()), rank="league")
    scores = "".join(f"{year},main,0-999,{STUDENTS}\n{year},resit,0-99,5\n" for year in years)
    files = {"b": in_blocks.to_csv(index=False), "all": f"year,exam,score,count\n{scores}"}
    command = "b.csv --score-table all.csv --score-where exam=main --column rank= --out -"
    assert "--fill-down year" in run(FORECAST, command, **files).err
    assert written(run(FORECAST, command, "--fill-down year")).equals(plain)

    small = marked.assign(mark=marked["mark"] / 100).to_csv(index=False)
    assert "at the bottom of the score table" in run(FORECAST, "c.csv --score-table one.csv", c=small).err
    assert "none is given" in run(FORECAST, "history.csv --score-where exam=main", **FILES).err
