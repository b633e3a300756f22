"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from beamhaul.inputs.scenario.files import parse_value, split_assignment
from beamhaul.results.storage import DatedFolder
from bs_agent.algorithms.registry import BUILT_IN
from protocol.errors import InputError

RUNS = Path("runs")
_NAMES = ", ".join(BUILT_IN) + ", FILE.py or exec:PROGRAM"

ScenarioFile = Annotated[
    Path | None, Argument(metavar="[SCENARIO.toml]", help="Without one, the paper's network.")
]
AlgorithmName = Annotated[str | None, Option("--algorithm", metavar="NAME", help=f"{_NAMES}.")]
_ALGORITHMS = Option("--algorithms", metavar="A,B", help=f"Any of {_NAMES}.")
AlgorithmNames = Annotated[str, _ALGORITHMS]
AlgorithmNamesOrDefault = Annotated[str | None, _ALGORITHMS]
Runtime = Annotated[
    str,
    Option("--runtime", metavar="NAME", help="processes (real ones), or sim (a virtual clock)."),
]
ChannelFile = Annotated[
    Path | None, Option("--channels", metavar="FILE", help="Read the channels from this file.")
]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="In place of the scenario's.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a scenario key, such as backhaul.loss=0.1."),
]
Out = Annotated[
    Path | None, Option("--out", metavar="DIR", help="Where to write. Default: a new one in runs/.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier output in --out.")]
AsJson = Annotated[bool, Option("--json", help="Print only the result, as JSON.")]
Pcap = Annotated[bool, Option("--pcap", help="Also write each message to backhaul.pcap.")]
Healthy = Annotated[
    bool, Option("--healthy", help="Also run without the faults, and say what they cost.")
]
Varied = Annotated[
    list[str] | None,
    Option("--vary", metavar="KEY=V1,V2", help="A scenario key and its values. Repeat for a grid."),
]
Workers = Annotated[
    int | None, Option("--workers", metavar="N", help="Local processes. Default: one a core.")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
]
Keys = Annotated[
    Path | None, Option("--keys", metavar="FILE", help="Its key file; needed off loopback.")
]
Insecure = Annotated[bool, Option("--insecure", help="Allow no keys off loopback.")]
Runs = Annotated[Path, Option(metavar="DIR", help="Without --out, where the new folder goes.")]
GroupWritable = Annotated[
    bool, Option("--group-writable", help="Let the folder's group change and delete the output.")
]
Folder = Annotated[Path, Argument(metavar="DIR")]
Wait = Annotated[float, Option(metavar="SECONDS", help="How long to wait for the others to start.")]
AllowHost = Annotated[
    list[str] | None, Option(metavar="NAME", help="Another name by which the server is reached.")
]


def settings_from(assignments: list[str] | None) -> dict[str, Any]:
    pairs = (split_assignment(text, "--set") for text in assignments or ())
    return {key: parse_value(value) for key, value in pairs}


def for_api(context: Context) -> dict[str, Any]:
    """The flags that were given, as the arguments of the API's function of the command's name."""
    flags = {name: value for name, value in context.params.items() if name != "as_json"}
    flags["settings"] = settings_from(flags["settings"])
    flags["out"] = flags["out"] or DatedFolder(RUNS)
    if "vary" in flags:
        flags["vary"] = _varied(flags["vary"] or [])
    return {name: value for name, value in flags.items() if value is not None}


def _varied(assignments: list[str]) -> dict[str, list[Any]]:
    varied: dict[str, list[Any]] = {}
    for key, text in (split_assignment(each, "--vary") for each in assignments):
        if key in varied:
            raise InputError(f"--vary names {key} twice; list all its values in one")
        # As a TOML array if it is one, which keeps the commas of [1,2],[3,4] in place.
        values = parse_value(f"[{text}]")
        varied[key] = (
            values if isinstance(values, list) else [parse_value(part) for part in text.split(",")]
        )
    return varied
