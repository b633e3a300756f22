"""What lean-bf's gains over silent-bf depend on. The first table of docs/coordination.md.

python -m benchmarks.conditions
"""

from itertools import combinations
from pathlib import Path

import beamhaul
from beamhaul.experiments.ladder import SCENARIO
from beamhaul.results.tables import interval

FILES = Path(__file__).parents[1] / "examples" / "files.toml"
SITES = [range(first, first + 3) for first in range(0, 21, 3)]
WITHIN_SITES = [
    {"loss": 1},
    *(
        {"between": list(pair), "loss": 0, "delay_ms": 0}
        for site in SITES
        for pair in combinations(site, 2)
    ),
]
WIDE = {
    "network": {"bandwidth_mhz": 100, "antennas": 64, "power_dbm": 53},
    "demand.files_per_s": 200,
    "motion.duration_ms": 700,
}
LONG, PREDICTING = {"motion.duration_ms": 3000}, {"lean.predict": True}
CASES = {
    "files": (FILES, LONG, 6),
    "files, ideal links within each site and no others": (FILES, LONG | {"link": WITHIN_SITES}, 6),
    "files, 100 MHz and 64 antennas": (FILES, WIDE, 4),
    "the ladder's network": (SCENARIO, PREDICTING, 4),
    "the same, dead from 60 ms": (
        SCENARIO,
        PREDICTING | {"link": [{"loss": 1, "start_ms": 60}]},
        4,
    ),
}

if __name__ == "__main__":
    for name, (scenario, settings, draws) in CASES.items():
        sweep = beamhaul.sweep(
            scenario, algorithms="silent-bf,lean-bf", settings=settings, draws=draws
        )
        silent, lean = sweep.summary()
        gains = [interval(lean, f"{rate}_gain", percent=True) for rate in sweep.rates]
        feedback = f"{lean['reported_values'] / silent['reported_values']:.0f}× the feedback"
        print(name, *gains, interval(lean, "ip_bits_per_s"), feedback, sep=" | ", flush=True)
