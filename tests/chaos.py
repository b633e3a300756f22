"""The schedules of `beamhaul chaos`, with our own code's invariants checked at every step.

python -m tests.chaos 17             one seed, and its scenario
python -m tests.chaos 0 10000        a range
"""

import random
import sys
import traceback
from collections import Counter

import numpy as np

import beamhaul
from beamhaul.experiments.chaos.schedules import (
    Troublemaker,
    random_network,
    with_random_policies,
    with_troubles,
)
from beamhaul.experiments.runner import Job
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario, scenario_text
from beamhaul.relay.reliable import ReliableHops
from bs_agent.algorithms.registry import BUILT_IN
from coordinator.records.outcome import outcome_of
from protocol.wire import backhaul

MONOTONE = ("ssca-bf", "s-bf")
PAPERS = (*MONOTONE, "icbf")
LOSSLESS_UNDER_WAIT = (*PAPERS, "wmmse")
COORDINATED = (*LOSSLESS_UNDER_WAIT, "lean-bf", "lean-bf", "periodic-bf")
MOST_STEPS = 3_000_000


def random_scenario(seed):
    """One of `beamhaul chaos` on fixed channels, with empty cells and longer link troubles."""
    dice = random.Random(seed)
    algorithm = dice.choice(COORDINATED)
    while (network := random_network(dice, BUILT_IN[algorithm])).is_timed:
        pass
    first, *others = network.network.users_per_cell
    changes = {
        "algorithm": algorithm,
        "network.users_per_cell": [first, *(users * (dice.random() < 0.8) for users in others)],
        "stop.after_faults_ms": None,
        "icbf": {"max_inner": 4, "max_outer": 300},
        "periodic.neighbours": dice.randint(1, 4),
    }
    scenario = load_scenario(with_random_policies(dice, network), changes)
    maker = troublemaker(dice, scenario)
    lasting = [maker.link() for _ in range(dice.randint(0, 2))]
    for _, table in lasting:
        table |= {"start_ms": 0, "end_ms": dice.uniform(10, 1000)}
    return with_troubles(scenario, lasting + maker.schedule())


def troublemaker(dice, scenario):
    run_ms = 10 * (1 + 2 * (scenario.backhaul.delay_ms or 0))
    return Troublemaker(dice, scenario, scenario.network.stations, run_ms)


def has_fault(scenario, *kinds):
    return any(fault.kind in kinds for fault in scenario.fault)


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
        return (
            self.scenario.algorithm in MONOTONE
            and not has_fault(self.scenario, "corrupt")
            and (
                schedule.on_timeout,
                schedule.crashed_radio,
            )
            == ("wait", "keep")
        )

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
                    (each.message.sender, number) for each in station.port.carriage.under_way
                )
                frames = [each.data for each in station.unread if hasattr(each, "data")]
                under_way.update((backhaul.decode(data).sender, number) for data in frames)
        if self.world.relay and not self.world.done:
            under_way.update(each.envelope[:2] for each in _on_the_hops(self.world.relay.hops))
        if self.recorded:
            assert ledger.unsettled() == under_way, "the ledger does not balance"
        self.recorded = False


def _on_the_hops(hops):
    if isinstance(hops, ReliableHops):
        return [each for one in hops._connections.values() for each in one.undelivered]
    return [parcel for _, _, parcel in hops._agenda if not parcel.is_ack]


def check(scenario):
    _check_ending(scenario, outcome_of(Watcher(scenario).run()))


def check_seed(seed):
    try:
        check(random_scenario(seed))
    except Exception as error:
        error.add_note(f"Replay it with: python -m tests.chaos {seed}")
        raise


def _check_ending(scenario, outcome):
    traffic = outcome["backhaul"]
    assert traffic["unknown_fate"] == traffic["unknown_origin"] == 0, "the ledger does not balance"
    check_hops(traffic, scenario.backhaul.reliable)
    assert outcome["status"] == "converged" or _oscillates(scenario, outcome), outcome["reason"]
    if (
        scenario.algorithm in LOSSLESS_UNDER_WAIT
        and scenario.schedule.on_timeout == "wait"
        and not has_fault(scenario, "crash", "corrupt")
    ):
        calm = beamhaul.run(scenario, runtime="sim", settings={"link": [], "fault": []})
        # A run goes on while a fault lasts, so it may take more turns than the calm one.
        history = outcome["objective_history"][: calm.turns + 1]
        assert history == calm.objective_history, "waiting changed the objective"
        if outcome["turns"] == calm.turns:
            assert np.array_equal(outcome["beams"], calm.beams), "waiting changed the beams"
            assert traffic["information_units"] == calm.backhaul.information_units


def check_hops(traffic, reliable=False):
    hops, reasons = traffic["by_hop"], traffic["dropped_by_reason"]
    for hop in hops:
        left = hop["passed"] + hop["dropped"] + hop["in_flight"]
        assert hop["messages"] + hop["duplicated"] == left, "a hop does not balance"
        assert 0 <= hop["utilisation"] <= 1
    if reliable:
        assert reasons.keys().isdisjoint(("lost", "queue_full", "cut", "partition"))
        return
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
