"""The answer of a run, a comparison or a sweep, in words. All three share one sentence."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import geometric_mean
from typing import NamedTuple

from beamhaul.results.columns import COST_NOUNS, EDGE_MBPS, MEAN_MBPS, uses_backhaul
from beamhaul.results.gains import gains_in_words, missing_baseline
from beamhaul.results.ladder import ladder_in_words
from beamhaul.results.ranking import ranking_in_words
from beamhaul.results.remarks import remarks_on_runs, remarks_on_sweep
from beamhaul.results.result import Result, Row
from beamhaul.results.statistics import summarise_one_draw
from beamhaul.results.sweep import Sweep
from beamhaul.results.tables import are_timed, interval, objective_of
from beamhaul.wording import bit_rate, counted, duration, listed, span, with_interval
from bs_agent.algorithms.registry import choose_reference
from protocol.wire.prices import BYTES_PER_PRICE

_LEAST_SHARE_FINISHED = 0.9
"""Of a point's draws. The rest of a point that has lost more are no fair sample."""
_MOST_FAULTS_NAMED = 2


class Verdict(NamedTuple):
    answers: list[str]
    remarks: list[str]


class _Ratio(NamedTuple):
    """Of an algorithm's number to the reference's: exact for one run, or a mean of many."""

    value: float
    half_width: float | None = None


def verdict_on(outcome: Sequence[Result] | Sweep) -> Verdict:
    return _on_sweep(outcome) if isinstance(outcome, Sweep) else _on_runs(outcome)


def _on_runs(results: Sequence[Result]) -> Verdict:
    summary = summarise_one_draw([result.row() for result in results])
    noun = objective_of(results).noun
    if ranking := list(ranking_in_words(summary, "throughput" if results[0].throughput else noun)):
        unranked = [_headline(each) for each in results if not (each.impact and each.succeeded)]
        return Verdict([*ranking, *unranked, *_who_was_struck(results)], remarks_on_runs(results))
    gains = list(gains_in_words(summary, noun))
    if results[0].throughput:
        compared = gains
    else:
        compared = list(_compare_runs(results)) + ([] if missing_baseline(summary) else gains)
    alone = [_headline(result) for result in results if not (compared and _is_evidence(result))]
    answers = [*alone, *compared, *_who_was_struck(results)]
    return Verdict(answers, missing_baseline(summary) + remarks_on_runs(results))


def _on_sweep(sweep: Sweep) -> Verdict:
    if sweep.is_ladder:
        return Verdict([*ladder_in_words(sweep), *_runs_not_struck(sweep)], remarks_on_sweep(sweep))
    summary = sweep.summary()
    finished, noun = _finished(sweep, summary), sweep.objective.noun
    if ranking := list(ranking_in_words(finished, "throughput" if sweep.has_demand else noun)):
        answers = ranking + _points_left_out(sweep) + _runs_not_struck(sweep)
        return Verdict(answers, remarks_on_sweep(sweep))
    gains = list(gains_in_words(finished, noun))
    if sweep.has_demand:
        compared = gains
    else:
        compared = list(_compare_means(sweep)) + ([] if missing_baseline(summary) else gains)
    answers = (compared or [_best_mean(sweep)]) + _points_left_out(sweep) + _runs_not_struck(sweep)
    return Verdict(answers, missing_baseline(summary) + remarks_on_sweep(sweep))


def _who_was_struck(results: Sequence[Result]) -> Iterator[str]:
    """Runs that met different faults are no fair comparison. Those that send nothing meet few."""
    senders = [result for result in results if uses_backhaul(result.row())] or results
    troubles_by_spared: dict[tuple[str, ...], list[str]] = defaultdict(list)
    untouched_by = {result.algorithm: set(result.untouched_by) for result in senders}
    for trouble in dict.fromkeys(each for result in senders for each in result.untouched_by):
        spared = tuple(name for name, missed in untouched_by.items() if trouble in missed)
        troubles_by_spared[spared].append(trouble)
    for spared, troubles in troubles_by_spared.items():
        if len(troubles) > _MOST_FAULTS_NAMED + 1:
            troubles[_MOST_FAULTS_NAMED:] = [f"{len(troubles) - _MOST_FAULTS_NAMED:,} more"]
        if struck := [name for name in untouched_by if name not in spared]:
            yield (
                f"But {listed(troubles)} struck {listed(struck)} and not {listed(list(spared))}, "
                "so these runs did not face the same conditions."
            )
        else:
            yield f"But {listed(troubles)} struck no run."


def _runs_not_struck(sweep: Sweep) -> list[str]:
    missed = sum(row["missed_a_fault"] for row in sweep.summary() if row["messages"])
    return [f"But {counted(missed, 'run')} escaped a fault or a timed [[link]]."] if missed else []


