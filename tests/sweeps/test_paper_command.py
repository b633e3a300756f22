"""`beamhaul paper`, on workers that make their rows up."""

from pathlib import Path

import pytest

from beamhaul.experiments.paper import plots
from beamhaul.experiments.sweeps.tasks import Task


def paper(shell, monkeypatch, outcome_of, status):
    def made_up(task):
        return [outcome_of(task.algorithms[at.algorithm].name) for at in task.places()]

    made_up.__name__ = "run"  # A bound method is pickled by its name.
    monkeypatch.setattr(Task, "run", made_up)
    monkeypatch.setattr(plots, "draw_figures", lambda *_: None)
    return shell.run("paper", "--quick", "--out=paper", status=status)


@pytest.mark.parametrize("status", ["failed", "limit"])
def test_runs_that_did_not_finish_are_counted_and_fail_the_command(shell, monkeypatch, status):
    ended = paper(shell, monkeypatch, lambda name: {"status": status, "reason": "trouble"}, 1)
    assert "80 of 80 runs failed or hit a limit, and are in no mean" in ended.stdout
    assert "paper/data/backhaul/results.csv" in ended.stdout


def test_time_is_stated_as_a_factor(shell, monkeypatch):
    def outcome_of(name):
        elapsed_s = 15 if name == "s-bf" else 2
        return {"status": "converged", "sum_rate": 1, "objective_rate": 1, "elapsed_s": elapsed_s}

    ended = paper(shell, monkeypatch, outcome_of, 0)
    assert "With --quick, draws are few" in ended.stdout
    claims = Path("paper/claims.md").read_text("utf-8")
    assert "| S-BF's time over ICBF's on 10 ms links, M = 9 | - | 7.5× | 20 |" in claims
