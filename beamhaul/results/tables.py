"""Runs and sweeps as tables of text, for the terminal and the report alike."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from beamhaul.results import columns
from beamhaul.results.result import Result, Row
from beamhaul.results.summary import Summary
from beamhaul.results.sweep import Sweep
from beamhaul.wording import counted, duration, short_rate, with_interval


class TextTable(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    labels: int
    """How many of the first columns hold names, not numbers."""


class _Column(NamedTuple):
    name: str
    heading: str
    text: Callable[[float], str] = "{:,}".format
    """How one run's value is written."""
    heading_of_mean: str = ""
    """In a sweep's table, if the unit differs there."""
    unit: float = 1.0
    """What the heading's unit is worth in the column's own."""


def _time(seconds: float) -> str:
    return duration(seconds) if seconds else "-"


_TABLE = (
    _Column(columns.LOST, "lost to\nfaults", "{:z.1%}".format),
    _Column(columns.LOWEST, "lowest\npoint", "{:.0%}".format),
    _Column(columns.RECOVERY, "back\nafter", lambda ms: duration(ms / 1e3), "back after\nms"),
    _Column(columns.MEAN_MBPS, "mean\nMbit/s", "{:.1f}".format),
    _Column(columns.EDGE_MBPS, "edge\nMbit/s", "{:.1f}".format),
    _Column(columns.OF_FILES[0], "files'\nmean", "{:.1f}".format),
    _Column(columns.OF_FILES[1], "files'\n5%", "{:.1f}".format),
    _Column("throughput.files", "files"),
    _Column("throughput.unfinished_files", "not\ndone"),
    _Column("throughput.busy_share", "busy\nshare", "{:.2f}".format),
    _Column(columns.MODEM[0], "BLER", "{:.2f}".format),
    _Column(columns.MODEM[1], "MCS", "{:.1f}".format),
    _Column(columns.MODEM[2], "layers", "{:.1f}".format),
    _Column("geometric_mean_rate", "geom.\nmean", short_rate),
    _Column("edge_rate", "edge\nrate", short_rate),
    _Column("unserved_users", "not\nserved"),
    _Column("sum_rate", "sum rate\nbit/s/Hz", "{:.2f}".format),
    _Column("turns", "turns"),
    _Column("ip_bytes", "IP\nbytes"),
    _Column("information_units", "info\nunits"),
    _Column("messages", "msgs"),
    _Column("wire_bytes", "wire\nbytes"),
    _Column("content_bytes", "content\nbytes"),
    _Column("reported_values", "air\nvalues"),
    _Column("elapsed_s", "time", _time, "time\ns"),
    _Column("ip_bits_per_s", "IP\nkbit/s", "{:,.1f}".format, unit=1e3),
    _Column("bits_per_s", "wire\nkbit/s", "{:,.1f}".format, unit=1e3),
    _Column("user_data_bps", "user data\nMbit/s", "{:,.1f}".format, unit=1e6),
    _Column("kkt_residual", "KKT", "{:.1g}".format),
    _Column("mean_delay_ms", "mean\ndelay", lambda ms: _time(ms / 1e3), "delay\nms"),
)
_HIDDEN_IF_ZERO = ("unserved_users", "mean_delay_ms", "user_data_bps", *columns.MODEM)
_TOTALS = ("turns", "information_units", "wire_bytes")
_NOT_WITH_DEMAND = (*columns.FAIRNESS, "sum_rate", *_TOTALS, "bits_per_s")
"""With demand, the users' mean rates mostly tell how much data they had."""
_DETAILS_OF_DEMAND = ("ip_bytes", "messages", "reported_values", "elapsed_s", *columns.MODEM[1:])
"""A report has room for these too, but a terminal has not."""
_NOT_WITH_IMPACT = (*_TOTALS, "messages", "reported_values", "kkt_residual")
"""Runs that wait for faults have costs that say little."""
_MOST_METRICS_SHOWN = 3


def runs_table(results: Sequence[Result], whole: bool = False) -> TextTable:
    summary, rows = Summary.of_runs(results), [result.row() for result in results]
    hidden = ["elapsed_s", "kkt_residual"] if summary.is_timed else ["ip_bits_per_s", "bits_per_s"]
    return _runs_table(results, _columns(summary, rows, hidden, whole))


def chosen_table(results: Sequence[Result], names: Collection[str]) -> TextTable:
    return _runs_table(results, [column for column in _TABLE if column.name in names])


def caption(sweep: Sweep) -> str:
    draws = counted(sweep.draws, "draw")
    text = f"Means of {draws} with 95% intervals, from the {sweep.runtime} runtime."
    if not sweep.succeeded:
        text += " Where fewer finished, a mean is of those alone, and may flatter."
    if sweep.runtime == "batch":
        text += " It passes no messages; for bytes and time, use --runtime sim."
    return text


