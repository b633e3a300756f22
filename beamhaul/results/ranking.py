"""The algorithms in the order of what the faults cost them, in words."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from beamhaul.results.columns import LOST, LOWEST, RECOVERED_SHARE, RECOVERY
from beamhaul.results.gains import percent_in_words
from beamhaul.results.result import Row
from beamhaul.wording import counted, listed, span


def ranking_in_words(summary: Sequence[Row], noun: str) -> Iterator[str]:
    """From rows of `summary.csv`. Several points give a range, and rank by their mean."""
    by_name: dict[str, list[Row]] = {}
    for row in summary:
        if row[LOST] is not None:
            by_name.setdefault(row["algorithm"], []).append(row)
    if not by_name:
        return
    names = sorted(by_name, key=lambda name: fmean(row[LOST] for row in by_name[name]))
    losses = listed([f"{name} {percent_in_words(by_name[name], LOST)}" for name in names])
    if len(names) > 1:
        yield f"Of each one's own healthy {noun}, the faults cost, from least to most: {losses}."
    else:
        yield f"Of its healthy {noun}, the faults cost {losses}."
    for name in dict.fromkeys([names[0], names[-1]]):
        rows = by_name[name]
        lowest = f"At its lowest {name} has {percent_in_words(rows, LOWEST)} of that"
        has_fallen = any(row[LOWEST] < RECOVERED_SHARE for row in rows)
        yield f"{lowest}, and {_recovery(rows)}." if has_fallen else f"{lowest}."


def _recovery(rows: list[Row]) -> str:
    times_ms = [row[RECOVERY] for row in rows if row[RECOVERY] is not None]
    if not times_ms:
        return "it does not recover"
    text = f"it recovers {span(times_ms, ',.0f')} ms after the last fault ends"
    never = sum(row["never_recovered"] for row in rows)
    return f"{text}, apart from {counted(never, 'run')} in which it never does" if never else text
