import os

import pytest

from tests.backends.stand_ins import script


@pytest.fixture
def empty_machine(tmp_path, monkeypatch):
    """No IDAES solvers, and tmp_path/path first on PATH."""
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    monkeypatch.setenv("PATH", f"{tmp_path / 'path'}{os.pathsep}{os.environ['PATH']}")
    script(tmp_path / "path", "ipopt", "exit 127")
    return tmp_path
