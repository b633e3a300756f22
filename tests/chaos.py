"""Random networks under random faults, with invariants checked at every step.

python -m tests.chaos 17             one seed, and its scenario
python -m tests.chaos 0 10000        a range
"""

import random
import sys
import traceback
from collections import Counter
from itertools import combinations, pairwise

import numpy as np

import beamhaul
from beamhaul.experiments.runner import Job
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario, scenario_text
from bs_agent.algorithms.registry import BUILT_IN
from coordinator.records.outcome import outcome_of
from protocol.wire import backhaul

MONOTONE = ("ssca-bf", "s-bf")
PAPERS = (*MONOTONE, "icbf")
LOSSLESS_UNDER_WAIT = (*PAPERS, "wmmse")
COORDINATED = (*LOSSLESS_UNDER_WAIT, "lean-bf", "lean-bf")
TOPOLOGIES = ("mesh", "mesh", "star", "chain", "ring")
MOST_STEPS = 3_000_000


def random_scenario(seed):
    dice = random.Random(seed)
    algorithm, stations = dice.choice(COORDINATED), dice.randint(2, 5)
    cells = [1] + [dice.randint(0, 1 if algorithm == "ssca-bf" else 3) for _ in range(stations - 1)]
    delay_ms = dice.choice([0, 1, 5])
    span_ms = 10 * (1 + 2 * delay_ms)
    tables = {
        "algorithm": algorithm,
        "seed": seed,
        "network": {
            "model": dice.choice(["paper", "iid"]),
            "stations": stations,
            "users_per_cell": dice.sample(cells, stations),
            "antennas": dice.randint(1, 3),
            "snr_db": dice.choice([10, 30]),
        },
        "stop": {"epsilon": 0.02, "max_turns": 2000},
        "icbf": {"max_inner": 4, "max_outer": 300},
        "sim": {"feedback_ms": dice.choice([0, 0.25, 2])},
        "backhaul": {"delay_ms": delay_ms},
        "schedule": {
            "on_timeout": dice.choice(["wait", "stale"]),
            "retries": dice.choice([0, 1, 3]),
            "crashed_radio": dice.choice(["keep", "keep", "silent"]),
        },
        "link": [random_link(dice, stations, span_ms) for _ in range(dice.randint(0, 3))],
        "fault": [random_fault(dice, stations, span_ms) for _ in range(dice.randint(0, 4))],
    }
    add_hops(dice, tables, span_ms)
    tables["utility"] = dice.choice(["sum-rate", "sum-rate", "proportional-fair"])
    if algorithm == "lean-bf" and dice.random() < 0.3:
        tables |= {"algorithm": "periodic-bf", "periodic": {"neighbours": dice.randint(1, 4)}}
    return load_scenario(tables)


def add_hops(dice, tables, span_ms):
    """A topology, headers, load and cuts."""
    stations, topology = tables["network"]["stations"], dice.choice(TOPOLOGIES)
    tables["backhaul"] |= {
        "topology": topology,
        "headers": dice.choice(["tcp", "udp", "sctp-ipsec", "none"]),
        "reroute_ms": dice.choice([0, 5, 50]),
        **dice.choice([{}, {"bandwidth_mbps": 2, "load": 0.5}]),
    }
    tables["link"] = [on_a_hop(dice, link, topology, stations) for link in tables["link"]]
    for _ in range(dice.choice([0, 1, 1, 3])):
        tables["fault"].append(random_cut(dice, topology, stations, span_ms))


def random_hop(dice, topology, stations):
    hops = {
        "mesh": combinations(range(stations), 2),
        "star": ((station, "hub") for station in range(stations)),
        "chain": pairwise(range(stations)),
        "ring": pairwise([*range(stations), 0]),
    }
    return dice.sample(dice.choice(list(hops[topology])), 2)


def on_a_hop(dice, link, topology, stations):
    one, other = random_hop(dice, topology, stations)
    if "between" in link:
        return link | {"between": [one, other]}
    return link | {"from": one, "to": other} if "from" in link else link


def random_cut(dice, topology, stations, span_ms):
    ends = random_hop(dice, topology, stations)
    return {"kind": "cut", "between": ends, **random_period(dice, span_ms)}


def random_period(dice, span_ms):
    return {
        "duration_ms": 10 ** dice.uniform(-2, 2.8),
        **dice.choice([{"at_ms": dice.uniform(0, span_ms)}, {"at_turn": dice.randint(0, 8)}]),
    }


def random_link(dice, stations, span_ms):
    one, other = dice.sample(range(stations), 2)
    impairments = [
        {"loss": dice.choice([0.1, 0.4, 0.8, 1.0])},
        {"burst_enter": 0.2, "burst_exit": 0.3},
        {"duplicate": dice.choice([0.2, 1.0])},
        {"reorder": 0.4, "reorder_ms": dice.uniform(1, 60)},
        {
            "jitter_ms": dice.uniform(0, 8),
            "jitter": dice.choice(["uniform", "normal", "heavy-tailed"]),
        },
        {"delay_ms": dice.uniform(0, 30)},
        {"bandwidth_mbps": 0.1, "queue_bytes": dice.choice([0, 200, 1500])},
    ]
    start_ms = dice.choice([0, dice.uniform(0, span_ms)])
    link = dice.choice([{}, {}, {"between": [one, other]}, {"from": one, "to": other}, {"to": one}])
    for impairment in dice.sample(impairments, dice.randint(1, 4)):
        link |= impairment
    return {**link, "start_ms": start_ms, "end_ms": start_ms + dice.uniform(10, 1000)}


