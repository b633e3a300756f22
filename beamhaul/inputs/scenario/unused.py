"""Settings that a scenario changes, but that have no effect on what is run.

They are warned of and never refused, since a stored scenario holds every default.
"""

from collections.abc import Iterator, Sequence

from beamhaul.inputs.scenario.backhaul import TIMER_KEYS, Impairments
from beamhaul.inputs.scenario.errors import nearest_key
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.scenario.options import SECTIONS
from beamhaul.wording import warn
from bs_agent.algorithms.base import Algorithm, Schedule
from bs_agent.algorithms.defaults import JOINT_KEYS, keys_read_by, overrides, reads_any_option
from bs_agent.algorithms.options import USERS_TABLE
from bs_agent.algorithms.registry import preset_of

Points = Sequence[Scenario]
Algorithms = Sequence[type[Algorithm]]
_Reasons = dict[tuple[str, str], str]
_Unused = Iterator[tuple[str, Sequence[str], str]]
"""A table, some of its keys or `_ALL`, and why they would do nothing."""

_ALL = [""]
_GEOMETRY = ["min_distance_m", "max_distance_m", "path_loss_exponent", "shadowing_db"]
_URBAN = ["sites", "carrier_ghz", "power_dbm", "noise_figure_db"]
_STOPS = ["max_turns", "stall_s", "after_faults_ms"]
_NEEDS = {
    "burst_exit": ["burst_enter"],
    "burst_loss": ["burst_enter"],
    "jitter": ["jitter_ms"],
    "reorder_ms": ["reorder"],
    "queue_bytes": ["bandwidth_mbps", "capacity_trace"],
    "load": ["bandwidth_mbps", "capacity_trace"],
    "trace_interval_ms": ["delay_trace"],
    "trace_offset_ms": ["delay_trace", "capacity_trace"],
}


def warn_of_unused_settings(points: Points, algorithms: Algorithms, runtime: str) -> None:
    """In a sweep, a setting is unused only if it is so at every point."""
    reasons = [_reasons(each, algorithms, runtime) for each in points]
    for table, key in dict.fromkeys(place for each in points for place in _changed_keys(each)):
        whole = table.partition(".")[0], ""
        found = [each.get((table, key)) or each.get(whole) for each in reasons]
        if all(found):
            name = f"{table}.{key}" if key else table
            warn(f"{name} has no effect: {found[0]}")
    _warn_of_undeclared_options(points, algorithms)
    for each in algorithms:
        has_message, schedule = overrides(each, "message"), each.schedule
        if has_message and not schedule.uses_backhaul:
            warn(f"{each.name}.message has no effect: its schedule exchanges nothing")
        elif overrides(each, "recipients") and not (has_message and schedule.on_frames):
            warn(f"{each.name}.recipients has no effect: it needs Schedule.FRAMES and a message")


def without_unused_settings(scenario: Scenario, algorithms: Algorithms, runtime: str) -> Scenario:
    tables = scenario.model_dump(exclude_defaults=True, by_alias=True)
    for table, key in _reasons(scenario, algorithms, runtime):
        if key:
            tables.get(table, {}).pop(key, None)
        else:
            tables.pop(table, None)
    return load_scenario(tables)


def _changed_keys(scenario: Scenario) -> Iterator[tuple[str, str]]:
    for table, content in scenario.model_dump(exclude_defaults=True, by_alias=True).items():
        if isinstance(content, dict):
            yield from ((table, key) for key in content)
    for number, link in enumerate(scenario.link):
        keys = link.model_dump(include=set(Impairments.model_fields), exclude_none=True)
        yield from ((f"link.{number}", key) for key in keys or _ALL)


def _reasons(scenario: Scenario, algorithms: Algorithms, runtime: str) -> _Reasons:
    found = [*_unused_network(scenario, algorithms), *_unused_options(algorithms)]
    if runtime == "live":  # There `clock` paces sim too, and any link may yet be limited or broken.
        found += _unused_ends(scenario)
    else:
        found += _unused_impairments(scenario)
        found += _unused_timing(scenario, {each.schedule for each in algorithms}, runtime)
    return {(table, key): reason for table, keys, reason in found for key in keys}


def _unused_ends(scenario: Scenario) -> _Unused:
    reason = "a live run lasts until it is stopped, and all of it counts"
    yield "stop", _STOPS, reason
    yield "budget", _ALL, reason
    yield "motion", ["warmup_ms"], reason
    if not scenario.channels.interval_ms:  # Else it ends with the snapshots that have been read.
        yield "motion", ["duration_ms"], reason


