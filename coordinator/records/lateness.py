"""Whether the host kept up with a run in slow motion."""

from dataclasses import dataclass

from coordinator.progress.stop_rule import Ending

NOTABLE_LATE_SHARE = 0.02
_MOST_LATE_SHARE = 0.15


@dataclass
class Lateness:
    slowdown: float
    steps: int = 0
    late_steps: int = 0
    advised_slowdown: float | None = None

    @property
    def late_share(self) -> float:
        return self.late_steps / max(self.steps, 1)

    def judge(self, ending: Ending) -> Ending:
        if ending.status == "failed" or self.late_share <= _MOST_LATE_SHARE:
            return ending
        return Ending(
            "failed",
            f"this host could not keep up at a slowdown of {self.slowdown:g}: "
            f"{self.late_share:.0%} of the steps were late, which distorts the result; "
            f"set clock.slowdown = {self.advised_slowdown:g}, or use --runtime sim",
        )
