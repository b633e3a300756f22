"""`inspect`: what a channel file holds, and a scenario to fill in. It guesses nothing."""

from itertools import islice
from pathlib import Path
from typing import Annotated, Any, get_args

import numpy as np
import tomli_w
from numpy.typing import NDArray
from typer import Argument, Option

from beamhaul.cli.display import say, show_table
from beamhaul.inputs import limits
from beamhaul.inputs.channels.axes import AXES
from beamhaul.inputs.channels.coefficients import StoredChannels
from beamhaul.inputs.channels.from_file import read_network
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.formats.opening import open_container
from beamhaul.inputs.scenario.radio import ChannelsSection, Layout
from beamhaul.results.parts import NetworkSummary
from beamhaul.results.tables import TextTable
from protocol.errors import InputError

_MOST_LISTED = 500
_TO_FILL_IN = f"""\
# axes = "station,user,antenna"  # One name for each axis, from: {", ".join(AXES)}
# layout = "sionna"              # Or in place of axes, one of: {", ".join(get_args(Layout))}
# convention = "hermitian"       # A user receives hᴴw. For h·w, as in every layout: "plain"
# noise = 0.1                    # Or noise_dbm. A number, or a variable's name in quotes
# power = 1                      # Or power_dbm. Each station's limit
# serving = "strongest"          # Or the variable with each user's station
# values = "amplitude"           # For real numbers; or "power" or "power_db"
# imaginary = "H_im"             # If another variable holds the imaginary part
# subcarrier = 0                 # The index to take; also time and receive_antenna
# interval_ms = 1                # To follow the time axis: how far apart its snapshots are
# [network]
# subbands = 4                   # To keep so many subcarriers
# layers = 2                     # For users with several antennas"""


def inspect(
    file: Annotated[Path, Argument(metavar="FILE")],
    variable: Annotated[
        str | None, Option(metavar="NAME", help="The variable that holds the channels.")
    ] = None,
    _: Annotated[bool, Option("--no-ask", hidden=True)] = False,
) -> None:
    """List what a channel file holds, and print a scenario to fill in."""
    container = open_container(file)
    say(", ".join([f"{file}: {container.format}", *container.notes]), "bold")
    rows = [_row(container, name) for name in islice(container.names, _MOST_LISTED)]
    show_table(TextTable(["variable", "shape", "holds", "range"], rows, labels=4))
    if len(container.names) > len(rows):
        say(f"… and {len(container.names) - len(rows):,} more.\n")
    say("For a scenario in this folder:\n", "bold")
    say("\n".join(_scenario(file, container, variable)))


def _scenario(path: Path, file: Container, variable: str | None) -> list[str]:
    table = {"file": str(path)}
    if variable:
        file.readable(variable)
        table["variable"] = variable
    lines = tomli_w.dumps({"channels": table}).splitlines()
    try:
        network = read_network(StoredChannels(file, ChannelsSection(variable=variable)))
    except InputError as error:
        lines += [f"# As it stands, a run would stop: {' '.join(str(error).split())}"]
        lines += ["# Uncomment and change the lines that you need."]
        return [*lines, *([] if variable else ['# variable = "H"']), _TO_FILL_IN]
    about = [f"This is enough. It reads {NetworkSummary(**network.summary())}.", *network.cautions]
    return lines + [f"# {' '.join(each.split())}" for each in about]


def _row(file: Container, name: str) -> list[str]:
    variable = file.find(name)
    if variable.read is None:
        return [name, "", variable.kind, ""]
    holds = variable.kind if variable.size else "nothing"
    if variable.outer:
        cells = " × ".join(map(str, variable.shape[: len(variable.outer)]))
        holds += f", in {cells} cells" + (" of unequal size" if variable.ragged else "")
    shape = "one number" if variable.size == 1 else " × ".join(map(str, variable.shape))
    if not 0 < variable.size * variable.item_bytes <= limits.LOADED_WHOLE_BYTES:
        return [name, shape, holds, ""]
    try:
        return [name, shape, holds, _range(file.load(name))]
    except InputError as error:
        return [name, shape, str(error), ""]


def _range(values: NDArray[Any]) -> str:
    if values.size == 1:
        return f"{values.item():.6g}"
    finite = values[np.isfinite(values)]
    parts = []
    if not np.iscomplexobj(values) and finite.size:
        parts.append(f"{finite.min():.4g} to {finite.max():.4g}")
    elif finite.any():
        decibels = 20 * np.log10(abs(finite[finite != 0]))
        parts.append(f"power {decibels.min():z.0f} to {decibels.max():z.0f} dB")
    for count, what in (((finite == 0).sum(), "zero"), (values.size - finite.size, "not finite")):
        parts += [f"{count:,} {what}"] if count else []
    return ", ".join(parts)