def means_table(sweep: Sweep, whole: bool = False) -> TextTable:
    shown = _columns(sweep, sweep.summary(), ["messages", "kkt_residual"], whole)
    return _sweeps_table(sweep, sweep.summary(), shown, percent=False)


def savings_table(sweep: Sweep) -> TextTable:
    headings = {} if sweep.has_demand else {"rate_ratio": "share of\nits rate"}
    headings |= {f"{name}_saving": f"{noun}\nsaved" for name, noun in columns.COST_NOUNS.items()}
    headings["ip_bytes_without_control_saving"] = "the same\nwithout control"
    shown = [_Column(name, heading) for name, heading in headings.items()]
    return _sweeps_table(sweep, sweep.savings(), shown, percent=True)


def draws_in_words(row: Row, sweep: Sweep) -> str:
    return str(sweep.draws) if row["draws"] == sweep.draws else f"{row['draws']} of {sweep.draws}"


def interval(row: Row, metric: str, percent: bool = False, unit: float = 1.0) -> str:
    """A mean of `summary.csv` or `savings.csv`, with its interval."""
    if row.get(metric) is None:
        return "-"
    mean, half_width = row[metric], row[f"{metric}_ci95"] or 0.0
    if percent or metric in (columns.LOST, columns.LOWEST):
        return f"{with_interval(100 * mean, 100 * half_width)}%"
    return with_interval(mean / unit, half_width / unit)


def beside_the_point(summary: Summary, rows: list[Row]) -> set[str]:
    """The columns that neither a table nor a plot of these rows shows."""
    names = set() if summary.objective.is_fair else set(columns.FAIRNESS)
    if summary.has_demand:
        names.update(_NOT_WITH_DEMAND)
    else:
        names.update(name for name in columns.ROW_COLUMNS if name.startswith("throughput."))
    if not any(row.get("encoding") == columns.OWN_ENCODING for row in rows):
        names.add("content_bytes")
    return names


def _columns(summary: Summary, rows: list[Row], hidden: list[str], whole: bool) -> list[_Column]:
    left_out = beside_the_point(summary, rows).union(hidden)
    left_out.update(name for name in _HIDDEN_IF_ZERO if not any(row.get(name) for row in rows))
    left_out.update(set(columns.OF_USERS + columns.OF_FILES) - set(summary.rates))
    has_impact = any(row[columns.LOST] is not None for row in rows)
    left_out.update(_NOT_WITH_IMPACT if has_impact else columns.IMPACT)
    if summary.has_demand and not whole:
        left_out.update(_DETAILS_OF_DEMAND)
    shown = [column for column in _TABLE if column.name not in left_out]
    for name in columns.metric_columns(rows)[:_MOST_METRICS_SHOWN]:
        shown.append(_Column(name, name.replace(columns.METRICS, "metric\n", 1), "{:.3g}".format))
    if (objective := summary.objective).is_weighted and not summary.has_demand:
        plain = "objective" if objective.is_mixed else "geom. mean" if objective.is_fair else "rate"
        shown.insert(0, _Column("objective_rate", f"weighted\n{plain}", "{:.5f}".format))
    return shown


def _runs_table(results: Sequence[Result], shown: list[_Column]) -> TextTable:
    rows = []
    for result in results:
        label = result.algorithm if result.succeeded else f"{result.algorithm} ({result.status})"
        row = result.row()
        rows.append([label, *(_cell(row, column) for column in shown)])
    return TextTable(["algorithm", *(column.heading for column in shown)], rows, labels=1)


def _cell(row: Row, column: _Column) -> str:
    if (value := row.get(column.name)) is not None:
        return column.text(value if column.unit == 1 else value / column.unit)
    return "never" if column.name == columns.RECOVERY and columns.never_recovered(row) else "-"


def _sweeps_table(sweep: Sweep, rows: list[Row], shown: list[_Column], percent: bool) -> TextTable:
    known = [column for column in shown if any(row.get(column.name) is not None for row in rows)]
    labels = [*sweep.vary, "algorithm"]
    if any(row["draws"] != sweep.draws for row in rows):
        labels.append("draws")
        rows = [row | {"draws": draws_in_words(row, sweep)} for row in rows]
    cells = []
    for row in rows:
        means = [interval(row, column.name, percent, column.unit) for column in known]
        cells.append([*(str(row[key]) for key in labels), *means])
    headings = [column.heading_of_mean or column.heading for column in known]
    return TextTable(labels + headings, cells, len(labels))
