"""The single numbers of a result, and which of them tables, plots and verdicts show.

A *timed* run lasts a set duration. Any other ends once it has converged.
"""

from collections.abc import Collection, Iterable
from typing import Any, Final, NamedTuple

from protocol.radio.utility import UTILITIES, UtilityName


class Column(NamedTuple):
    name: str
    field: str = ""
    """Its dotted place in a `Result`, if that is not its name."""
    place_in_summary: int | None = None
    """Set if a sweep averages it. Scripts may count on the order, so new ones go last."""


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
    Column("reason", "problem"),
    Column("updates", place_in_summary=9),
    Column("gain_left", place_in_summary=11),
    Column("stopped_short"),
    Column("mean_delay_ms", "backhaul.mean_delay_ms", place_in_summary=12),
    Column("lost_a_station"),
    Column("ip_bytes", "backhaul.ip_bytes", place_in_summary=14),
    Column("packets", "backhaul.packets", place_in_summary=15),
    Column("ip_bits_per_s", "backhaul.ip_bits_per_s", place_in_summary=16),
    Column("reported_values", "air.reported_values", place_in_summary=17),
    Column("objective_rate", place_in_summary=18),
    Column("geometric_mean_rate", place_in_summary=19),
    Column("edge_rate", place_in_summary=20),
    Column("unserved_users", place_in_summary=21),
    Column("faults_missed"),
    Column("needless_retries"),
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
    Column("ip_bytes_without_control", "backhaul.ip_bytes_without_control", place_in_summary=37),
    Column("served_rate", place_in_summary=38),
    Column("schedule"),
    Column("predicts"),
    Column("allows_for_errors"),
    Column("unasked_deaths"),
    Column("unasked_cuts"),
    Column("station_faults"),
    Column("faulty_ms"),
    Column("user_data_was_limited", "backhaul.user_data_was_limited"),
    Column("unrecorded_messages", "backhaul.unrecorded_messages"),
    Column("highest_snr_db", "network.highest_snr_db"),
    Column("in_real_time"),
    Column("ended_in_the_warmup"),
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
COSTS = (
    "information_units",
    "wire_bytes",
    "elapsed_s",
    "messages",
    "ip_bytes",
    "ip_bytes_without_control",
)
"""A sweep works out how much of each an algorithm saves."""
FAIRNESS = ("geometric_mean_rate", "edge_rate", "unserved_users")
"""The main tables and the plots show these only under the fair utility."""
MEAN_MBPS, EDGE_MBPS = OF_USERS = "throughput.user_mean_mbps", "throughput.user_edge_mbps"
OF_FILES = "throughput.mean_mbps", "throughput.edge_mbps"
MODEM = "modem.bler", "modem.mean_mcs", "modem.mean_layers"
AIDS = "predicts", "allows_for_errors"
LOST, LOWEST, RECOVERY = IMPACT = "impact.lost_share", "impact.lowest_share", "impact.recovery_ms"
RECOVERED_SHARE = 0.99
RATES = (
    *("sum_rate", "objective", "objective_rate", "served_rate", *FAIRNESS),
    *(*OF_USERS, *OF_FILES, "throughput.median_mbps"),
)
"""The row of a run that failed has none of these."""
METRICS = "metrics."
"""How the columns of an algorithm's own numbers begin."""
OWN_ENCODING: Final = "own"
GAINS = {
    "objective_rate": "",
    OF_FILES[0]: "the files' mean throughput",
    OF_FILES[1]: "the files' 5th percentile",
    MEAN_MBPS: "mean throughput",
    EDGE_MBPS: "edge throughput",
}
"""A sweep works out how much of each the backhaul gains: with demand, of all but the first."""
PLOTS = {
    LOST: "share of the healthy run's rate that is lost",
    LOWEST: "lowest share of the healthy run's rate",
    RECOVERY: "time to recover, of the runs that do, ms",
    MEAN_MBPS: "mean of the users' throughput, Mbit/s",
    EDGE_MBPS: "5th percentile of the users' throughput, Mbit/s",
    OF_FILES[0]: "mean throughput of the files, Mbit/s",
    OF_FILES[1]: "5th percentile of the files' throughput, Mbit/s",
    "geometric_mean_rate": "geometric mean of the rates, bit/s/Hz",
    "edge_rate": "5th percentile of the rates, bit/s/Hz",
    "sum_rate": "sum rate, bit/s/Hz",
    "ip_bytes": "IP bytes",
    "information_units": "information units",
    "wire_bytes": "wire bytes",
    "content_bytes": "content bytes",
    "elapsed_s": "time, s",
    "ip_bits_per_s": "IP traffic, bit/s",
    "bits_per_s": "wire bytes, bit/s",
    "user_data_bps": "forwarded user data, bit/s",
}
"""What a sweep plots, with the label of its axis."""
COST_NOUNS = {
    "ip_bytes": "IP bytes",
    "ip_bytes_without_control": "IP bytes",
    "information_units": "units",
    "elapsed_s": "time",
}
"""The costs that a verdict names, as in "41% fewer units"."""


class Objective(NamedTuple):
    is_fair: bool
    """For some of the runs, at least."""
    is_weighted: bool
    """Whether `objective_rate` is a number that no other column shows."""
    is_mixed: bool = False
    """A sweep varies the utility."""

    @classmethod
    def of(cls, utilities: Collection[UtilityName], rows: Iterable[dict[str, Any]]) -> "Objective":
        is_fair = any(UTILITIES[name].is_fair for name in utilities)
        return cls(is_fair, any(map(_is_weighted, rows)), len(set(utilities)) > 1)

    @property
    def noun(self) -> str:
        if self.is_mixed:
            return "objective"
        plain = "geometric-mean rate" if self.is_fair else "rate"
        return f"weighted {plain}" if self.is_weighted else plain

    @property
    def axis_label(self) -> str:
        plain = "geometric mean" if self.is_fair else "sum rate"
        return f"weighted {plain}, bit/s/Hz" if self.is_weighted else f"{plain}, bit/s/Hz"


def _is_weighted(row: dict[str, Any]) -> bool:
    rate, plain = row.get("objective_rate"), (row["sum_rate"], row.get("geometric_mean_rate"))
    if rate is None:
        return False
    return not any(each is not None and abs(rate - each) <= 1e-9 * each for each in plain)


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