def random_fault(dice, stations, span_ms):
    kind = dice.choice(["crash", "crash", "pause", "slow", "partition", "partition"])
    return {
        "kind": kind,
        "stations": dice.sample(
            range(stations), dice.randint(1, stations - 1 if kind == "partition" else 2)
        ),
        **random_period(dice, span_ms),
        **{
            "slow": {"extra_ms": dice.uniform(1, 200)},
            "partition": {"one_way": dice.random() < 0.5},
        }.get(kind, {}),
    }


class Watcher:
    """Looks into the simulated world, and checks it against what the trace and ledger say."""

    def __init__(self, scenario):
        self.scenario = scenario
        self.last_applied = {}
        self.objective = -np.inf
        self.recorded = False
        job = Job.local(scenario, BUILT_IN[scenario.algorithm], "sim", network_for(scenario), False)
        self.world = job.simulation(self.on_event)

    @property
    def must_not_fall(self):
        schedule = self.scenario.schedule
        return self.scenario.algorithm in MONOTONE and (
            schedule.on_timeout,
            schedule.crashed_radio,
        ) == ("wait", "keep")

    def on_event(self, event):
        self.recorded = True
        if event["event"] == "turn":
            lowest = self.objective - 1e-9 * (abs(self.objective) + 1)
            assert not self.must_not_fall or event["objective"] >= lowest, "the objective fell"
            self.objective = event["objective"]
        elif event["event"] == "fault" and event["kind"] == "restart":
            (reborn,) = event["stations"]
            self.last_applied = {k: v for k, v in self.last_applied.items() if k[1] != reborn}
        elif event["event"] == "delivered" and event["kind"] == "prices":
            link, age = (event["from"], event["to"]), event["round"]
            assert age > self.last_applied.get(link, -1), "a price applied twice or out of order"
            self.last_applied[link] = age

    def run(self):
        for _ in range(MOST_STEPS):
            if self.world.done:
                return self.world.coordinator
            self.world.step()
            self.check_power()
            if not self.world.immediate:
                self.check_ledger()
        raise AssertionError("the run hangs")

    def check_power(self):
        for beams in self.world.coordinator.stations.beams:
            assert np.vdot(beams, beams).real <= 1 + 1e-9, "over the power limit"

    def check_ledger(self):
        """At the end of an instant, what has no fate yet must be what is physically under way."""
        ledger, under_way = self.world.coordinator.ledger, Counter()
        for number, station in enumerate(self.world.stations):
            if station:
                ledger.add(number, b"".join(station.port.records))
                station.port.records.clear()
                under_way.update(
                    (message.sender, number) for message in station.port.carriage.under_way
                )
        for number in self.world.frozen:
            frames = self.world.unread(number)
            under_way.update((backhaul.decode(data).sender, number) for data in frames)
        if self.world.relay and not self.world.done:
            under_way.update(
                (each.sender, each.receiver) for each in self.world.relay.hops.under_way
            )
        if self.recorded:
            assert ledger.unsettled() == under_way, "the ledger does not balance"
        self.recorded = False


def check_seed(seed):
    scenario = random_scenario(seed)
    try:
        coordinator = Watcher(scenario).run()
        _check_ending(scenario, outcome_of(coordinator))
    except Exception as error:
        error.add_note(f"Replay it with: python -m tests.chaos {seed}")
        raise


def _check_ending(scenario, outcome):
    traffic = outcome["backhaul"]
    assert traffic["unknown_fate"] == traffic["unknown_origin"] == 0, "the ledger does not balance"
    check_hops(traffic)
    assert outcome["status"] == "converged" or _oscillates(scenario, outcome), outcome["reason"]
    crashed = any(fault["kind"] == "crash" for fault in outcome["faults"])
    if (
        scenario.algorithm in LOSSLESS_UNDER_WAIT
        and scenario.schedule.on_timeout == "wait"
        and not crashed
    ):
        calm = beamhaul.run(scenario, runtime="sim", settings={"link": [], "fault": []})
        assert np.array_equal(outcome["beams"], calm.beams), "waiting changed the beams"
        assert traffic["information_units"] == calm.backhaul.information_units


def check_hops(traffic):
    hops, reasons = traffic["by_hop"], traffic["dropped_by_reason"]
    for hop in hops:
        left = hop["passed"] + hop["dropped"] + hop["in_flight"]
        assert hop["messages"] + hop["duplicated"] == left, "a hop does not balance"
        assert 0 <= hop["utilisation"] <= 1
    on_hops = sum(hop["dropped"] for hop in hops)
    at_least = sum(reasons.get(reason, 0) for reason in ("lost", "queue_full", "cut"))
    assert on_hops in (at_least, at_least + reasons.get("partition", 0)), "a drop has no hop"


def _oscillates(scenario, outcome):
    """Updating at once has no guarantee: it may cycle to its cap on a backhaul that has healed."""
    unblocked = outcome["reason"] == f"not converged after {outcome['turns']} turns"
    swing = np.ptp(outcome["objective_history"][-50:])
    return scenario.algorithm not in MONOTONE and unblocked and swing >= scenario.stop.epsilon


def main(first, end=None):
    if end is None:
        print(scenario_text(random_scenario(first)))
    failures = 0
    for seed in range(first, end or first + 1):
        try:
            check_seed(seed)
        except Exception:
            failures += 1
            traceback.print_exc(limit=-1)
    print(f"{(end or first + 1) - first - failures} seeds passed, {failures} failed")
    return failures > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
