"""Redraw the data figures of Kapur's paper.

    python examples/paper_figures.py [FOLDER] [--data admitstats.csv]

The three figures of American colleges need the author's table of cutoffs and enrolments, admitstats.csv
from github.com/maxkapur/StudentPrefsRevOpt, which is not shipped here.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import admissions_opt as ao

USUAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "us-colleges" / "admitstats.csv"
CALTECH = "California Institute of Technology"


def new_figure(title: str, width: float = 8, height: float = 4.8) -> Figure:
    figure = Figure((width, height), layout="constrained")
    figure.suptitle(title)
    return figure


def random_markets() -> Iterator[tuple[str, Figure]]:
    figure = new_figure("Cutoffs rise with competitiveness in 16 synthetic markets of 20 schools", 11, 8)
    rng = np.random.default_rng(0)
    for ax in figure.subplots(4, 4, sharex=True, sharey=True).flat:
        market = ao.Market(ao.SingleScoreMNL(np.exp(rng.random(20))), rng.random(20) / 10)
        ao.plots.cutoff_against_competitiveness(ao.solve(market), schools=[], ax=ax)
        ax.label_outer()
    # The panels share their axes, so the last one's ticks serve for all.
    ax.set_xticks([1, 10, 100, 1000], ["1", "10", "100", "1,000"])
    ax.minorticks_off()
    yield "competitiveness", figure


def pallet_town() -> Iterator[tuple[str, Figure]]:
    result = ao.solve(ao.datasets.pallet_town(), "tatonnement", alpha=0.2, beta=0.01, initial=0.15)
    figure = new_figure("Pallet Town: the first 50 steps of tâtonnement")
    ao.plots.tatonnement_path(result, steps=50, ax=figure.subplots())
    yield "tatonnement", figure

    mechanisms = {"cutoffs": "students choose at the equilibrium cutoffs", "deferred_acceptance": "deferred acceptance"}
    for mechanism, words in mechanisms.items():
        figure = new_figure(f"Pallet Town: {words}", height=9)
        for size, ax in zip((20, 200, 2000), figure.subplots(3), strict=True):
            ao.plots.placements(result, size=size, mechanism=mechanism, ax=ax)
            ax.set_title(f"{size:,} students")
        yield f"placements_{mechanism}", figure

    for of in ("demand", "cutoff"):
        figure = new_figure(f"Pallet Town: the effect of a school's quality on its {of}")
        ao.plots.quality_effects(result, of=of, ax=figure.subplots())
        yield f"quality_{of}", figure


def american_colleges(data: Path) -> Iterator[tuple[str, Figure]]:
    table = ao.read_table(data)
    # Two names occur twice.
    table.index = table["name"].mask(table["name"].duplicated(), table["name"] + " (2)")
    fit = ao.fit(table["cutoff"], table["demand"])
    three = [CALTECH, "University of Vermont", "Whitman College"]

    figure = new_figure(f"Cutoff and preferability of {len(table)} American colleges")
    ao.plots.cutoff_against_gamma(fit, ["Harvard University", *three], ax=figure.subplots())
    yield "us_cutoff_gamma", figure

    figure = new_figure("Three demand curves")
    ao.plots.demand_curves(fit, three, ax=figure.subplots())
    yield "us_demand_curves", figure

    figure = new_figure("The cutoff at which Caltech would enrol 350 students", width=9)
    ax = ao.plots.demand_curves(fit, CALTECH, target=350, ax=figure.subplots())
    # If the same share of those admitted always enrolled, demand would be a straight line to 0 at a cutoff of 1.
    slope = table.loc[CALTECH, "demand"] / (1 - table.loc[CALTECH, "cutoff"])
    ax.plot(
        [0, 1], [slope, 0], "--", color="#d55e00", label=f"Constant true yield\nreaches it at {1 - 350 / slope:.4f}"
    )
    ax.set(yscale="linear", ylabel="Students enrolled", xlim=(0.935, 0.965), ylim=(200, 420))
    ax.legend(loc="upper right")
    yield "us_caltech", figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("output"), help="where to write the figures")
    parser.add_argument("--data", type=Path, help="the path of admitstats.csv")
    arguments = parser.parse_args()
    if arguments.data and not arguments.data.is_file():
        parser.error(f"there is no file {arguments.data}")
    data = arguments.data or USUAL_DATA

    arguments.folder.mkdir(parents=True, exist_ok=True)
    for figures in (random_markets(), pallet_town(), american_colleges(data) if data.is_file() else ()):
        for name, figure in figures:
            figure.savefig(arguments.folder / f"{name}.png", dpi=110)
            print(f"Wrote {arguments.folder / name}.png")
    if not data.is_file():
        print("Skipped the three figures of American colleges: give --data admitstats.csv.")


if __name__ == "__main__":
    main()
