"""Which transport should carry prices? The figures of docs/backhaul.md.

python -m benchmarks.transports
"""

import beamhaul
from beamhaul.results.tables import interval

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


if __name__ == "__main__":
    until_converged()
