"""Stations know their links at time 0, learn the rest, and never see ahead."""

import random
from itertools import product

import numpy as np
import pytest

import beamhaul
from beamhaul.experiments.runner import Job
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario
from bs_agent.algorithms.registry import BUILT_IN
from tests import chaos
from tests.support.marks import long_cases

every_schedule = pytest.mark.parametrize("algorithm", ["s-bf", "icbf", "lean-bf"])
waiting_schedules = pytest.mark.parametrize("algorithm", ["s-bf", "icbf"])
SMALL = {"network.users_per_cell": 2, "network.antennas": 3, "backhaul.delay_ms": 5}
HOUR_MS = 3_600_000


def events_until(end_ms, scenario):
    """Every event before `end_ms`. Records come in batches, so the events are sorted."""
    events = []
    job = Job.local(scenario, BUILT_IN[scenario.algorithm], "sim", network_for(scenario), False)
    world = job.simulation(events.append)
    while not world.done and world.now_ms < end_ms:
        world.step()
    for number, station in enumerate(world.stations):
        if station:
            world.coordinator.ledger.add(number, b"".join(station.port.records))
            station.port.records.clear()
    while world.immediate:
        world.step()
    early = (event for event in events if event["t_ms"] < end_ms)
    return sorted(early, key=lambda event: (event["t_ms"], repr(event)))


def endless(algorithm, end_ms, **settings):
    """A run that goes on whatever its rate. On frames, moving channels keep the prices coming."""
    keep_going = {
        "stop.epsilon": 0,
        "stop.max_turns": 10**6,
        "icbf": {"max_outer": 10**6, "max_inner": 1},
    }
    if algorithm == "lean-bf":
        keep_going = {
            "motion": {"speed_kmh": 5, "duration_ms": end_ms, "sample_ms": 100},
            "lean.min_gain": 0,
        }
    scenario = load_scenario(SMALL | {"algorithm": algorithm} | keep_going, settings)
    return events_until(end_ms, scenario)


def times_ms(events, event, after_ms=0, **fields):
    return np.array(
        [
            e["t_ms"]
            for e in events
            if e["event"] == event and e["t_ms"] >= after_ms and fields.items() <= e.items()
        ]
    )


@pytest.mark.parametrize("seed", [*range(30), *long_cases(*range(30, 400))])
def test_nothing_scheduled_at_a_time_changes_any_event_before_it(seed):
    scenario, dice = chaos.random_scenario(seed), random.Random(-seed)
    if seed % 3 == 0:  # Then what is added is the only impairment.
        scenario = load_scenario(scenario, {"link": [], "fault": []})
    maker, at_ms = chaos.troublemaker(dice, scenario), dice.uniform(2, 300)
    future = scenario.model_dump(include={"link", "fault"}, by_alias=True, exclude_unset=True)
    for _ in range(dice.randint(1, 3)):
        link = maker.link().table
        link |= {"start_ms": at_ms, "end_ms": dice.choice([None, at_ms + link["end_ms"]])}
        fault = maker.fault().table | {"at_ms": at_ms, "at_turn": None}
        table, added = dice.choice([("link", link), ("fault", fault)])
        tables = future.setdefault(table, [])
        tables.insert(dice.randint(0, len(tables)), added)
    before = events_until(at_ms, scenario)
    assert len(before) > 0
    assert events_until(at_ms, load_scenario(scenario, future)) == before


@every_schedule
@pytest.mark.parametrize(
    "to_come",
    [
        {
            "link": [
                {"between": [0, 1], "delay_ms": 300, "start_ms": HOUR_MS, "end_ms": HOUR_MS + 9}
            ]
        },
        {"fault": [{"kind": "crash", "station": 1, "at_ms": HOUR_MS, "duration_ms": 5}]},
        {"fault": [{"kind": "slow", "station": 1, "at_turn": 9999, "extra_ms": 1e6}]},
    ],
)
@pytest.mark.parametrize("loss", [0.05, *long_cases(1)])
def test_a_run_that_ends_before_a_fault_is_the_same_without_it(algorithm, to_come, loss):
    now = SMALL | {"backhaul.loss": loss, "stop.max_turns": 60}
    without, listed = (
        beamhaul.run(s, algorithm=algorithm, runtime="sim").model_dump(
            exclude={"faults_not_reached", "untouched_by"}
        )
        for s in (now, now | to_come)
    )
    assert listed == without


