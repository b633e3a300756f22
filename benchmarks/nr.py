"""What the 5G radio costs, and its spectral efficiency in TR 37.910's dense urban case.

python -m benchmarks.nr speed [CHECKOUT]
python -m benchmarks.nr dense-urban

With the folder of another checkout, `speed` takes turns with that one's examples/files.toml.
"""

import sys
from pathlib import Path
from statistics import median

import numpy as np

import beamhaul
from benchmarks.moving import HERE, run, take_turns

LARGE = {"network.sites": 19, "network.antennas": 64, "motion.duration_ms": 240}
DENSE_URBAN = {
    "utility": "proportional-fair",
    "network": {
        **{"model": "uma", "fading": "clusters", "sites": 19, "site_distance_m": 200},
        **{"carrier_ghz": 4, "power_dbm": 41, "bandwidth_mhz": 10, "noise_figure_db": 7},
        **{"users_per_cell": 10, "antennas": 32, "user_antennas": 4, "layers": 2, "subbands": 2},
    },
    # Sounding is drowned, so that stations have only their own users' reports, as with a codebook.
    "csi": {"noise_db": 100, "report_db": -6},
    "modem": {},
    "motion": {"speed_kmh": 3, "duration_ms": 200, "warmup_ms": 100, "sample_ms": 4},
}


def nr_run(settings, checkout=HERE, example="nr.toml"):
    return take_turns([checkout], run("lean-bf", example, settings), 1)[0][0]


def speed(others):
    for other in map(Path, others):
        pairs = [(nr_run({}), nr_run({}, other.absolute(), "files.toml")) for _ in range(5)]
        ours, theirs = (median(pair[side].cpu_s for pair in pairs) for side in (0, 1))
        print(f"nr.toml: {ours:.1f} s, {ours / theirs:.2f} times its files.toml's {theirs:.1f} s")
    for key, values in ("network.subbands", (2, 4, 8)), ("motion.duration_ms", (500, 1000, 2000)):
        for value in values:
            cpu_s, peak_mib = nr_run({"motion.duration_ms": 500, key: value})
            print(f"{key} = {value}: {cpu_s:.1f} s, {peak_mib:.0f} MiB", flush=True)
    cpu_s, peak_mib = nr_run(LARGE)
    print(f"57 sectors, 64 antennas: {cpu_s / 0.24:.0f} s an emulated second, {peak_mib:.0f} MiB")


def dense_urban():
    cases = {
        "reports with errors of -6 dB": {},
        "reports with errors of -12 dB": {"csi.report_db": -12},
        "sounding": {"csi.noise_db": 4},  # A phone has 18 dB less power here, and not 26.
    }
    for name, settings in cases.items():
        result = beamhaul.run(DENSE_URBAN, algorithm="selfish", runtime="sim", settings=settings)
        per_sector, edge = result.sum_rate / 57, np.percentile(result.user_rates, 5)
        print(f"{name}: {per_sector:.1f} bit/s/Hz a sector, {edge:.2f} at the 5th percentile")


if __name__ == "__main__":
    speed(sys.argv[2:]) if sys.argv[1] == "speed" else dense_urban()
