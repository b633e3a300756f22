"""silent-bf against selfish and against the best constant price, and what prices add to it.

python -m benchmarks.silent
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

import beamhaul
from bs_agent.algorithms.on_frames import LocalSteps
from examples.when_coordination_pays import gain

EXAMPLES = Path(__file__).parents[1] / "examples"
URBAN, FILES = EXAMPLES / "urban.toml", EXAMPLES / "files.toml"
FAIR, UMA = {"utility": "proportional-fair"}, {"network.model": "uma"}
PRICES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)
NETWORKS = {
    "The paper's": ({}, 20, PRICES),
    "The paper's, fair": (FAIR, 20, PRICES),
    "The paper's, one antenna and user": (
        {"network": {"antennas": 1, "users_per_cell": 1}},
        100,
        PRICES,
    ),
    "i.i.d.": ({"network.model": "iid"}, 20, PRICES),
    "Urban macro": (UMA, 3, PRICES[3:]),
    "Urban macro, fair": (UMA | FAIR, 3, PRICES[2:5]),
    "The same with 4 antennas": (UMA | FAIR | {"network.antennas": 4}, 3, (1e-5, 1e-4)),
    "urban.toml": (URBAN, 3, PRICES[1:4]),
    "files.toml": (FILES, 3, (1e-5, 1e-4, 1e-3)),
}


class Constant(LocalSteps):
    price = beamhaul.Option(0.0)

    def update(self, view):
        prices = view.cell.with_own(np.full(len(view.prices), self.price), view.own_prices)
        return super().update(replace(view, prices=prices))


def rates(scenario, algorithm, draws, settings=None, column="objective_rate"):
    sweep = beamhaul.sweep(scenario, algorithms=[algorithm], draws=draws, settings=settings)
    return np.array([row[column] for row in sweep])


def against_constants():
    for name, (scenario, draws, prices) in NETWORKS.items():
        column = "throughput.mean_mbps" if scenario == FILES else "objective_rate"
        silent, selfish = (
            rates(scenario, each, draws, {}, column) for each in ("silent-bf", "selfish")
        )
        constants = {
            p: rates(scenario, Constant, draws, {"options.price": p}, column) for p in prices
        }
        best = max(constants, key=lambda price: constants[price].mean())
        print(
            f"| {name} | {draws} | {gain(silent, selfish)} |",
            f"{best:g} | {gain(silent, constants[best])} |",
            flush=True,
        )


def against_prices(draws=6):
    """On urban.toml, where users always have data."""
    for change in ({}, {"motion.speed_kmh": 1}, {"motion.speed_kmh": 30}, {"csi.error_db": -20}):
        selfish, silent, lean = (
            rates(URBAN, each, draws, change) for each in ("selfish", "silent-bf", "lean-bf")
        )
        print(change, "silent-bf over selfish:", gain(silent, selfish))
        print("lean-bf over silent-bf:", gain(lean, silent))
        for algorithm, delay_ms in (
            [] if change else [("lean-bf", 50), ("icbf", 2), ("icbf", 10), ("icbf", 50)]
        ):
            ours = rates(URBAN, algorithm, draws, {"backhaul.delay_ms": delay_ms})
            print(
                f"{algorithm} on {delay_ms} ms links over silent-bf: {gain(ours, silent)}",
                flush=True,
            )


if __name__ == "__main__":
    against_constants()
    against_prices()
