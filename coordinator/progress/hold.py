"""Until when a run that has converged must still go on, so that its faults have their effect."""

import math

from coordinator.faults.injector import Injector
from coordinator.plan import Plan


def held_until_ms(plan: Plan, faults: Injector, takes_turns: bool) -> float:
    """It is infinite while a fault waits for a turn that will come."""
    if plan.after_faults_ms is None:
        return plan.held_until_ms
    changes_ms = [
        # An update that a fault has slowed may outlast it.
        (begun.until_ms if begun.until_ms < math.inf else begun.from_ms) + begun.extra_ms
        for begun in faults.begun.values()
    ]
    for fault in faults.pending.values():
        if fault.at_ms is not None:
            changes_ms.append(fault.at_ms)
        elif takes_turns or fault.at_turn == 0:
            changes_ms.append(math.inf)
    return max([plan.held_until_ms, *(each + plan.after_faults_ms for each in changes_ms)])
