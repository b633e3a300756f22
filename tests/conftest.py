import gc
import os

import loky
import pytest
from hypothesis import settings

from bs_agent.__main__ import use_one_blas_thread

use_one_blas_thread()
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Hundreds of processes start here.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.support", "tests.chaos")


def pytest_collection_finish():
    gc.freeze()  # Otherwise every full collection walks all the libraries that the tests import.


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def real_workers():
    """Sweeps start worker processes, as they do for users. Other tests get an `InlinePool`."""


@pytest.fixture(autouse=True)
def _sweep_in_this_process(request, monkeypatch):
    from tests.support.workers import InlinePool

    if "real_workers" not in request.fixturenames:
        monkeypatch.setattr(loky, "ProcessPoolExecutor", InlinePool)


@pytest.fixture
def no_sweep_reports(monkeypatch):
    """For tests of a sweep's rows: its plots take a second to draw."""
    monkeypatch.setattr("beamhaul.reports.sweep_report.write_sweep_report", lambda sweep: None)


@pytest.fixture
def shell():
    """Starts commands as a user would, and leaves none of them running."""
    from tests.support.commands import Shell

    with Shell() as started:
        yield started
