"""Getting a live run ready: on this host, or with agents that were started elsewhere."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from beamhaul.deploy.coordinate import Access, jobs_without_channels
from beamhaul.experiments.runner import Job, cluster_for
from beamhaul.inputs import limits
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.live.run import LiveRun
from beamhaul.live.scenario import LiveScenario
from beamhaul.results import storage
from bs_agent.algorithms.base import Algorithm
from coordinator.clock import Tick, carry_on
from coordinator.process.server import Server
from protocol.errors import InputError

_JOIN_S = 600.0


@contextmanager
def live_run(
    scenario: Scenario,
    algorithms: Sequence[type[Algorithm]],
    runtime: str,
    out: storage.Output,
    overwrite: bool = False,
    coordinators: Sequence[Access] = (),
    should_stop: Tick = carry_on,
) -> Iterator[LiveRun]:
    """With `coordinators`, each algorithm's agents join one of them, and none is given channels."""
    names = [algorithm.name for algorithm in algorithms]
    if coordinators and len(coordinators) != len(algorithms):
        raise InputError(f"give --coordinator once for each of {', '.join(names)}")
    storage.check_output(out, names, True, overwrite)
    launches_stations = runtime == "processes" and not coordinators
    with ExitStack() as stack, ThreadPoolExecutor(len(algorithms)) as pool:
        servers = [stack.enter_context(each.server(scenario, True)) for each in coordinators]
        if servers:
            members, *others = pool.map(lambda each: each.assemble(_JOIN_S, should_stop), servers)
            if any(other[0].network != members[0].network for other in others):
                raise InputError("the algorithms' agents have the channels of different networks")
            _check_size(len(members), 0)
            live = LiveScenario.of(scenario, members[0].snapshots)
            encrypted = bool(coordinators[0].keys)
            jobs = jobs_without_channels(live.current, algorithms, members, encrypted)
        else:
            network, given = network_for(scenario), scenario.channels.file is not None
            _check_size(len(network.h), len(algorithms) if launches_stations else 0)
            live = LiveScenario.of(scenario, network.length)
            jobs = [Job.local(live.current, each, runtime, network, given) for each in algorithms]
        destination = stack.enter_context(storage.run_output(out, names, True, overwrite))

        def launch(job: Job) -> Server:
            cluster = cluster_for([job], destination.draft / job.folder_name)
            return stack.enter_context(cluster).assemble(job.plan, should_stop)

        if launches_stations:
            servers = list(pool.map(launch, jobs))
        yield LiveRun(live, jobs, servers, destination)


def _check_size(stations: int, processes_each: int) -> None:
    if stations > limits.LIVE_STATIONS:
        raise InputError(f"a live run has at most {limits.LIVE_STATIONS} stations, not {stations}")
    if stations * processes_each > limits.STATION_PROCESSES:
        raise InputError(
            f"{processes_each} algorithms on {stations} stations are over the limit of "
            f"{limits.STATION_PROCESSES} processes; use --runtime sim"
        )
