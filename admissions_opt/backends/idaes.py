"""Where IDAES keeps the solvers that it downloads, and the environment that they need.

Importing idaes would say the same, but it takes seconds and rewrites PATH and the logging set-up.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_LIBRARY_PATHS = ("PATH",) if os.name == "nt" else ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH")


def idaes_folder() -> Path:
    if "IDAES_DATA" in os.environ:
        return Path(os.environ["IDAES_DATA"], "bin")
    if os.name == "nt":
        return Path(os.environ.get("LOCALAPPDATA", ""), "idaes", "bin")
    return Path.home() / ".idaes" / "bin"


@contextmanager
def libraries_for(executable: str | None) -> Iterator[None]:
    """While one of IDAES's executables runs, its folder is last on the path for shared libraries."""
    folder = idaes_folder().absolute()
    is_from_idaes = executable is not None and Path(executable).absolute().parent == folder
    before = {name: os.environ.get(name) for name in _LIBRARY_PATHS if is_from_idaes}
    for name, value in before.items():
        os.environ[name] = f"{value}{os.pathsep}{folder}" if value else str(folder)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
