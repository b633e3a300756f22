"""The single numbers of a result, and which of them tables, plots and verdicts show.

A *timed* run lasts a set duration. Any other ends once it has converged.
"""

from collections.abc import Iterable
from typing import Any, Final, NamedTuple


class Column(NamedTuple):
    name: str
    field: str = ""
    """Its dotted place in a `Result`, if that is not its name."""
    place_in_summary: int | None = None
    """Set if a sweep averages it. Scripts may count on the order, so new ones go last."""
    derived: str = ""
    """Set if it is no field, but is worked out by `Result.row`: its entry in docs/results.md."""


COLUMNS = (
    Column("algorithm"),
    Column("seed"),
    Column("status"),
    Column("sum_rate", place_in_summary=0),
    Column("objective", place_in_summary=1),
    Column("turns", place_in_summary=2),
    Column("information_units", "backhaul.information_units", place_in_summary=3),
    Column("prices", "backhaul.prices", place_in_summary=13),
    Column("messages", "backhaul.messages", place_in_summary=8),
    Column("wire_bytes", "backhaul.wire_bytes", place_in_summary=5),
    Column("elapsed_s", place_in_summary=6),
    Column("bits_per_s", "backhaul.bits_per_s", place_in_summary=7),
    Column("dropped", "backhaul.dropped"),
    Column("retransmitted", "backhaul.retransmitted"),
    Column("feedback_rounds", "air.feedback_rounds", place_in_summary=4),
    Column("rejected_steps", place_in_summary=10),
    Column("stale_updates", "stale.updates"),
    Column("faults_not_reached"),
    Column("kkt_residual"),
    Column("reason", derived="The `reason` of a run that did not succeed."),
    Column("updates", place_in_summary=9),
    Column("gain_left", place_in_summary=11),
    Column("stopped_short"),
    Column("mean_delay_ms", "backhaul.mean_delay_ms", place_in_summary=12),
    Column("lost_a_station", derived="Whether a station was down at the end."),
    Column("ip_bytes", "backhaul.ip_bytes", place_in_summary=14),
    Column("packets", "backhaul.packets", place_in_summary=15),
    Column("ip_bits_per_s", "backhaul.ip_bits_per_s", place_in_summary=16),
    Column("reported_values", "air.reported_values", place_in_summary=17),
    Column("objective_rate", place_in_summary=18),
    Column("geometric_mean_rate", place_in_summary=19),
    Column("edge_rate", place_in_summary=20),
    Column("unserved_users", place_in_summary=21),
    Column("faults_missed", derived="How many are in `untouched_by`."),
    Column("needless_retries", derived="Real processes' retries in a run that lost nothing."),
    Column("throughput.mean_mbps", place_in_summary=22),
    Column("throughput.median_mbps", place_in_summary=23),
    Column("throughput.edge_mbps", place_in_summary=24),
    Column("throughput.files", place_in_summary=25),
    Column("throughput.unfinished_files", place_in_summary=26),
    Column("throughput.busy_share", place_in_summary=27),
    Column("throughput.growing_queues"),
    Column("content_bytes", "backhaul.content_bytes", place_in_summary=28),
    Column("transport_repeats", "backhaul.transport_repeats", place_in_summary=29),
    Column("impact.lost_share", place_in_summary=30),
    Column("impact.lowest_share", place_in_summary=31),
    Column("impact.recovery_ms", place_in_summary=32),
    Column("user_data_bps", "backhaul.user_data_bps", place_in_summary=33),
    Column("throughput.user_mean_mbps", place_in_summary=34),
    Column("throughput.user_edge_mbps", place_in_summary=35),
    Column("control_ip_bytes", "backhaul.control_ip_bytes", place_in_summary=36),
    Column(
        "ip_bytes_without_control",
        place_in_summary=37,
        derived="`ip_bytes` less `control_ip_bytes`.",
    ),
    Column("served_rate", place_in_summary=38, derived="The geometric mean of the rates ≥ 0.001."),
    Column("schedule"),
    Column("predicts"),
    Column("allows_for_errors"),
    Column("unasked_deaths", derived="How often a station died that no fault had killed."),
    Column("unasked_cuts", derived="How often a real connection or the relay failed."),
    Column("station_faults", derived="How many crashes, pauses and slowdowns began."),
    Column("faulty_ms", derived="For how long faults were in force after any warm-up, added up."),
    Column("user_data_was_limited", "backhaul.user_data_was_limited"),
    Column("unrecorded_messages", derived="`unknown_fate` and `unknown_origin` together."),
    Column("highest_snr_db", derived="The second of `snr_db`."),
    Column("in_real_time", derived="Whether its times are the wall's."),
    Column("ended_in_the_warmup", derived="Whether a budget ended it so early."),
    Column("impact.is_cut_short"),
    Column("modem.bler", place_in_summary=39),
    Column("modem.mean_mcs", place_in_summary=40),
    Column("modem.mean_layers", place_in_summary=41),
    Column("site_ip_bytes", "backhaul.site_ip_bytes", place_in_summary=42),
    Column("encoding"),  # It stays last: `read_cells` knows a whole line by it.
)
ROW_COLUMNS = tuple(column.name for column in COLUMNS)
_PLACES = {c.place_in_summary: c.name for c in COLUMNS if c.place_in_summary is not None}
AVERAGED = [name for _, name in sorted(_PLACES.items())]
_IP_BYTES = "ip_bytes", "ip_bytes_without_control"
COSTS = ("information_units", "wire_bytes", "elapsed_s", "messages", *_IP_BYTES)
"""A sweep works out how much of each an algorithm saves."""
FAIRNESS = ("geometric_mean_rate", "edge_rate", "unserved_users")
"""Plots and tables show these under the fair utility; a report always counts the unserved."""
MEAN_MBPS, EDGE_MBPS = OF_USERS = "throughput.user_mean_mbps", "throughput.user_edge_mbps"
OF_FILES = "throughput.mean_mbps", "throughput.edge_mbps"
AIDS = "predicts", "allows_for_errors"
LOST, LOWEST, RECOVERY = "impact.lost_share", "impact.lowest_share", "impact.recovery_ms"
RECOVERED_SHARE = 0.99
_THROUGHPUTS = (*OF_USERS, *OF_FILES, "throughput.median_mbps")
RATES = ("sum_rate", "objective", "objective_rate", "served_rate", *FAIRNESS, *_THROUGHPUTS)
"""The row of a run that failed has none of these."""
METRICS = "metrics."
"""How the columns of an algorithm's own numbers begin."""
OWN_ENCODING: Final = "own"
GAINS = {
    OF_FILES[0]: "the files' mean throughput",
    OF_FILES[1]: "the files' 5th percentile",
    MEAN_MBPS: "mean throughput",
    EDGE_MBPS: "edge throughput",
}
"""With demand, a sweep works out how much of each the backhaul gains."""
COST_NOUNS = {
    "ip_bytes_without_control": "IP bytes without control",
    "ip_bytes": "IP bytes",
    "information_units": "units",
    "elapsed_s": "time",
}
"""The costs that a verdict and the table of savings name."""


