"""What users stored with release 5d55cec opens whole. The data are synthetic."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import admissions_opt as ao
from admissions_opt.cli import main
from tests.release import scenarios
from tests.release.record import STORED

SCHOOLS = ["École Nord", "007", "=East, A", "East B"]


@pytest.mark.parametrize(
    ("name", "oracle"),
    [
        ("market.csv", ao.SingleScoreMNL),
        ("market.xlsx", ao.SingleScoreMNL),
        ("market.json", ao.SingleScoreMNL),
        ("correlated.csv", ao.CorrelatedScoreMNL),
    ],
)
def test_a_market_file_gives_back_the_cutoffs_that_it_was_fitted_to(name, oracle):
    market = ao.files.read_market(STORED / name)
    assert type(market.oracle) is oracle
    assert market.students == 1000
    assert market.capacity.to_dict() == dict(zip(SCHOOLS, [300, 100, 200, 200], strict=True))
    assert ao.solve(market).cutoffs.tolist() == pytest.approx([0.2, 0.3, 0.4, 0.6], abs=1e-7)


def test_tables_of_rules_and_groups_mean_what_they_meant(tmp_path, monkeypatch):
    monkeypatch.chdir(STORED)
    command = "solve market.csv --rules rules.csv --groups groups.csv"
    with pytest.raises(SystemExit) as ended:
        main([*command.split(), "--out", str(tmp_path / "ruled.csv"), "--rules-out", str(tmp_path / "prices.csv")])
    assert ended.value.code == 0
    for name in "ruled.csv", "prices.csv":
        released = pd.read_csv(name)
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name)[released.columns], released, rtol=1e-7, atol=1e-7)


def test_a_sweep_resumes_without_running_anything_again(tmp_path):
    path = shutil.copy(STORED / "sweep.jsonl", tmp_path)
    grid = scenarios.grid()
    labels = {id(subject): label for label, subject in grid["subject"].items()}
    run_again = []

    class Watcher(ThreadPoolExecutor):
        def submit(self, run, function, arguments, position):
            run_again.append(labels[id(arguments["subject"])])
            return super().submit(run, function, arguments, position)

    # The digest of the function is one of bytecode, which each version of Python writes differently.
    other_python = sys.version_info[:2] != (3, 11)
    with Watcher(1) as executor:
        table = ao.sweep(scenarios.measure, grid, executor=executor, resume=path, trust_resume=other_python)
    assert run_again == [], "the instance attributes of these changed, so stored sweeps no longer match"
    assert table.to_csv(index=False, lineterminator="\n") == (STORED / "sweep.csv").read_text(encoding="utf-8")
