"""The command as a real process."""

import os
import signal
import subprocess
import sys

import pytest

import admissions_opt as ao

HEAVY = {"pyomo", "casadi", "idaes", "matplotlib", "pandas", "numpy", "scipy"}


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "--help"]])
def test_help_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "admissions_opt", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "Usage" in done.stdout
    assert "typer" in imported
    assert not imported & HEAVY


@pytest.mark.skipif(os.name == "nt", reason="sends SIGINT")
def test_ctrl_c_in_the_solver_leaves_nothing_behind(tmp_path):
    market = ao.datasets.synthetic_market(3000)
    ao.files.write_table(market.oracle.gamma.to_frame().join(market.capacity).rename_axis("school"), tmp_path / "m.csv")
    options = f"solve m.csv --students {market.students} --method ncp --tee --out out.csv"
    with subprocess.Popen(
        [sys.executable, "-m", "admissions_opt", *options.split()],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any("Ipopt" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert process.returncode == 130
    assert "Traceback" not in rest
    assert [path.name for path in tmp_path.iterdir()] == ["m.csv"]
