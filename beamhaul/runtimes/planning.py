"""From a scenario to the plan that the coordinator and the stations follow."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from beamhaul.inputs import limits
from beamhaul.inputs.arguments import scenario_for
from beamhaul.inputs.arrivals import read_arrivals
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.channels.network import Outline
from beamhaul.inputs.scenario.model import DemandSection, Scenario
from beamhaul.inputs.text import FileState
from beamhaul.wording import counted
from bs_agent.algorithms.base import Algorithm, Schedule
from bs_agent.algorithms.defaults import most_turns
from bs_agent.algorithms.options import declared_options, options_for
from bs_agent.algorithms.registry import is_built_in, plain
from bs_agent.maths.fading import doppler_hz
from coordinator.faults.kinds import Cut, Fault, Partition
from coordinator.plan import Budget, FileList, ModemRules, Plan, PoissonFiles
from protocol.errors import InputError
from protocol.links.plan import LinkPlan
from protocol.links.transit import DirectLinks, StartingLinks
from protocol.radio.mcs import THRESHOLDS_DB, highest_mcs
from protocol.settings import Demand, Horizon, SoundingRules, StationSettings, Timeouts
from protocol.wire.backhaul import HEADER_BYTES

_JOINT_STATIONS = 3
_SURE_DB = 1.0
"""So far over its threshold, a block never fails."""
_TO_SERVE_THE_LAST_FILE_MS = 100.0


def make_plan(
    scenario: Scenario,
    algorithm: type[Algorithm],
    outline: Outline,
    simulated: bool,
    encrypted: bool = False,
    backhaul: BackhaulModel | None = None,
) -> Plan:
    """Raises `InputError` if the scenario or the algorithm does not fit such a network."""
    cell_sizes, snapshots, shape, _ = outline
    _check_fits(algorithm, outline)
    scenario, algorithm = scenario_for(algorithm, scenario), plain(algorithm)
    stations = len(cell_sizes)
    backhaul = backhaul or BackhaulModel(scenario, stations)
    links = replace(backhaul.links, free_sites=_free_sites(scenario, outline))
    faults = tuple(_faults(scenario, backhaul, stations))
    tables = scenario.option_tables()
    _check_options(algorithm, options_for(algorithm, tables), stations)
    joint = _joint_stations(scenario, algorithm, cell_sizes) if algorithm.transmits_jointly else 0
    if backhaul.topology:
        from beamhaul.relay.survey import survey  # It loads networkx: slow.

        to_all = algorithm.schedule in (Schedule.ALL_TO_ALL, Schedule.ALL_TO_ALL_INNER)
        burst = stations**2 if to_all else stations  # The most messages that share a hop at once.
        routes, most_hops = survey(backhaul.topology, links, burst)
        direct_links = LinkPlan(headers=links.headers, free_sites=links.free_sites)
    else:
        routes, most_hops, direct_links = None, 1, links
    timeouts = _timeouts(scenario, routes or DirectLinks(direct_links), outline, simulated)
    files, modem = scenario.demand, _modem(scenario)
    on_frames = algorithm.schedule.on_frames
    takes_rounds = algorithm.schedule.uses_backhaul and not on_frames
    horizon = _horizon(scenario, sum(cell_sizes), snapshots)
    interval_ms = scenario.channels.interval_ms
    speed_kmh = None if interval_ms else scenario.motion.speed_kmh
    is_virtual = simulated or scenario.is_on_virtual_clock
    slowdown = scenario.clock.slowdown if isinstance(scenario.clock.slowdown, float) else 0.0
    settings = StationSettings(
        algorithm=algorithm.name,
        options=tables,
        seed=scenario.seed,
        start=scenario.start,
        encoding=scenario.backhaul.encoding or ("log8" if on_frames else "float64"),
        compute_ms=scenario.sim.compute_ms if is_virtual else 0.0,
        timeouts=timeouts,
        links=direct_links,
        routes=routes,
        frame_ms=scenario.schedule.frame_ms,
        doppler_hz=None if speed_kmh is None else doppler_hz(speed_kmh, scenario.carrier_ghz),
        horizon=horizon,
        utility=scenario.utility,
        csi_error=_linear(scenario.csi.error_db, 0.0),
        demand=_demand(scenario, shape.subbands, modem),
        interval_ms=interval_ms,
        joint_stations=joint,
        predicts=horizon.is_set and bool(tables["lean"]["predict"]),
        reports_at_once=scenario.budget.ip_bytes is not None,
        sounding=SoundingRules(
            only_busy=scenario.csi.sounding == "busy" and files is not None,
            noise=_linear(scenario.csi.noise_db, 0.0),
            report_error=_linear(scenario.csi.report_db, math.inf),
        ),
        has_modem=modem is not None,
        sites=outline.sites,
    )
    return Plan(
        settings=settings,
        links=links,
        topology=backhaul.topology,
        most_hops=most_hops,
        epsilon=scenario.stop.epsilon,
        max_turns=most_turns(algorithm, tables, scenario.stop.max_turns),
        stall_ms=scenario.stop.stall_s and scenario.stop.stall_s * 1e3,
        budget=Budget(**scenario.budget.model_dump(exclude_none=True)),
        faults=faults,
        after_faults_ms=scenario.stop.after_faults_ms,
        shape=shape,
        bandwidth_mhz=scenario.network.bandwidth_mhz,
        modem=modem,
        arrivals=_arrivals(files, cell_sizes, horizon) if files else None,
        phase_error_deg=scenario.joint.phase_error_deg,
        forwards_only_what_fits=algorithm.forwards_only_what_fits,
        uses_backhaul=algorithm.schedule.uses_backhaul,
        cells_interfere=algorithm.interferes or not is_built_in(algorithm),
        silent_when_down=scenario.schedule.crashed_radio == "silent" or horizon.is_set,
        encrypted=encrypted,
        waits_for_all=takes_rounds and timeouts.retries is None and not horizon.is_set,
        most_points=limits.POINTS if horizon.is_set else None,
        most_files=limits.LISTED_FILES,
        feedback_ms=scenario.sim.feedback_ms,
        slowdown=slowdown if is_virtual else None,
    )


def files_read(scenario: Scenario, backhaul: BackhaulModel, outline: Outline) -> list[str]:
    """How the backhaul's files and the arrivals were read."""
    notes, users = backhaul.how_it_was_read(), sum(outline.cell_sizes)
    if scenario.demand and (name := scenario.demand.arrivals):
        files, how = read_arrivals(FileState.of(name), users)
        notes.append(f"{Path(name).name} has {how}.")
        end_ms = _horizon(scenario, users, outline.snapshots).duration_ms
        if late := int((files.times_ms >= end_ms).sum()):
            left_out = counted(late, "file")
            notes[-1] += f" The run ends at {end_ms:,g} ms, which leaves out {left_out}."
    return notes


