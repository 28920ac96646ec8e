import io

import pandas as pd
import pytest

import admissions_opt as ao
from admissions_opt.cli import main

FILES = {
    "long.csv": "student,school,rank,score,group\nann,1.10,1,60,town\nann,NA,2,90,town\nbo,NA,1,70,town\n"
    "bo,1.10,2,80,town\n=cy,1.10,1,50,rural\n",
    "seats.csv": "school,capacity\n1.10,1\nNA,1\n1.1,4\n",
}


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def command(*arguments, **files):
        for name, text in (FILES | {f"{stem}.csv": text for stem, text in files.items()}).items():
            (tmp_path / name).write_text(text)
        with pytest.raises(SystemExit) as stop:
            main(["match", *map(str, arguments)])
        return stop.value.code, *capfd.readouterr()

    return command


def schools(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)["school"].tolist()


def test_a_long_table(run, tmp_path):
    code, out, _ = run("long.csv", "seats.csv", "--out", "o.csv", "--cutoffs-out", "c.csv", "--rounds-out", "r.csv")
    assert code == 0 and "2 are placed, 2 at a first choice; 1 are unmatched" in out
    assert schools((tmp_path / "o.csv").read_text()) == ["1.10", "NA", ""]
    assert "\n'=cy," in (tmp_path / "o.csv").read_text()
    assert pd.read_csv("c.csv")["cutoff"].tolist() == [60, 70, 0]
    assert pd.read_csv("r.csv")["cutoff"].tolist() == [0, 0, 0, 60, 70, 0]
    assert schools(run("long.csv", "seats.csv", "--proposing", "schools", "--out", "-")[1]) == ["NA", "1.10", ""]


def test_rules_from_a_file(run):
    rules = "rule,school,group,seats\nreserve,1.10,rural,1\n"
    assert schools(run("long.csv", "seats.csv", "--rules", "r.csv", "--out", "-", r=rules)[1]) == ["NA", "", "1.10"]


def test_other_headers(run):
    files = {"a": "who;where;rank;points\n1;x;1;7,5\n2;x;1;7,25\n", "s": "note,where,n\nold,x,1\n"}
    roles = [f"--column={pair}" for pair in ("student=who", "school=where", "capacity=n")]
    assert "If 'points' holds the scores" in run("a.csv", "s.csv", *roles, **files)[2]
    assert schools(run("a.csv", "s.csv", *roles, "--column=score=points", "--out=-", **files)[1]) == ["x", ""]


def test_schools_named_by_two_columns(run):
    files = {"a": "student,site,course,rank\nann,01,a,1\nbo,01,b,1\n", "s": "site,course,seats\n01,a,0\n01,b,1\n"}
    assert schools(run("a.csv", "s.csv", "--key=site", "--key=course", "--out=-", **files)[1]) == ["", "01 | b"]


def test_lists_with_scores_in_a_column_or_a_file(run):
    inline = "pupil,score,first,second\nann,3,NA,1.1\nbo,5,NA,\n"
    assert schools(run("a.csv", "seats.csv", "--layout=lists", "--out=-", a=inline)[1]) == ["1.1", "NA"]
    apart = {"a": "pupil,first,second\nann,NA,1.1\nbo,NA,\n", "b": "pupil,score\nbo,3\nann,5\n"}
    assert schools(run("a.csv", "seats.csv", "--layout=lists", "--scores=b.csv", "--out=-", **apart)[1]) == ["NA", ""]


@pytest.mark.parametrize(
    ("options", "files", "message"),
    [
        ([], {"seats": "school,capacity\nNA,1\n"}, "school '1.10', named in rows 2, 5, 6"),
        ([], {"long": FILES["long.csv"].replace("NA,2", "NA,1")}, "repeated rank in rows 2, 3"),
        ([], {"long": FILES["long.csv"].replace("80", "")}, "not a finite number in row 5"),
        ([], {"seats": FILES["seats.csv"] + "NA,3\n"}, "row 5, column 'school': 'NA' has a row above already"),
        ([], {"seats": FILES["seats.csv"] + "z,0.5\n"}, "not a whole number of seats"),
        ([], {"long": "id,1,2\nann,NA,\n"}, "--layout lists"),
        (["--layout=lists"], {}, "Give each student one row"),
        (["--layout=wide"], {}, "Choose from long, lists, ratings"),
        (["--closed=west"], {}, "in neither file"),
        (["--scores=seats.csv"], {}, "--scores goes with"),
        (["--column=mark=score"], {}, "no role 'mark'"),
        (["--cutoffs-out=seats.csv"], {}, "is an input"),
        (["--cutoffs-out=./o.csv"], {}, "same place"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(run, tmp_path, options, files, message):
    code, out, err = run("long.csv", "seats.csv", "--out", "o.csv", *options, **files)
    assert (code, out) == (2, "") and message in err
    assert not (tmp_path / "o.csv").exists()


def test_san_francisco_as_published(run, data, san_francisco):
    files = data / "san-francisco" / "lists.csv", data / "san-francisco" / "round1_places.csv"
    code, _, err = run(*files, "--layout=lists")
    assert code == 2 and "no capacity for school '476'" in err and "--closed" in err
    code, out, err = run(*files, "--layout=lists", "--closed=476", "--tie-break=multiple", "--seed=5", "--out=-")
    assert code == 0 and "1,647" in err
    assert schools(out) == [str(c or "") for c in ao.match(*san_francisco, tie_break="multiple", seed=5).assignment]


def test_wpi_as_published(run, data):
    paths = [data / "wpi" / f"{name}.csv" for name in ("student_preference", "project_capacity", "project_preference")]
    code, out, _ = run(*paths[:2], "--layout=ratings", "--scores", paths[2], "--out=-")
    ratings, capacity, scores = (table.set_index(table.columns[0]) for table in map(ao.read_table, paths))
    expected = ao.match(ao.discrete.from_ratings(ratings, scores=scores), capacity["Capacity"])
    assert code == 0 and schools(out) == [str(school or "") for school in expected.assignment]