def _is_evidence(result: Result) -> bool:
    return result.succeeded and not result.never_moved


def _headline(result: Result) -> str:
    traffic = result.backhaul
    sent = "{:,} {}".format(*traffic.leading_bytes)
    turns, elapsed = counted(result.turns, "turn"), duration(result.elapsed_s)
    if result.never_moved:
        return f"There is no verdict on {result.algorithm}, which finished no turn in {elapsed}."
    if result.status == "failed":
        return f"{result.algorithm} failed after {turns} and {sent}: {result.reason}."
    rate = result.rate_in_words()
    if result.ended_by_budget:
        return (
            f"{result.algorithm} had {rate} after {turns}, {elapsed} and {sent}: {result.reason}."
        )
    if result.status == "completed":
        bits_per_s = traffic.ip_bits_per_s or traffic.bits_per_s or 0.0
        return (
            f"{result.algorithm} averaged {rate} over {elapsed}, with "
            f"{bits_per_s / 1e3:,.1f} kbit/s of {'IP traffic' if traffic.ip_bytes else 'backhaul'}."
        )
    if result.status == "converged":
        return (
            f"{result.algorithm} converged to {rate} after {turns}, {elapsed} and {sent}."
            if result.turns
            else f"{result.algorithm} gives {rate} with no coordination."
        )
    return f"{result.algorithm} hit a limit at {rate}, after {turns} and {sent}: {result.reason}."


def _best_mean(sweep: Sweep) -> str:
    rows = _finished(sweep, sweep.summary())
    if not rows or (len(sweep.algorithms) > 1 and len(rows) < len(sweep.summary())):
        return f"There is no verdict, since {_why_left_out(sweep)}."
    if sweep.has_demand:
        best = max(rows, key=lambda row: row[EDGE_MBPS] or 0.0)
        return (
            f"The best edge throughput is {interval(best, EDGE_MBPS)} Mb/s, with a mean of "
            f"{interval(best, MEAN_MBPS)}: {best['algorithm']}{_place(sweep, best)}."
        )
    if sweep.objective.is_mixed:
        return "There is no best mean, since the utilities differ."
    best = max(rows, key=lambda row: row["objective_rate"])
    if sweep.objective.is_fair and not best["objective_rate"]:
        best = max(rows, key=lambda row: row["sum_rate"])
        return (
            "In every run a user had no rate, so each geometric mean is 0. The best mean sum rate "
            f"is {interval(best, 'sum_rate')} bit/s/Hz: {best['algorithm']}{_place(sweep, best)}."
        )
    mean = "weighted mean" if sweep.is_weighted else "mean"
    if sweep.objective.is_fair:
        mean = sweep.objective.noun
    rate = interval(best, "objective_rate")
    return f"The best {mean} is {rate} bit/s/Hz: {best['algorithm']}{_place(sweep, best)}."


def _place(sweep: Sweep, row: Row) -> str:
    return "".join(f", {key} = {row[key]}" for key in sweep.vary)


def _finished(sweep: Sweep, rows: list[Row]) -> list[Row]:
    """Those of the summary's or the savings' rows on which a verdict may rest."""

    def case(row: Row, algorithm: str) -> str:
        return repr([algorithm, *(row[key] for key in sweep.vary)])

    stuck = {case(row, row["algorithm"]) for row in sweep.summary() if row["never_moved"]}
    return [
        row
        for row in rows
        if row["draws"] >= _LEAST_SHARE_FINISHED * sweep.draws
        and not stuck & {case(row, row["algorithm"]), case(row, row.get("reference", ""))}
    ]


def _points_left_out(sweep: Sweep) -> list[str]:
    rows = sweep.savings() or sweep.summary()
    kept = len(_finished(sweep, rows))
    if kept in (0, len(rows)):
        return []
    return [
        f"That leaves out {len(rows) - kept} of {len(rows)} cases, where {_why_left_out(sweep)}."
    ]


def _why_left_out(sweep: Sweep) -> str:
    if not any(row["never_moved"] for row in sweep.summary()):
        return "too few runs finished"
    if sweep.succeeded:
        return "some runs finished no turn"
    return "too few runs finished, or some finished no turn"


# What is compared.


def _costs(is_timed: bool) -> list[str]:
    """Runs of a set duration all take the same time."""
    return [name for name in COST_NOUNS if not (is_timed and name == "elapsed_s")]


