"""Which transport should carry prices? The tables of docs/transports.md.

python -m benchmarks.transports
"""

from pathlib import Path

import beamhaul
from beamhaul.results.columns import EDGE_MBPS, MEAN_MBPS
from beamhaul.results.tables import interval

FILES = Path(__file__).parents[1] / "examples" / "files.toml"
TRANSPORTS = [
    {"headers": "udp"},
    {"headers": "tcp", "reliable": True},
    {"headers": "sctp", "reliable": True},
]
LOSSY = [transport | {"loss": loss} for loss in (0.01, 0.1) for transport in TRANSPORTS]
BACKHAULS = [TRANSPORTS[0], *LOSSY, LOSSY[-1] | {"min_rto_ms": 120, "max_rto_ms": 500}]


def until_converged() -> None:
    sweep = beamhaul.sweep(
        {"backhaul.delay_ms": 10, "backhaul.encoding": "log8"},
        algorithms="s-bf,icbf,wmmse,lean-bf,periodic-bf",
        vary={"backhaul": BACKHAULS},
        draws=30,
    )
    for row in sweep.summary():
        cells = [interval(row, column) for column in ("sum_rate", "elapsed_s", "ip_bytes")]
        print(row["backhaul"], row["algorithm"], row["draws"], *cells, sep=" | ", flush=True)


def with_demand() -> None:
    sweep = beamhaul.sweep(
        FILES,
        algorithms="lean-bf,silent-bf",
        settings={"motion.duration_ms": 4000},  # SCTP's timeout of 1 s can fire, and double.
        vary={"backhaul": BACKHAULS},
        draws=4,
    )
    for row in sweep.summary():
        gains = [interval(row, f"{column}_gain", percent=True) for column in (MEAN_MBPS, EDGE_MBPS)]
        cells = [*gains, interval(row, "ip_bits_per_s")]
        print(row["backhaul"], row["algorithm"], row["draws"], *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    until_converged()
    with_demand()
