"""Scenario keys and columns, in the words of an axis."""

from beamhaul.results.columns import METRICS, PLOTS

_UNITS = {
    "per_s": "per second",
    "ms": "ms",
    "s": "s",
    "db": "dB",
    "dbm": "dBm",
    "mbps": "Mbit/s",
    "kmh": "km/h",
    "ghz": "GHz",
    "mhz": "MHz",
    "kb": "kB",
    "m": "m",
}
_TABLES_LEFT_OUT = ("network", "options", "motion", "demand", "channels", "schedule", "stop")
_LABELS = PLOTS | {
    "time_ms": "time, ms",
    "network.snr_db": "SNR, dB",
    "network.antennas": "antennas at each station",
    "network.users_per_cell": "users in each cell",
    "backhaul.delay_ms": "one-way backhaul delay, ms",
    "backhaul.loss": "share of messages lost",
    "csi.error_db": "CSI error, dB",
    "motion.speed_kmh": "users' speed, km/h",
    "demand.files_per_s": "files a second in each cell",
    "demand.file_kb": "file size, kB",
    "channels.interval_ms": "time between snapshots, ms",
    "budget.ip_bytes": "budget, IP bytes",
    "budget.time_ms": "budget, ms",
    "budget.turns": "budget, turns",
}


def label_of(key: str) -> str:
    if key in _LABELS:
        return _LABELS[key]
    table, _, name = key.partition(".")
    text = name if table in _TABLES_LEFT_OUT or key.startswith(METRICS) else key
    unit = next((unit for unit in _UNITS if text.endswith(f"_{unit}")), None)
    words = text.removesuffix(f"_{unit}").replace("_", " ").replace(".", " ")
    return f"{words}, {_UNITS[unit]}" if unit else words
