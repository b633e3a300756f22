"""Runs and sweeps as tables of text, for the terminal and the report alike."""

from collections.abc import Sequence
from typing import NamedTuple

from beamhaul.results import columns
from beamhaul.results.columns import COST_NOUNS, FAIRNESS, METRICS, SHOWN, Shown
from beamhaul.results.result import Result, Row
from beamhaul.results.summary import Summary
from beamhaul.results.sweep import Sweep
from beamhaul.wording import counted, with_interval

_HIDDEN_IF_ZERO = ("unserved_users", "mean_delay_ms", "user_data_bps")
_TOTALS = ("turns", "information_units", "wire_bytes")
_NOT_WITH_DEMAND = (*FAIRNESS, "sum_rate", *_TOTALS, "bits_per_s")
"""With demand, the users' mean rates mostly tell how much data they had."""
_DETAILS = ("ip_bytes", "messages", "reported_values", "modem.mean_mcs", "modem.mean_layers")
"""With demand, a report has room for these too, but a terminal has not."""
_NOT_WITH_IMPACT = (*_TOTALS, "messages", "reported_values", "kkt_residual")
"""Runs that wait for faults have costs that say little."""
_MOST_METRICS_SHOWN = 3


class TextTable(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    labels: int
    """How many of the first columns hold names, not numbers."""


def runs_table(results: Sequence[Result], whole: bool = False) -> TextTable:
    rows = [result.row() for result in results]
    shown, cells = _columns(Summary.of_runs(results), rows, whole), []
    for result, row in zip(results, rows, strict=True):
        label = result.algorithm if result.succeeded else f"{result.algorithm} ({result.status})"
        cells.append([label, *(_cell(row, column) for column in shown)])
    return TextTable(["algorithm", *(column.heading for column in shown)], cells, labels=1)


def caption(sweep: Sweep) -> str:
    draws = counted(sweep.draws, "draw")
    text = f"Means of {draws} with 95% intervals, from the {sweep.runtime} runtime."
    if not sweep.succeeded:
        text += " Where fewer finished, a mean is of those alone, and may flatter."
    if sweep.runtime == "batch":
        text += " It passes no messages; for bytes and time, use --runtime sim."
    return text


def means_table(sweep: Sweep, whole: bool = False) -> TextTable:
    shown = [each for each in _columns(sweep, sweep.summary(), whole) if each.name != "messages"]
    return _sweeps_table(sweep, sweep.summary(), shown)


def savings_table(sweep: Sweep) -> TextTable:
    shown = [] if sweep.has_demand else [Shown("rate_ratio", "share of\nits rate", "%")]
    shown += [Shown(f"{cost}_saving", f"saving in\n{n}", "%") for cost, n in COST_NOUNS.items()]
    return _sweeps_table(sweep, sweep.savings(), _known(shown, sweep.savings()))


def draws_in_words(row: Row, sweep: Sweep) -> str:
    return str(sweep.draws) if row["draws"] == sweep.draws else f"{row['draws']} of {sweep.draws}"


def interval(row: Row, metric: str, percent: bool = False, unit: float = 1.0) -> str:
    """A mean of `summary.csv` or `savings.csv`, with its interval."""
    if row.get(metric) is None:
        return "-"
    mean, half_width = row[metric], row[f"{metric}_ci95"] or 0.0
    if percent:
        return f"{with_interval(100 * mean, 100 * half_width)}%"
    return with_interval(mean / unit, half_width / unit)


def beside_the_point(summary: Summary, rows: list[Row]) -> set[str]:
    """The columns that neither a table nor a plot of these rows shows."""
    names = {name for name in _HIDDEN_IF_ZERO if not any(row[name] for row in rows)}
    if not summary.is_fair:
        names.update(FAIRNESS)
    if summary.has_demand:
        names.update(_NOT_WITH_DEMAND)
    if not any(row["encoding"] == columns.OWN_ENCODING for row in rows):
        names.add("content_bytes")
    return names


def _columns(summary: Summary, rows: list[Row], whole: bool) -> list[Shown]:
    hidden = beside_the_point(summary, rows)
    hidden.update(set(columns.OF_FILES) - set(summary.rates))
    if summary.is_timed:
        hidden.update(("elapsed_s", "kkt_residual"))
    if any(row[columns.LOST] is not None for row in rows):
        hidden.update(_NOT_WITH_IMPACT)
    if summary.has_demand and not whole:
        hidden.update(_DETAILS)
    if whole and not summary.has_demand:
        hidden -= set(FAIRNESS)
    shown = [column for column in SHOWN if column.name not in hidden]
    for name in columns.metric_columns(rows)[:_MOST_METRICS_SHOWN]:
        shown.append(Shown(name, name.replace(METRICS, "metric\n", 1), ".3g"))
    if summary.is_weighted and not summary.has_demand:
        shown.insert(0, Shown("objective_rate", "weighted\nobjective", ".5f"))
    return _known(shown, rows)


def _known(shown: list[Shown], rows: list[Row]) -> list[Shown]:
    return [column for column in shown if any(row.get(column.name) is not None for row in rows)]


def _cell(row: Row, column: Shown) -> str:
    if (value := row.get(column.name)) is not None:
        return format(value / column.unit, column.spec)
    return "never" if column.name == columns.RECOVERY and columns.never_recovered(row) else "-"


def _sweeps_table(sweep: Sweep, rows: list[Row], shown: list[Shown]) -> TextTable:
    labels, cells = [*sweep.vary, "algorithm"], []
    if any(row["draws"] != sweep.draws for row in rows):
        labels.append("draws")
        rows = [row | {"draws": draws_in_words(row, sweep)} for row in rows]
    for row in rows:
        means = [interval(row, each.name, each.spec.endswith("%"), each.unit) for each in shown]
        cells.append([*(str(row[key]) for key in labels), *means])
    return TextTable(labels + [column.heading for column in shown], cells, len(labels))
