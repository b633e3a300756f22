"""The paper's six figures, and two more."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamhaul.experiments.paper.claims import CLAIMED_SAVING, COST_STUDIES, select
from beamhaul.experiments.paper.studies import SNR, STATIONS
from beamhaul.inputs.channels.models import draw_network, hexagonal_sites
from beamhaul.inputs.scenario.radio import NetworkSection
from beamhaul.reports.figures import plot_means, save, styled_axes
from beamhaul.reports.palette import colours
from beamhaul.results.columns import PLOTS
from beamhaul.results.csv_rows import write_csv
from beamhaul.results.result import Row
from beamhaul.results.sweep import Sweep
from protocol.arrays import Reals

_SNR_LABEL = "SNR, dB"
_AXIS_LABELS = PLOTS | {"feedback_rounds": "iterations, inner ones included"}
_SIZE_COLOURS = {4: "#0072b2", 9: "#7b52ab"}
# S-BF and ICBF lie on top of each other, so their lines must differ in more than colour.
_LINES: dict[str, dict[str, Any]] = {
    "icbf": {"linestyle": "--", "marker": "x", "markersize": 6},
    "zf": {"marker": "s"},
    "mf": {"marker": "^"},
}
_SAVING_PANELS = (
    (SNR, _SNR_LABEL, list(COST_STUDIES)),
    ("stop.epsilon", "ε", ["epsilon"]),
    ("start", "starting beams", ["start"]),
    ("icbf.max_inner", "ICBF's cap on inner iterations", ["inner-cap"]),
)


def draw_figures(sweeps: Mapping[str, Sweep], folder: Path) -> None:
    _topology(folder / "figure-1-topology")
    panels: list[tuple[str, str, Row]]
    for name, study, title in (
        ("figure-2-sum-rate", "four-stations", "M = 4, N = K = 5"),
        ("figure-3-ten-antennas", "ten-antennas", "M = 4, N = K = 10"),
        ("figure-4-near-users", "near-users", "M = 4, N = K = 5, users at 200–300 m"),
    ):
        _against_snr(folder / name, sweeps[study], [("sum_rate", title, {})])
    for number, (study, stations) in enumerate(COST_STUDIES.items(), start=5):
        title = f"Until convergence, M = {stations}, N = K = 5"
        panels = [(metric, title, {}) for metric in ("feedback_rounds", "information_units")]
        _against_snr(folder / f"figure-{number}-{study}", sweeps[study], panels)
    one_user = [("sum_rate", 4), ("information_units", 4), ("information_units", 9)]
    panels = [(metric, f"M = {size}, N = 1, K = 5", {STATIONS: size}) for metric, size in one_user]
    _against_snr(folder / "one-user-a-cell", sweeps["one-user"], panels)
    _savings(folder / "savings", sweeps)


def _save(path: Path, drawing: Figure, rows: list[Row]) -> None:
    """As PNG and PDF, beside a CSV of the numbers that it shows."""
    save(drawing, path)
    write_csv(path.with_suffix(".csv"), rows)


def _topology(path: Path) -> None:
    settings = NetworkSection()
    sites = hexagonal_sites(settings.stations) * settings.site_distance_m
    users = draw_network(settings, seed=1).user_positions
    assert users is not None
    inside, outside = sites[: settings.stations], sites[settings.stations :]
    groups: list[tuple[str, Reals, dict[str, Any]]] = [
        ("coordinated station", inside, {"marker": "^", "s": 70, "color": "#0072b2"}),
        ("uncoordinated station", outside, {"marker": "^", "s": 50, "color": "#b5b5b5"}),
        ("user", users, {"s": 12, "color": "#d55e00"}),
    ]
    with styled_axes(None, height=3.9) as (drawing, (axes,)):
        for label, places, style in groups:
            axes.scatter(places[:, 0] / 1e3, places[:, 1] / 1e3, label=label, **style)
        axes.set(xlabel="km", ylabel="km", aspect="equal")
        tight: dict[str, Any] = {"ncols": 3, "columnspacing": 0.8, "handletextpad": 0}
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), **tight)
    rows = [{"what": label, "x_m": x, "y_m": y} for label, places, _ in groups for x, y in places]
    _save(path, drawing, rows)


def _against_snr(path: Path, sweep: Sweep, panels: list[tuple[str, str, Row]]) -> None:
    """A panel is a metric, a title, and the values that pick its rows from the summary."""
    width = 5.2 if len(panels) == 1 else 4.0
    with styled_axes(None, len(panels), width) as (drawing, row_of_axes):
        for axes, (metric, title, where) in zip(row_of_axes, panels, strict=True):
            for name, colour in colours(sweep.algorithms).items():
                rows = select(sweep.summary(), {"algorithm": name, **where})
                if any(row[metric] for row in rows):
                    style = {"color": colour, "label": name.upper(), **_LINES.get(name, {})}
                    plot_means(axes, [row[SNR] for row in rows], rows, metric, sweep.draws, **style)
            axes.set(title=title, xlabel=_SNR_LABEL, ylabel=_AXIS_LABELS[metric])
            axes.set_ylim(0, axes.get_ylim()[1] * 1.05)
        row_of_axes[0].legend()
    _save(path, drawing, sweep.summary())


def _savings(path: Path, sweeps: Mapping[str, Sweep]) -> None:
    data: list[Row] = []
    with styled_axes(None, len(_SAVING_PANELS), width=2.9, height=3.3) as (drawing, row_of_axes):
        for axes, (key, label, studies) in zip(row_of_axes, _SAVING_PANELS, strict=True):
            rows = [
                {"varied": key, "value": row[key], STATIONS: COST_STUDIES.get(study), **row}
                for study in studies
                for row in select(sweeps[study].savings(), {"algorithm": "s-bf"})
            ]
            _saving_panel(axes, key, rows, sweeps[studies[0]].draws)
            axes.set_xlabel(label)
            data += rows
        ends = [end for axes in row_of_axes for end in axes.get_ylim()]
        for axes in row_of_axes:
            axes.set_ylim(min(ends), max(ends))
        row_of_axes[0].set_ylabel("units that S-BF saves against ICBF, %")
        row_of_axes[0].legend(loc="best")
    _save(path, drawing, [{k: v for k, v in row.items() if k != SNR} for row in data])


def _saving_panel(axes: Axes, key: str, rows: list[Row], draws: int) -> None:
    axes.axhline(0, color="#999999", linewidth=0.8)
    for stations, colour in _SIZE_COLOURS.items():
        own = select(rows, {STATIONS: stations})
        x, style = [str(row[key]) for row in own], {"color": colour, "label": f"M = {stations}"}
        plot_means(axes, x, own, "information_units_saving", draws, 100, **style)
        claimed = 100 * CLAIMED_SAVING[stations]
        axes.axhline(claimed, color=colour, linestyle=":", linewidth=1)
        if key == SNR:
            axes.annotate(f"claimed at M = {stations}", (0, claimed + 1), color=colour, fontsize=8)
