"""A station's frames. Stations' offsets are spread evenly, so that they do not move at once."""

import math


class FrameClock:
    def __init__(self, frame_ms: float, station: int, stations: int) -> None:
        self._frame_ms = frame_ms
        self._offset_ms = frame_ms * station / stations

    def frame_at(self, time_ms: float) -> int:
        """−1 before the first one begins."""
        return math.floor((time_ms - self._offset_ms) / self._frame_ms + 1e-9)

    def start_ms(self, frame: int) -> float:
        return frame * self._frame_ms + self._offset_ms
