"""Rate against IP bytes on 10 ms links: python examples/frontier.py [DRAWS]

lean-bf moves along its curve with `lean.min_gain`. Each rival moves along its own by stopping
earlier or later, so that all are shown at their best for a given number of bytes.
"""

import sys

from matplotlib.figure import Figure

import beamhaul

EPSILONS = {"stop.epsilon": [10, 3, 1, 0.3, 0.01]}
CURVES = {
    "lean-bf": (
        "lean-bf",
        "log8",
        {"lean.min_gain": [0.1, 0.03, 0.01, 0.005, 0.001, 0.0001]},
        "#009e73",
        "-",
    ),
    "ICBF, 8-bit prices": ("icbf", "log8", EPSILONS, "#d55e00", "--"),
    "ICBF": ("icbf", "float64", EPSILONS, "#d55e00", "-"),
    "S-BF": ("s-bf", "float64", EPSILONS, "#0072b2", "-"),
    "WMMSE": ("wmmse", "float64", {"stop.epsilon": [1, 0.3, 0.1, 0.03]}, "#cc79a7", "-"),
}

draws = int(sys.argv[1]) if sys.argv[1:] else 100
figure = Figure((7.2, 4), layout="constrained")
axes = figure.subplots()
for label, (algorithm, encoding, vary, colour, line) in CURVES.items():
    links = {"backhaul.delay_ms": 10, "backhaul.encoding": encoding}
    points = beamhaul.sweep(links, algorithms=[algorithm], vary=vary, draws=draws).summary()
    (key,) = vary
    for point in points:
        print(
            f"{label:20}{key} = {point[key]:<8}{point['sum_rate']:6.2f} bit/s/Hz "
            f"{point['ip_bytes']:8.0f} IP bytes"
        )
    x, y = ([point[column] for point in points] for column in ("ip_bytes", "sum_rate"))
    axes.plot(x, y, line, marker="o", markersize=4, color=colour, label=label)

(silent,) = beamhaul.sweep(algorithms=["silent-bf"], draws=draws).summary()
print(f"silent-bf {silent['sum_rate']:.2f} bit/s/Hz")
axes.axhline(silent["sum_rate"], color="#555", linestyle=":", label="silent-bf, no backhaul")
axes.set(
    xscale="log",
    xlabel="IP bytes until convergence",
    ylabel="sum rate, bit/s/Hz",
    ylim=(42, None),
)
axes.set_title(f"4 stations, 20 users, 10 ms links; means of the same {draws} draws", fontsize=10)
axes.spines[["top", "right"]].set_visible(False)
axes.grid(color="#e8e8e8")
figure.legend(loc="outside right upper", frameon=False)
figure.savefig("frontier.png", dpi=130)
print("Wrote frontier.png")