def aids_of(plan: Plan, algorithm: type[Algorithm]) -> dict[str, Any]:
    """A result's fields for what helps with channels that are not known exactly."""
    settings = plan.settings
    moves = settings.doppler_hz or settings.interval_ms
    has_errors = bool(settings.csi_error or settings.sounding.noise or moves)
    options = declared_options(algorithm) if is_built_in(algorithm) else ()
    robust = [each for each in options if each.name == "robust"]
    allows = has_errors and all(each.value_in(settings.options[each.table]) for each in robust)
    return {"predicts": has_errors and settings.predicts, "allows_for_errors": allows}


def _check_fits(algorithm: type[Algorithm], outline: Outline) -> None:
    sizes, shape = outline.cell_sizes, outline.shape
    if objection := algorithm.objection([size * shape.layers for size in sizes]):
        raise InputError(objection)
    if shape.subbands > 1 and not (algorithm.batched or algorithm.per_subband):
        raise InputError(
            f"{algorithm.name} does not say that it takes a leading axis of subbands, and here are "
            f"{shape.subbands}. In its class, set `per_subband = True` for an instance on each, "
            "or `batched = True` if its arrays may lead with that axis. Or set network.subbands=1."
        )
    if not shape.is_flat:
        limits.check_count("a cell", max(sizes) * shape.per_user, limits.PRICES_PER_CELL, "prices")
        amplitudes = sum(sizes) ** 2 * shape.per_antenna * shape.layers
        what = "amplitudes (users² × subbands × layers × user antennas)"
        limits.check_count("the network", amplitudes, limits.AMPLITUDES, what)


def _free_sites(scenario: Scenario, outline: Outline) -> tuple[int, ...]:
    if scenario.backhaul.within_site != "free":
        return ()
    if not outline.sites:
        raise InputError(
            'backhaul.within_site = "free" needs sites: use network.model = "uma", '
            "or give the channel file a variable site[station]"
        )
    return outline.sites


def _linear(decibels: float | None, unset: float) -> float:
    return unset if decibels is None else 10 ** (decibels / 10)


def _modem(scenario: Scenario) -> ModemRules | None:
    if not (table := scenario.modem):
        return None
    highest = highest_mcs(scenario.demand.max_rate if scenario.demand else math.inf)
    return ModemRules(table.target_bler, table.retransmissions, table.overhead, highest)


def _demand(scenario: Scenario, subbands: int, modem: ModemRules | None) -> Demand | None:
    if not (files := scenario.demand):
        return None
    subband_mhz = scenario.network.bandwidth_mhz / subbands
    if not modem:
        return Demand(subband_mhz, files.max_rate)
    enough = _linear(THRESHOLDS_DB[modem.highest_mcs] + _SURE_DB, 0.0)
    return Demand(subband_mhz * (1.0 - modem.overhead), math.log2(1.0 + enough))


