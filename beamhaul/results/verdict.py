"""The answer of a run, a comparison, a sweep or a ladder, in words."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from beamhaul import __version__
from beamhaul.results.answers import Answers
from beamhaul.results.columns import LOST, never_moved
from beamhaul.results.ladder import ladder_in_words
from beamhaul.results.remarks import REMARKS, remarks_on
from beamhaul.results.result import Result
from beamhaul.results.statistics import FEWEST_RELIABLE_DRAWS
from beamhaul.results.summary import Summary
from beamhaul.results.sweep import Sweep
from beamhaul.wording import counted, duration, listed, span
from bs_agent.algorithms.registry import is_yardstick

_VERBS = {"converged": "converged to", "completed": "gave", "limit": "hit a limit at"}


class Verdict(NamedTuple):
    answers: list[str]
    remarks: list[str]


def verdict_on(outcome: Sequence[Result] | Sweep) -> Verdict:
    summary = outcome if isinstance(outcome, Sweep) else Summary.of_runs(outcome)
    said = Answers(summary)
    if isinstance(outcome, Sweep) and outcome.is_ladder:
        answers = list(ladder_in_words(outcome, said))
    elif summary.has(LOST):
        answers = list(said.ranking())
    else:
        answers = [*said.shares(), *said.gains()]
    if isinstance(outcome, Sweep):
        remarks = [*_on_any(summary, outcome.beamhaul_version), *_on_sweep(outcome)]
    else:
        alone = [each for each in outcome if not (answers and each.succeeded)]
        answers = [*map(_headline, alone), *answers]
        remarks = [*_on_any(summary, outcome[0].beamhaul_version), *_setting(outcome)]
        remarks += _grouped((run.algorithm, text) for run in outcome for text in remarks_on(run))
    return Verdict([*answers, *said.refusals()], said.advice + remarks)


def _headline(result: Result) -> str:
    name, elapsed = result.algorithm, duration(result.elapsed_s)
    sent = "{:,} {}".format(*result.backhaul.leading_bytes)
    costs = f"after {counted(result.turns, 'turn')}, {elapsed} and {sent}"
    if result.status == "failed":
        return f"{name} failed {costs}: {result.reason}."
    if never_moved(result.row()):
        return f"There is no verdict on {name}, which finished no turn in {elapsed}."
    reason = f": {result.reason}" if result.ended_by_budget or not result.succeeded else ""
    return f"{name} {_VERBS[result.status]} {result.rate_in_words()} {costs}{reason}."


def _on_any(summary: Summary, version: str | None) -> Iterator[str]:
    if version != __version__:
        yield (
            f"These numbers are from Beamhaul {version}. Releases correct results, so "
            f"{__version__} may give others; run it into a new folder to see."
        )
    for name in filter(is_yardstick, summary.algorithms):
        yield f"{name} is a yardstick, whose cells do not hear each other."


def _on_sweep(sweep: Sweep) -> Iterator[str]:
    yield from sweep.files_read
    rows, expected = sweep.summary(), len(sweep.grid)
    if (done := sum(row["draws"] + row["at_limit"] + row["failed"] for row in rows)) < expected:
        yield f"The sweep is unfinished: {done:,} of {expected:,} runs."
    runs, said = expected // len(sweep.algorithms), []
    for remark in (each for each in REMARKS if each.text):
        for name in sweep.algorithms:
            if count := sum(point.counts[name, remark.name] for point in sweep.points):
                said.append((name, f"{count:,} of {runs:,} runs {remark.text}"))
    yield from _grouped(said)
    fewest = min((row["draws"] for row in rows + sweep.savings() if row["draws"] > 1), default=0)
    if 0 < fewest < FEWEST_RELIABLE_DRAWS:
        yield (
            f"With only {fewest} draws, an interval may cover the truth well under 95% of the "
            f"time; use at least {FEWEST_RELIABLE_DRAWS}."
        )


def _grouped(said: Iterable[tuple[str, str]]) -> list[str]:
    """One sentence for all the algorithms of which the same is said."""
    names_by_text = defaultdict(list)
    for name, text in said:
        names_by_text[text].append(name)
    return [f"{listed(names)}: {text}." for text, names in names_by_text.items()]


def _setting(results: Sequence[Result]) -> Iterator[str]:
    first = results[0]
    yield from first.network.cautions + first.backhaul.files_read
    if (error_db := first.csi_error_db) is not None:
        yield f"Stations plan on channels with errors of {error_db:g} dB; the rates are true."
    end = f"the run's end, at {span([1e3 * result.elapsed_s for result in results], ',.0f')} ms"
    if motion := first.motion:
        channels = "stand still"
        if motion.interval_ms:
            channels = f"follow the file's snapshots, {motion.interval_ms:g} ms apart"
        elif motion.doppler_hz:
            channels = f"move at a Doppler of {motion.doppler_hz:.3g} Hz"
        start_ms = 1e3 * motion.warmup_s
        yield f"The channels {channels}; rates are averages from {start_ms:g} ms to {end}."
    if starts_ms := [result.injected[0].from_ms for result in results if result.impact]:
        start = f"the first fault, at {span(starts_ms, ',.0f')} ms"
        yield f"A loss is a share of the time from {start}, to {end}."
