"""Shell scripts that take the place of solvers."""

import pyomo.environ as pyo


def script(folder, name, body):
    """A stand-in executable that answers Pyomo's question about its version."""
    folder.mkdir(exist_ok=True)
    path = folder / name
    path.write_text(f'#!/bin/sh\ncase "$1" in -v|--version) echo "{name} 3.14.0 ASL(2020)"; exit;; esac\n{body}\n')
    path.chmod(0o755)
    return str(path)


def stand_in(folder, body):
    return pyo.SolverFactory("ipopt", executable=script(folder, "ipopt", body))
