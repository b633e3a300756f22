"""What a reader must know before trusting a run. It is read from a row, so sweeps say it too."""

from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

from beamhaul.results.columns import LOST, never_moved, never_recovered
from beamhaul.results.result import SUCCESSES, Result, Row
from beamhaul.wording import bit_rate, counted, duration, listed
from bs_agent.algorithms.registry import built_in_named
from coordinator.records.history import UNASKED_CUTS

_SHARE_REJECTED = 0.1
_LOUDEST_FOR_LOG8_DB = 160
_FEWEST_FILES = 100
"""With so many, 5 lie under the 5th percentile."""
_MOST_FAULTS_NAMED = 3
_NOT_COUNTED = "which no mean or verdict counts; results.csv has each reason"
NEEDLESS_RETRIES = (
    "sent messages again though none was lost. A busy host causes that, so the counts may not be "
    "the algorithm's own; raise schedule.host_margin_ms, or use --runtime sim"
)


def _real_faults(run: Result, kinds: Collection[str]) -> str:
    named = []
    for fault in (each for each in run.faults if each.kind in kinds):
        what = f"station {fault.stations[0]}" if fault.kind == "lost" else "the relay"
        if fault.between:
            what = "the connection from {} to {}".format(*fault.between)
        end = f"to {duration(fault.until_ms / 1e3)}" if fault.until_ms else "on"
        named.append(f"{what} from {duration(fault.from_ms / 1e3)} {end}")
    return listed(named, _MOST_FAULTS_NAMED)


class Remark(NamedTuple):
    name: str
    """The column of `summary.csv` that counts the runs to which it applies."""
    test: str | Callable[[Row], object]
    """A column that is true for them, or a function of the row."""
    text: str = ""
    """It follows an algorithm's name, or "3 of 8 runs". Without it, they are only counted."""
    detail: Callable[[Result], str] | None = None

    def applies_to(self, row: Row) -> bool:
        if row["status"] == "failed" and self.name != "failed":
            return False
        return bool(row.get(self.test) if isinstance(self.test, str) else self.test(row))


def _may_send(row: Row) -> bool:
    built_in = built_in_named(row["algorithm"])
    return built_in is None or built_in.schedule.uses_backhaul


REMARKS = (
    Remark("failed", lambda row: row["status"] == "failed", f"failed, {_NOT_COUNTED}"),
    Remark("at_limit", lambda row: row["status"] == "limit", f"hit a limit, {_NOT_COUNTED}"),
    Remark("before_a_fault", "faults_not_reached"),
    Remark(  # Without the backhaul, nobody expects a stationary point.
        "stopped_short",
        lambda row: row.get("stopped_short") and row["status"] in SUCCESSES and _may_send(row),
        "stopped far from a stationary point",
    ),
    Remark(
        "used_stale_prices",
        "stale_updates",
        "went on with stale prices",
        lambda run: (
            f"{counted(run.stale.updates, 'update')}, up to {run.stale.max_age_ms:.0f} ms old"
        ),
    ),
    Remark(
        "lost_a_station",
        "lost_a_station",
        "had a station down at the end",
        lambda run: f"station {', '.join(map(str, run.down_at_end))}",
    ),
    Remark("never_moved", never_moved, "never finished a turn, so the rate says little"),
    Remark(
        "missed_a_fault",
        lambda row: row.get("faults_missed") and (_may_send(row) or row["faults_not_reached"]),
        "did not meet a fault or a timed [[link]] of the scenario",
        lambda run: listed(run.untouched_by, _MOST_FAULTS_NAMED),
    ),
    Remark("retried_needlessly", "needless_retries", NEEDLESS_RETRIES),
    Remark(
        "overloaded",
        "throughput.growing_queues",
        "had queues that grew without end, so a longer run would give a lower throughput",
        lambda run: f"in {counted(run['throughput.growing_queues'], 'cell')}",
    ),
    Remark("never_recovered", never_recovered, "did not come back to within 1% of the healthy run"),
    Remark(
        "died_unasked",
        "unasked_deaths",
        "had a station die or fall silent unexpectedly",
        lambda run: _real_faults(run, ("lost",)),
    ),
    Remark(
        "was_cut_off",
        "unasked_cuts",
        "lost a real connection or the relay",
        lambda run: _real_faults(run, UNASKED_CUTS),
    ),
    Remark(
        "too_few_files",
        lambda row: row.get("throughput.files") in range(_FEWEST_FILES),
        f"had too few files for a 5th percentile, which needs {_FEWEST_FILES} after the warm-up; "
        "raise motion.duration_ms",
    ),
    Remark(
        "had_a_thin_hop",
        "user_data_was_limited",
        "met a hop that was too thin for the users' data, so helpers did only part of their work",
    ),
    Remark(
        "had_unrecorded_messages",
        "unrecorded_messages",
        "had messages that only one end recorded",
        lambda run: f"{run['unrecorded_messages']:,}",
    ),
    Remark(
        "may_have_rounded_prices",
        lambda row: (
            (row.get("highest_snr_db") or 0) > _LOUDEST_FOR_LOG8_DB
            and row["encoding"] == "log8"
            and _may_send(row)
        ),
        "had an SNR at which log8 may round prices to 0; set backhaul.encoding=float32",
    ),
    Remark(
        "rejected_many_steps",
        lambda row: (row.get("rejected_steps") or 0) > _SHARE_REJECTED * (row.get("updates") or 0),
        "rejected many steps, and so may have stopped short of a stationary point",
        lambda run: f"{run.rejected_steps} of {run.updates}",
    ),
    Remark(
        "ended_in_the_warmup",
        "ended_in_the_warmup",
        "spent the budget in the warm-up, so the rates are those of that instant",
    ),
    Remark(
        "ended_before_recovery",
        "impact.is_cut_short",
        "ended too soon to show a recovery; raise motion.duration_ms",
    ),
    Remark(
        "lost_time_to_the_host",
        lambda row: row.get("in_real_time") and row.get(LOST) is not None,
        "ran in real time, where no two runs keep the same pace, and that counts as a loss too. "
        "For the faults' own cost, use --runtime sim, or set clock.slowdown=auto",
    ),
)


