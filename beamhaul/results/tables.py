"""Runs and sweeps as tables of text, for the terminal and the report alike."""

from collections.abc import Sequence
from typing import NamedTuple

from beamhaul.results.columns import (
    COST_NOUNS,
    FAIRNESS,
    IMPACT,
    LOST,
    LOWEST,
    METRICS,
    MODEM,
    NOT_WITH_DEMAND,
    OF_FILES,
    OF_USERS,
    RECOVERY,
    TABLE,
    THROUGHPUT,
    TableColumn,
    has_own_messages,
    metric_columns,
    never_recovered,
)
from beamhaul.results.result import Result, Row
from beamhaul.results.summary import Summary
from beamhaul.results.sweep import Sweep
from beamhaul.wording import counted, with_interval

_HIDDEN_IF_ZERO = ("unserved_users", "mean_delay_ms", "user_data_bps", *MODEM)
_NOT_WITH_IMPACT = (
    "turns",
    "information_units",
    "messages",
    "wire_bytes",
    "reported_values",
    "kkt_residual",
)
_MOST_METRICS_SHOWN = 3


class TextTable(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    labels: int
    """How many of the first columns hold names, not numbers."""


def runs_table(results: Sequence[Result]) -> TextTable:
    summary = Summary.of_runs(results)
    hidden = ["elapsed_s", "kkt_residual"] if summary.is_timed else ["ip_bits_per_s", "bits_per_s"]
    return _runs_table(results, _columns(summary, [result.row() for result in results], hidden))


def fairness_table(results: Sequence[Result]) -> TextTable:
    return _runs_table(results, [column for column in TABLE if column.name in FAIRNESS])


def modem_table(results: Sequence[Result]) -> TextTable:
    return _runs_table(results, [column for column in TABLE if column.name in MODEM])


def caption(sweep: Sweep) -> str:
    draws = counted(sweep.draws, "draw")
    text = f"Means of {draws} with 95% intervals, from the {sweep.runtime} runtime."
    if not sweep.succeeded:
        text += " Where fewer finished, a mean is of those alone, and may flatter."
    if sweep.runtime == "batch":
        text += " It passes no messages; for bytes and time, use --runtime sim."
    return text


def means_table(sweep: Sweep) -> TextTable:
    columns = _columns(sweep, sweep.summary(), hidden=["messages", "kkt_residual"])
    headings = {column.name: column.heading_of_mean or column.heading for column in columns}
    return _sweeps_table(sweep, sweep.summary(), headings, percent=False)


def savings_table(sweep: Sweep) -> TextTable:
    headings = {} if sweep.has_demand else {"rate_ratio": "share of\nits rate"}
    headings |= {f"{name}_saving": f"{noun}\nsaved" for name, noun in COST_NOUNS.items()}
    headings["ip_bytes_without_control_saving"] = "the same\nwithout control"
    return _sweeps_table(sweep, sweep.savings(), headings, percent=True)


def draws_in_words(row: Row, sweep: Sweep) -> str:
    return str(sweep.draws) if row["draws"] == sweep.draws else f"{row['draws']} of {sweep.draws}"


def interval(row: Row, metric: str, percent: bool = False) -> str:
    """A mean of `summary.csv` or `savings.csv`, with its interval."""
    if row.get(metric) is None:
        return "-"
    mean, half_width = row[metric], row[f"{metric}_ci95"] or 0.0
    if percent or metric in (LOST, LOWEST):
        return f"{with_interval(100 * mean, 100 * half_width)}%"
    return with_interval(mean, half_width)


def _runs_table(results: Sequence[Result], columns: list[TableColumn]) -> TextTable:
    rows = []
    for result in results:
        label = result.algorithm if result.succeeded else f"{result.algorithm} ({result.status})"
        row = result.row()
        rows.append([label, *(_cell(row, column) for column in columns)])
    return TextTable(["algorithm", *(column.heading for column in columns)], rows, labels=1)


def _cell(row: Row, column: TableColumn) -> str:
    if row.get(column.name) is not None:
        return column.text(row[column.name])
    return "never" if column.name == RECOVERY and never_recovered(row) else "-"


def _columns(summary: Summary, rows: list[Row], hidden: list[str]) -> list[TableColumn]:
    objective, has_demand = summary.objective, summary.has_demand
    all_zero = [name for name in _HIDDEN_IF_ZERO if not any(row.get(name) for row in rows)]
    left_out = {*hidden, *all_zero, *(() if objective.is_fair else FAIRNESS)}
    left_out.update(set(OF_USERS + OF_FILES) - set(summary.rates))
    left_out.update(NOT_WITH_DEMAND if has_demand else THROUGHPUT)
    if all(row[LOST] is None for row in rows):
        left_out.update(IMPACT)
    else:  # Runs that wait for faults have costs that say little.
        left_out.update(_NOT_WITH_IMPACT)
    if not has_own_messages(rows):
        left_out.add("content_bytes")
    columns = [column for column in TABLE if column.name not in left_out]
    for name in metric_columns(rows)[:_MOST_METRICS_SHOWN]:
        columns.append(TableColumn(name, name.replace(METRICS, "metric\n", 1), "{:.3g}".format))
    if objective.is_weighted and not has_demand:
        columns.insert(0, TableColumn("objective_rate", objective.heading, "{:.5f}".format))
    return columns


def _sweeps_table(
    sweep: Sweep, rows: list[Row], headings: dict[str, str], percent: bool
) -> TextTable:
    known = [metric for metric in headings if any(row.get(metric) is not None for row in rows)]
    labels = [*sweep.vary, "algorithm"]
    if any(row["draws"] != sweep.draws for row in rows):
        labels.append("draws")
        rows = [row | {"draws": draws_in_words(row, sweep)} for row in rows]
    cells = [
        [*(str(row[key]) for key in labels), *(interval(row, m, percent) for m in known)]
        for row in rows
    ]
    return TextTable([*labels, *(headings[metric] for metric in known)], cells, len(labels))
