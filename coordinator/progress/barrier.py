"""What keeps stations that update at once in step: their updates are answered together."""

import math

from protocol.settings import Timeouts
from protocol.wire.control import Request


class Barrier:
    """It closes when every station expected has updated, or would have given up waiting."""

    def __init__(self, stations: int, timeouts: Timeouts) -> None:
        self._timeouts = timeouts
        self._timeouts_ms = [timeouts.longest_at_start_ms] * stations
        self._opened_at_ms = math.inf
        self.closes_at_ms = math.inf
        self._expected = set(range(stations))
        self._requests: dict[int, Request] = {}

    @property
    def complete(self) -> bool:
        return bool(self._requests) and len(self._requests) == len(self._expected)

    def add(self, now_ms: float, station: int, request: Request) -> None:
        if not self._requests:
            self._opened_at_ms = now_ms
            self._set_alarm()
        self._requests[station] = request
        self._expected.add(station)

    def note_timeout(self, station: int, timeout_ms: float) -> None:
        """The station is gathering messages, and waits this long for each."""
        self._timeouts_ms[station] = timeout_ms
        self._expected.add(station)
        if self._requests:
            self._set_alarm()

    def withdraw(self, station: int) -> None:
        if self._requests.pop(station, None) is not None and not self._requests:
            self.closes_at_ms = math.inf

    def close(self) -> list[tuple[int, Request]]:
        """(station, request) of those who took part. Only they are waited for next time."""
        requests, self._requests = self._requests, {}
        self._expected = set(requests)
        self.closes_at_ms = math.inf
        return sorted(requests.items())

    def _set_alarm(self) -> None:
        if (retries := self._timeouts.retries) is not None:
            limit_ms = (retries + 2) * max(self._timeouts_ms) + self._timeouts.host_margin_ms
            self.closes_at_ms = self._opened_at_ms + limit_ms
