"""A coordinator for stations that were started elsewhere. It never reads channels."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from beamhaul import __version__
from beamhaul.deploy.unfinished import marks_in, output_for
from beamhaul.experiments.runner import Begin, Interrupted, Job, execute_in_turn
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.channels.network import Outline
from beamhaul.inputs.scenario.files import scenario_text
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.scenario.unused import warn_of_unused_settings
from beamhaul.reports.run_report import write_run_reports
from beamhaul.results import storage
from beamhaul.results.result import Comparison, Result
from beamhaul.runtimes.planning import make_plan
from bs_agent.algorithms.base import Algorithm
from coordinator.clock import Tick
from coordinator.core import Coordinator
from coordinator.plan import Plan
from coordinator.process.hosting import host
from coordinator.process.server import AssemblyError, Server
from coordinator.records.ledger import TraceSink
from protocol.sockets.addresses import Address
from protocol.sockets.interrupt import Interrupt
from protocol.sockets.keys import Keyring
from protocol.wire.control import Join

_log = logging.getLogger("coordinator")


def coordinate(
    scenario: Scenario,
    algorithms: Sequence[type[Algorithm]],
    listen: Address,
    keyring: Keyring | None,
    wait_s: float,
    out: storage.Output,
    overwrite: bool,
    announce: Callable[[Address], None],
    watch: Callable[[str, Coordinator], None] | None = None,
) -> Result | Comparison:
    """Raises `AssemblyError` if the stations do not all join within `wait_s`."""
    names, compared = [algorithm.name for algorithm in algorithms], len(algorithms) > 1
    if not marks_in(out):
        storage.check_output(out, names, compared, overwrite)
    warn_of_unused_settings([scenario], algorithms, "processes")
    stations = len(keyring.stations) if keyring else None
    relayed, is_virtual = scenario.backhaul.is_relayed, scenario.is_on_virtual_clock
    with Server(listen, stations, keyring, relayed=relayed, is_virtual=is_virtual) as server:
        announce(server.address)
        with Interrupt() as interrupt:
            try:
                members = server.assemble(wait_s, lambda: interrupt.reason)
            except AssemblyError:
                if interrupt.reason:
                    raise Interrupted(interrupt.reason, None) from None
                raise
        jobs = jobs_without_channels(scenario, algorithms, members, keyring is not None)
        jobs = [replace(job, watch=watch) for job in jobs]

        def engine(
            plan: Plan, trace: TraceSink | None, should_stop: Tick, begin: Begin, _: object
        ) -> Coordinator:
            server.assemble(wait_s, should_stop)
            core = server.begin_run(plan, trace)
            return host(server, core, begin(core))

        work = "\n".join([__version__, members[0].network, *names, scenario_text(scenario)])
        with output_for(work, out, names, overwrite) as (destination, carries_on):
            folder = destination.draft
            if carries_on:
                _log.info("carrying on in %s", folder)
            results = execute_in_turn(jobs, folder, compared, engine, carries_on)
            comparison = Comparison(results, folder)
            outcome = comparison if compared else comparison[0]
            write_run_reports(outcome)
    destination.follow(comparison)
    return outcome


def jobs_without_channels(
    scenario: Scenario,
    algorithms: Sequence[type[Algorithm]],
    members: Sequence[Join],
    encrypted: bool,
) -> list[Job]:
    summary, backhaul, first = _summary(members), BackhaulModel(scenario, len(members)), members[0]
    sites = tuple(member.site for member in members if member.site is not None)
    outline, jobs = Outline(summary["users_per_cell"], first.snapshots, first.shape, sites), []
    for algorithm in algorithms:
        plan = make_plan(scenario, algorithm, outline, False, encrypted, backhaul)
        jobs.append(
            Job(scenario, algorithm, "processes", plan, backhaul, summary, outline, None, False)
        )
    return jobs


def _summary(members: Sequence[Join]) -> dict[str, Any]:
    serving = np.zeros(members[0].total_users, int)
    for member in members:
        serving[member.users] = member.station
    return {
        "origin": f"the stations' own files (network {members[0].network})",
        "antennas": members[0].antennas,
        **members[0].shape._asdict(),
        "users_per_cell": [len(member.users) for member in members],
        "serving": serving.tolist(),
        "snapshots": members[0].snapshots,
    }
