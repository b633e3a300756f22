"""No coordination on fixed channels: a station chooses its beams once, alone."""

from bs_agent.schedules.base import Machine
from protocol.wire.control import Role


class Local(Machine):
    def open(self, now_ms: float) -> None:
        self.radio.put_on_air(self.compute_on_latest(0.0).sent)
        self.radio.open(now_ms, Role.FIXED)
