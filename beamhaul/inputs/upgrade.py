"""All that is known of earlier releases. What they stored is brought up to date as it is loaded."""

import json
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from beamhaul.inputs.backhaul.delay_table import DELAY, table_of_delays
from beamhaul.inputs.headings import TIME, places_of
from coordinator.records.ledger import Spending
from protocol.errors import InputError
from protocol.wire.headers import Headers, packets_of

_FIRST_RELEASE = "0.1.0"
"""It recorded no version."""
_HOW_A_TRACE_WAS_READ = re.compile(
    r" is read as (?:a (?:list of|table of times in (\w+) and) delays in (\w+))?"
    r".*?(round trips|not) halved"
)


def upgrade_scenario(tables: dict[str, Any]) -> None:
    """Until 0.5.0, `uma` ignored the site distance that was stored with it, and had no `fading`."""
    network = tables.get("network")
    if "format_version" not in tables or not isinstance(network, dict):
        return
    if network.get("model") == "uma" and "shadowing_db" in network and "fading" not in network:
        network.pop("site_distance_m", None)


def upgraded_description(stored: dict[str, Any]) -> dict[str, Any]:
    """`sweep.json`."""
    return {"beamhaul_version": _FIRST_RELEASE} | stored


def upgraded_row(stored: dict[str, Any]) -> dict[str, Any]:
    """Of `results.csv`. The first release knew only the sum rate."""
    return stored | {"objective_rate": stored.get("objective_rate", stored.get("objective"))}


def upgraded_result(stored: dict[str, Any], trace: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """`result.json`. One that is damaged is left for validation to name."""
    derived: dict[str, Any] = {"beamhaul_version": _FIRST_RELEASE}
    with suppress(KeyError, TypeError, AttributeError, OSError, InputError):
        derived["objective_rate"] = stored["objective"]
        down: set[int] = set()
        for fault in stored["faults"]:
            if fault["kind"] in ("crash", "lost"):
                down.update(fault["stations"])
            elif fault["kind"] == "restart":
                down.difference_update(fault["stations"])
        derived["down_at_end"] = sorted(down)
        if "rate_changes" not in stored:
            derived["rate_changes"] = _rate_changes(stored)
        if "ip_bytes_history" not in stored:
            derived["ip_bytes_history"] = _ip_bytes_history(derived | stored, trace)
    return derived | stored


def _ip_bytes_history(stored: dict[str, Any], trace: Iterable[dict[str, Any]]) -> list[int]:
    headers: Headers = stored["backhaul"].get("headers") or "none"
    spending = Spending()
    for event in trace:
        if event["event"] in ("sent", "resent"):
            packets = packets_of(headers, event["wire_bytes"], event["id"][1])
            spending.add(event["t_ms"], packets.ip_bytes + packets.ack_bytes)
    traced_ms = 1e3 * (stored.get("trace_capped_at_s") or math.inf)
    times_ms = [time_ms for time_ms, _ in stored["rate_changes"] if time_ms <= traced_ms]
    return spending.before(times_ms) if spending.ip_bytes else []


def _rate_changes(stored: dict[str, Any]) -> list[list[float]]:
    motion = stored.get("motion") or {}
    times_s = motion.get("times_s") or stored["time_history_s"]
    rates = motion.get("objectives") or stored["objective_history"]
    if stored.get("utility") == "proportional-fair" and stored["total_weight"]:
        rates = [2.0 ** (objective / stored["total_weight"]) for objective in rates]
    return [[1e3 * time_s, rate] for time_s, rate in zip(times_s, rates, strict=False)]


def upgraded_trace(path: Path, text: str) -> str | None:
    """A run's copy of a table of delays, under headings that say how that run read it.

    Until 0.5.0 a table needed no headings, and the unit of its times could be guessed.
    """
    try:
        notes = json.loads(path.with_name("result.json").read_bytes())["backhaul"]["files_read"]
        readings = list(filter(None, map(_HOW_A_TRACE_WAS_READ.search, notes)))
        number = int(path.stem.removeprefix("backhaul-trace-"))
        time_unit, delay_unit, halved = readings[number - 1].groups()
        table = table_of_delays(text)
        rows = [row.cells for row in table.rows()]
    except (OSError, ValueError, LookupError, TypeError, InputError):
        return None
    width = len(table.headings or list(filter(None, rows[0])))
    delay = (places_of(DELAY, table.headings) or [width - 1])[0]
    time = (places_of(TIME, table.headings) or [int(delay == 0)])[0]
    columns = {time: f"time_{time_unit}"} if time_unit else {}
    columns[delay] = f"{'delay' if halved == 'not' else 'rtt'}_{delay_unit}"
    lines = ([(cells + [""] * width)[place] or "nan" for place in columns] for cells in rows)
    return "".join("\t".join(cells) + "\n" for cells in (list(columns.values()), *lines))
