"""Plan twenty new classes in a synthetic market, and write the report.

With Chromium on PATH, `python examples/plan_report.py docs/plan_report.png` also takes a picture of the page's top.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import admissions_opt as ao

market = ao.datasets.synthetic_market(30)
market = market.replace(students=round(1.1 * market.students))
# A made-up exam, marked out of 100.
marks = np.arange(20, 100.5, 0.5)
scores = ao.marks.ScoreTable(marks, np.exp(-(((marks - 62) / 14) ** 2) / 2))

question = ao.planning.Question(market, "welfare", add=500, step=25, max_add=0.3 * market.capacity, cost=4000)
plan = ao.planning.best_plan(question)
print(plan)
page = ao.report(plan, "plan.html", title="Twenty new classes: a synthetic example", score_table=scores, check=False)
print(f"Wrote {page.name}")


def photograph(page: Path, picture: Path) -> None:
    browser = shutil.which("chromium") or sys.exit("The picture needs Chromium on PATH.")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--hide-scrollbars", "--window-size=1000,1005", f"--screenshot={picture}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    with tempfile.TemporaryDirectory() as profile:
        subprocess.run([browser, *flags, f"--user-data-dir={profile}", page.as_uri()], check=True, capture_output=True)


if len(sys.argv) > 1:
    photograph(page, Path(sys.argv[1]).resolve())
