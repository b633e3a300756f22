"""A run's folder, and a comparison's. Reading one never executes anything in it."""

import json
import math
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from beamhaul import __version__
from beamhaul.disk import Content, drafting, reading, write_whole, writing
from beamhaul.inputs import limits
from beamhaul.inputs.arrivals import ARRIVALS_COPY
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.channels.coefficients import StoredChannels
from beamhaul.inputs.channels.from_file import read_network
from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.formats.opening import open_container
from beamhaul.inputs.scenario.files import load_scenario, scenario_text
from beamhaul.inputs.scenario.model import FORMAT_VERSION, Scenario
from beamhaul.inputs.scenario.radio import ChannelsSection
from beamhaul.inputs.text import FileState
from beamhaul.inputs.upgrade import upgraded_result
from beamhaul.results.result import Comparison, Result
from beamhaul.results.trace import read_trace
from coordinator.air.queues import Files
from protocol.errors import InputError
from protocol.wire.capture import FILE_HEADER, CaptureSink

SCENARIO, CHANNELS = "scenario.toml", "channels.npz"
CAPTURE, DISSECTOR = "backhaul.pcap", "beamhaul.lua"
FILES = "files.csv"
"""Every file that arrived in a run with demand."""
VERSIONS: dict[str, Any] = {"beamhaul_version": __version__, "numpy_version": np.__version__}
"""Stored with every result and every sweep."""


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.trace = path / "trace.jsonl"

    def finish(self, result: Result) -> None:
        if result.beams is not None:
            joint: Any = {} if result.joint_beams is None else {"joint_beams": result.joint_beams}
            with drafting(self.path / "beams.npz") as draft:
                np.savez(draft, beams=result.beams, **joint)
        if result.files:
            _write_files(self.path / FILES, result.files)
        write_whole(self.path / "result.json", result.model_dump_json(indent=1) + "\n")

    def result(self) -> Result:
        path = self.path / "result.json"
        try:
            fields = upgraded_result(read_versioned(path), read_trace(self.trace))
            result = Result.model_validate(fields)
        except ValidationError as error:
            first = error.errors()[0]
            field = ".".join(map(str, first["loc"]))
            raise InputError(f"{path}: {field}: {first['msg']}") from None
        result.folder = self.path
        if result.throughput and (self.path / FILES).exists():
            result.files = _read_files(self.path / FILES)
        if (self.path / "beams.npz").exists():
            stored = open_container(self.path / "beams.npz")
            result.beams = stored.load("beams").copy()
            if "joint_beams" in stored.names:
                result.joint_beams = stored.load("joint_beams").copy()
        return result

    def scenario(self) -> Scenario:
        return load_scenario(self.path / SCENARIO)

    def network(self, scenario: Scenario | None = None) -> Network | None:
        """None for a run whose coordinator, started by hand, was never given the channels.

        Without the run's `scenario`, it is of one instant and one subband.
        """
        if not (path := self.path / CHANNELS).exists():
            return None
        scenario = scenario or Scenario()
        settings = ChannelsSection(time=0, interval_ms=scenario.channels.interval_ms)
        stored = StoredChannels(open_container(path), settings, scenario.network.subbands)
        return read_network(stored, scenario.network.layers)


def _write_files(path: Path, files: Files) -> None:
    with drafting(path) as draft, draft.open("w") as table:
        table.write(",".join(Files._fields) + "\n")
        for user, arrived_ms, finished_ms, size, delivered in zip(*files, strict=True):
            finished = "" if math.isnan(finished_ms) else finished_ms
            table.write(f"{user},{arrived_ms},{finished},{size},{delivered}\n")


def _read_files(path: Path) -> Files:
    try:
        with warnings.catch_warnings(action="ignore"):  # A run may have had no file.
            table = np.genfromtxt(path, delimiter=",", names=True, ndmin=1)
        user, arrived_ms, finished_ms, size, delivered = (table[name] for name in Files._fields)
    except (OSError, ValueError, IndexError):
        raise InputError(f"{path} is damaged") from None
    return Files(user.astype(int), arrived_ms, finished_ms, size.astype(int), delivered.astype(int))


def scenario_files(scenario: Scenario, backhaul: BackhaulModel, given: bool) -> dict[str, Content]:
    """The resolved scenario, and copies of the graph, the traces and the arrivals that it reads.

    If the channels are `given`, and so not the model's, it names a copy that the caller must add.
    """
    _, copies = backhaul.with_copies(scenario)
    if scenario.demand and scenario.demand.arrivals:
        copies[ARRIVALS_COPY] = FileState.of(scenario.demand.arrivals).read(limits.TRACE_BYTES)
    return {**copies, SCENARIO: stored_scenario_text(scenario, backhaul, given).encode()}


def stored_scenario_text(scenario: Scenario, backhaul: BackhaulModel, given: bool) -> str:
    """As it reads beside those copies."""
    scenario, _ = backhaul.with_copies(scenario)
    if scenario.demand and scenario.demand.arrivals:
        demand = scenario.demand.model_copy(update={"arrivals": ARRIVALS_COPY})
        scenario = scenario.model_copy(update={"demand": demand})
    if given:
        copied = ChannelsSection(file=CHANNELS, interval_ms=scenario.channels.interval_ms)
        scenario = scenario.model_copy(update={"channels": copied})
    return scenario_text(scenario)


def folder_name(algorithm: str) -> str:
    """A variant's name may hold a path."""
    return algorithm.replace("%", "%25").replace("/", "%2F")


def read_comparison(folder: Path) -> Comparison:
    """Runs that an interruption kept from starting are left out."""
    names = read_versioned(folder / "comparison.json").get("algorithms")
    runs = {mark.parent.name: RunFolder(mark.parent) for mark in folder.glob("*/result.json")}
    subfolders = (folder_name(str(name)) for name in names or ())
    results = [runs[name].result() for name in subfolders if name in runs]
    if not results:
        raise InputError(f"{folder} is a comparison without any run")
    return Comparison(results, folder)


def read_versioned(path: Path) -> dict[str, Any]:
    with reading(path):
        stored = path.read_bytes()
    try:
        content = dict(json.loads(stored))
        too_new = content["format_version"] > FORMAT_VERSION
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{path} is damaged, or was not written by Beamhaul") from None
    if too_new:
        raise InputError(f"{path} has format version {content['format_version']}; upgrade Beamhaul")
    return content


@contextmanager
def capturing(folder: Path) -> Iterator[CaptureSink]:
    """Writes `backhaul.pcap` as the run goes, with Wireshark's dissector beside it."""
    with writing(folder / CAPTURE), (folder / CAPTURE).open("wb") as file:
        shutil.copyfile(Path(__file__).with_name(DISSECTOR), folder / DISSECTOR)
        file.write(FILE_HEADER)
        yield file.writelines
