"""`python -m benchmarks [WORD ...]` runs every case, or those whose module or group holds a word."""

import importlib
import sys
from pathlib import Path

import pandas as pd

from .harness import measure

FORMATS = {"seconds": "{:.3g}", "ratio": "{:,.3g}", "peak MB": "{:,.0f}", "added MB": "{:,.0f}", "error": "{:.0e}"}
COLUMNS = ["group", "case", *FORMATS, "note"]


def main(words: list[str]) -> None:
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    first: dict[str, float] = {}
    for path in sorted(Path(__file__).parent.glob("bench_*.py")):
        for case in importlib.import_module(f"benchmarks.{path.stem}").CASES:
            if words and not any(word in f"{path.stem} {case.group}" for word in words):
                continue
            row = measure(case)
            if "seconds" in row:
                row["ratio"] = row["seconds"] / first.setdefault(case.group, row["seconds"])
            cells = [FORMATS.get(key, "{}").format(row[key]) if pd.notna(row.get(key)) else "" for key in COLUMNS]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
