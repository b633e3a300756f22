"""What is coordination worth on 3GPP's urban macro, against latency, speed and CSI errors?

python examples/when_coordination_pays.py [DRAWS]
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import beamhaul

SCENARIO = Path(__file__).with_name("urban.toml")
SPEED, DELAY, ERROR = "motion.speed_kmh", "backhaul.delay_ms", "csi.error_db"
SPEEDS, DELAYS, ERRORS = (1, 3, 10, 30), (2, 10, 50), (-30, -20, -10)
WALKING, USUAL_DELAY = 3, 10
GREENS = ("#00442f", "#009e73", "#5cc9a7", "#a8e0cd")


def main(draws=6, settings=None, speeds=SPEEDS, delays=DELAYS, errors=ERRORS):
    @cache
    def rows(algorithm, speed, delay, error):
        changes = {SPEED: speed, DELAY: delay, ERROR: error, **(settings or {})}
        if algorithm == "selfish":
            changes["backhaul.encoding"] = None
        sweep = beamhaul.sweep(SCENARIO, algorithms=algorithm, settings=changes, draws=draws)
        if not sweep.succeeded:
            sys.exit(f"{algorithm} failed with {changes}")
        return sweep.rows()

    def gain(algorithm, speed, delay, error=None):
        """In %, with its 95% interval. It is paired, since draws differ more than algorithms."""
        ours, alone = rows(algorithm, speed, delay, error), rows("selfish", speed, None, error)
        rates, base = ([row["geometric_mean_rate"] for row in each] for each in (ours, alone))
        gains = 100 * (np.divide(rates, base) - 1)
        half_width = interval(gains)
        kbits = np.array([row["ip_bits_per_s"] for row in ours]) / 1e3
        kilobytes = np.mean([row["ip_bytes"] for row in ours]) / 1e3
        print(
            f"{algorithm:8}{speed:3} km/h {delay:3} ms, CSI error {error} dB: alone "
            f"{np.mean(base):.2f} bit/s/Hz, {gains.mean():+.1f} ± {half_width:.1f}% for "
            f"{kbits.mean():,.0f} ± {interval(kbits):,.0f} kbit/s of IP traffic; "
            f"{kilobytes:,.0f} kB with the warm-up",
            flush=True,
        )
        return gains.mean(), half_width

    draw(gain, speeds, delays, errors)


def interval(values):
    """The half-width of their mean's 95% interval."""
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


def draw(gain, speeds, delays, errors):
    def plot(axes, x, points, **style):
        axes.errorbar(x, *zip(*points, strict=True), marker="o", markersize=4, **style)

    figure = Figure((9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for speed, colour in zip(speeds, GREENS, strict=False):
        points = [gain("lean-bf", speed, delay) for delay in delays]
        plot(left, delays, points, color=colour, label=f"lean-bf, {speed} km/h")
    points = [gain("icbf", WALKING, delay) for delay in delays]
    plot(left, delays, points, color="#d55e00", label=f"icbf, {WALKING} km/h")
    points = [gain("lean-bf", WALKING, USUAL_DELAY, error) for error in errors]
    plot(right, errors, points, color=GREENS[1])

    left.set(title="exact channels", xscale="log", xlabel="one-way latency, ms")
    left.set_xticks(delays, map(str, delays))
    left.minorticks_off()
    left.set_ylabel("gain over acting alone, %")
    right.set(title=f"{WALKING} km/h, {USUAL_DELAY} ms", xlabel="CSI error, dB", xticks=errors)
    for axes in (left, right):
        axes.axhline(0, color="#333", linewidth=1)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig("when-coordination-pays.png", dpi=130)
    print("Wrote when-coordination-pays.png")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
