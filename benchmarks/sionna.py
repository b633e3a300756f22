"""Does coordination pay on Sionna's channels as it does on ours? Each file is one draw.

python examples/sionna_channels.py uma-1.npz --seed 1 --duration-ms 3000 --interval-ms 8
python -m benchmarks.sionna uma-*.npz
"""

import sys
import tomllib

import numpy as np

import beamhaul
from examples.when_coordination_pays import DELAY, FIGURES, SCENARIO, gain

NO_BACKHAUL = {DELAY: None, "backhaul.encoding": None}
CASES = {
    "silent-bf": ("silent-bf", NO_BACKHAUL),
    "selfish": ("selfish", NO_BACKHAUL),
    "lean-bf": ("lean-bf", {}),
    "lean-bf on 50 ms links": ("lean-bf", {DELAY: 50}),
    "no interference": ("no-interference", NO_BACKHAUL),
    "icbf": ("icbf", {}),
}


def main(files):
    ours = tomllib.loads(SCENARIO.read_text())
    scenario = {key: ours[key] for key in ("utility", "demand", "backhaul")}
    scenario["motion"] = {key: ours["motion"][key] for key in ("warmup_ms", "sample_ms")}
    scenario["channels"] = {"interval_ms": 8}
    measured = {}
    for name, (algorithm, changes) in CASES.items():
        common = {"algorithm": algorithm, "runtime": "sim", "settings": changes}
        runs = [
            beamhaul.run(scenario, channels=file, seed=seed, **common)
            for seed, file in enumerate(files, start=1)
        ]
        assert all(run.succeeded for run in runs), runs
        mean, edge, bits = measured[name] = np.array([[r[key] for r in runs] for key in FIGURES])
        silent = measured["silent-bf"]
        print(
            f"{name:23} mean {mean.mean():5.1f} Mb/s ({gain(mean, silent[0])}), "
            f"edge {edge.mean():4.1f} ({gain(edge, silent[1])}), "
            f"backhaul {bits.mean() / 1e6:.2f} Mb/s, "
            f"busy {np.mean([run.throughput.busy_share for run in runs]):.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
