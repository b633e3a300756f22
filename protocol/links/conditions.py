"""What a link is like at one moment."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

Jitter = Literal["uniform", "normal", "heavy-tailed"]

_PARETO_SHAPE = 2.5
_NORMAL = NormalDist()


@dataclass(frozen=True)
class Conditions:
    """The state of one direction of a link. The scenario's reference describes each field."""

    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    jitter: Jitter = "uniform"
    loss: float = 0.0
    burst_enter: float = 0.0
    burst_exit: float = 0.25
    burst_loss: float = 1.0
    duplicate: float = 0.0
    reorder: float = 0.0
    reorder_ms: float = 10.0
    bandwidth_mbps: float = math.inf
    queue_bytes: int = 65536
    load: float = 0.0
    delay_trace: int | None = None
    """Its place among the plan's traces of that kind, as for the next."""
    capacity_trace: int | None = None
    trace_interval_ms: float | None = None
    trace_offset_ms: float | None = None

    def jitter_at(self, quantile: float) -> float:
        """The extra delay in ms that this share of messages stays under."""
        if self.jitter == "uniform":
            return self.jitter_ms * (2.0 * quantile - 1.0)
        if self.jitter == "normal":
            return self.jitter_ms * _NORMAL.inv_cdf(max(quantile, 1e-300))
        tail = math.pow(1 - quantile, -1 / _PARETO_SHAPE) - 1
        return self.jitter_ms * (_PARETO_SHAPE - 1) * tail

    @property
    def free_mbps(self) -> float:
        return self.bandwidth_mbps * (1 - self.load)

    def sending_ms(self, size: int) -> float:
        return size * 8e-3 / self.free_mbps

    @property
    def is_limited(self) -> bool:
        return self.bandwidth_mbps < math.inf or self.capacity_trace is not None

    @property
    def is_random(self) -> bool:
        return any((self.jitter_ms, self.loss, self.burst_enter, self.duplicate, self.reorder))
