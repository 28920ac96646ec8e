"""The cross-check of a market that is too large for some methods."""

import pytest

import admissions_opt as ao
from admissions_opt.cli import main
from admissions_opt.solving import methods


@pytest.fixture
def large(monkeypatch):
    """Four schools count as too many for all but tâtonnement."""
    monkeypatch.setattr(methods, "_MOST_CUTOFFS", dict.fromkeys(methods._MOST_CUTOFFS, 3))
    town = ao.datasets.pallet_town()
    return town.replace(oracle=ao.IndependentScoreMNL(town.oracle.gamma))


def test_slow_methods_are_left_out_and_named(large):
    with pytest.warns(ao.AdmissionsWarning, match=r"Left out .* ncp \(it suits up to 3 schools"):
        table = ao.cross_check(large)
    assert list(table.index) == ["auto", "tatonnement"] and table["solved"].all() and table["independent"].all()
    assert list(table.attrs["left_out"]) == ["ncp", "vi", "deferred_acceptance"]
    assert ao.cross_check(large, methods=["deferred_acceptance"])["solved"].tolist() == [True]


def test_auto_is_no_second_witness_to_the_method_that_it_ran():
    table = ao.cross_check(ao.datasets.pallet_town(), methods=["closed_form", "auto"])
    assert table["independent"].tolist() == [True, False]


def test_the_report_says_what_it_left_out(large, tmp_path):
    page = ao.report(ao.solve(large), tmp_path / "report.html").read_text()
    assert "1 other method gave the same cutoffs" in page
    assert "Left out as too slow at this size: ncp" in page


def test_the_command_says_what_it_left_out_and_can_run_it(large, tmp_path, capsys):
    path = tmp_path / "market.csv"
    path.write_text("school,gamma,capacity\nA,2,.3\nB,1,.1\nC,3,.2\nD,6,.2\n")
    for flags in [], ["--all"]:
        with pytest.raises(SystemExit, match="0"):
            main(["check", str(path), *flags])
        out, err = capsys.readouterr()
        assert ("Left out" in err) != ("deferred_acceptance" in out) == bool(flags)
