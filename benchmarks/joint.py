"""Joint transmission on fixed channels, against ICBF: python -m benchmarks.joint"""

import beamhaul
from beamhaul.wording import bit_rate, with_interval

SECTORS = {"utility": "proportional-fair", "network.model": "uma"}
ALGORITHMS = ["icbf", "joint-bf", "central-joint"]
ALGORITHMS += [f"{name}[phase_error_deg=20]" for name in ALGORITHMS[1:]]

if __name__ == "__main__":
    sweep = beamhaul.sweep(SECTORS, algorithms=ALGORITHMS, draws=6, runtime="sim")
    for ratio, row in zip(sweep.ratios(over="icbf"), sweep.summary()[1:], strict=True):
        gain = with_interval(100 * (ratio["ratio"] - 1), 100 * ratio["ratio_ci95"])
        print(
            f"{row['algorithm']:36}{gain}% in {row['draws']} draws;",
            f"{row['ip_bytes']:,.0f} IP bytes, {bit_rate(row['user_data_bps'])} of data",
        )
