"""A paper's figures and table: python examples/own_paper.py [DRAWS [CHANNELS]]

CHANNELS is a file from `sionna_channels.py FILE --interval-ms 2`. The table needs pandas.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import beamhaul

SCHEME = str(Path(__file__).with_name("quantised_prices.py"))
NETWORK = {"model": "iid", "stations": 3, "users_per_cell": 2, "antennas": 4, "snr_db": 10}
FIXED = {"network": NETWORK, "backhaul": {"delay_ms": 10}, "budget": {"time_ms": 120}}
draws = max(int(sys.argv[1]), 2) if sys.argv[1:] else 30  # An interval needs two.


def sweep(scenario, algorithms, draws=draws, **rest):
    return beamhaul.sweep(scenario, algorithms=algorithms, draws=draws, workers=1, **rest)


def walking_users():
    """300 ms of the same network. Each coefficient is 8 rays, with Doppler shifts up to 5 Hz."""
    random = np.random.default_rng(0)
    rays = random.normal(size=(draws, 3, 6, 4, 8, 2)) @ [1, 1j] / 4
    shifts_hz = 5 * np.cos(random.uniform(0, 2 * np.pi, rays.shape))
    h = [(rays * np.exp(2j * np.pi * shifts_hz * t)).sum(axis=-1) for t in np.arange(151) * 0.002]
    return {"h": np.array(h), "noise": 0.1, "serving": np.arange(6) // 2}


settings = [f"{SCHEME}[bits={bits}]" for bits in (1, 2, 6)]
longer = {"budget.time_ms": 400}  # A curve stops where the first of its runs is cut short.
by_bytes = sweep(FIXED, [*settings, "lean-bf", "icbf", "silent-bf"], settings=longer)
by_bits = sweep(FIXED, [SCHEME, "lean-bf", "silent-bf"], vary={"options.bits": [1, 2, 3, 4, 6, 8]})

layout = {"interval_ms": 2, "convention": "hermitian"}
if sys.argv[2:]:  # The file holds one network, so there are no intervals.
    source = {"channels": sys.argv[2], "draws": 1}
else:
    source = {"channels": walking_users()}
    layout["axes"] = "time,draw,station,user,antenna"
moving = {"channels": layout, "motion": {"warmup_ms": 100}}
delays = {"backhaul.delay_ms": [1, 10, 30, 80]}
by_delay = sweep(moving, [SCHEME, "lean-bf", "silent-bf"], vary=delays, **source)

figures = {
    "rate-against-bytes": (by_bytes, "ip_bytes", None),
    "gain-against-bits": (by_bits, "options.bits", "silent-bf"),
    "gain-against-latency": (by_delay, "backhaul.delay_ms", "silent-bf"),
}
together = Figure((14, 4.2), layout="constrained")
for panel, (name, (outcome, x, over)) in zip(together.subplots(1, 3), figures.items(), strict=True):
    beamhaul.plot(outcome, x, over=over).savefig(f"{name}.pdf")
    beamhaul.plot(outcome, x, over=over, axes=panel)
together.axes[0].legend(loc="lower right", fontsize="small")
together.savefig("own-paper.png", dpi=100)

table = pd.DataFrame(by_bits.ratios(over="silent-bf")).merge(pd.DataFrame(by_bits.summary()))
table = table[table.algorithm == "quantised"].rename(columns={"options.bits": "Bits"})
table["Gain"] = [f"{row.ratio - 1:.1%} ± {row.ratio_ci95:.1%}" for row in table.itertuples()]
table["IP bytes"] = [f"{row.ip_bytes:.0f} ± {row.ip_bytes_ci95:.0f}" for row in table.itertuples()]
table[["Bits", "Gain", "IP bytes"]].to_latex("gain-against-bits.tex", index=False, escape=True)
print("Wrote own-paper.png, gain-against-bits.tex and three PDFs")
