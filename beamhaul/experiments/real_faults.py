"""Faults that nobody asked for, as the tables that repeat them in `sim`."""

from collections.abc import Iterable
from typing import Any

from beamhaul.inputs.scenario.backhaul import LinkSection
from beamhaul.inputs.scenario.faults import FaultSection
from beamhaul.inputs.scenario.model import Scenario

_SHORTEST_MS = 1e-3


def with_real_faults(
    scenario: Scenario, incidents: Iterable[dict[str, Any]], stations: int
) -> Scenario:
    """`incidents` are entries of a run's history."""
    faults, links, schedule = list(scenario.fault), list(scenario.link), scenario.schedule
    for each in incidents:
        from_ms, until_ms = each["from_ms"], each["until_ms"]
        duration_ms = None if until_ms is None else max(until_ms - from_ms, _SHORTEST_MS)
        if each["kind"] == "outage":
            times = {"start_ms": from_ms, "end_ms": duration_ms and from_ms + duration_ms}
            links.append(LinkSection.model_validate({"loss": 1, **times}))
            continue
        if each["kind"] == "lost":
            keys = {"kind": "crash", "stations": each["stations"]}
            if scenario.is_timed:
                schedule = schedule.model_copy(update={"crashed_radio": "silent"})
        else:
            sender, receiver = each["between"]
            senders = set(range(stations)) - {receiver} if sender == "relay" else {sender}
            keys = {"kind": "partition", "one_way": True, "stations": sorted(senders)}
            if receiver != "relay":
                keys["others"] = [receiver]
        times = {"at_ms": from_ms, "duration_ms": duration_ms}
        faults.append(FaultSection.model_validate(keys | times))
    return scenario.model_copy(update={"fault": faults, "link": links, "schedule": schedule})
