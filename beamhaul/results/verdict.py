"""The answer of a run, a comparison or a sweep, in words. All three share one sentence."""

from collections.abc import Sequence
from typing import NamedTuple

from beamhaul.results.columns import SHOWN, Channels, Cost
from beamhaul.results.remarks import remarks_on_runs, remarks_on_sweep
from beamhaul.results.result import Result, Row
from beamhaul.results.sweep import Sweep
from beamhaul.results.tables import channels_of, interval, objective_of
from beamhaul.wording import counted, duration, listed, with_interval
from bs_agent.algorithms.registry import choose_reference
from protocol.wire.prices import BYTES_PER_PRICE, Encoding

_LEAST_SHARE_FINISHED = 0.9
"""Of a point's draws. The rest of a point that has lost more are no fair sample."""


class Verdict(NamedTuple):
    answers: list[str]
    remarks: list[str]


class _Ratio(NamedTuple):
    """Of an algorithm's number to the reference's: exact for one run, or a mean of many."""

    value: float
    half_width: float | None = None


class _Contrast(NamedTuple):
    """One algorithm against the reference, with a ratio for each point that was run."""

    algorithm: str
    reference: str
    rates: list[_Ratio]
    costs: dict[Cost, list[_Ratio]]
    uses_backhaul: bool
    rate_noun: str
    encodings: set[tuple[Encoding, Encoding]]
    """Its own and the reference's, where both sent prices."""


def verdict_on(outcome: Sequence[Result] | Sweep) -> Verdict:
    if isinstance(outcome, Sweep):
        answers = list(map(_sentence, _contrasts_in_sweep(outcome))) or [_best_mean(outcome)]
        return Verdict(answers + _points_left_out(outcome), remarks_on_sweep(outcome))
    contrasts = list(map(_sentence, _contrasts_of_runs(outcome)))
    alone = [_headline(result) for result in outcome if not (contrasts and _is_evidence(result))]
    return Verdict([*alone, *contrasts], remarks_on_runs(outcome))


def _is_evidence(result: Result) -> bool:
    return result.succeeded and not result.never_moved


def _headline(result: Result) -> str:
    rate = result.rate_in_words()
    traffic = result.backhaul
    sent = "{:,} {}".format(*traffic.leading_bytes)
    turns, elapsed = counted(result.turns, "turn"), duration(result.elapsed_s)
    if result.never_moved:
        return f"There is no verdict on {result.algorithm}, which finished no turn in {elapsed}."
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
    ending = "hit a limit" if result.status == "limit" else "failed"
    return f"{result.algorithm} {ending} at {rate}, after {turns} and {sent}: {result.reason}."


def _best_mean(sweep: Sweep) -> str:
    rows = _finished(sweep, sweep.summary())
    if not rows or (len(sweep.algorithms) > 1 and len(rows) < len(sweep.summary())):
        return f"There is no verdict, since {_why_left_out(sweep)}."
    if sweep.objective.is_mixed:
        return "There is no best mean, since the utilities differ."
    best = max(rows, key=lambda row: row["objective_rate"])
    if sweep.objective.is_fair and not best["objective_rate"]:
        return "There is no best: in every run a user had no rate, so each geometric mean is 0."
    place = "".join(f", {key} = {best[key]}" for key in sweep.vary)
    mean = "weighted mean" if sweep.is_weighted else "mean"
    if sweep.objective.is_fair:
        mean = sweep.objective.noun
    rate = interval(best, "objective_rate")
    return f"The best {mean} is {rate} bit/s/Hz: {best['algorithm']}{place}."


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


def _costs(channels: Channels) -> dict[str, Cost]:
    return {c.name: c.cost for c in SHOWN if c.cost and channels in c.cost.compared}


