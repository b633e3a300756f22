"""The test suite itself."""

import sys

import pytest

from tests.support.commands import ROOT, call


@pytest.mark.long
def test_no_tests_name_depends_on_the_clock_or_on_chance(monkeypatch):
    """Each worker collects the tests for itself, and none runs if two lists differ."""
    monkeypatch.chdir(ROOT)

    def names():
        listing = call(sys.executable, "-m", "pytest", "--collect-only", "-q", "-m", "").stdout
        return [line for line in listing.splitlines() if "::" in line]

    first = names()
    assert first
    assert names() == first
