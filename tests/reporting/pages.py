"""Read a report back."""

from html.parser import HTMLParser

import pandas as pd


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.sections, self.tables, self.addresses = "", {}, {}, []
        self._cell, self._section = False, None
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.addresses += [attributes[name] for name in ("src", "href") if name in attributes]
        if attributes.get("class", "").startswith("table") or attributes.get("id") == "calculator":
            self._rows = self.tables[attributes["id"].removesuffix("-table")] = []
        elif tag == "section":
            self._section = attributes["id"]
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._rows[-1].append("")
            self._cell = True

    def handle_endtag(self, tag):
        self._cell &= tag not in ("td", "th")
        self._section = None if tag == "section" else self._section

    def handle_data(self, data):
        self.text += data
        self.sections[self._section] = self.sections.get(self._section, "") + data
        if self._cell:
            self._rows[-1][-1] += data

    def table(self, name):
        return pd.DataFrame(self.tables[name][1:], columns=self.tables[name][0])
