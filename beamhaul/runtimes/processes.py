"""The `processes` runtime: one process a station on this host, joined by ZeroMQ over TCP."""

import contextlib
import heapq
import os
import select
import signal
import site
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from subprocess import PIPE, Popen, TimeoutExpired
from typing import IO

from beamhaul.disk import writing
from bs_agent.radio.station_data import StationData
from coordinator.clock import Tick
from coordinator.core import Coordinator
from coordinator.members import Change
from coordinator.plan import Plan
from coordinator.process.hosting import host
from coordinator.process.server import AssemblyError, Server
from coordinator.records.ledger import TraceSink
from protocol.sockets.addresses import Address
from protocol.wire.capture import CaptureSink, read_records, time_of

RunTick = Callable[[Coordinator | None], str]
"""A `Tick` that is given the run, once its stations have joined."""
_JOIN_S = 120.0
_EXIT_S = 5.0


class LocalCluster(contextlib.ExitStack):
    """Processes that serve one run after another on one topology, until the `with` block ends."""

    def __init__(
        self, station_data: Sequence[StationData], logs: Path | None, arguments: Sequence[str] = ()
    ) -> None:
        super().__init__()
        self._station_data = station_data
        self._logs = logs
        self._agent_arguments = arguments
        self._server: Server | None = None

    def run(
        self, plan: Plan, trace: TraceSink | None, capture: CaptureSink | None, tick: RunTick
    ) -> Coordinator:
        server = self.assemble(plan, partial(tick, None))
        ended = server.begin_run(plan, trace)
        host(server, ended, partial(tick, ended))
        if capture:
            _merge_captures(self._scratch, capture)
        return ended

    def assemble(self, plan: Plan, tick: Tick) -> Server:
        """Raises `AssemblyError` if the processes do not all start."""
        if self._server is None or self._casualty():
            self.close()
            self._server = self._start(plan.topology is not None, plan.slowdown is not None)
        try:
            self._server.assemble(_JOIN_S, lambda: tick() or self._casualty())
        except AssemblyError as error:
            raise AssemblyError(f"{error}{_last_error(self._logs or self._scratch)}") from None
        return self._server

    def _casualty(self) -> str:
        """A child's output stirs only as it dies, or as the supervisor says that a station has."""
        return "a process died before it joined" if self._outputs.poll(0) else ""

    def _start(self, relayed: bool, is_virtual: bool) -> Server:
        scratch = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="beamhaul-")))
        self._scratch, self._outputs = scratch, select.poll()
        logs = self._logs or scratch
        with writing(scratch):
            for each in self._station_data:
                each.save(scratch / f"station-{each.station}.npz")
        # The server closes first, so that it can dismiss the processes before they are reaped.
        children = self.enter_context(contextlib.ExitStack())
        loopback, stations = Address("127.0.0.1", 0), len(self._station_data)
        server = Server(loopback, stations, None, relayed, is_virtual, Change.LOST_FOR_GOOD)
        self.enter_context(server)
        agent = ["bs_agent", "--launched", *self._agent_arguments, f"--logs={logs}"]
        agent += [f"--coordinator={server.address}", f"--captures={scratch}"]
        agent += [f"--channels={path}" for path in sorted(scratch.glob("*.npz"))]
        commands = {"supervisor.log": agent}
        if relayed:
            commands["relay.log"] = ["beamhaul.relay.process", str(server.address)]
        with writing(logs):
            logs.mkdir(parents=True, exist_ok=True)
            for log, command in commands.items():
                output = children.enter_context(_launch(command, logs / log))
                self._outputs.register(output, select.POLLIN)
        return server


def _merge_captures(folder: Path, capture: CaptureSink) -> None:
    """Each station writes its own packets, since the coordinator must not see their content."""
    with contextlib.ExitStack() as stack:
        parts = []
        for path in sorted(folder.glob("*.packets")):
            parts.append(read_records(stack.enter_context(path.open("rb"))))
            path.unlink()
        capture(heapq.merge(*parts, key=time_of))


@contextlib.contextmanager
def _launch(module: Sequence[str], log_path: Path) -> Iterator[IO[bytes]]:
    """Gives its output. Its own session keeps Ctrl-C from it, and lets one signal end its forks."""
    command = [sys.executable, "-P", "-m", *module]
    with log_path.open("ab") as log:
        child = Popen(
            command, stdin=PIPE, stdout=PIPE, stderr=log, start_new_session=True, env=_environment()
        )
    try:
        assert child.stdout is not None
        yield child.stdout
    finally:
        try:
            child.communicate(timeout=_EXIT_S)
        except TimeoutExpired:
            os.killpg(child.pid, signal.SIGKILL)
            child.communicate()
        if child.returncode < 0:  # Killed from outside, it may have left stations stopped.
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)


def _environment() -> dict[str, str]:
    """Stations must find this copy of Beamhaul, even if it is not installed."""
    packages = Path(__file__).resolve().parents[2]
    # On PYTHONPATH, site-packages would come before the standard library.
    installed = *site.getsitepackages(), site.getusersitepackages()
    if packages in {Path(each).resolve() for each in installed}:
        return dict(os.environ)
    search_path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(packages)]))
    return {**os.environ, "PYTHONPATH": search_path}


def _last_error(logs: Path) -> str:
    for path in sorted(logs.glob("*.log")):
        lines = path.read_text(errors="replace").splitlines()
        if lines and "error" in lines[-1].lower():
            return f" ({path.name}: {lines[-1]})"
    return ""