def _contrasts_of_runs(results: Sequence[Result]) -> list[_Contrast]:
    finished = {result.algorithm: result for result in results if _is_evidence(result)}
    talkative = {name: result for name, result in finished.items() if result.backhaul.messages}
    # Among several that use the backhaul, the table says enough of those that do not.
    rivals = talkative if len(talkative) > 1 else finished
    if len(rivals) < 2:
        return []
    reference = rivals.pop(choose_reference(list(talkative or rivals)))
    if not reference.objective_rate:
        return []  # There is no share of 0, and one starved user makes a geometric mean 0.
    theirs, contrasts = reference.row(), []
    for result in rivals.values():
        ours = result.row()
        costs = {
            cost: [_Ratio(ours[name] / theirs[name])]
            for name, cost in _costs(channels_of(results)).items()
            if theirs[name] and ours[name] is not None
        }
        both_price = result.backhaul.prices and reference.backhaul.prices
        contrast = _Contrast(
            algorithm=result.algorithm,
            reference=reference.algorithm,
            rates=[_Ratio(result.objective_rate / reference.objective_rate)],
            costs=costs,
            uses_backhaul=result.algorithm in talkative,
            rate_noun=objective_of(results).noun,
            encodings={(result.encoding, reference.encoding)} if both_price else set(),
        )
        contrasts.append(contrast)
    return contrasts


def _contrasts_in_sweep(sweep: Sweep) -> list[_Contrast]:
    means = {
        name: [r for r in sweep.summary() if r["algorithm"] == name] for name in sweep.algorithms
    }
    savings = [row for row in _finished(sweep, sweep.savings()) if row["rate_ratio"] is not None]
    contrasts = []
    for name in sweep.algorithms:
        if not (rows := [row for row in savings if row["algorithm"] == name]):
            continue
        reference = rows[0]["reference"]
        contrast = _Contrast(
            algorithm=name,
            reference=reference,
            rates=[_Ratio(row["rate_ratio"], row["rate_ratio_ci95"]) for row in rows],
            costs={cost: _used(rows, column) for column, cost in _costs(sweep.channels).items()},
            uses_backhaul=any(row["information_units"] or row["messages"] for row in means[name]),
            rate_noun=sweep.objective.noun,
            encodings={
                (ours["encoding"], theirs["encoding"])
                for ours, theirs in zip(means[name], means[reference], strict=True)
                if all(
                    row["prices"] and row["encoding"] in BYTES_PER_PRICE for row in (ours, theirs)
                )
            },
        )
        contrasts.append(contrast)
    return contrasts


def _used(savings: list[Row], column: str) -> list[_Ratio]:
    key = f"{column}_saving"
    return [_Ratio(1 - row[key], row[f"{key}_ci95"]) for row in savings if row[key] is not None]


# How it is said.


def _sentence(contrast: _Contrast) -> str:
    rate = contrast.rate_noun
    text = f"{contrast.algorithm} reaches {_share(contrast.rates)} of {contrast.reference}'s {rate}"
    costs = [_change(ratios, cost) for cost, ratios in contrast.costs.items() if ratios]
    if not contrast.uses_backhaul:
        text += " with no backhaul"
    elif costs:
        text += f" with {listed(costs)}"
    for ours, theirs in sorted(contrast.encodings):
        if ours != theirs:
            size, their_size = BYTES_PER_PRICE[ours], BYTES_PER_PRICE[theirs]
            text += f" (its prices take {counted(size, 'byte')}, not {their_size})"
    return f"{text}."


def _share(ratios: list[_Ratio]) -> str:
    if len(ratios) == 1 and ratios[0].half_width:
        return f"{with_interval(100 * ratios[0].value, 100 * ratios[0].half_width)}%"
    values = [ratio.value for ratio in ratios]
    return _span(f"{min(values):.1%}", f"{max(values):.1%}")


def _change(ratios: list[_Ratio], cost: Cost) -> str:
    """One point's change with its interval, or the range over all points."""
    if len(ratios) > 1:
        values = [ratio.value for ratio in ratios]
        return f"{_span(f'{min(values):.0%}', f'{max(values):.0%}')} of its {cost.noun}"
    ((value, half_width),) = ratios
    if not half_width:
        return f"{_factor(value, cost)} {cost.noun}"
    amount = with_interval(100 * abs(value - 1), 100 * half_width)
    return f"{amount}% {cost.smaller if value < 1 else 'more'} {cost.noun}"


def _factor(ratio: float, cost: Cost) -> str:
    if ratio == 0:
        return "no"
    if abs(ratio - 1) < 0.005:
        return "the same"
    if ratio < 0.25:
        return f"{1 / ratio:.0f}× {cost.smaller}"
    if ratio >= 2:
        return f"{ratio:.1f}× the"
    return f"{abs(ratio - 1):.0%} {cost.smaller if ratio < 1 else 'more'}"


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"
