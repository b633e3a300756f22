"""Whatever is done to a simulated live run, and whenever, its folder's scenario repeats it."""

import gc
import itertools
import random
import sys
import tracemalloc
from contextlib import suppress
from pathlib import Path

import pytest

import beamhaul
from beamhaul.experiments.replay import replay
from beamhaul.inputs import limits
from beamhaul.inputs.arguments import resolve_algorithms
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.live import launch, meter
from beamhaul.live.run import LiveRun
from beamhaul.live.scenario import NotInForceError
from beamhaul.results.verdict import verdict_on
from coordinator.records.history import Series
from tests.support.marks import long_cases

SMALL = {"network": {"stations": 3, "users_per_cell": 2, "antennas": 2}, "motion.speed_kmh": 3}


@pytest.fixture
def play(monkeypatch):
    """Runs it unpaced, and calls `act` with the run between every two slices of time."""

    def played(settings, algorithms, act, out="live"):
        grant = LiveRun._grant_slice

        def act_and_grant(run):
            if not run.scenario.is_closed:
                act(run)
            grant(run)

        scenario = load_scenario(settings)
        chosen = resolve_algorithms(algorithms, scenario)
        with monkeypatch.context() as patch:
            patch.setattr(LiveRun, "_grant_slice", act_and_grant)
            with launch.live_run(scenario, chosen, "sim", out) as run:
                run.slowdown = 0
                return run.play()

    return played


def random_table(chance, ends):
    station = chance.randrange(3)
    lasts = chance.choice([{}, {}, {"duration_ms": chance.choice([3, 25, 40.5])}])
    where = chance.choice([{}, {"between": chance.choice(ends)}, {"from": station}])
    return chance.choice(
        [
            ("fault", {"kind": "cut", "between": chance.choice(ends), **lasts}),
            ("fault", {"kind": "crash", "station": station, **lasts}),
            ("fault", {"kind": "pause", "stations": [station, 2], **lasts}),
            ("fault", {"kind": "partition", "station": station, **lasts}),
            ("fault", {"kind": "slow", "station": station, "extra_ms": 3, **lasts}),
            ("link", {"delay_ms": chance.choice([0, 2, 15]), **where}),
            ("link", {"loss": 0.3, "jitter_ms": 1, "duplicate": 0.1, **where}),
            ("link", {"bandwidth_mbps": 0.3, "queue_bytes": 500, **where}),
        ]
    )


@pytest.mark.parametrize("seed", [*range(2), *long_cases(*range(2, 40))])
def test_a_run_with_random_changes_replays_exactly(play, seed):
    chance = random.Random(seed)
    topology = ("mesh", "ring", "mesh", "star")[seed % 4]
    ends = [[n, "hub" if topology == "star" else (n + 1) % 3] for n in range(3)]
    settings = SMALL | {
        "network.antennas": chance.choice([2, 8]),
        "backhaul": {"topology": topology, "delay_ms": chance.choice([0, 3]), "reroute_ms": 8},
        "motion.sample_ms": chance.choice([2, 0.7, 3.3]),
        "schedule.on_timeout": chance.choice(["wait", "stale"]),
        "fault": [{"kind": "pause", "station": 1, "at_ms": 30}],
    }

    def act(run):
        if run.now_ms >= 250:
            run.stop()
        elif chance.random() < 0.4:
            run.add(*random_table(chance, ends))
        for change in run.scenario.changes:
            if chance.random() < 0.2 and not run.scenario.is_closed:
                with suppress(NotInForceError):
                    run.end(change.kind, change.id)

    joint = [[], ["joint-bf"], ["central-joint"]][seed % 3]
    for result in play(settings, ["s-bf", "icbf", "lean-bf", *joint], act):
        assert result.status == ("completed" if result.turns else "limit")
        assert replay(result.folder).difference is None
        again = beamhaul.run(result.folder / "scenario.toml", runtime="sim")
        assert again.model_dump(exclude={"network"}) == result.model_dump(exclude={"network"})


