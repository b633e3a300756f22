"""Getting a live run ready: on this host, or with agents that were started elsewhere."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from beamhaul.deploy.coordinate import jobs_without_channels
from beamhaul.disk import writing
from beamhaul.experiments.runner import Job
from beamhaul.inputs import limits
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.live.run import LiveRun
from beamhaul.live.scenario import LiveScenario
from beamhaul.results import storage
from beamhaul.runtimes.processes import LocalCluster
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.loading import source_of
from coordinator.clock import Tick
from coordinator.process.server import Server
from protocol.errors import InputError
from protocol.sockets.addresses import Address
from protocol.sockets.keys import Keyring

_JOIN_S = 600.0


class Request(NamedTuple):
    scenario: Scenario
    algorithms: Sequence[type[Algorithm]]
    out: storage.Output
    overwrite: bool

    @property
    def names(self) -> list[str]:
        return [algorithm.name for algorithm in self.algorithms]

    @contextmanager
    def destination(self) -> Iterator[storage.Destination]:
        with storage.run_output(self.out, self.names, True, self.overwrite) as destination:
            assert destination is not None
            yield destination


@contextmanager
def on_this_host(request: Request, runtime: str, should_stop: Tick) -> Iterator[LiveRun]:
    network = network_for(request.scenario)
    scenario = LiveScenario.of(request.scenario, network.length)
    _check_size(len(network.h), len(request.algorithms) if runtime == "processes" else 0)
    given = request.scenario.channels.file is not None
    jobs = [
        Job.local(scenario.current, each, runtime, network, given) for each in request.algorithms
    ]
    with request.destination() as destination, ExitStack() as clusters:
        folder = destination.draft

        def assemble(job: Job) -> Server:
            sources = [f"--algorithm={source}"] if (source := source_of(job.algorithm)) else []
            own = folder / job.folder_name
            with writing(folder):
                own.mkdir(exist_ok=True)
            cluster = LocalCluster(network.station_data(), own / "logs", sources)
            return clusters.enter_context(cluster).assemble(job.plan, should_stop)

        with ThreadPoolExecutor(len(jobs)) as pool:
            servers = list(pool.map(assemble, jobs)) if runtime == "processes" else []
        yield LiveRun(scenario, jobs, servers, destination)


@contextmanager
def with_agents(
    request: Request, listen: Sequence[Address], keyring: Keyring | None, should_stop: Tick
) -> Iterator[LiveRun]:
    """Each algorithm has a coordinator at one of the addresses. None is given channels."""
    if len(listen) != len(request.algorithms):
        raise InputError(f"give --coordinator once for each of {', '.join(request.names)}")
    storage.check_output(request.out, request.names, True, request.overwrite)
    stations = len(keyring.stations) if keyring else None
    relayed = request.scenario.backhaul.is_relayed
    with ExitStack() as stack:
        servers = [
            stack.enter_context(
                Server(address, stations, keyring, relayed=relayed, is_virtual=True)
            )
            for address in listen
        ]
        with ThreadPoolExecutor(len(servers)) as pool:
            members, *others = pool.map(lambda each: each.assemble(_JOIN_S, should_stop), servers)
        if any(other[0].network != members[0].network for other in others):
            raise InputError("the algorithms' agents have the channels of different networks")
        _check_size(len(members), 0)
        scenario = LiveScenario.of(request.scenario, members[0].snapshots)
        jobs = jobs_without_channels(scenario.current, request.algorithms, members, bool(keyring))
        destination = stack.enter_context(request.destination())
        yield LiveRun(scenario, jobs, servers, destination)


def _check_size(stations: int, processes_each: int) -> None:
    if stations > limits.LIVE_STATIONS:
        raise InputError(f"a live run has at most {limits.LIVE_STATIONS} stations, not {stations}")
    if stations * processes_each > limits.STATION_PROCESSES:
        raise InputError(
            f"{processes_each} algorithms on {stations} stations are over the limit of "
            f"{limits.STATION_PROCESSES} processes; use --runtime sim"
        )
