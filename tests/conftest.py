import os
from pathlib import Path

import pytest

# Test workers already fill the cores; BLAS threads on top of them only contend.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def data():
    """The folder of real admissions files, which the project does not ship."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real admissions files are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def colleges(data):
    """The paper's 677 colleges with the author's fit, by row number: two names occur twice."""
    import pandas as pd  # after the thread count is set

    return pd.read_csv(data / "us-colleges" / "results.csv")
