"""`beamhaul.plot`: any figure of a report, for the user to change and to save."""

from collections.abc import Iterable, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamhaul.reports.curves import RunPlots
from beamhaul.reports.figures import add_legend, styled_axes
from beamhaul.reports.sweep_plots import ladder_figure, sweep_figure
from beamhaul.results.histories import AXES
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
    if isinstance(outcome, Sweep):
        rate = "objective_rate" if x in AXES else outcome.main_rate
        if outcome.is_ladder and not (x or y or over):
            return ladder_figure(outcome, rate, axes)
        if over and all(row["ratio"] is None for row in outcome.ratios(y, over)):
            raise InputError(f"there is no ratio, since {over} has no {y or rate} above 0")
        return sweep_figure(outcome, x, y or rate, over, axes)
    results = [outcome] if isinstance(outcome, Result) else outcome
    if not (isinstance(results, Sequence) and {*map(type, results)} == {Result}):
        raise InputError(f"plot takes a result, a comparison or a sweep, not {outcome!r:.60}")
    if over:
        raise InputError("over is for sweeps: a ratio needs many draws")
    plots = RunPlots(results)
    if x not in (None, *AXES) or y not in (None, "objective_rate", *plots.metrics):
        raise InputError(
            "a plot of runs has x = time_ms or ip_bytes, and y = "
            f"{' or '.join(dict.fromkeys(['objective_rate', *plots.metrics]))}; not {x!r} and {y!r}"
        )
    with styled_axes(axes) as (drawing, row):
        draw = plots.over_bytes if x == "ip_bytes" else plots.over_time
        draw(row[0], y)
        add_legend(row[0])
    return drawing
