"""The numbers that an algorithm logs of itself."""

from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean


class Metrics:
    """Each is the mean of the stations' last values, over the stations that have given one."""

    def __init__(self) -> None:
        self._last: dict[str, dict[int, float]] = defaultdict(dict)

    def note(self, station: int, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            self._last[name][station] = value

    def means(self) -> dict[str, float]:
        return {name: fmean(values.values()) for name, values in sorted(self._last.items())}
