"""`trace.jsonl`: one event a line, written as the run goes."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from beamhaul.disk import drafting, reading, writing
from protocol.errors import InputError

CAPPED = "capped"
"""The last event of a trace that has reached its cap."""
_LINES_PER_WRITE = 256
trace_line = json.JSONEncoder(separators=(",", ":")).encode


class TraceWriter:
    """It writes whole lines only, so a trace is readable however the run ends."""

    def __init__(self, path: Path, most_bytes: float = math.inf) -> None:
        self.capped_at_ms: float | None = None
        self._path = path
        self._room = most_bytes
        self._lines: list[str] = []
        with writing(path):
            path.write_bytes(b"")

    def __call__(self, event: dict[str, Any]) -> None:
        if self.capped_at_ms is not None:
            return
        if self._room <= 0:
            self.capped_at_ms = event["t_ms"]
            event = {"t_ms": event["t_ms"], "event": CAPPED}
        self._lines.append(trace_line(event) + "\n")
        self._room -= len(self._lines[-1])
        if len(self._lines) >= _LINES_PER_WRITE:
            self.flush()

    def flush(self) -> None:
        if self._lines:
            data, self._lines = "".join(self._lines).encode(), []
            with writing(self._path), self._path.open("ab") as file:
                file.write(data)


def correct_faults(path: Path, ends_ms: Sequence[float | None]) -> None:
    """In a live run, a fault's end is not yet known when its event is written."""
    ends = iter(ends_ms)
    with drafting(path) as draft, path.open() as old, draft.open("w") as new:
        for line in old:
            if '"event":"fault"' in line:
                line = trace_line(json.loads(line) | {"until_ms": next(ends)}) + "\n"
            new.write(line)


def read_trace(path: Path) -> Iterator[dict[str, Any]]:
    """A last line that a full disk or a power cut left unfinished is passed over."""
    with reading(path), path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            try:
                yield dict(json.loads(line))
            except (ValueError, TypeError):
                if line.endswith(b"\n"):
                    raise InputError(f"{path}, line {number}, is not a trace event") from None