def _check_options(algorithm: type[Algorithm], values: Mapping[str, Any], stations: int) -> None:
    """A bad one is refused before any station starts."""
    for option in declared_options(algorithm):
        if option.names_station and not 0 <= values[option.name] < stations:
            key, value = f"{option.table}.{option.name}", values[option.name]
            raise InputError(f"{key} is {value}, but the stations are numbered 0 to {stations - 1}")


def _joint_stations(scenario: Scenario, algorithm: type[Algorithm], sizes: Sequence[int]) -> int:
    if not algorithm.schedule.uses_backhaul:
        raise InputError(
            f"{algorithm.name} transmits jointly, so users' data must cross the backhaul, "
            f"but its schedule is {algorithm.schedule.name}. Use Schedule.FRAMES."
        )
    limits.check_count("joint transmission", sum(sizes), limits.JOINT_USERS, "users")
    stations = scenario.joint.stations or min(_JOINT_STATIONS, len(sizes))
    if stations > len(sizes):
        raise InputError(
            f"joint.stations is {stations}, but the network has only "
            f"{counted(len(sizes), 'station')} to serve a user"
        )
    return stations


def _timeouts(
    scenario: Scenario, links: StartingLinks, outline: Outline, simulated: bool
) -> Timeouts:
    """They start from the standing links at time 0. No fault or later change enters them."""
    schedule, stations = scenario.schedule, len(outline.cell_sizes)
    message_bytes = HEADER_BYTES + 8 * max(outline.cell_sizes) * outline.shape.per_user
    host_margin_ms = schedule.host_margin_ms
    if simulated or schedule.timeout_ms is not None:
        host_margin_ms = 0.0
    elif host_margin_ms is None:
        host_margin_ms = 0.0 if scenario.is_on_virtual_clock else 200.0 + 10.0 * stations
    return Timeouts(
        work_ms=scenario.sim.compute_ms + 3 * scenario.sim.feedback_ms,
        slack_ms=5.0 + 0.75 * stations,
        host_margin_ms=host_margin_ms,
        fixed_ms=schedule.timeout_ms,
        retries=None if schedule.on_timeout == "wait" else schedule.retries,
        message_bytes=message_bytes,
        slowest_link=links.slowest(stations, message_bytes),
    )


def _horizon(scenario: Scenario, users: int, snapshots: int) -> Horizon:
    if not scenario.is_timed:
        return Horizon()
    table, duration_ms = scenario.motion, scenario.motion.duration_ms
    if interval_ms := scenario.channels.interval_ms:
        file_ms = (snapshots - 1) * interval_ms
        duration_ms = scenario.duration_ms or file_ms
        if duration_ms > file_ms * (1 + 1e-12):
            raise InputError(
                f"motion.duration_ms is {duration_ms:g}, but the channels end after {file_ms:g} "
                f"ms: they have {counted(snapshots, 'snapshot')}, {interval_ms:g} ms apart"
            )
    elif scenario.duration_ms is None and scenario.demand and scenario.demand.arrivals:
        files, _ = read_arrivals(FileState.of(scenario.demand.arrivals), users)
        if (last_ms := float(files.times_ms.max(initial=0.0))) >= duration_ms:
            duration_ms = last_ms + _TO_SERVE_THE_LAST_FILE_MS
    try:
        table.check_fits(duration_ms)
    except InputError as error:
        cause = f"channels.interval_ms = {interval_ms:g}" if interval_ms else "demand.arrivals"
        raise InputError(f"{error}, with {cause}") from None
    return Horizon(duration_ms, table.warmup_ms, math.ceil(duration_ms / table.sample_ms))


def _arrivals(
    table: DemandSection, cell_sizes: Sequence[int], horizon: Horizon
) -> PoissonFiles | FileList:
    if table.arrivals:
        return read_arrivals(FileState.of(table.arrivals), sum(cell_sizes))[0]
    expected = round(table.files_per_s * len(cell_sizes) * min(horizon.duration_ms / 1e3, 60.0))
    limits.check_count("the run", expected, limits.FILES, "files within a minute")
    return PoissonFiles(table.files_per_s, round(table.file_kb * 1e3))


def _faults(scenario: Scenario, backhaul: BackhaulModel, stations: int) -> Iterator[Fault]:
    for number, table in enumerate(scenario.fault):
        name, fault = f"fault.{number}", table.fault()
        named = fault.stations + fault.others if isinstance(fault, Partition) else fault.stations
        if (last := max(named, default=0)) >= stations:
            raise InputError(
                f"{name} names station {last}, but they are numbered 0 to {stations - 1}"
            )
        if isinstance(fault, Cut):
            one, other = (backhaul.number_of(name, end) for end in fault.between)
            backhaul.check_hop(name, one, other)
            between = backhaul.labels[one], backhaul.labels[other]
            told = () if backhaul.topology else (one, other)
            fault = replace(fault, between=between, stations=told)
        yield from fault.in_network_of(stations)
