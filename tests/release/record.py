"""Write the files in `stored`. They are the record of release 5d55cec, and only its code may write them.

From a checkout of that release, with this folder copied in and on Python 3.11: python -m tests.release.record
All the data are synthetic.
"""

import json
import subprocess
import sys
from pathlib import Path

import admissions_opt as ao
from tests.release import interface, scenarios

STORED = Path(__file__).parent / "stored"
TABLES = {
    "observed.csv": """school,cutoff,demand
École Nord,0.2,300
007,0.3,100
"=East, A",0.4,200
East B,0.6,200
""",
    "groups.csv": """group,size,bonus,cutoff,below
rural,200,0.02,0.5,0.8
""",
    "rules.csv": """rule,name,school,seats,cutoff,share,group,weight
quota,Eastern,*East*,330,,,,
minimum,Floor,École Nord,,0.35,,,
maximum,Ceiling,007,,0.33,,,
reserve,Soft,East B,,,0.25,rural,
hard reserve,Hard,007,20,,,rural,
""",
}
COMMANDS = [
    "fit observed.csv --students 1000 --out market.csv",
    "fit observed.csv --students 1000 --out market.xlsx",
    "fit observed.csv --students 1000 --out market.json",
    "fit observed.csv --students 1000 --rho 0.5 --out correlated.csv",
    "solve market.csv --rules rules.csv --groups groups.csv --out ruled.csv --rules-out prices.csv",
]

if __name__ == "__main__":
    for name, text in TABLES.items():
        (STORED / name).write_text(text, encoding="utf-8")
    for command in COMMANDS:
        subprocess.run([sys.executable, "-m", "admissions_opt", *command.split()], cwd=STORED, check=True)
    (STORED / "sweep.jsonl").unlink(missing_ok=True)
    table = ao.sweep(scenarios.measure, scenarios.grid(), resume=STORED / "sweep.jsonl")
    table.to_csv(STORED / "sweep.csv", index=False)
    parts = [
        f'"{part}": {{\n' + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n}"
        for part, entries in interface.describe().items()
    ]
    (STORED / "interface.json").write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")
