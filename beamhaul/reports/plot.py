"""`beamhaul.plot`: any figure of a report, for the user to change and to save."""

from collections.abc import Iterable, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamhaul.reports.curves import run_plot
from beamhaul.reports.figures import add_legend, styled_axes
from beamhaul.reports.ladder_plot import HEIGHT, draw_ladder, panel_width
from beamhaul.reports.sweep_plots import sweep_plot
from beamhaul.results.ladder import panels_of
from beamhaul.results.result import Result
from beamhaul.results.sweep import Sweep
from protocol.errors import InputError


def plot(
    outcome: Result | Sequence[Result] | Sweep,
    x: str | None = None,
    y: str | None = None,
    *,
    over: str | None = None,
    axes: Axes | Iterable[Axes] | None = None,
) -> Figure:
    """Draw a result, a comparison or a sweep, and return the Matplotlib figure.

    Args:
        x: "time_ms" or "ip_bytes". For a sweep also a varied key, by default the first.
            A ladder's default is its own figure.
        y: By default the rate, or with demand the throughput. It may be one of the algorithm's
            own numbers, as in "metrics.residual"; for a sweep, any column that it averages.
        over: In a sweep, the algorithm to divide the others by, draw by draw.
        axes: Your own to draw on, one for each panel.
    """
    if isinstance(outcome, Sweep) and outcome.is_ladder and not (x or y or over):
        panels = list(panels_of(outcome, outcome.main_rate))
        with styled_axes(axes, len(panels), panel_width(panels), HEIGHT) as row:
            draw_ladder(row, outcome, outcome.main_rate, panels)
    elif isinstance(outcome, Sweep):
        rate = "objective_rate" if x in ("time_ms", "ip_bytes") else outcome.main_rate
        of_sweep = sweep_plot(outcome, x, y or rate, over)
        rows = [row for panel in of_sweep.panels.values() for row in panel]
        if over and all(row["ratio"] is None for row in rows):
            raise InputError(f"there is no ratio, since {over} has no {y or rate} above 0")
        with styled_axes(axes, len(of_sweep.panels), of_sweep.panel_width) as row:
            of_sweep.draw(row)
    else:
        results = [outcome] if isinstance(outcome, Result) else outcome
        if not (isinstance(results, Sequence) and {*map(type, results)} == {Result}):
            raise InputError(f"plot takes a result, a comparison or a sweep, not {outcome!r:.60}")
        if over:
            raise InputError("over is for sweeps: a ratio needs many draws")
        of_runs = run_plot(results, x or "time_ms", y)
        with styled_axes(axes) as row:
            of_runs.draw(row[0])
            add_legend(row[0])
    drawing = row[0].figure.figure
    assert isinstance(drawing, Figure)
    return drawing
