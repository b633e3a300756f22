"""Numbers, put in words."""

import inspect
import math
import warnings

from protocol.errors import BeamhaulWarning


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.2f} s"
    if 0 < seconds < 5e-5:  # It would round to 0.0 ms.
        return f"{seconds * 1e6:.2g} µs"
    return f"{seconds * 1e3:.1f} ms" if seconds < 0.1 else f"{seconds * 1e3:.0f} ms"


def bit_rate(bps: float) -> str:
    for unit in ("bit/s", "kbit/s", "Mbit/s", "Gbit/s"):
        if bps < 999.5:
            return f"{bps:.3g} {unit}"
        bps /= 1e3
    return f"{bps:,.2f} Tbit/s"


def with_interval(mean: float, half_width: float | None) -> str:
    """The mean, to the digits that its interval supports."""
    if abs(mean) + (half_width or 0.0) < 5e-7:  # A starved user keeps a meaningless trace of rate.
        return "0"
    if not half_width or half_width <= 1e-9 * abs(mean):
        return f"{mean:,.0f}" if abs(mean) >= 1000 else f"{mean:z,.4g}"
    digits = min(max(1 - math.floor(math.log10(half_width * 3)), 0), 6)
    return f"{mean:z,.{digits}f} ± {half_width:,.{digits}f}"


def span(values: list[float], spec: str) -> str:
    """From the lowest to the highest, in that format; one number if they look the same."""
    ends = [min(values), max(values)] if values else []
    return " to ".join(dict.fromkeys(format(each, spec) for each in ends))


def listed(items: list[str], most: int | None = None) -> str:
    if most and len(items) > most:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def warn(message: str) -> None:
    """The warning points at the user's own line, however deep in Beamhaul it arose."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (
        "beamhaul",
        "contextlib",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BeamhaulWarning, stacklevel=level)
