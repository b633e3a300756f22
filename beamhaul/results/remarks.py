"""What a reader must know before trusting the numbers."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from beamhaul import __version__
from beamhaul.results.impact import injected
from beamhaul.results.result import Result
from beamhaul.results.statistics import FEWEST_RELIABLE_DRAWS
from beamhaul.results.sweep import Sweep
from beamhaul.wording import bit_rate, counted, duration, listed, release_name, span
from bs_agent.algorithms.registry import built_in_named
from coordinator.air.sampler import WINDOW_MS
from coordinator.records.lateness import NOTABLE_LATE_SHARE

_NOTABLE_SHARE_REJECTED = 0.1
_LOUDEST_FOR_LOG8_DB = 160
_MAY_BE_SHORT = "so it may have stopped short of a stationary point"
NEEDLESS_RETRIES = (
    "sent messages again though none was lost. A busy host causes that, so the counts may not be "
    "the algorithm's own; raise schedule.host_margin_ms, or use --runtime sim"
)
_GROWING = "queues that grew without end, so a longer run would give a lower throughput"
_FEWEST_FILES = 100
"""With so many, 5 lie under the 5th percentile."""
_COUNTED_RUNS = {
    "failed": "failed, and are in no mean or verdict; results.csv has each reason",
    "at_limit": "hit a limit, and are in no mean or verdict; a [budget] ends runs on purpose",
    "stopped_short": "stopped far from a stationary point",
    "never_moved": "never finished a turn, so their rates say little of the algorithm",
    "used_stale_prices": "went on with stale prices",
    "lost_a_station": "had a station down at the end",
    "before_a_fault": "ended before a fault of the scenario was due",
    "missed_a_fault": "were not struck by every fault and timed [[link]] of the scenario",
    "overloaded": f"had {_GROWING}",
    "never_recovered": "did not come back to within 1% of the healthy run",
    "retried_needlessly": NEEDLESS_RETRIES,
}


def remarks_on_runs(results: Sequence[Result]) -> list[str]:
    names_by_remark = defaultdict(list)
    for result in results:
        for remark in _remarks(result):
            names_by_remark[remark].append(result.algorithm)
    own = [f"{listed(names)}: {remark}." for remark, names in names_by_remark.items()]
    shared = _earlier_release(results[0].beamhaul_version) + results[0].network.cautions
    shared += results[0].backhaul.files_read
    if (error_db := results[0].csi_error_db) is not None:
        shared.append(
            f"Stations plan on channels with errors of {error_db:g} dB; the rates are true."
        )
    if sampled := results[0].motion:
        doppler_hz = sampled.doppler_hz
        channels = f"move at a Doppler of {doppler_hz:.3g} Hz" if doppler_hz else "stand still"
        if sampled.interval_ms:
            channels = f"follow the file's snapshots, {sampled.interval_ms:g} ms apart"
        is_cut = any(result.ended_by_budget for result in results)
        end = "each run's end" if is_cut else duration(results[0].elapsed_s)
        window = f"{duration(sampled.warmup_s)} to {end}"
        shared.append(f"The channels {channels}; rates are averages from {window}.")
        if doppler_hz or sampled.interval_ms:
            shared += _predictors([result.algorithm for result in results])
    if files := results[0].throughput:
        shared += _few_files(files.files)
    shared += _on_impact([result for result in results if result.impact])
    return shared + _yardsticks([result.algorithm for result in results]) + own


def _on_impact(results: Sequence[Result]) -> list[str]:
    if not results:
        return []
    faults = [fault for result in results for fault in injected(result)]
    starts_ms = [injected(result)[0].from_ms for result in results]
    ends_ms = [1e3 * result.elapsed_s for result in results]
    found = [
        f"A loss is a share of the time from the first fault, at {span(starts_ms, ',.0f')} ms, "
        f"to the run's end, at {span(ends_ms, ',.0f')} ms."
    ]
    if any(result.runtime != "sim" and not result.clock for result in results):
        found.append(
            "In real time no two runs keep the same pace, and that counts as a loss too. For the "
            "faults' own cost, use --runtime sim, or set clock.slowdown=auto."
        )
    healed_ms = max(fault.until_ms or 0.0 for fault in faults)
    if results[0].throughput and min(ends_ms) < healed_ms + 3 * WINDOW_MS:
        found.append("The runs end too soon to show a recovery; raise motion.duration_ms.")
    return found


def _may_send(name: str) -> bool:
    """Without the backhaul, nobody expects a stationary point."""
    built_in = built_in_named(name)
    return built_in is None or built_in.schedule.uses_backhaul


def _few_files(files: float) -> list[str]:
    if files >= _FEWEST_FILES:
        return []
    return [
        f"Too few files for a 5th percentile: a run has {files:.0f} after its warm-up, and needs "
        f"at least {_FEWEST_FILES}. Raise motion.duration_ms."
    ]


def _yardsticks(names: Sequence[str]) -> list[str]:
    return [
        f"{name} is a yardstick: its cells do not hear each other. Only joint transmission can "
        "pass it."
        for name in names
        if (algorithm := built_in_named(name)) and not algorithm.interferes
    ]


def _predictors(names: Sequence[str]) -> list[str]:
    return []


def remarks_on_sweep(sweep: Sweep) -> list[str]:
    found = _earlier_release(sweep.beamhaul_version) + sweep.files_read
    summary, expected = sweep.summary(), len(sweep.grid)
    if (done := sum(row["draws"] + row["at_limit"] + row["failed"] for row in summary)) < expected:
        found.append(f"The sweep is unfinished: {done:,} of {expected:,} runs.")
    for name in sweep.algorithms:
        runs_each = expected // len(sweep.algorithms)
        rows = [row for row in summary if row["algorithm"] == name]
        for column, what in _COUNTED_RUNS.items():
            count = sum(row[column] for row in rows)
            if count and (column != "stopped_short" or _may_send(name)):
                found.append(f"{name}: {count:,} of {runs_each:,} runs {what}.")
        if steps := [row for row in rows if _many_rejected(row["rejected_steps"], row["updates"])]:
            share = max(row["rejected_steps"] / row["updates"] for row in steps)
            found.append(f"{name}: up to {share:.0%} of its steps were rejected, {_MAY_BE_SHORT}.")
    files = [row["throughput.files"] for row in summary if row["throughput.files"] is not None]
    found += _few_files(min(files, default=_FEWEST_FILES)) + _yardsticks(sweep.algorithms)
    if sweep.is_ladder and not sweep.is_timed:
        found.append(
            "On fixed channels, signalling stops once a run has converged. Its bit rate is spread "
            "over that time, so slower links make it look smaller; compare ip_bytes too."
        )
    if sweep.is_timed and not sweep.is_ladder:
        found += _predictors(sweep.algorithms)
    draws = [row["draws"] for row in summary + sweep.savings() if row["draws"] > 1]
    fewest = min(draws, default=None)
    if fewest and fewest < FEWEST_RELIABLE_DRAWS:
        found.append(
            f"With only {fewest} draws, an interval may cover the truth well under 95% of the "
            f"time; use at least {FEWEST_RELIABLE_DRAWS}."
        )
    return found


def _earlier_release(version: str | None) -> list[str]:
    if version == __version__:
        return []
    return [
        f"These numbers are from {release_name(version)}. Releases correct results, so "
        f"{__version__} may give others; run it into a new folder to see."
    ]


def _many_rejected(rejected: float | None, updates: float | None) -> bool:
    return bool(rejected and updates and rejected > _NOTABLE_SHARE_REJECTED * updates)


def _gain_left(result: Result) -> str:
    assert result.gain_left is not None
    if not result.is_fair:
        return f"{result.gain_left:.3g} bit/s/Hz"
    factor = 2.0 ** (result.gain_left / result.total_weight)
    return f"{100 * (factor - 1):.3g}% of the geometric mean"


def _lateness(result: Result) -> str:
    if (clock := result.clock) and clock.advised_slowdown:
        return (
            f"{clock.late_share:.0%} of its steps were late at a slowdown of {clock.slowdown:g}; "
            f"for exact times, set clock.slowdown = {clock.advised_slowdown:g}"
        )
    if result.motion and result.motion.late_share > NOTABLE_LATE_SHARE:  # In release 0.1.0.
        return f"this host ran over a frame behind for {result.motion.late_share:.0%} of the run"
    return ""


def _remarks(result: Result) -> list[str]:
    found = []
    traffic, stale = result.backhaul, result.stale
    if result.succeeded and result.lost_a_station:
        found.append(f"down at the end: station {', '.join(map(str, result.down_at_end))}")
    if lost := [fault for fault in result.faults if fault.kind == "lost"]:
        found.append(
            f"station {lost[0].stations[0]} died unasked at {duration(lost[0].from_ms / 1e3)}; "
            "the scenario does not repeat that"
        )
    if traffic.dropped or traffic.retransmitted:
        reasons = ", ".join(
            f"{n} {why.replace('_', ' ')}" for why, n in traffic.dropped_by_reason.items()
        )
        dropped = f"{counted(traffic.dropped, 'message')} dropped ({reasons}), " if reasons else ""
        found.append(f"{dropped}{traffic.retransmitted:,} sent for recovery")
    if traffic.transport_repeats:
        found.append(f"the transport sent {counted(traffic.transport_repeats, 'packet')} again")
    if (files := result.throughput) and files.growing_queues:
        found.append(
            f"{counted(files.growing_queues, 'cell')} had {_GROWING}; "
            f"{counted(files.unfinished_files, 'unfinished file')} counted by what they got"
        )
    if result.needless_retries:
        found.append(f"it {NEEDLESS_RETRIES}")
    if traffic.user_data_was_limited:
        found.append(
            "a hop was too thin for the users' data, so helpers joined in only part of the time"
        )
    if bottleneck := bottleneck_in_words(result):
        found.append(bottleneck)
    if unknown := traffic.unknown_fate + traffic.unknown_origin:
        found.append(f"{counted(unknown, 'message')} without a record at one end")
    if stale.updates:
        found.append(
            f"{stale.updates} of {result.updates} updates used stale prices, "
            f"{stale.mean_age_ms:.0f} ms old on average and {stale.max_age_ms:.0f} ms at most"
        )
    channels_are_fixed = not result.motion  # Fading alone makes the objective fall.
    if (
        result.falls
        and channels_are_fixed
        and (stale.updates or result.faults)
        and not result.impact
    ):
        noun, largest = "objective", max(fall.by for fall in result.falls)
        size = f"{largest:.3g}"
        if result.is_fair:
            noun, size = "geometric mean", f"{1 - 2 ** (-largest / result.total_weight):.2%}"
        found.append(f"the {noun} fell in {len(result.falls)} of its turns, by {size} at most")
    loudest_db = max(result.network.snr_db or [0.0])
    may_send = _may_send(result.algorithm)
    if result.encoding == "log8" and may_send and loudest_db > _LOUDEST_FOR_LOG8_DB:
        found.append("at such an SNR, log8 may round prices to 0; set backhaul.encoding=float32")
    if _many_rejected(result.rejected_steps, result.updates):
        found.append(
            f"{result.rejected_steps} of {result.updates} steps were rejected, {_MAY_BE_SHORT}"
        )
    if result.succeeded and result.stopped_short and may_send:
        found.append(
            "it stopped far from a stationary point; by moving alone, its stations could gain "
            f"{_gain_left(result)} between them"
        )
    if result.succeeded and (lateness := _lateness(result)):
        found.append(lateness)
    if result.trace_capped_at_s is not None:
        found.append(
            f"its trace reached its cap at {duration(result.trace_capped_at_s)}, so the diagram "
            "ends there; the counts are whole"
        )
    if result.ended_by_budget and result.motion and result.elapsed_s <= result.motion.warmup_s:
        found.append("its budget was spent in the warm-up, so its rates are those of that instant")
    if result.never_moved:
        found.append("it never finished a turn, so its rate says little of the algorithm")
    if result.faults_not_reached and not result.untouched_by:
        found.append(f"the run ended before {result.faults_not_reached} of the scenario's faults")
    return found


def busiest_hop(result: Result) -> dict[str, Any] | None:
    """The most utilised; where no bandwidth is limited, the one that carried the most bytes."""
    used = [hop for hop in result.backhaul.by_hop if hop["ip_bytes"] or hop.get("user_data_bps")]
    return max(used, key=lambda hop: (hop["utilisation"], hop["ip_bytes"]), default=None)


def bottleneck_in_words(result: Result) -> str | None:
    """None for a mesh without a limit, in which no link can hold up another."""
    hop = busiest_hop(result)
    if hop is None or (result.backhaul.topology == "mesh" and not hop["utilisation"]):
        return None
    text = (
        f"the bottleneck is the hop {hop['from']} → {hop['to']}, with {hop['ip_bytes']:,} IP bytes"
    )
    if hop.get("user_data_bps"):
        text += f", {bit_rate(hop['user_data_bps'])} of users' data"
    if not hop["utilisation"]:
        return f"{text} but no limit on its bandwidth"
    return f"{text} and a utilisation of {100 * hop['utilisation']:.3g}%"