@every_schedule
@pytest.mark.parametrize("seed", [*range(3), *long_cases(*range(3, 12))])
def test_unequal_links_cause_no_retry(algorithm, seed):
    dice = random.Random(seed)
    kinds = [{"delay_ms": 0}, {"delay_ms": 20}, {"delay_ms": 200}, {"profile": "dsl"}]
    links = [
        dice.choice([{"from": one, "to": other}, {"between": [one, other]}, {"to": one}])
        | dice.choice(kinds)
        for one, other in (dice.sample(range(4), 2) for _ in range(3))
    ]
    result = beamhaul.run(SMALL | {"link": links}, algorithm=algorithm, runtime="sim", seed=seed)
    assert (result.status, result.backhaul.retransmitted) == ("converged", 0)


@pytest.mark.parametrize(
    "ends", [{"between": [0, 1]}, *long_cases({"from": 0, "to": 2}, {"to": 1}, {})]
)
@pytest.mark.parametrize(
    ("algorithm", "on_timeout"),
    [*product(["s-bf", "icbf"], ["wait", "stale"]), ("lean-bf", "wait")],
)
def test_retries_cease_once_a_new_delay_has_been_learnt(algorithm, ends, on_timeout):
    slower = ends | {"delay_ms": 100, "start_ms": 100}
    end_ms = 1000 if algorithm == "lean-bf" else 5000
    events = endless(algorithm, end_ms, link=[slower], schedule={"on_timeout": on_timeout})
    assert len(times_ms(events, "turn", end_ms / 2)) > 5
    assert len(times_ms(events, "sent", end_ms / 2)) > 20
    assert not len(times_ms(events, "resent", end_ms / 2))


@waiting_schedules
def test_a_fixed_timeout_learns_nothing(algorithm):
    slower = {"delay_ms": 100, "start_ms": 100}
    events = endless(algorithm, 3000, link=[slower], schedule={"timeout_ms": 20})
    assert len(times_ms(events, "resent", 2000)) > 20


@waiting_schedules
@pytest.mark.parametrize("start_ms", [0, 100])
@pytest.mark.parametrize("lossy", [{"from": 0, "to": 1}, *long_cases({"from": 1, "to": 0}, {})])
def test_after_a_spike_a_loss_is_recovered_as_fast_as_without_one(algorithm, start_ms, lossy):
    spike = {"between": [0, 1], "delay_ms": 300, "start_ms": start_ms, "end_ms": 1500}
    outage = lossy | {"loss": 1, "start_ms": 2500, "end_ms": 2560}
    turns_ms = times_ms(endless(algorithm, 3500, link=[spike, outage]), "turn", 2400)
    assert 15 < np.diff(turns_ms).max() < 200


@waiting_schedules
def test_a_loss_on_a_fast_link_does_not_wait_for_a_slow_links_timeout(algorithm):
    links = [{"between": [0, 1], "delay_ms": 100}, {"from": 2, "to": 3, "loss": 0.5}]
    events = endless(algorithm, 4000, link=links)
    lost = [e for e in events if e.get("reason") == "lost" and e["kind"] == "prices"]
    asked_ms = times_ms(events, "resent", **{"from": 3, "to": 2, "kind": "request"})
    waits_ms = [asked_ms[asked_ms > e["t_ms"]][0] - e["t_ms"] for e in lost[:-1]]
    assert len(waits_ms) >= 3
    assert np.median(waits_ms) < 40


def gaps_ms(events, after_ms, sender, receiver):
    link = {"from": sender, "to": receiver, "kind": "prices"}
    return np.diff(times_ms(events, "sent", after_ms, **link))


@pytest.mark.parametrize("start_ms", [0, 100])
def test_lean_bf_slows_down_for_a_slow_peer_only_and_only_while_it_is_slow(start_ms):
    spike = {"between": [0, 1], "delay_ms": 100, "start_ms": start_ms, "end_ms": 900}
    events = endless("lean-bf", 1300, link=[spike])
    during = [event for event in events if event["t_ms"] < 900]
    assert gaps_ms(during, 500, 0, 1).min() > 100
    assert max(gaps_ms(during, 500, *link).min() for link in [(0, 2), (2, 3), (3, 1)]) < 17
    assert gaps_ms(events, 1100, 0, 1).min() < 17  # On moving channels it looks every fourth frame.
