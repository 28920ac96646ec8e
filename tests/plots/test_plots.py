import io
import runpy
import sys
import warnings
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes
from matplotlib.text import Text

import admissions_opt as ao
from admissions_opt import plots

NAMES = [r"Cost $5 & $\frac", "_annex", "<b>Liceul Șaguna</b>", r"a\$b$"]
EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "paper_figures.py"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def town():
    return ao.solve(ao.datasets.pallet_town(), "tatonnement", alpha=0.2, beta=0.01, initial=0.15)


@pytest.fixture(scope="module")
def change(town):
    return ao.compare(town, ao.solve(town.market.replace(capacity={"D": 0.25})), bands=[0.15, 0.2])


def points(ax, collection=0):
    return np.asarray(ax.collections[collection].get_offsets())


def test_scatters_put_each_school_at_its_cutoff(town):
    cutoffs = [0.2, 0.3, 0.4, 0.6]
    np.testing.assert_allclose(points(plots.cutoff_against_gamma(town)).T, [[2, 1, 3, 6], cutoffs], atol=1e-8)
    ratios = [2 / 12 / 0.3, 1 / 12 / 0.1, 3 / 12 / 0.2, 6 / 12 / 0.2]
    np.testing.assert_allclose(points(plots.cutoff_against_competitiveness(town)).T, [ratios, cutoffs], atol=1e-8)


def test_a_demand_curve_marks_the_target_on_the_axes_given(town):
    given = plt.subplots()[1]
    ax = plots.demand_curves(town, "C", target=0.25, ax=given)
    assert ax is given and len(plt.get_fignums()) == 1
    assert np.interp([0, 0.6], *ax.lines[0].get_data()) == pytest.approx([0.51, 0.1])
    np.testing.assert_allclose([*points(ax), *points(ax, 1)], [[0.4, 0.2], [0.3, 0.25]], atol=1e-8)


def test_quality_effects(town):
    gamma, cutoffs = plots.quality_effects(town, "D").lines[0].get_data()
    np.testing.assert_allclose(cutoffs[gamma >= 3], 1 - 0.2 * (gamma + 6)[gamma >= 3] / gamma[gamma >= 3])
    gamma, demand = plots.quality_effects(town, "D", of="demand").lines[0].get_data()
    np.testing.assert_allclose(demand, 0.4 * gamma / (gamma + 6))


def test_the_path_starts_where_tatonnement_did(town):
    steps, cutoffs = plots.tatonnement_path(town, ["D"], steps=50).lines[0].get_data()
    assert (steps[-1], cutoffs[0]) == (50, 0.15) and 0.59 < cutoffs[-1] < 0.6


@pytest.mark.parametrize("mechanism", ["cutoffs", "deferred_acceptance"])
def test_every_sampled_student_is_drawn_above_her_cutoff(town, mechanism):
    ax = plots.placements(town, size=500, mechanism=mechanism)
    scores, rows = points(ax).T
    bars = np.array([segment[0, 0] for segment in ax.collections[1].get_segments()])
    rows = rows.round().astype(int)
    assert len(scores) == 500 and (scores[rows >= 0] >= bars[rows[rows >= 0]]).all()
    assert scores[rows < 0].max() < bars.min()
    assert (np.bincount(rows[rows >= 0]).tolist() == [150, 50, 100, 100]) == (mechanism == "deferred_acceptance")


def test_before_and_after(change):
    ax = plots.before_after(change)
    assert [label.get_text() for label in ax.get_yticklabels()] == list("DCBA")
    np.testing.assert_allclose(points(ax, 2)[:, 0], [0.5, 0.35, 0.25, 0.15])
    heights = [bar.get_height() for bar in plots.gains_by_band(change, of="placed").patches]
    assert heights == pytest.approx([0, 1, 0], abs=1e-7)


