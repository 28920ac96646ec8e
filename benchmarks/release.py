"""The last release's package, unpacked from git, so that a case can run on it beside today's."""

import atexit
import functools
import io
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

RELEASE = "5d55cec"


@functools.cache
def release_folder() -> str | None:
    """A folder to put first on the import path, or None if this checkout lacks the release's commit."""
    command = ["git", "archive", RELEASE, "admissions_opt"]
    try:
        archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder
