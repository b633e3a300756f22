"""The answer of a run, a comparison, a sweep or a ladder, in words."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from beamhaul import __version__
from beamhaul.results.answers import Answers
from beamhaul.results.columns import LOST, never_moved
from beamhaul.results.ladder import ladder_in_words
from beamhaul.results.remarks import REMARKS, particulars
from beamhaul.results.result import Result
from beamhaul.results.statistics import FEWEST_RELIABLE_DRAWS
from beamhaul.results.summary import Summary
from beamhaul.results.sweep import Sweep
from beamhaul.wording import counted, duration, listed, span
from bs_agent.algorithms.registry import is_yardstick


class Verdict(NamedTuple):
    answers: list[str]
    remarks: list[str]


def verdict_on(outcome: Sequence[Result] | Sweep) -> Verdict:
    summary = outcome if isinstance(outcome, Sweep) else Summary.of_runs(outcome)
    said = Answers(summary)
    version = (outcome if isinstance(outcome, Sweep) else outcome[0]).beamhaul_version
    if isinstance(outcome, Sweep) and outcome.is_ladder:
        answers = list(ladder_in_words(outcome, said))
    elif summary.has(LOST):
        answers = list(said.ranking())
    else:
        answers = [*said.shares(), *said.gains()]
    if isinstance(outcome, Sweep):
        answers = answers or said.best_mean()
        remarks = list(_on_sweep(outcome))
    else:
        alone = [each for each in outcome if not (answers and each.succeeded)]
        answers = [*map(_headline, alone), *answers]
        remarks = [*_setting(outcome), *_on_runs(outcome)]
    return Verdict(
        [*answers, *said.refusals()], [*said.advice, *_on_any(summary, version), *remarks]
    )


def _headline(result: Result) -> str:
    name, traffic, reason = result.algorithm, result.backhaul, result.reason
    sent = "{:,} {}".format(*traffic.leading_bytes)
    turns, elapsed = counted(result.turns, "turn"), duration(result.elapsed_s)
    if result.status == "failed":
        return f"{name} failed after {turns} and {sent}: {reason}."
    if never_moved(result.row()):
        return f"There is no verdict on {name}, which finished no turn in {elapsed}."
    rate = result.rate_in_words()
    if result.ended_by_budget:
        return f"{name} had {rate} after {turns}, {elapsed} and {sent}: {reason}."
    if result.status == "completed":
        kbps = (traffic.ip_bits_per_s or traffic.bits_per_s or 0.0) / 1e3
        noun = "IP traffic" if traffic.ip_bytes else "backhaul"
        return f"{name} averaged {rate} over {elapsed}, with {kbps:,.1f} kbit/s of {noun}."
    if result.status == "limit":
        return f"{name} hit a limit at {rate}, after {turns} and {sent}: {reason}."
    if result.turns:
        return f"{name} converged to {rate} after {turns}, {elapsed} and {sent}."
    return f"{name} gives {rate} with no coordination."


def _on_any(summary: Summary, version: str | None) -> Iterator[str]:
    if version != __version__:
        yield (
            f"These numbers are from Beamhaul {version}. Releases correct results, so "
            f"{__version__} may give others; run it into a new folder to see."
        )
    for name in filter(is_yardstick, summary.algorithms):
        yield (
            f"{name} is a yardstick: its cells do not hear each other. Only joint transmission can "
            "pass it."
        )


def _on_runs(results: Sequence[Result]) -> Iterator[str]:
    names_by_text = defaultdict(list)
    for result in results:
        row, texts = result.row(), list(particulars(result))
        for remark in REMARKS[2:]:  # A headline says how a run failed, or which limit it hit.
            if remark.text and remark.applies_to(row):
                texts.append(remark.text + (f" ({remark.detail(result)})" if remark.detail else ""))
        for text in texts:
            names_by_text[text].append(result.algorithm)
    return (f"{listed(names)}: {text}." for text, names in names_by_text.items())


def _on_sweep(sweep: Sweep) -> Iterator[str]:
    yield from sweep.files_read
    rows, expected = sweep.summary(), len(sweep.grid)
    if (done := sum(row["draws"] + row["at_limit"] + row["failed"] for row in rows)) < expected:
        yield f"The sweep is unfinished: {done:,} of {expected:,} runs."
    for remark in (each for each in REMARKS if each.text):
        names_by_count = defaultdict(list)
        for name in sweep.algorithms:
            if count := sum(point.counts[name, remark.name] for point in sweep.points):
                names_by_count[count].append(name)
        for count, names in names_by_count.items():
            runs = f"{count:,} of {expected // len(sweep.algorithms):,} runs"
            yield f"{listed(names)}: {runs} {remark.text}."
    fewest = min((row["draws"] for row in rows + sweep.savings() if row["draws"] > 1), default=0)
    if 0 < fewest < FEWEST_RELIABLE_DRAWS:
        yield (
            f"With only {fewest} draws, an interval may cover the truth well under 95% of the "
            f"time; use at least {FEWEST_RELIABLE_DRAWS}."
        )


def _setting(results: Sequence[Result]) -> Iterator[str]:
    first = results[0]
    yield from first.network.cautions + first.backhaul.files_read
    if (error_db := first.csi_error_db) is not None:
        yield f"Stations plan on channels with errors of {error_db:g} dB; the rates are true."
    ends_ms = span([1e3 * result.elapsed_s for result in results], ",.0f")
    if motion := first.motion:
        channels = "stand still"
        if motion.interval_ms:
            channels = f"follow the file's snapshots, {motion.interval_ms:g} ms apart"
        elif motion.doppler_hz:
            channels = f"move at a Doppler of {motion.doppler_hz:.3g} Hz"
        start = duration(motion.warmup_s)
        end = (
            f"{ends_ms} ms" if len({each.elapsed_s for each in results}) == 1 else "each run's end"
        )
        yield f"The channels {channels}; rates are averages from {start} to {end}."
    if starts_ms := [result.injected[0].from_ms for result in results if result.impact]:
        yield (
            f"A loss is a share of the time from the first fault, at {span(starts_ms, ',.0f')} ms, "
            f"to the run's end, at {ends_ms} ms."
        )
