"""Seeded random networks, and random troubles for them: `[[fault]]` and timed `[[link]]` tables."""

from collections.abc import Iterator
from itertools import combinations
from random import Random
from typing import Any, NamedTuple

from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.scenario.backhaul import Node
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.inputs.scenario.model import BudgetSection, Scenario
from bs_agent.algorithms.base import Algorithm

Table = dict[str, Any]

_IMPAIRMENTS: list[dict[str, list[Any]]] = [
    {"loss": [0.1, 0.4, 0.8, 1.0]},
    {"burst_enter": [0.2], "burst_exit": [0.3]},
    {"duplicate": [0.2, 1.0]},
    {"reorder": [0.4], "reorder_ms": [1, 10, 40]},
    {"jitter_ms": [1, 8], "jitter": ["uniform", "normal", "heavy-tailed"]},
    {"delay_ms": [0, 3, 30]},
    {"bandwidth_mbps": [0.1], "queue_bytes": [0, 200, 1500]},
]
"""Each has keys of `[[link]]` that belong together, with the values to choose from."""

_AFTER_FAULTS_MS = 10.0
_LONGEST_MS = 500.0
_LINK_MS = 50.0
"""A link's trouble lasts up to this much longer than a healthy run, so that it meets messages."""


class Trouble(NamedTuple):
    key: str
    """`fault` or `link`."""
    table: Table


def random_network(dice: Random, algorithm: type[Algorithm]) -> Scenario:
    """A small one, on a backhaul that loses nothing. One in ten has demand."""
    stations = dice.randint(2, 4)
    cells = [dice.randint(1, 3) for _ in range(stations)]
    tables: Table = {
        "utility": dice.choice(["sum-rate", "sum-rate", "proportional-fair"]),
        "network": {
            "model": dice.choice(["paper", "iid"]),
            "stations": stations,
            "users_per_cell": [1] * stations if algorithm.objection(cells) else cells,
            "antennas": dice.randint(1, 3),
            "snr_db": dice.choice([10, 30]),
        },
        "stop": {"epsilon": 0.02},
        "sim": {"feedback_ms": dice.choice([0, 0.25, 2])},
        "backhaul": {
            "delay_ms": dice.choice([0, 1, 5]),
            "topology": dice.choice(["mesh", "mesh", "star", "chain", "ring"]),
            "headers": dice.choice(["tcp", "udp", "sctp-ipsec", "none"]),
            **dice.choice([{}, {"bandwidth_mbps": 2, "load": 0.5}]),
        },
    }
    backhaul = tables["backhaul"]
    if backhaul["topology"] == "ring":
        backhaul["reroute_ms"] = dice.choice([0, 5, 50])
    if dice.random() < 0.1:
        tables["demand"] = {"files_per_s": 100, "file_kb": 100}
        tables["motion"] = {"speed_kmh": dice.choice([0, 3]), "duration_ms": 160}
    elif backhaul["headers"] in ("tcp", "sctp-ipsec") and dice.random() < 0.3:
        backhaul |= {"reliable": True, "min_rto_ms": dice.choice([10, 50])}
    return load_scenario(tables)


def with_random_policies(dice: Random, scenario: Scenario) -> Scenario:
    """With a new seed and any `[schedule]` that it leaves open, and without faults or budget."""
    policies: Table = {
        "on_timeout": dice.choice(["wait", "stale"]),
        "crashed_radio": "silent" if scenario.is_timed else dice.choice(["keep", "silent"]),
    }
    if policies["on_timeout"] == "stale":
        policies["retries"] = dice.choice([0, 1, 3])
    changes: Table = {
        "schedule": policies | scenario.schedule.model_dump(exclude_unset=True),
        "seed": dice.randrange(1 << 31),
        "fault": [],
        "budget": dict.fromkeys(BudgetSection.model_fields),
    }
    if not scenario.is_timed and scenario.stop.after_faults_ms is None:
        changes["stop.after_faults_ms"] = _AFTER_FAULTS_MS
    return load_scenario(scenario, changes)


def with_troubles(scenario: Scenario, troubles: list[Trouble]) -> Scenario:
    tables = scenario.model_dump(exclude_unset=True, by_alias=True)
    for key, table in troubles:
        tables.setdefault(key, []).append(table)
    return load_scenario(tables)


