"""Reading a trace's file, and saying how it was read."""

from functools import lru_cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from beamhaul.inputs import limits
from beamhaul.inputs.backhaul.delay_table import read_delay_table
from beamhaul.inputs.backhaul.ping import is_ping, read_ping
from beamhaul.inputs.text import FileState, bad_line, content_lines, naming, text_of
from beamhaul.inputs.upgrade import upgraded_trace
from beamhaul.wording import counted, duration
from protocol.errors import InputError
from protocol.links.traces import OPPORTUNITY_BYTES, CapacityTrace, DelayTrace

_LONGEST_MS = 1e9
Trace = TypeVar("Trace", DelayTrace, CapacityTrace)


class TraceFile(NamedTuple, Generic[Trace]):
    trace: Trace
    samples: int
    content: bytes
    how: str


@lru_cache(maxsize=16)  # It spares a sweep a read for every draw.
def read_delays(file: FileState) -> TraceFile[DelayTrace]:
    content = file.read(limits.TRACE_BYTES)
    with naming(file.path):
        text = text_of(content, limits.TRACE_SAMPLES)
        try:
            found = read_ping(text) if is_ping(text) else read_delay_table(text)
        except InputError:
            if not (upgraded := upgraded_trace(file.path, text)):
                raise
            found, content = read_delay_table(upgraded), upgraded.encode()
        delays_ms = found.delays_ms / 2 if found.are_round_trips else found.delays_ms
        answered_ms = delays_ms[~np.isnan(delays_ms)]
        if not len(answered_ms):
            raise InputError(" has no delay in it, only losses")
        if answered_ms.max() > _LONGEST_MS:
            raise InputError(f" has a delay of {answered_ms.max():g} ms; the limit is 10⁹")
    times = b""
    if found.times_ms is not None and len(delays_ms) > 1:
        steps_ms = np.diff(found.times_ms)
        end_ms = found.times_ms[-1] + np.median(steps_ms[steps_ms > 0])
        times = np.append(found.times_ms, end_ms).astype("<f8").tobytes()
    played_ms = np.repeat(delays_ms, found.repeats)
    trace = DelayTrace(played_ms.astype("<f8").tobytes(), times, found.default_interval_ms)
    lost = len(delays_ms) - len(answered_ms)
    pace = f"Each lasts trace_interval_ms, by default {found.default_interval_ms:g} ms"
    if times:
        pace = f"It loops after {duration(trace.period_ms(None) / 1e3)}, by its own times"
    how = (
        f"{file.path.name} is read as {found.how}, "
        f"{'round trips halved' if found.are_round_trips else 'not halved'}: "
        f"{counted(len(delays_ms), 'sample')}, median {np.median(answered_ms):.4g} ms and largest "
        f"{answered_ms.max():.4g} ms one way, {lost:,} lost. {pace}"
    )
    return TraceFile(trace, len(delays_ms), content, how)


@lru_cache(maxsize=16)
def read_capacities(file: FileState) -> TraceFile[CapacityTrace]:
    content = file.read(limits.TRACE_BYTES)
    times_ms: list[int] = []
    with naming(file.path):
        for number, line in content_lines(text_of(content, limits.TRACE_SAMPLES)):
            digits = line.strip()
            if not (digits.isdecimal() and len(digits) <= 9):
                raise bad_line(number, line, "is not a whole number of ms under 10⁹, as Mahimahi's")
            if times_ms and int(digits) < times_ms[-1]:
                raise bad_line(number, line, "goes back in time")
            times_ms.append(int(digits))
        if not times_ms or not times_ms[-1]:
            raise InputError(" must last at least 1 ms: its last line is its length")
    trace = CapacityTrace(np.array(times_ms, "<f8").tobytes())
    mbps = len(times_ms) * OPPORTUNITY_BYTES * 8e-3 / trace.period_ms
    held = f"{counted(len(times_ms), 'sample')} over {duration(trace.period_ms / 1e3)}"
    how = f"{file.path.name} is read in Mahimahi's format: {held}, a mean of {mbps:.4g} Mbit/s"
    return TraceFile(trace, len(times_ms), content, how)
