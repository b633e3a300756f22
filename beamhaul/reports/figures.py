"""Every plot is drawn here with matplotlib, in one style, without touching its global state."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamhaul.disk import write_together
from beamhaul.results.columns import METRICS, PLOTS
from beamhaul.results.result import Row
from beamhaul.wording import counted
from protocol.errors import InputError

_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "font.size": 9.5,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "text.parse_math": False,  # A user's $ is a dollar.
    "axes.formatter.use_mathtext": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "",  # The same run gives the same page.
}
_UNITS = {
    "per_s": "per second",
    "ms": "ms",
    "s": "s",
    "db": "dB",
    "dbm": "dBm",
    "mbps": "Mbit/s",
    "kmh": "km/h",
    "ghz": "GHz",
    "mhz": "MHz",
    "kb": "kB",
    "m": "m",
}
_TABLES_LEFT_OUT = ("network", "options", "motion", "demand", "channels", "schedule", "stop")
_LABELS = PLOTS | {
    "network.snr_db": "SNR, dB",
    "network.antennas": "antennas at each station",
    "backhaul.delay_ms": "one-way backhaul delay, ms",
    "backhaul.loss": "share of messages lost",
    "csi.error_db": "CSI error, dB",
    "demand.files_per_s": "files a second in each cell",
    "channels.interval_ms": "time between snapshots, ms",
    "budget.ip_bytes": "budget, IP bytes",
}
Given = Axes | Iterable[Axes] | None
"""The user's own to draw on, one for each panel."""


def label_of(key: str) -> str:
    """A scenario key or a column, in the words of an axis."""
    if key in _LABELS:
        return _LABELS[key]
    table, _, name = key.partition(".")
    text = name if table in _TABLES_LEFT_OUT or key.startswith(METRICS) else key
    unit = next((unit for unit in _UNITS if text.endswith(f"_{unit}")), None)
    words = text.removesuffix(f"_{unit}").replace("_", " ").replace(".", " ")
    return f"{words}, {_UNITS[unit]}" if unit else words


class _StyledFigure(Figure):
    """Fonts and ticks are settled only as it is saved, which the user may do at any time."""

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with matplotlib.rc_context(_STYLE):
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        """For notebooks."""
        self.savefig(image := io.BytesIO(), format="png", dpi=110)
        return image.getvalue()


@contextmanager
def styled_axes(
    given: Given, panels: int = 1, width: float = 5.2, height: float = 3.6
) -> Iterator[tuple[Figure, list[Axes]]]:
    """A new figure and its row of panels, or the user's own, which keep the user's style."""
    if given is None:
        with matplotlib.rc_context(_STYLE):
            drawing = _StyledFigure((width * panels, height), layout="constrained")
            yield drawing, list(drawing.subplots(1, panels, squeeze=False)[0])
        return
    row = list(np.ravel(np.array(given, object)))
    if len(row) != panels:
        raise InputError(f"this plot has {counted(panels, 'panel')}, but got {len(row)} axes")
    yield row[0].figure.figure, row  # The whole figure, even if these are in a part of it.


def add_legend(axes: Axes, columns: int = 3) -> None:
    """Under our own figures, where it hides nothing. The user's have it within."""
    handles, labels = axes.get_legend_handles_labels()
    drawing = axes.figure
    if handles and isinstance(drawing, _StyledFigure):
        columns = columns if max(map(len, labels)) < 20 else max(columns * 2 // 3, 1)
        drawing.legend(handles, labels, loc="outside lower center", ncols=columns, handlelength=3)
    elif handles:
        axes.legend(handlelength=3)


def save(drawing: Figure, path: Path) -> None:
    """As `path` with .png and with .pdf."""
    as_png = partial(drawing.savefig, dpi=150)
    as_pdf = partial(drawing.savefig, metadata={"CreationDate": None})
    write_together(path.parent, {f"{path.name}.png": as_png, f"{path.name}.pdf": as_pdf})


def inline_svg(draw: Callable[[Axes], None]) -> Markup:
    """One panel for a page. An artist with the gid "series-2" gets the class "series"."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text.
        drawing = Figure((5.6, 3.15))
        # Fixed margins take a third of the time of an automatic layout.
        axes = drawing.add_axes((0.12, 0.15, 0.85, 0.82))
        draw(axes)
        file = io.StringIO()
        no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        drawing.savefig(file, format="svg", metadata=no_metadata)
    view_box, body = re.findall(r'viewBox="(.*?)".*?>(.*)', file.getvalue(), re.DOTALL)[0]
    body = re.sub(r'<g id="(?:([a-z]+)-\d+|[^"]*)"', r'<g class="\1"', body)
    description = f"{axes.get_ylabel()} against {axes.get_xlabel()}"
    opening = Markup('<svg viewBox="{}" role="img" aria-label="{}">').format(view_box, description)
    return opening + Markup(body)  # Matplotlib has escaped its text.


def plot_means(
    axes: Axes,
    x: Sequence[Any],
    rows: Sequence[Row],
    metric: str,
    draws: int,
    scale: float = 1.0,
    **style: Any,
) -> None:
    """Means with their 95% intervals.

    The runs that finish are no fair sample of all `draws`. So where some did not, the point is
    hollow, stands apart from the line, and says how many it is the mean of.
    """
    means = np.array([row[metric] for row in rows], float) * scale
    half_widths = np.array([row[f"{metric}_ci95"] or 0.0 for row in rows]) * scale
    is_whole = np.array([row["draws"] == draws for row in rows], bool)
    style = {"marker": "o", "capsize": 2, "elinewidth": 0.8, **style}
    axes.errorbar(x, np.where(is_whole, means, np.nan), half_widths, **style)
    if is_whole.all():
        return
    style |= {"linestyle": "", "marker": "o", "markerfacecolor": "white", "label": None}
    axes.errorbar(x, np.where(is_whole, np.nan, means), half_widths, **style)
    lettering = {"horizontalalignment": "center", "color": style["color"], "fontsize": 7.5}
    for place, mean, row in zip(x, np.nan_to_num(means), rows, strict=True):
        if row["draws"] < draws:
            lower = sum(text.xy[0] == place for text in axes.texts)  # type: ignore[attr-defined]
            offset = (0, -13 - 9 * lower if row["draws"] else 4 + 9 * lower)
            note = f"only {row['draws']:,} of {draws:,} finished"
            axes.annotate(note, (place, mean), offset, textcoords="offset points", **lettering)
