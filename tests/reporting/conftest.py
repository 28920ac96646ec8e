import pytest

import admissions_opt as ao
from tests.reporting.pages import Page


@pytest.fixture
def written(tmp_path):
    return lambda result, check=False, **more: Page(ao.report(result, tmp_path / "report.html", check=check, **more))