def _unused_network(scenario: Scenario, algorithms: Algorithms) -> _Unused:
    model, demand = scenario.network.model, scenario.demand
    if demand and demand.arrivals:
        yield "demand", ["files_per_s", "file_kb"], "demand.arrivals lists the files"
    if not demand:
        yield "csi", ["sounding"], "without [demand], all users always have data"
    if scenario.csi.noise_db is None:
        yield "csi", ["report_db"], "it needs csi.noise_db"
    if model == "uma":
        yield "network", _GEOMETRY, "the uma model has 3GPP's distances, path loss and shadowing"
        yield "network", ["snr_db", "power"], "the uma model takes power_dbm and noise_figure_db"
        return
    yield "network", _URBAN, 'it needs network.model = "uma"'
    if not (demand or any(each.transmits_jointly for each in algorithms)):
        yield "network", ["bandwidth_mhz"], "it needs the uma model, [demand] or joint transmission"
    if model == "iid":
        yield "network", ["site_distance_m", *_GEOMETRY], "the iid model has no geometry"


def _unused_impairments(scenario: Scenario) -> _Unused:
    backhaul = scenario.backhaul
    changes = {f"link.{number}": link.changes() for number, link in enumerate(scenario.link)}
    yield from ((name, _ALL, "it sets no condition") for name in changes if not changes[name])
    changes["backhaul"] = backhaul.changes()
    in_use = {key for each in changes.values() for key, value in each.items() if value}
    for key, needed in _NEEDS.items():
        if in_use.isdisjoint(needed) and not backhaul.graph_file:  # Its edges may set them.
            yield from ((name, [key], f"it needs {' or '.join(needed)}") for name in changes)
    if not backhaul.reliable:
        yield "backhaul", TIMER_KEYS, "it needs backhaul.reliable = true"
    if backhaul.topology in ("mesh", "star", "chain"):
        yield "backhaul", ["reroute_ms"], f"a {backhaul.topology} has one route between stations"


def _unused_timing(scenario: Scenario, schedules: set[Schedule], runtime: str) -> _Unused:
    if scenario.schedule.on_timeout == "wait":
        yield "schedule", ["retries"], 'it needs schedule.on_timeout = "stale"'
    if not any(each.uses_backhaul and not each.on_frames for each in schedules):
        yield "schedule", ["on_timeout", "retries"], "no algorithm here waits for messages"
    if not any(each.uses_backhaul for each in schedules):
        for table, keys in (("backhaul", _ALL), ("link", _ALL), ("schedule", ["timeout_ms"])):
            yield table, keys, "no algorithm here uses the backhaul"
    if runtime != "processes":
        yield "schedule", ["host_margin_ms"], "it is for real processes"
        yield "clock", _ALL, "it is for real processes"
        if not (scenario.fault or scenario.is_timed):
            yield "schedule", ["crashed_radio"], "no station crashes"
    elif scenario.schedule.timeout_ms is not None:
        yield "schedule", ["host_margin_ms"], "schedule.timeout_ms fixes the timeouts"
        if not scenario.is_on_virtual_clock:
            yield "sim", _ALL, "the processes run in real time, and the timeouts are fixed"
    if runtime == "batch":
        yield "sim", _ALL, "the batch runtime has no clock; use --runtime sim"
        yield "backhaul", ["headers"], "the batch runtime passes no messages; use --runtime sim"
    if scenario.channels.interval_ms:
        yield "motion", ["carrier_ghz"], "the channels follow the file"
    elif scenario.motion.speed_kmh == 0:
        yield "motion", ["carrier_ghz"], "at a speed of 0 there is no Doppler shift"
    if scenario.is_timed:
        yield "stop", _STOPS, "a run on moving channels lasts motion.duration_ms"
        return
    if not any(each.on_frames for each in schedules):
        yield "schedule", ["frame_ms"], "no algorithm here runs on frames, and no channel moves"
    if schedules == {Schedule.LOCAL}:
        yield "stop", ["epsilon", "max_turns", "stall_s"], "no algorithm here iterates"


def _unused_options(algorithms: Algorithms) -> _Unused:
    declared = set().union(*map(keys_read_by, algorithms))
    still_read = set().union(*(keys_read_by(each) - preset_of(each).keys() for each in algorithms))
    built_in = {f"{table}.{key}" for table, each in SECTIONS.items() for key in each.model_fields}
    # Stored scenarios have `robust` off, as it was by default.
    built_in = {key for key in built_in if not key.endswith(".robust")}
    for keys, reason in (
        (built_in - declared, "no algorithm here reads it"),
        (set(JOINT_KEYS) - declared, "no algorithm here transmits jointly"),
        (declared - still_read, "each algorithm that reads it has its own value in brackets"),
    ):
        for table, _, key in (each.partition(".") for each in keys):
            yield table, [key], reason


def _warn_of_undeclared_options(points: Points, algorithms: Algorithms) -> None:
    if any(map(reads_any_option, algorithms)):
        return
    declared = set().union(*map(keys_read_by, algorithms))
    for name in dict.fromkeys(name for each in points for name in each.options):
        if (key := f"{USERS_TABLE}.{name}") not in declared:
            hint = nearest_key(key, sorted(declared))
            warn(f"{key} is set, but no algorithm here declares it.{hint}")
