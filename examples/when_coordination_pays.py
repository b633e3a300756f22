"""What are prices worth to users who come and go, against load, latency and loss?

python examples/when_coordination_pays.py [DRAWS]

It takes 15 to 30 minutes on two cores. Its sweeps are kept in runs/, so it can be resumed.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import beamhaul

SCENARIO = Path(__file__).with_name("files.toml")
LOAD, DELAY, LOSS = "demand.files_per_s", "backhaul.delay_ms", "backhaul.loss"
USUAL = {LOAD: 40, DELAY: 10, LOSS: 0}
LABELS = {LOAD: "files a second in each sector", DELAY: "one-way latency, ms", LOSS: "loss"}
COLOURS = {
    "no-interference": "#bbbbbb",
    "lean-bf": "#009e73",
    "silent-bf": "#7b52ab",
    "icbf": "#d55e00",
}
SILENT = ("no-interference", "silent-bf", "selfish")
FIGURES = ("throughput.mean_mbps", "throughput.edge_mbps", "ip_bits_per_s")


def measure(algorithm, changes, draws):
    """Each draw's mean and edge throughput and its backhaul's bit rate, as three arrays."""
    settings = {"motion.duration_ms": 4000} | USUAL | changes
    if algorithm in SILENT:  # One sweep then serves for every backhaul.
        settings |= {DELAY: 0, LOSS: 0, "backhaul.encoding": None}
    label = "_".join(str(value) for _, value in sorted(settings.items()))
    out = Path("runs/when-coordination-pays", f"{algorithm}_{label}")
    sweep = beamhaul.sweep(
        SCENARIO, algorithms=[algorithm], settings=settings, draws=draws, out=out
    )
    if not sweep.succeeded:
        sys.exit(f"a run did not finish; see {out}")
    return np.array([[row[figure] for row in sweep] for figure in FIGURES])


def interval(values):
    """The half-width of their mean's 95% interval."""
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


def gain(ours, theirs):
    """Of the means, with its 95% interval. It is paired, since draws differ so much."""
    ratio = ours.mean() / theirs.mean()
    return (
        f"{100 * (ratio - 1):+.1f} ± {100 * interval(ours - ratio * theirs) / theirs.mean():.1f}%"
    )


def main(draws=6, settings=None, loads=(20, 40), delays=(10, 50, 200), losses=(0, 0.3)):
    figure = Figure((10, 7), layout="constrained")
    columns = figure.subplots(3, 3, sharex="col", sharey="row").T
    for column, (key, values) in zip(
        columns, {LOAD: loads, DELAY: delays, LOSS: losses}.items(), strict=True
    ):
        points = [(settings or {}) | {key: value} for value in values]
        for algorithm, colour in COLOURS.items():
            found = [measure(algorithm, point, draws) for point in points]
            for point, (mean, edge, bits) in zip(points, found, strict=True):
                silent = measure("silent-bf", point, draws)
                print(
                    f"{key} = {point[key]:<4} {algorithm:16} mean {mean.mean():5.1f} Mb/s "
                    f"({gain(mean, silent[0])}), edge {edge.mean():4.1f} "
                    f"({gain(edge, silent[1])}), "
                    f"backhaul {bits.mean() / 1e6:.2f} ± {interval(bits) / 1e6:.2f} Mb/s",
                    flush=True,
                )
            means = np.mean(found, axis=-1).T / [[1], [1], [1e6]]
            for axes, line in zip(column, means, strict=True):
                axes.plot(list(map(str, values)), line, "o-", color=colour, label=algorithm)
        column[-1].set_xlabel(LABELS[key])
    for axes, label in zip(columns[0], ("mean", "edge", "backhaul"), strict=True):
        axes.set(ylabel=f"{label}, Mb/s", ylim=(0, None))
    figure.legend(handles=columns[0][0].lines, loc="outside upper center", ncols=4, frameon=False)
    figure.savefig("when-coordination-pays.png", dpi=130)
    print("Wrote when-coordination-pays.png")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
