"""lean-bf under demand, against sending nothing, sending everything, and sending on a timer.

python -m benchmarks.demand [DRAWS]

It shares its sweeps with examples/when_coordination_pays.py.
"""

import sys

from examples.when_coordination_pays import DELAY, LOAD, gain, measure

NETWORKS = {
    "16 antennas, 40 files/s": {},
    "4 antennas, 22 files/s": {"network.antennas": 4, LOAD: 22},
}
RIVALS = {
    "silent-bf": ("silent-bf", {}),
    "selfish": ("selfish", {}),
    "lean-bf": ("lean-bf", {}),
    "lean-bf on 200 ms links": ("lean-bf", {DELAY: 200}),
    "every price, every frame": (
        "periodic-bf",
        {"periodic.neighbours": 20, "periodic.period_ms": 4},
    ),
    "8 neighbours every 20 ms": ("periodic-bf", {"periodic.period_ms": 20}),
}


def main(draws=6):
    for network, settings in NETWORKS.items():
        lean = measure("lean-bf", settings, draws)
        for name, (algorithm, changes) in RIVALS.items():
            mean, edge, bits = measure(algorithm, settings | changes, draws)
            print(
                f"{network}: {name:25} mean {mean.mean():5.1f} Mb/s, edge {edge.mean():5.2f}, "
                f"backhaul {bits.mean() / 1e6:6.2f} Mb/s; lean-bf over it: "
                f"{gain(lean[0], mean)} and {gain(lean[1], edge)}",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
