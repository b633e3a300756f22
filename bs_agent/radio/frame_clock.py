"""All stations' frames begin at the same instants, as in a TDD network."""

import math


def frame_at(time_ms: float, frame_ms: float) -> int:
    return math.floor(time_ms / frame_ms + 1e-9)