@pytest.mark.parametrize(
    "name", sorted({*plots.__all__} - {"forecast_against_outcome", "frontier", "interval_coverage"})
)
def test_names_stay_text(name):
    oracle = ao.SingleScoreMNL(pd.Series([2, 1, 3, 6], NAMES))
    groups = ao.StudentGroups([ao.Group(group, oracle, 1) for group in NAMES])
    market = ao.Market(groups, [0.3, 0.1, 0.2, 0.2], rules=[ao.CutoffBounds(lower=0.25)])
    result = ao.solve(market, "tatonnement")
    keywords = {"of": "demand"} if name == "quality_effects" else {}
    ax = getattr(plots, name)(
        ao.compare(result, result) if name in ("before_after", "gains_by_band") else result, **keywords
    )
    svg = io.BytesIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    shown = {(each.text or "").lstrip("\u200b") for each in ElementTree.fromstring(svg.getvalue()).iter()}
    assert isinstance(ax, Axes) and set(NAMES) <= shown


def test_a_large_market_shows_a_few_schools_and_says_so():
    legend = plots.demand_curves(ao.solve(ao.datasets.synthetic_market(60))).get_legend()
    assert legend.get_title().get_text() == "7 of 60 schools" and len(legend.texts) == 7


def test_closed_and_unlimited_schools_have_no_competitiveness(town):
    result = ao.solve(town.market.replace(capacity={"A": np.inf, "B": 0}))
    assert [note.get_text() for note in plots.cutoff_against_competitiveness(result).texts] == ["D", "C"]


def test_bad_input_is_named_and_leaves_no_figure_open(town, change):
    lists = ao.solve(ao.Market(ao.PreferenceLists([["a", "b"]]), 0.3))
    for draw, message in [
        (lambda: plots.tatonnement_path(ao.solve(town.market)), "closed_form leaves no path"),
        (lambda: plots.cutoff_against_gamma(lists), "no γ"),
        (lambda: plots.cutoff_against_gamma(town, "Z"), "not in the market"),
        (lambda: plots.demand_curves(town, []), "schools is empty"),
        (lambda: plots.before_after(town), r"ao\.compare"),
        (lambda: plots.gains_by_band(ao.compare(lists, lists), of="welfare"), "Choose from enrolled"),
        (lambda: plots.placements(town, mechanism="boston"), "Unknown mechanism"),
    ]:
        with pytest.raises(ao.InputError, match=message):
            draw()
    assert not plt.get_fignums()


def test_the_example_redraws_the_figures_of_the_paper(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(EXAMPLE)])
    with warnings.catch_warnings(action="error"):
        # A user does not see these, which old versions of matplotlib set off in their own dependencies.
        warnings.simplefilter("ignore", DeprecationWarning)
        runpy.run_path(str(EXAMPLE), run_name="__main__")
    printed = capsys.readouterr()
    figures = list((tmp_path / "output").glob("*.png"))
    assert len(figures) == (6 if "Skipped the three" in printed.out else 9) and printed.err == ""
    assert all(plt.imread(figure).std() > 0.05 for figure in figures)


def test_names_of_open_schools_stay_above_their_dots_and_apart():
    names = [f"Technical College of the Northern Valley, Programme {number}" for number in range(5)]
    market = ao.Market(ao.SingleScoreMNL(pd.Series([1, 2, 30, 40, 50], names)), [0.001, 1, 1, 1, 1])
    ax = plots.cutoff_against_gamma(ao.solve(market), names)
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(name) for name in ax.texts]
    _, height_of_open_schools = ax.transData.transform((1, 0))
    assert min(box.y0 for box in boxes) > height_of_open_schools
    assert [name.get_text()[-1] for name in ax.texts] == list("04321")
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 5


def test_shortened_names_still_tell_programmes_apart():
    pattern = "National College of '{}' in the County Town, Day School | {} in the {} language, four years"
    parts = ["Ana Aslan", "Ion Barbu"], ["Natural Sciences", "Social Sciences"], ["German", "Hungarian"]
    names = [pattern.format(*words) for words in product(*parts)] + [
        f"{'长' * 50}{middle}{'名' * 50}" for middle in "甲乙"
    ]
    result = ao.solve(ao.Market(ao.SingleScoreMNL(pd.Series(np.arange(1.0, 11), names)), 0.05))
    ax = plots.before_after(ao.compare(result, result), names)
    labels = [label.get_text().replace("\n", " ") for label in ax.get_yticklabels()]
    assert len(set(labels)) == 10 and max(map(len, labels)) < 80
    for label, (person, field, language) in zip(labels, product(*parts), strict=False):
        assert person.split()[0] in label and field.split()[0] in label and language in label