def _compare_runs(results: Sequence[Result]) -> Iterator[str]:
    finished = {result.algorithm: result for result in results if _is_evidence(result)}
    senders = {name: result for name, result in finished.items() if uses_backhaul(result.row())}
    # Among several that use the backhaul, the table says enough of those that do not.
    rivals = senders if len(senders) > 1 else finished
    if len(rivals) < 2:
        return
    rates, noun = _comparable_rates(rivals)
    theirs = rivals.pop(choose_reference(list(senders or rivals))).row()
    if not rates[theirs["algorithm"]]:
        return  # There is no share of 0.
    for name, result in rivals.items():
        ours = result.row()
        share = _share([_Ratio(rates[name] / rates[theirs["algorithm"]])])
        costs = {
            cost: [_Ratio(ours[cost] / theirs[cost])]
            for cost in _costs(are_timed(results))
            if theirs[cost] and ours[cost] is not None
        }
        rate = f"{share} of {theirs['algorithm']}'s {noun}"
        yield _sentence(name, rate, costs if name in senders else None, [(ours, theirs)])


def _comparable_rates(results: dict[str, Result]) -> tuple[dict[str, float], str]:
    """With their name. Users who get nothing in any run would make every geometric mean 0."""
    objective = objective_of(list(results.values()))
    rates = {name: result.objective_rate for name, result in results.items()}
    by_user = list(zip(*(result.user_rates for result in results.values()), strict=True))
    served = [each for each in by_user if any(each)]
    if not objective.is_fair or any(rates.values()) or not served:
        return rates, objective.noun
    for name, own in zip(results, zip(*served, strict=True), strict=True):
        rates[name] = geometric_mean(own) if all(own) else 0.0
    return (
        rates,
        f"geometric mean among the {len(served)} of {len(by_user)} users who get anything,",
    )


def _compare_means(sweep: Sweep) -> Iterator[str]:
    means = {
        name: [r for r in sweep.summary() if r["algorithm"] == name] for name in sweep.algorithms
    }
    savings = [row for row in _finished(sweep, sweep.savings()) if row["rate_ratio"] is not None]
    for name in sweep.algorithms:
        if rows := [row for row in savings if row["algorithm"] == name]:
            reference = rows[0]["reference"]
            share = _share([_Ratio(row["rate_ratio"], row["rate_ratio_ci95"]) for row in rows])
            costs = {cost: _used(rows, cost) for cost in _costs(sweep.is_timed)}
            sends = any(map(uses_backhaul, means[name]))
            rate = f"{share} of {reference}'s {sweep.objective.noun}"
            pairs = list(zip(means[name], means[reference], strict=True))
            yield _sentence(name, rate, costs if sends else None, pairs)


def _used(savings: list[Row], column: str) -> list[_Ratio]:
    key = f"{column}_saving"
    return [_Ratio(1 - row[key], row[f"{key}_ci95"]) for row in savings if row[key] is not None]


# How it is said.


def _sentence(
    name: str, rate: str, costs: dict[str, list[_Ratio]] | None, pairs: list[tuple[Row, Row]]
) -> str:
    """`costs` is None if it sends nothing. `pairs` has its and the reference's row, by point."""
    text = f"{name} reaches {rate}"
    if costs is None:
        text += " with no backhaul"
    elif changes := [_change(ratios, COST_NOUNS[cost]) for cost, ratios in costs.items() if ratios]:
        text += f" with {listed(changes)}"
    encodings = {
        (ours["encoding"], theirs["encoding"])
        for ours, theirs in pairs
        if all(row["prices"] and row["encoding"] in BYTES_PER_PRICE for row in (ours, theirs))
    }
    for ours, theirs in sorted(encodings):
        if ours != theirs:
            size, their_size = BYTES_PER_PRICE[ours], BYTES_PER_PRICE[theirs]
            text += f" (its prices take {counted(size, 'byte')}, not {their_size})"
    if data_bps := max(ours["user_data_bps"] or 0.0 for ours, _ in pairs):
        text += f", but it also forwards {bit_rate(data_bps)} of users' data"
    return f"{text}."


def _share(ratios: list[_Ratio]) -> str:
    if len(ratios) == 1 and ratios[0].half_width:
        return f"{with_interval(100 * ratios[0].value, 100 * ratios[0].half_width)}%"
    return span([ratio.value for ratio in ratios], ".1%")


def _change(ratios: list[_Ratio], noun: str) -> str:
    """One point's change with its interval, or the range over all points."""
    if len(ratios) > 1:
        return f"{span([ratio.value for ratio in ratios], '.0%')} of its {noun}"
    ((ratio, half_width),) = ratios
    direction = "more" if ratio >= 1 else "less" if noun == "time" else "fewer"
    if half_width:
        return f"{with_interval(100 * abs(ratio - 1), 100 * half_width)}% {direction} {noun}"
    if ratio == 0:
        return f"no {noun}"
    if abs(ratio - 1) < 0.005:
        return f"the same {noun}"
    if ratio < 0.25:
        return f"{1 / ratio:.0f}× {direction} {noun}"
    if ratio >= 2:
        return f"{ratio:.1f}× the {noun}"
    return f"{abs(ratio - 1):.0%} {direction} {noun}"
