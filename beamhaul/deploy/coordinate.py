"""A coordinator for stations that were started elsewhere. It never reads channels."""

import fcntl
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamhaul import __version__
from beamhaul.disk import writing
from beamhaul.experiments.runner import Job, execute_in_turn
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.channels.network import Outline
from beamhaul.inputs.scenario.files import scenario_text
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.scenario.unused import warn_of_unused_settings
from beamhaul.reports.run_report import write_run_reports
from beamhaul.results import storage
from beamhaul.results.result import Comparison, Result
from beamhaul.runtimes.planning import make_plan
from beamhaul.runtimes.processes import RunTick
from bs_agent.algorithms.base import Algorithm
from coordinator.core import Coordinator
from coordinator.plan import Plan
from coordinator.process.hosting import host
from coordinator.process.server import Server
from coordinator.records.ledger import TraceSink
from protocol.errors import InputError
from protocol.sockets.addresses import Address
from protocol.sockets.interrupt import Interrupt
from protocol.sockets.keys import Keyring, refuse_open_socket
from protocol.wire.control import Join

_log = logging.getLogger("coordinator")


class Access(NamedTuple):
    """Where stations come to join a coordinator, and who may."""

    listen: str
    keys: Path | None
    insecure: bool

    def server(self, scenario: Scenario, is_virtual: bool) -> Server:
        address, relayed = Address.parse(self.listen), scenario.backhaul.is_relayed
        keyring = Keyring.load(self.keys) if self.keys else None
        if keyring and keyring.public != keyring.coordinator:
            raise InputError(f"{self.keys} is another process's key file, not the coordinator's")
        if keyring and relayed and not keyring.relay:
            raise InputError(
                f"{self.keys} has no key for the relay that this topology needs; "
                "run `beamhaul split` with this scenario"
            )
        refuse_open_socket(address, keyring, self.insecure)
        stations = len(keyring.stations) if keyring else None
        return Server(address, stations, keyring, relayed, is_virtual)


def coordinate(
    scenario: Scenario,
    algorithms: Sequence[type[Algorithm]],
    access: Access,
    wait_s: float,
    out: storage.Output,
    overwrite: bool,
    watch: Callable[[str, Coordinator], None] | None = None,
) -> Result | Comparison:
    """Raises `AssemblyError` if the stations do not all join within `wait_s`."""
    names, compared = [algorithm.name for algorithm in algorithms], len(algorithms) > 1
    if not _marks_in(out):
        storage.check_output(out, names, compared, overwrite)
    warn_of_unused_settings([scenario], algorithms, "processes")
    with access.server(scenario, scenario.is_on_virtual_clock) as server:
        _log.info("Waiting for stations at %s", server.address)
        with Interrupt() as interrupt:
            members = server.assemble(wait_s, lambda: interrupt.reason)
        jobs = jobs_without_channels(scenario, algorithms, members, bool(access.keys))
        jobs = [replace(job, watch=watch) for job in jobs]

        def engine(plan: Plan, trace: TraceSink | None, _: object, tick: RunTick) -> Coordinator:
            server.assemble(wait_s, partial(tick, None))
            core = server.begin_run(plan, trace)
            return host(server, core, partial(tick, core))

        work = "\n".join([__version__, members[0].network, *names, scenario_text(scenario)])
        with _output_for(work, out, names, overwrite) as (draft, _, comparison):
            comparison += execute_in_turn(jobs, draft, compared, engine, keeps=True)
            outcome = comparison if compared else comparison[0]
            write_run_reports(outcome)
    return outcome


def jobs_without_channels(
    scenario: Scenario,
    algorithms: Sequence[type[Algorithm]],
    members: Sequence[Join],
    encrypted: bool,
) -> list[Job]:
    first, sizes = members[0], [len(member.users) for member in members]
    serving = np.zeros(first.total_users, int)
    for member in members:
        serving[member.users] = member.station
    summary = {
        "origin": f"the stations' own files (network {first.network})",
        "antennas": first.antennas,
        **first.shape._asdict(),
        "users_per_cell": sizes,
        "serving": serving.tolist(),
        "snapshots": first.snapshots,
    }
    sites = tuple(member.site for member in members if member.site is not None)
    outline = Outline(sizes, first.snapshots, first.shape, sites)
    backhaul, jobs = BackhaulModel(scenario, len(members)), []
    for each in algorithms:
        plan = make_plan(scenario, each, outline, False, encrypted, backhaul)
        jobs.append(Job(scenario, each, "processes", plan, backhaul, summary, outline))
    return jobs


def _marks_in(out: storage.Output) -> list[Path]:
    """The newest comes first."""
    if isinstance(out, storage.DatedFolder):
        return sorted(out.parent.glob(f"*/{storage.UNFINISHED}"), reverse=True)
    return list(Path(out).expanduser().glob(storage.UNFINISHED))


@contextmanager
def _output_for(
    work: str, out: storage.Output, names: Sequence[str], overwrite: bool
) -> Iterator[storage.Destination]:
    """A new folder, or that in which a coordinator was killed while it did the same `work`."""
    with ExitStack() as stack:
        if left := next((mark for mark in _marks_in(out) if _is_left(mark, work)), None):
            _log.info("carrying on in %s", left.parent)
            destination = storage.Destination(left.parent, left.parent, Comparison([], left.parent))
        else:
            output = storage.run_output(out, names, len(names) > 1, overwrite)
            destination = stack.enter_context(output)
        mark = destination.draft / storage.UNFINISHED
        with writing(mark):
            file = stack.enter_context(mark.open("w"))
            fcntl.flock(file, fcntl.LOCK_EX)
            print(work, end="", file=file, flush=True)
        stack.callback(mark.unlink, missing_ok=True)
        yield destination


def _is_left(mark: Path, work: str) -> bool:
    with suppress(OSError), mark.open("r+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return file.read() == work.encode()
    return False
