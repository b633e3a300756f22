"""A long run keeps a bounded part of its history, and its figures stay true."""

from pathlib import Path

import numpy as np
import pytest

import beamhaul
from beamhaul.experiments.runner import Job
from beamhaul.inputs import limits
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario
from bs_agent.algorithms.lean import LeanBf
from tests.support.commands import EXAMPLES
from tests.support.runs import simulate

BUSY = {
    "network": {"stations": 3, "users_per_cell": 2, "antennas": 3},
    "demand": {"files_per_s": 150, "file_kb": 3},
    "motion": {"duration_ms": 1000, "warmup_ms": 100},
}


def test_eight_hours_are_accepted():
    scenario = load_scenario(EXAMPLES / "files.toml", {"motion.duration_ms": 8 * 3600e3})
    plan = Job.local(scenario, LeanBf, "processes", network_for(scenario), False).plan
    assert (plan.duration_ms, plan.most_points) == (8 * 3600e3, limits.POINTS)


def test_forgetting_files_and_points_changes_no_figure(monkeypatch):
    whole = simulate(BUSY, "periodic-bf")
    for name, limit in (("LISTED_FILES", 60), ("POINTS", 16), ("RUN_TRACE_BYTES", 10_000)):
        monkeypatch.setattr(limits, name, limit)
    monkeypatch.setattr("coordinator.records.ledger._FEW_ENTRIES", 5)
    short = simulate(BUSY, "periodic-bf", "run")
    assert len(short.files.user) < 125 < short.throughput.unlisted_files
    assert len(short.files.user) + short.throughput.unlisted_files == len(whole.files.user)
    assert Path("run/trace.jsonl").stat().st_size < 11_000

    left_out = {"over_time", "unlisted_files", "median_mbps", "edge_mbps"}
    ours, theirs = (each.throughput.model_dump(exclude=left_out) for each in (short, whole))
    assert ours == pytest.approx(theirs, rel=1e-9)
    files = whole.files
    took_ms = np.nan_to_num(files.finished_ms, nan=1000) - files.arrived_ms
    mbps = (8e-3 * files.delivered_bytes / took_ms)[files.arrived_ms >= 100]
    found = short.throughput.edge_mbps, short.throughput.median_mbps
    assert found == pytest.approx(np.percentile(mbps, [5, 50], method="inverted_cdf"), rel=1e-3)

    assert len(short.rate_changes) <= 16
    spent = dict(zip((t for t, _ in whole.rate_changes), whole.ip_bytes_history, strict=True))
    assert short.ip_bytes_history == [spent[t] for t, _ in short.rate_changes]


def test_queues_that_would_fill_the_memory_end_the_run(monkeypatch):
    monkeypatch.setattr(limits, "LISTED_FILES", 60)
    result = beamhaul.run(BUSY | {"demand.file_kb": 1e5}, algorithm="mf", runtime="sim")
    assert (result.status, len(result.files.user)) == ("failed", 61)
    assert "over 60 files are waiting" in result.reason
