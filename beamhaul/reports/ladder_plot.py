"""The ladder's figure: gain against backhaul bit rate, with a panel for each latency."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, NullLocator, PercentFormatter

from beamhaul.reports.figures import add_legend, plot_means
from beamhaul.reports.palette import colours
from beamhaul.results.ladder import Panel
from beamhaul.results.sweep import Sweep
from bs_agent.algorithms.registry import built_in_named

_MARKERS = "osD^vP*X"
HEIGHT = 4.0


def panel_width(panels: Sequence[Panel]) -> float:
    """The legend needs some width, however few they are."""
    return max(3.6, 10.8 / len(panels))


def draw_ladder(row: Sequence[Axes], sweep: Sweep, metric: str, panels: Sequence[Panel]) -> None:
    names = list(dict.fromkeys(scheme.algorithm for panel in panels for scheme in panel.schemes))
    colour_of = colours(names)
    for axes, panel in zip(row, panels, strict=True):
        if axes is not row[0]:
            axes.sharex(row[0])
            axes.sharey(row[0])
            axes.tick_params(labelleft=False)
        axes.set(xscale="log", xlabel="backhaul traffic of the whole network, bit/s")
        title = panel.title.replace(", ", "\n")
        axes.set_title(f"{title} (the scenario's own)" if panel.is_own else title)
        axes.axhline(0.0, color="#333333", linewidth=1)
        for yardstick in panel.yardsticks:
            label = f"{yardstick.algorithm}: cells do not hear each other"
            axes.axhline(yardstick.gain, color="#888888", linestyle="--", label=label)
        for scheme in (each for each in panel.schemes if each.backhaul_bps):
            name, built_in = scheme.algorithm, built_in_named(scheme.algorithm)
            plot_means(
                axes,
                [scheme.backhaul_bps],
                [scheme._asdict()],
                "gain",
                sweep.draws,
                color=colour_of[name],
                marker=_MARKERS[names.index(name) % len(_MARKERS)],
                markersize=7,
                linestyle="",
                label=f"{name}: shares {built_in.shares}" if built_in else name,
            )
        axes.xaxis.set_major_locator(LogLocator(numticks=5))
        axes.xaxis.set_major_formatter(EngFormatter())
        axes.xaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    low, high = row[0].get_xlim()
    row[0].set_xlim(low / 8, high * 8)  # So that even one scheme has two labelled ticks.
    baselines = sorted({scheme.baseline for panel in panels for scheme in panel.schemes})
    row[0].set_ylabel(
        f"gain in {sweep.noun(metric)}\nover {' or '.join(baselines)}, with no backhaul"
    )
    about = f"means of {sweep.draws} draws with 95% intervals" if sweep.draws > 1 else "one draw"
    row[0].figure.suptitle(f"{sweep.name or 'What each kind of cooperation gains'}: {about}")
    add_legend(row[0], 5)
