import html
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import admissions_opt as ao

NAMES = [
    '</td><script>document.title="run"</script>',
    "Liceul Șaguna 10",
    "Liceul Șaguna 9",
    '北京 $x$ {{ 7*7 }} "\x01',
]
GAMMA = pd.Series([2.0, 1.0, 3.0, 6.0], NAMES)

# Loads the report untouched in a frame, uses it as a reader would, and writes down what it sees.
READER = """<!DOCTYPE html><meta charset="utf-8"><pre></pre><script>
function read(frame) {
  const page = frame.contentDocument, table = page.querySelector("#cutoffs-table"), seen = {};
  const column = (at) => [...table.querySelectorAll("tbody tr")].filter((row) => row.offsetHeight)
    .map((row) => row.cells[at].textContent);
  const sortBy = (name) => [...table.querySelectorAll("button")].find((b) => b.textContent === name).click();
  const type = (text) => {
    table.querySelector("input").value = text;
    table.querySelector("input").dispatchEvent(new Event("input"));
  };
  seen.start = column(0);
  sortBy("Seats"); seen.rising = column(4);
  sortBy("Seats"); seen.falling = column(4);
  sortBy("Cutoff in marks"); seen.marksRising = column(2);
  sortBy("Cutoff in marks"); seen.marksFalling = column(2);
  sortBy("School"); type("SAGUNA lic"); seen.filtered = column(0);
  seen.count = table.querySelector("output").value;
  type(""); seen.cleared = column(0).length;
  seen.title = page.title;
  seen.images = [...page.images].map((image) => image.naturalWidth > 0);
  seen.fits = page.documentElement.scrollWidth <= page.documentElement.clientWidth;
  document.querySelector("pre").textContent = JSON.stringify(seen);
}
</script><iframe src="report.html" width="400" onload="read(this)"></iframe>"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tables, self.addresses, self._cell = "", {}, [], False
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.addresses += [attributes[name] for name in ("src", "href") if name in attributes]
        if attributes.get("class") == "table":
            self._rows = self.tables[attributes["id"].removesuffix("-table")] = []
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._rows[-1].append("")
            self._cell = True

    def handle_endtag(self, tag):
        self._cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._cell:
            self._rows[-1][-1] += data

    def table(self, name):
        return pd.DataFrame(self.tables[name][1:], columns=self.tables[name][0])


@pytest.fixture
def written(tmp_path):
    return lambda result, check=False, **more: Page(ao.report(result, tmp_path / "report.html", check=check, **more))


def test_pallet_town_with_its_cross_check(written, capsys):
    page = written(ao.solve(ao.datasets.pallet_town()), check=True, inputs={"Source": "a <b> c"})
    assert page.table("ranking")["School"].tolist() == list("DCAB")
    assert page.table("cutoffs").iloc[0].tolist() == ["D", "60.00", "20.0%", "20.0%", "full"]
    assert page.table("cutoffs")["Enrolled"].tolist() == ["20.0%", "20.0%", "10.0%", "30.0%"]
    assert {"closed form", "ncp", "tatonnement"} <= set(page.table("check")["Method"])
    for words in ("80.0% of the students enrol", "a <b> c", "gave the same cutoffs", "by the same score"):
        assert words in page.text
    assert all(address.startswith(("#", "data:image/")) for address in page.addresses)
    assert "rules" not in page.tables and capsys.readouterr() == ("", "")


def test_rules_and_groups(written):
    oracle = ao.SingleScoreMNL([2, 1, 3, 6])
    groups = ao.StudentGroups([ao.Group("urban", oracle, 7), ao.Group("rural", oracle, 3)])
    rules = [
        ao.Quota([2, 3], 5e6, weights=4000, name="Budget"),
        ao.Quota([0, 1], 380, name="Cap"),
        ao.Reserve("rural", seats={3: 90}, name="Reserve"),
        ao.CutoffBounds(lower={2: 0.5}, name="Floor"),
    ]
    result = ao.solve(ao.Market(groups, [300, 100, 200, 200], 1000, rules))
    page = written(SimpleNamespace(equilibrium=result, optimum="local"))
    table = page.table("rules").set_index("Rule")
    assert table["Binds"].to_dict() == {"Cap": "yes", "Floor": "yes", "Reserve": "yes", "Budget": "no"}
    assert table["Schools"].tolist() == ["0; 1", "2", "3", "2; 3"]
    assert table["Set at"].tolist() == ["380", "50.00", "90", "5,000,000"]
    assert table.loc["Floor", "Price"] == f"{200 - result.demand[2]:.0f} left empty"
    discount = result.cutoffs[3] - result.group_cutoffs.loc[3, "rural"]
    assert table.loc["Reserve", "Price"] == f"{100 * discount:.1f} points off the group's cutoff"
    assert page.table("school-groups").iloc[-1].tolist()[-2:] == ["90", "45.0%"]
    assert page.table("groups")["Students"].tolist() == ["700", "300"]
    assert "a local optimum" in page.text and "not solved again" in page.text


def test_a_changed_fit_shows_the_observed_cutoffs_too(written):
    fit = ao.fit([0.2, 0.3, 0.4, 0.6], [300, 100, 200, 200], students=1000)
    page = written(ao.solve(fit.market(capacity={3: 250})), fit=fit)
    assert page.table("cutoffs").iloc[0].tolist()[:3] == ["3", "50.00", "60.00"]
    assert "reproduces every observed enrolment" in page.text


def test_a_second_equilibrium_is_not_passed_off_as_agreement(written):
    # Each school prefers the students who prefer the other, so any equal cutoffs up to 1/2 clear the market.
    def demand(cutoffs):
        return np.clip(0.5 + (cutoffs[::-1] - cutoffs) / 2 - np.maximum(cutoffs - 0.5, 0), 0, 1)

    result = ao.solve(ao.Market(ao.FunctionOracle(demand, 2), 0.5), initial=0.3)
    with pytest.warns(ao.AdmissionsWarning, match="not unique"):
        page = written(result, check=True)
    assert "more than one equilibrium" in page.text and "gave the same" not in page.text
    assert "Preferability γ" not in page.table("ranking")


def test_bad_input_leaves_an_earlier_report_as_it_was(tmp_path):
    result, path = ao.solve(ao.datasets.pallet_town()), tmp_path / "report.html"
    path.write_text("earlier")
    for arguments, keywords, message in [
        ((result.market, path), {}, "must be a solved market"),
        ((result, tmp_path / "schools.csv"), {}, r"\.html"),
        ((result, tmp_path / "no" / "report.html"), {}, "does not exist"),
        ((result, None), {}, "name of a file"),
        ((result, path), {"fit": result}, "ao.fit"),
        ((result, path), {"score_table": "scores.csv"}, "ScoreTable"),
        ((result, path), {"inputs": ["a"]}, "dict of labels"),
    ]:
        with pytest.raises(ao.InputError, match=message):
            ao.report(*arguments, **keywords)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_in_a_browser_tables_sort_and_filter_and_names_stay_text(tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not on PATH")
    result = ao.solve(ao.Market(ao.SingleScoreMNL(GAMMA), [np.inf, 90, 1000, 200], 10_000))
    marks = SimpleNamespace(to_marks=lambda cutoffs: np.round(11 * cutoffs))
    ao.report(result, tmp_path / "report.html", title="</title> & co", score_table=marks, check=False)
    (tmp_path / "reader.html").write_text(READER, encoding="utf-8")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
        *("--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"),
        *("--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]
    command = [browser, *flags, (tmp_path / "reader.html").as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    assert json.loads(html.unescape(re.search("<pre>(.*)</pre>", done.stdout)[1])) == {
        "start": [NAMES[3], NAMES[1], NAMES[2], NAMES[0]],
        "rising": ["90", "200", "1,000", "no limit"],
        "falling": ["no limit", "1,000", "200", "90"],
        "marksRising": ["9", "10", "11", "–"],
        "marksFalling": ["11", "10", "9", "–"],
        "filtered": [NAMES[2], NAMES[1]],
        "count": "2 of 4 rows",
        "cleared": 4,
        "title": "</title> & co",
        "images": [True] * 3,
        "fits": True,
    }
