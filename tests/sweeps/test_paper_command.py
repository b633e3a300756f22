"""`beamhaul paper`, on workers that make their rows up."""

from contextlib import nullcontext
from pathlib import Path

import pytest
from typer.testing import CliRunner

from beamhaul.cli.app import app
from beamhaul.experiments.paper import reproduce


class MadeUpWorkers(nullcontext):
    def __init__(self, outcome_of):
        super().__init__(self)
        self._outcome_of = outcome_of

    def capacity(self):
        return 1

    def submit(self, task):
        return None

    def collect(self, task, future):
        return [label | self._outcome_of(label) for label in task.labels()]


def paper(monkeypatch, outcome_of):
    workers = MadeUpWorkers(outcome_of)
    monkeypatch.setattr("beamhaul.cli.experiments.open_workers", lambda *_: workers)
    monkeypatch.setattr(reproduce, "draw_figures", lambda *_: None)
    return CliRunner().invoke(app, ["paper", "--quick", "--out=paper"])


@pytest.mark.parametrize("status", ["failed", "limit"])
def test_runs_that_did_not_finish_are_counted_and_fail_the_command(monkeypatch, status):
    ended = paper(monkeypatch, lambda label: {"status": status, "reason": "trouble"})
    assert ended.exit_code == 1
    assert "80 of 80 runs failed or hit a limit, and are in no mean" in ended.stdout
    assert "paper/data/backhaul/results.csv" in ended.stdout


def test_time_is_stated_as_a_factor(monkeypatch):
    def outcome_of(label):
        elapsed_s = 15 if label["algorithm"] == "s-bf" else 2
        return {"status": "converged", "sum_rate": 1, "objective_rate": 1, "elapsed_s": elapsed_s}

    ended = paper(monkeypatch, outcome_of)
    assert ended.exit_code == 0
    assert "With --quick, draws are few" in ended.stdout
    claims = Path("paper/claims.md").read_text("utf-8")
    assert "| S-BF's time over ICBF's on 10 ms links, M = 9 | - | 7.5× | 20 |" in claims