def test_the_figures_on_the_way_are_those_of_the_result(play, monkeypatch):
    meters, create = [], meter.Meter.__init__
    monkeypatch.setattr(
        meter.Meter, "__init__", lambda self, *a: meters.append(self) or create(self, *a)
    )
    (result,) = play(SMALL, "lean-bf", lambda run: run.now_ms < 200 or run.stop())
    (reading,) = (each.reading for each in meters)
    now_s = reading["t_ms"] / 1e3
    recent = [r for t_ms, r in result.rate_changes if now_s - 0.05 <= t_ms / 1e3 < now_s]
    assert reading["sum_rate"] == pytest.approx(sum(recent) / len(recent))
    shorter = {"motion.duration_ms": reading["t_ms"]}
    until_then = beamhaul.run(SMALL | shorter, algorithm="lean-bf", runtime="sim").backhaul
    assert reading["ip_bytes"] == sum(dict(reading["hops"]).values()) == until_then.ip_bytes > 0


def test_a_trace_that_grows_or_vanishes_during_the_run_stays_as_it_was_read(play):
    delays = Path("delays.txt")
    delays.write_text("2\n9\n4\n")

    def act(run):
        if run.now_ms == 30:
            delays.write_text("2\n9\n4\n30\n25\n")
            run.add("link", {"loss": 0.01})
        elif run.now_ms == 150:
            delays.unlink()
            run.stop()

    traced = {"backhaul": {"delay_trace": "delays.txt", "trace_interval_ms": 10}}
    (result,) = play(SMALL | traced, "icbf", act)
    assert result.backhaul.max_delay_ms == pytest.approx(9)
    assert replay(result.folder).difference is None


def test_a_capped_trace_says_so_and_still_replays(play, monkeypatch):
    monkeypatch.setattr(limits, "LIVE_TRACE_BYTES", 20_000)
    (result,) = play(SMALL, "icbf", lambda run: run.now_ms < 100 or run.stop())
    assert (result.folder / "trace.jsonl").stat().st_size < 20_300
    assert "reached its cap" in " ".join(verdict_on([result]).remarks)
    assert beamhaul.report("live").exists()
    assert replay(result.folder).difference is None
    stored = result.folder / "result.json"
    stored.write_text(stored.read_text().replace(f'"turns": {result.turns}', '"turns": 1'))
    assert replay(result.folder).difference


@pytest.mark.long
def test_memory_stays_flat_once_the_histories_are_full(play, monkeypatch):
    monkeypatch.setattr(limits, "LIVE_POINTS", 64)
    monkeypatch.setattr(meter, "HISTORY_MS", 100.0)
    monkeypatch.setattr(meter, "EDGE_WINDOW_MS", meter.THROUGHPUT_WINDOW_MS)
    used = {}

    def act(run):
        if run.now_ms == 1000:
            run.add("fault", {"kind": "cut", "between": [0, 1], "duration_ms": 500})
            tracemalloc.start()
        if run.now_ms in (3000, 9000):
            # Python's own caches are bounded, but take longer than this to fill.
            gc.collect()
            sys._clear_type_cache()
            used[run.now_ms] = tracemalloc.get_traced_memory()[0]
        if run.now_ms == 9000:
            tracemalloc.stop()
            run.stop()

    play(SMALL | {"backhaul.delay_ms": 2}, "lean-bf", act)
    assert used[9000] - used[3000] < 30_000  # One float for each of the samples would be 96 kB.


@pytest.mark.parametrize("count", [1, 8, 9, 10, 100, 1025])
def test_a_thinned_series_keeps_both_ends_and_even_steps(count):
    series = Series(8)
    for number in range(count):
        series.add(number, -number)
    times = series.times_ms
    assert (times[0], times[-1], series.count) == (0, count - 1, count)
    assert min(count, 5) <= len(times) <= 8
    assert series.values == [-time for time in times]
    assert len({later - earlier for earlier, later in itertools.pairwise(times[:-1])}) <= 1