class Troublemaker:
    """Every trouble ends: in a timed run, within its first half."""

    def __init__(self, dice: Random, scenario: Scenario, stations: int, run_ms: float) -> None:
        """`run_ms` is how long the run lasts without troubles."""
        self._dice, self._stations, self._run_ms = dice, stations, run_ms
        self._latest_start_ms = run_ms / 4 if scenario.is_timed else max(run_ms, 1.0)
        self._longest_ms = run_ms / 4 if scenario.is_timed else max(run_ms, _LONGEST_MS)
        self._most_turns = 0 if scenario.is_timed else 8
        backhaul = BackhaulModel(scenario, stations)
        hops = backhaul.topology.hops if backhaul.topology else combinations(range(stations), 2)
        self._hops = [[backhaul.labels[end] for end in hop] for hop in hops]

    def schedule(self) -> list[Trouble]:
        makers = [self.fault, self.fault, self.link] if self._hops else [self.fault]
        return [self._dice.choice(makers)() for _ in range(self._dice.randint(1, 5))]

    def fault(self) -> Trouble:
        dice, stations = self._dice, range(self._stations)
        of_links = ["partition", "partition", "cut", "cut"] if self._hops else []
        kind = dice.choice(["crash", "crash", "pause", "slow", "corrupt", *of_links])
        table: Table = {"kind": kind}
        if kind == "cut":
            table["between"] = self._hop()
        else:
            most = len(stations) - 1 if kind == "partition" else min(len(stations), 2)
            table["stations"] = dice.sample(stations, dice.randint(1, most))
        if kind == "partition" and dice.random() < 0.5:
            table["one_way"] = True
        elif kind == "slow":
            table["extra_ms"] = self._duration_ms()
        elif kind == "corrupt":
            table["factor"] = dice.choice([0.001, 0.1, 10, 1000])
        if dice.random() < 0.5:
            table["at_ms"] = self._start_ms()
        else:
            table["at_turn"] = dice.randint(0, self._most_turns)
        return Trouble("fault", table | {"duration_ms": self._duration_ms()})

    def link(self) -> Trouble:
        dice, (one, other) = self._dice, self._hop()
        ends: list[Table] = [{}, {}, {"between": [one, other]}, {"from": one, "to": other}]
        table = dice.choice(ends)
        for impairment in dice.sample(_IMPAIRMENTS, dice.randint(1, 4)):
            table |= {key: dice.choice(values) for key, values in impairment.items()}
        start_ms = self._start_ms()
        lasts_ms = dice.uniform(0.1, 1) * min(self._longest_ms, self._run_ms + _LINK_MS)
        end_ms = round(start_ms + lasts_ms, 4)
        return Trouble("link", table | {"start_ms": start_ms, "end_ms": end_ms})

    def _hop(self) -> list[Node]:
        return self._dice.sample(self._dice.choice(self._hops), 2)

    def _start_ms(self) -> float:
        """Half are at once, where a station has not yet heard from anybody."""
        return self._dice.choice([0.0, _rounded(self._dice.uniform(0, self._latest_start_ms))])

    def _duration_ms(self) -> float:
        """Of every order of magnitude."""
        return _rounded(self._longest_ms * 10 ** self._dice.uniform(-3.5, 0))


def _rounded(time_ms: float) -> float:
    return float(f"{time_ms:.3g}")


def smaller(troubles: list[Trouble]) -> Iterator[list[Trouble]]:
    """Schedules with fewer of the tables, or with one table made simpler."""
    for count in range(1, len(troubles)):
        yield from map(list, combinations(troubles, count))
    for place, (key, table) in enumerate(troubles):
        for simpler in _simpler(table):
            yield [*troubles[:place], Trouble(key, simpler), *troubles[place + 1 :]]


def _simpler(table: Table) -> Iterator[Table]:
    if len(table.get("stations", ())) > 1:
        for station in table["stations"]:
            yield table | {"stations": [station]}
    impairments = [keys for keys in _IMPAIRMENTS if keys.keys() <= table.keys()]
    if len(impairments) > 1:
        for keys in impairments:
            yield {key: value for key, value in table.items() if key not in keys}
