"""The schemes on fixed channels, and against silent-bf on moving ones.

python -m benchmarks.ladder [fixed] [bits] [moving]
"""

import sys

import beamhaul
from beamhaul.wording import bit_rate, with_interval

SECTORS = {"utility": "proportional-fair", "network.model": "uma"}
JOINT = (
    "joint-bf",
    "joint-bf[phase_error_deg=20]",
    "central-joint",
    "central-joint[phase_error_deg=20]",
    "central-joint[stations=21]",
)
WALKING = {"motion": {"speed_kmh": 3, "duration_ms": 400, "warmup_ms": 150, "sample_ms": 4}}


def report(title, scenario, over, algorithms, draws, **arguments):
    sweep = beamhaul.sweep(
        scenario, algorithms=[over, *algorithms], draws=draws, runtime="sim", **arguments
    )
    means = [row for row in sweep.summary() if row["algorithm"] != over]
    print(f"{title}, over {over}:")
    for ratio, row in zip(sweep.ratios(over=over), means, strict=True):
        gain = with_interval(100 * (ratio["ratio"] - 1), 100 * ratio["ratio_ci95"])
        print(
            *(f"{key} = {row[key]}" for key in sweep.vary),
            f"  {row['algorithm']:36}{gain}% in {row['draws']} of {draws} draws;",
            f"{row['ip_bytes']:,.0f} IP bytes, {bit_rate(row['user_data_bps'])} of data",
            flush=True,
        )


def fixed():
    algorithms = ["lean-bf", *JOINT]
    report("21 sectors", SECTORS, "icbf", algorithms, 6, vary={"network.antennas": [16, 4]})


def bits():
    variants = [f"central-bf[bits={each}]" for each in (16, 8, 6, 4, 2)]
    report("21 sectors", SECTORS, "icbf", variants, 6)
    report("The paper's network", {}, "icbf", variants, 50)


def moving():
    central, delays = ["central-bf", "central-joint"], {"backhaul.delay_ms": [1, 10, 50]}
    vary = delays | {"motion.speed_kmh": [3, 30], "lean.predict": [True]}
    report("The paper's network", WALKING, "silent-bf", central, 4, vary=vary)


if __name__ == "__main__":
    for part in (fixed, bits, moving):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
