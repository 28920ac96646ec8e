import numpy as np
import pandas as pd
import pytest

import admissions_opt as ao
from admissions_opt.marks import Quartiles, ScoreTable, from_quartiles

EVEN = ScoreTable.from_percentiles([0, 100], [0, 1])


def test_a_class_spread_evenly_above_a_cutoff_gives_that_cutoff():
    schools = pd.DataFrame({"low": [70, 25, 10], "high": [90, 75, 30]})
    assert from_quartiles(schools, [Quartiles("low", "high", EVEN)]).tolist() == pytest.approx([0.6, 0, 0])


def test_sections_share_their_exams_weight_and_incomplete_rows_are_named():
    # The three tests imply 0.6, 0.2 and 0.8.
    row = {"a1": 70, "a3": 90, "b1": 40, "b3": 80, "c1": 85, "c3": 95, "ab": 30, "c": 10}
    schools = pd.DataFrame([row, row | {"b3": None}, row | {"ab": 0, "c": 0}], ["Full", "Gap", "Unsent"])
    tests = [Quartiles("a1", "a3", EVEN, "ab"), Quartiles("b1", "b3", EVEN, "ab"), Quartiles("c1", "c3", EVEN, "c")]
    with pytest.warns(ao.AdmissionsWarning, match="Left out 2 of 3 rows.*'Gap', 'Unsent'"):
        assert from_quartiles(schools, tests).to_dict() == pytest.approx({"Full": 0.75 * 0.4 + 0.25 * 0.8})


@pytest.mark.parametrize(
    ("columns", "message"), [(("high", "low"), "'high' is above 'low'"), (("low", "x"), "no column")]
)
def test_wrong_columns(columns, message):
    with pytest.raises(ao.InputError, match=message):
        from_quartiles(pd.DataFrame({"low": [70], "high": [90]}), [Quartiles(*columns, EVEN)])


def test_the_papers_cutoffs_follow_from_its_raw_data(data):
    folder = data / "us-colleges"
    raw = ao.read_table(folder / "admitstats_raw.csv").dropna(subset=["Enrolled total", "Admissions yield - total"])
    tables = {
        "SAT Critical Reading": ("SAT-subscore-percentiles.csv", "readpercentile"),
        "SAT Math": ("SAT-subscore-percentiles.csv", "mathpercentile"),
        "SAT Writing": ("SAT-subscore-percentiles.csv", "writpercentile"),
        "ACT Composite": ("ACT-percentiles.csv", "percentile"),
    }
    tests = [
        Quartiles(
            f"{test} 25th percentile score",
            f"{test} 75th percentile score",
            ao.files.read_score_table(folder / file, columns={"percentile": column}),
            submitted=f"Percent of freshmen submitting {test[:3]} scores",
        )
        for test, (file, column) in tables.items()
    ]
    with pytest.warns(ao.AdmissionsWarning, match="Left out"):
        cutoffs = from_quartiles(raw, tests)
    published, kept = ao.read_table(folder / "admitstats.csv"), raw.loc[cutoffs.index]
    assert len(cutoffs) == 677
    assert kept["Name"].tolist() == published["name"].tolist()
    assert kept["Enrolled total"].tolist() == published["demand"].tolist()
    np.testing.assert_allclose(cutoffs, published["cutoff"], rtol=0, atol=1e-9)