def remarks_on(result: Result) -> Iterator[str]:
    """First what only describes the run, then what casts doubt on its numbers."""
    traffic = result.backhaul
    if traffic.dropped or traffic.retransmitted:
        reasons = [f"{n} {why.replace('_', ' ')}" for why, n in traffic.dropped_by_reason.items()]
        dropped = counted(traffic.dropped, "message")
        dropped += f" dropped ({', '.join(reasons)})" if reasons else " dropped"
        yield f"{dropped}, {traffic.retransmitted:,} sent for recovery"
    if traffic.site_ip_bytes:
        yield f"the sectors of each mast exchanged {traffic.site_ip_bytes:,} more IP bytes for free"
    if traffic.transport_repeats:
        yield f"the transport sent {counted(traffic.transport_repeats, 'packet')} again"
    if bottleneck := bottleneck_in_words(result):
        yield bottleneck
    has_cause = (result.stale.updates or result.faults) and not result.impact
    if result.falls and has_cause and not result.motion:  # Fading alone makes the objective fall.
        yield f"the objective fell in {len(result.falls)} of its turns"
    if result.trace_capped_at_s is not None:
        at = duration(result.trace_capped_at_s)
        yield f"its trace reached its cap at {at}, so the diagram ends there; the counts are whole"
    row = result.row()
    for remark in REMARKS[2:]:  # A headline says how a run failed, or which limit it hit.
        if remark.text and remark.applies_to(row):
            yield f"{remark.text} ({remark.detail(result)})" if remark.detail else remark.text


def busiest_hop(result: Result) -> dict[str, Any] | None:
    """The most utilised; where no bandwidth is limited, the one that carried the most bytes."""
    used = [hop for hop in result.backhaul.by_hop if hop["ip_bytes"] or hop.get("user_data_bps")]
    return max(used, key=lambda hop: (hop["utilisation"], hop["ip_bytes"]), default=None)


def bottleneck_in_words(result: Result) -> str | None:
    """None for a mesh without a limit, in which no link can hold up another."""
    hop = busiest_hop(result)
    if hop is None or (result.backhaul.topology == "mesh" and not hop["utilisation"]):
        return None
    loads = [f"{hop['ip_bytes']:,} IP bytes"]
    if hop.get("user_data_bps"):
        loads.append(f"{bit_rate(hop['user_data_bps'])} of users' data")
    loads.append(f"a utilisation of {hop['utilisation']:.1%}" if hop["utilisation"] else "no limit")
    return f"the busiest hop is {hop['from']} → {hop['to']}, with {listed(loads)}"
