"""The one rule for whether two runs on the same draw may be compared."""

from enum import Enum

from beamhaul.results.columns import AIDS, is_timed, never_moved, uses_backhaul
from beamhaul.results.result import Row
from bs_agent.algorithms.variants import plain_name

_SAME_SHARE_OF_SPAN = 0.01
"""Real processes do not begin a fault, or end a run, at quite the same instant."""


class Unlike(Enum):
    DEATH = "a station died unasked, which no other run suffers alike"
    CUT = "the real backhaul failed, which no other run suffers alike"
    NO_TURN = "a run finished no turn"
    SPAN = "the runs lasted different times; set a duration or budget.time_ms that both reach"
    FAULTS = "the runs did not suffer the same faults"
    AIDS = "only one has the aid of lean.predict, icbf.robust or wmmse.robust"


def objection(ours: Row, theirs: Row) -> Unlike | None:
    """Rows of an earlier release lack some of the columns, and are taken to agree in those."""

    def differ(column: str, by: float = 0.0) -> bool:
        return bool(abs((ours.get(column) or 0) - (theirs.get(column) or 0)) > by)

    if ours.get("unasked_deaths") or theirs.get("unasked_deaths"):
        return Unlike.DEATH
    if ours.get("unasked_cuts") or theirs.get("unasked_cuts"):
        return Unlike.CUT
    if never_moved(ours) or never_moved(theirs):
        return Unlike.NO_TURN
    if is_timed(ours):
        slack_s = _SAME_SHARE_OF_SPAN * ours["elapsed_s"]
        if differ("elapsed_s", slack_s):
            return Unlike.SPAN
        if differ("faulty_ms", 1e3 * slack_s):
            return Unlike.FAULTS
    elif uses_backhaul(ours) and uses_backhaul(theirs) and differ("faults_missed"):
        return Unlike.FAULTS  # One had converged before the fault came.
    if differ("station_faults"):
        return Unlike.FAULTS
    # Variants of one algorithm are compared to measure just such a difference.
    are_variants = plain_name(ours["algorithm"]) == plain_name(theirs["algorithm"])
    return Unlike.AIDS if not are_variants and any(map(differ, AIDS)) else None
