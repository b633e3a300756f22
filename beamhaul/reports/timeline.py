"""What a report needs of a trace, bounded however long the trace is."""

from collections.abc import Iterable
from typing import Any

from beamhaul.results.result import Result
from beamhaul.results.trace import read_trace

MOST_MESSAGES = 10_000
"""The diagram shows this many from the start, and as many again of later drops and retries."""
_MOST_UPDATES = 5_000
_SENDS = ("sent", "resent")


def sequence_diagram(result: Result) -> dict[str, Any]:
    messages: dict[tuple[int, ...], dict[str, Any]] = {}
    updates: list[tuple[float, int | None]] = []
    for event in _events(result):
        what, time_ms = event["event"], event["t_ms"]
        if what == "turn" and event["turn"] and len(updates) < _MOST_UPDATES:
            updates.append((round(time_ms, 3), event["station"]))
        if "id" not in event:
            continue
        key = (event["from"], event["to"], *event["id"])
        room = MOST_MESSAGES * (2 if what in ("dropped", "resent") else 1)
        if key in messages or len(messages) < room:
            message = messages.setdefault(key, {"kind": event["kind"], "round": event["round"]})
            _merge(message, event)
    rows = [_row(key, message) for key, message in messages.items()]
    return {
        "algorithm": result.algorithm,
        "stations": len(result.network.users_per_cell),
        "total": result.backhaul.messages,
        "messages": sorted(rows, key=lambda row: row[:4]),
        "updates": updates,
        "faults": [f.model_dump() | {"stations": f.stations_touched} for f in result.faults],
    }


def _events(result: Result) -> Iterable[dict[str, Any]]:
    trace = result.folder / "trace.jsonl" if result.folder else None
    return read_trace(trace) if trace and trace.exists() else ()


def _merge(message: dict[str, Any], event: dict[str, Any]) -> None:
    """The two ends report separately and in any order. A duplicate's drop hides no delivery."""
    if event["event"] in _SENDS:
        message.update(sent_ms=event["t_ms"], retry=event["event"] == "resent")
    elif event["event"] != "duplicated" and message.get("fate") != "delivered":
        message.update(ended_ms=event["t_ms"], fate=event.get("reason", event["event"]))


def _row(key: tuple[int, ...], message: dict[str, Any]) -> list[Any]:
    """Sent, ended, from, to, kind, round, fate, retry: the order that `sequence.js` reads."""
    sent_ms = message.get("sent_ms", message.get("ended_ms", 0.0))
    ended_ms = max(message.get("ended_ms", sent_ms), sent_ms)
    fate, retry = message.get("fate", "unknown"), int(message.get("retry", False))
    times_ms = round(sent_ms, 3), round(ended_ms, 3)
    return [*times_ms, *key[:2], message["kind"], message["round"], fate, retry]
