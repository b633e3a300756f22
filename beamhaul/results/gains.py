"""What the backhaul is credited with: the gain over the best algorithm that sends nothing."""

from collections.abc import Iterator, Sequence

from beamhaul.results.columns import GAINS
from beamhaul.results.result import Row
from beamhaul.wording import listed, span, with_interval
from bs_agent.algorithms.registry import BASELINE
from bs_agent.algorithms.variants import plain_name


def gains_in_words(summary: Sequence[Row], noun: str) -> Iterator[str]:
    """From rows of `summary.csv`. `noun` names the objective. Several points give a range."""
    for name in dict.fromkeys(row["algorithm"] for row in summary):
        rows = [row for row in summary if row["algorithm"] == name and row["baseline"]]
        gains = [
            f"{words} in {GAINS[metric] or noun}"
            for metric in GAINS
            if (words := percent_in_words(rows, f"{metric}_gain"))
        ]
        if gains:
            baselines = " or ".join(
                sorted({each for row in rows for each in row["baseline"].split(" or ")})
            )
            yield (
                f"Over {baselines}, the best here that sends nothing, {name} gains "
                f"{listed(gains)}{_cost(rows)}."
            )


def missing_baseline(summary: Sequence[Row]) -> list[str]:
    names = {plain_name(row["algorithm"]) for row in summary}
    if BASELINE in names or not any(row["baseline"] for row in summary):
        return []
    return [f"Before you credit the backhaul with a gain, add {BASELINE}: it may get much of it."]


def percent_in_words(rows: list[Row], column: str) -> str:
    """One point's mean with its interval, or the range over several points."""
    rows = [row for row in rows if row[column] is not None]
    if len(rows) == 1 and (half_width := rows[0][f"{column}_ci95"] or 0.0) > 1e-6:
        return f"{with_interval(100 * rows[0][column], 100 * half_width)}%"
    return span([row[column] for row in rows], "z.1%")


def _cost(rows: list[Row]) -> str:
    kbps = [row["ip_bits_per_s"] / 1e3 for row in rows if row["ip_bits_per_s"] is not None]
    costs = [f"{span(kbps, ',.0f')} kbit/s"] if kbps else []
    if any(data_mbps := [(row["user_data_bps"] or 0.0) / 1e6 for row in rows]):
        costs.append(f"{span(data_mbps, ',.1f')} Mbit/s of users' data")
    return f", for {listed(costs)}" if costs else ""
