"""No coordination on fixed channels: a station chooses its beams once, alone."""

from bs_agent.schedules.base import Machine
from bs_agent.schedules.views import view_of
from protocol.wire.control import Progress, Role


class Local(Machine):
    def open(self, now_ms: float) -> None:
        step = self.algorithm.update(view_of(self, 0.0))
        self.radio.put_on_air(step.sent)
        self.radio.open(now_ms, step.noted_in(Progress(Role.FIXED)))
