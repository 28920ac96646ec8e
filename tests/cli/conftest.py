from pathlib import Path
from types import SimpleNamespace

import pytest

from admissions_opt.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder, after writing each keyword's text to KEYWORD.csv."""
    monkeypatch.chdir(tmp_path)

    def run_command(*arguments, **files):
        for name, text in files.items():
            Path(f"{name}.csv").write_text(text, encoding="utf-8")
        words = [word for a in arguments for word in (a.split() if isinstance(a, str) else [str(a)])]
        with pytest.raises(SystemExit) as ended:
            main(words)
        out, err = capsys.readouterr()
        return SimpleNamespace(code=ended.value.code, out=out, err=err)

    return run_command