class Shown(NamedTuple):
    name: str
    heading: str
    spec: str = ",.0f"
    """The format of one run's value."""
    axis: str = ""
    """Its label, if a sweep plots it."""
    unit: float = 1.0
    """What the heading's unit is worth in the column's own."""


SHOWN = (
    Shown(LOST, "lost to\nfaults", "z.1%", "share of the healthy run's rate that is lost"),
    Shown(LOWEST, "lowest\npoint", ".0%", "lowest share of the healthy run's rate"),
    Shown(RECOVERY, "back\nafter, ms", axis="time to recover, of the runs that do, ms"),
    Shown(MEAN_MBPS, "mean\nMbit/s", ".1f", "mean of the users' throughput, Mbit/s"),
    Shown(EDGE_MBPS, "edge\nMbit/s", ".1f", "5th percentile of the users' throughput, Mbit/s"),
    Shown(OF_FILES[0], "files'\nmean", ".1f", "mean throughput of the files, Mbit/s"),
    Shown(OF_FILES[1], "files'\n5%", ".1f", "5th percentile of the files' throughput, Mbit/s"),
    Shown("throughput.files", "files"),
    Shown("throughput.unfinished_files", "not\ndone"),
    Shown("throughput.busy_share", "busy\nshare", ".2f"),
    Shown("modem.bler", "BLER", ".2f"),
    Shown("modem.mean_mcs", "MCS", ".1f"),
    Shown("modem.mean_layers", "layers", ".1f"),
    Shown("geometric_mean_rate", "geom.\nmean", "#.3g", "geometric mean of the rates, bit/s/Hz"),
    Shown("edge_rate", "edge\nrate", "#.3g", "5th percentile of the rates, bit/s/Hz"),
    Shown("unserved_users", "not\nserved"),
    Shown("sum_rate", "sum rate\nbit/s/Hz", ".2f", "sum rate, bit/s/Hz"),
    Shown("turns", "turns"),
    Shown("ip_bytes", "IP\nbytes", axis="IP bytes"),
    Shown("information_units", "info\nunits", axis="information units"),
    Shown("messages", "msgs"),
    Shown("wire_bytes", "wire\nbytes", axis="wire bytes"),
    Shown("content_bytes", "content\nbytes", axis="content bytes"),
    Shown("reported_values", "air\nvalues"),
    Shown("elapsed_s", "time\nms", ",.1f", "time, s", unit=1e-3),
    Shown("ip_bits_per_s", "IP\nkbit/s", ",.1f", "IP traffic, bit/s", unit=1e3),
    Shown("bits_per_s", "wire\nkbit/s", ",.1f", "wire bytes, bit/s", unit=1e3),
    Shown("user_data_bps", "user data\nMbit/s", ",.1f", "forwarded user data, bit/s", unit=1e6),
    Shown("kkt_residual", "KKT", ".1g"),
    Shown("mean_delay_ms", "delay\nms", ",.1f"),
)
"""In the order of tables and plots."""
PLOTS = {each.name: each.axis for each in SHOWN if each.axis}


def is_timed(row: dict[str, Any]) -> bool:
    """Only such a run has a bit rate."""
    return row.get("bits_per_s") is not None


def never_moved(row: dict[str, Any]) -> bool:
    return is_timed(row) and not row["turns"]


def never_recovered(row: dict[str, Any]) -> bool:
    """Under a fault that never ends, a run has no time of recovery even if its rate never fell."""
    has_fallen = row.get(LOWEST) is not None and row[LOWEST] < RECOVERED_SHARE
    return has_fallen and row.get(RECOVERY) is None


def uses_backhaul(row: dict[str, Any]) -> bool:
    return any(row.get(name) for name in ("messages", "information_units", "user_data_bps"))


def metric_columns(rows: Iterable[dict[str, Any]]) -> list[str]:
    names = dict.fromkeys(name for row in rows for name in row if name.startswith(METRICS))
    return [name for name in names if not name.endswith("_ci95")]
