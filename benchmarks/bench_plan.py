"""From Shandong's rows of 2024 to a plan and its report, by the two commands that an analyst would type.

`python -m benchmarks.bench_plan` times the report's page in Chromium instead, with 20,000 synthetic schools.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import admissions_opt as ao

from .browser import read_pages
from .harness import DATA, Case, Prepared
from .policy_references import water_filling

SEATS = 5000
READING = "--where year=2024 --scale rank --column cutoff=rank --column demand=capacity --skip-incomplete"
# Milliseconds, each with the layout that it causes.
TIMING = """function read(page) {
  const loaded = performance.now(), holder = page.querySelector("#calculator");
  const median = (act) => {
    const times = [...Array(11).keys()].map((turn) => {
      const start = performance.now();
      act(turn);
      page.body.offsetHeight;
      return performance.now() - start;
    });
    return times.sort((x, y) => x - y)[5];
  };
  return {
    "open the page": loaded,
    "edit seats": median((turn) => type(holder.querySelector("td input"), 50 + turn)),
    "edit the cohort": median((turn) => type(holder.querySelector("[name=students]"), 2e7 + turn)),
    "find a school": median((turn) => type(holder.querySelector("[type=search]"), turn)),
    "sort a table": median(() => page.querySelectorAll("#cutoffs-table th button")[2].click()),
  };
}"""


def two_commands(options: str, most: float) -> Prepared:
    """The error is the share of the gain that we lack against water filling, which may add parts of seats."""
    folder = tempfile.TemporaryDirectory()

    def command(*words: object) -> None:
        run = [sys.executable, "-m", "admissions_opt", *map(str, words)]
        subprocess.run(run, check=True, capture_output=True)

    def work() -> list[Path]:
        market, plan, report = (Path(folder.name, name) for name in ("market.csv", "plan.csv", "plan.html"))
        command("fit", DATA / "panels" / "shandong.csv", *READING.split(), "--out", market)
        command("plan", market, "--add", SEATS, *options.split(), "--scale", "rank", "--out", plan, "--report", report)
        return [market, plan]

    def error(paths: list[Path]) -> float:
        before, after = (ao.solve(ao.files.read_market(path)) for path in paths)
        seats = before.market.capacity.to_numpy()
        best = water_filling(before.market, SEATS, np.floor(most * seats) / seats)
        return (best - after.welfare) / (best - before.welfare)

    return work, error


CASES = [
    Case("plan, Shandong 2024", label, partial(two_commands, options, most), needs_data=True)
    for label, options, most in [
        ("fit, then 5,000 seats for welfare, with a report", "", np.inf),
        ("the same, at most 25% at a school", "--max-add 25%", 0.25),
    ]
]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        page = ao.report(ao.solve(ao.datasets.synthetic_market(20_000)), Path(name, "report.html"), check=False)
        for action, milliseconds in read_pages([page], TIMING, width=1000)[0].items():
            print(f"{action}: {milliseconds:,.0f} ms")
