"""Settings that a scenario changes, but that have no effect on what is run.

They are warned of and never refused, since a stored scenario holds every default.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from beamhaul.inputs.scenario.backhaul import TIMER_KEYS, Impairments
from beamhaul.inputs.scenario.errors import suggestion
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.scenario.options import SECTIONS
from beamhaul.wording import warn
from bs_agent.algorithms.base import Algorithm, Schedule
from bs_agent.algorithms.defaults import JOINT_KEYS, keys_read_by, overrides, reads_any_option
from bs_agent.algorithms.options import USERS_TABLE
from bs_agent.algorithms.variants import preset_of

Algorithms = Sequence[type[Algorithm]]
_Reasons = Iterator[tuple[str, str]]
"""Dotted keys or tables, each with why it would do nothing."""

_GEOMETRY = ("min_distance_m", "max_distance_m", "path_loss_exponent", "shadowing_db")
_URBAN = ("sites", "carrier_ghz", "power_dbm", "noise_figure_db")
_ENDS = (
    "motion.duration_ms",
    "motion.warmup_ms",
    "stop.max_turns",
    "stop.stall_s",
    "stop.after_faults_ms",
    "budget",
)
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


def warn_of_unused_settings(
    points: Sequence[Scenario], algorithms: Algorithms, runtime: str
) -> None:
    """In a sweep, a setting is unused only if it is so at every point."""
    reasons = [dict(_reasons(each, algorithms, runtime)) for each in points]
    _warn(points, reasons)
    _warn_of_undeclared_options(points, algorithms)
    _warn_of_unused_methods(algorithms)


def without_unused_settings(scenario: Scenario, algorithms: Algorithms, runtime: str) -> Scenario:
    tables = scenario.model_dump(exclude_defaults=True, by_alias=True)
    for unused, _ in _reasons(scenario, algorithms, runtime):
        name, _, key = unused.partition(".")
        if not key:
            tables.pop(name, None)
        elif isinstance(table := tables.get(name), dict):
            table.pop(key, None)
    return load_scenario(tables)


def warn_of_unused_live_settings(scenario: Scenario, algorithms: Algorithms) -> None:
    # There `clock` paces sim too, and any link may yet be limited or broken.
    reasons = {
        **dict(_unused_network(scenario, algorithms)),
        **dict(_unused_options(algorithms)),
        **dict.fromkeys(_ENDS, "a live run lasts until it is stopped, and all of it counts"),
    }
    if scenario.channels.interval_ms:  # It ends with the snapshots that have been read.
        del reasons["motion.duration_ms"]
    _warn([scenario], [reasons])
    _warn_of_undeclared_options([scenario], algorithms)
    _warn_of_unused_methods(algorithms)


def _warn_of_unused_methods(algorithms: Algorithms) -> None:
    for algorithm in algorithms:
        has_message = overrides(algorithm, "message")
        if has_message and not algorithm.schedule.uses_backhaul:
            problem = "message has no effect: its schedule exchanges nothing"
        elif overrides(algorithm, "recipients") and not (
            has_message and algorithm.schedule.on_frames
        ):
            problem = "recipients has no effect: it needs Schedule.FRAMES and a message method"
        else:
            continue
        warn(f"{algorithm.name}.{problem}")


def _warn(points: Sequence[Scenario], reasons: list[dict[str, str]]) -> None:
    changed = dict.fromkeys(key for each in points for key in _changed_keys(each))
    for key in changed:
        found = [each.get(key) or each.get(key.partition(".")[0]) for each in reasons]
        if all(found):
            warn(f"{key} has no effect: {found[0]}")


def _changed_keys(scenario: Scenario) -> Iterator[str]:
    tables: dict[str, Any] = scenario.model_dump(exclude_defaults=True, by_alias=True)
    for table, content in tables.items():
        if isinstance(content, dict):
            yield from (f"{table}.{key}" for key in content)
    for number, link in enumerate(scenario.link):
        keys = link.model_dump(include=set(Impairments.model_fields), exclude_none=True)
        yield from [f"link.{number}.{key}" for key in keys] or [f"link.{number}"]


def _reasons(scenario: Scenario, algorithms: Algorithms, runtime: str) -> _Reasons:
    yield from _unused_network(scenario, algorithms)
    yield from _unused_impairments(scenario)
    yield from _unused_timing(scenario, {algorithm.schedule for algorithm in algorithms}, runtime)
    yield from _unused_options(algorithms)


def _unused_network(scenario: Scenario, algorithms: Algorithms) -> _Reasons:
    model, demand = scenario.network.model, scenario.demand
    if demand and demand.arrivals:
        for key in ("files_per_s", "file_kb"):
            yield f"demand.{key}", "demand.arrivals lists the files"
    if not demand:
        yield "csi.sounding", "without [demand], all users always have data"
    if scenario.csi.noise_db is None:
        yield "csi.report_db", "it needs csi.noise_db"
    if model == "uma":
        for key in _GEOMETRY:
            yield f"network.{key}", "the uma model has 3GPP's distances, path loss and shadowing"
        for key in ("snr_db", "power"):
            yield f"network.{key}", "the uma model takes network.power_dbm and noise_figure_db"
        return
    for key in _URBAN:
        yield f"network.{key}", 'it needs network.model = "uma"'
    if not (demand or any(each.transmits_jointly for each in algorithms)):
        yield "network.bandwidth_mhz", "it needs the uma model, [demand] or joint transmission"
    if model == "iid":
        for key in ("site_distance_m", *_GEOMETRY):
            yield f"network.{key}", "the iid model has no distances and no shadowing"


def _unused_impairments(scenario: Scenario) -> _Reasons:
    tables: dict[str, Impairments] = {"backhaul": scenario.backhaul}
    tables |= {f"link.{number}": link for number, link in enumerate(scenario.link)}
    in_use = {key for table in tables.values() for key, value in table.changes().items() if value}
    for name, table in tables.items():
        if name != "backhaul" and not table.changes():
            yield name, "it sets no condition, such as delay_ms or loss"
        for key, needed in _NEEDS.items():
            # A graph's edges may set what is needed.
            if in_use.isdisjoint(needed) and not scenario.backhaul.graph_file:
                yield f"{name}.{key}", f"it needs {' or '.join(needed)}"
    if not scenario.backhaul.reliable:
        for key in TIMER_KEYS:
            yield f"backhaul.{key}", "it needs backhaul.reliable = true"
    if scenario.backhaul.topology in ("mesh", "star", "chain"):
        yield (
            "backhaul.reroute_ms",
            f"a {scenario.backhaul.topology} has one route between stations",
        )


def _unused_timing(scenario: Scenario, schedules: set[Schedule], runtime: str) -> _Reasons:
    moving = scenario.is_timed
    if scenario.schedule.on_timeout == "wait":
        yield "schedule.retries", 'it needs schedule.on_timeout = "stale"'
    if not any(each.uses_backhaul and not each.on_frames for each in schedules):
        for key in ("on_timeout", "retries"):
            yield f"schedule.{key}", "no algorithm here waits for messages"
    if not any(each.uses_backhaul for each in schedules):
        for key in ("backhaul", "link", "schedule.timeout_ms"):
            yield key, "no algorithm here uses the backhaul"
    if not moving and not any(each.on_frames for each in schedules):
        yield "schedule.frame_ms", "no algorithm here runs on frames, and the channels are fixed"
    if runtime != "processes":
        for key in ("schedule.host_margin_ms", "clock"):
            yield key, "it is for real processes"
        if not (scenario.fault or scenario.is_timed):
            yield "schedule.crashed_radio", "no station crashes"
    elif scenario.schedule.timeout_ms is not None:
        yield "schedule.host_margin_ms", "schedule.timeout_ms fixes the timeouts"
        if not scenario.is_on_virtual_clock:
            yield "sim", "the processes run in real time, and schedule.timeout_ms fixes timeouts"
    if runtime == "batch":
        yield "sim", "the batch runtime has no clock; use --runtime sim"
        yield "backhaul.headers", "the batch runtime passes no messages; use --runtime sim"
    if not moving and schedules == {Schedule.LOCAL}:
        for key in ("epsilon", "max_turns", "stall_s"):
            yield f"stop.{key}", "no algorithm here iterates"
    if scenario.channels.interval_ms:
        yield "motion.carrier_ghz", "the channels follow the file"
    elif scenario.motion.speed_kmh == 0:
        yield "motion.carrier_ghz", "at a speed of 0 there is no Doppler shift"
    if moving:
        for key in ("max_turns", "stall_s", "after_faults_ms"):
            yield f"stop.{key}", "a run on moving channels lasts motion.duration_ms"


def _unused_options(algorithms: Algorithms) -> _Reasons:
    declared = set().union(*map(keys_read_by, algorithms))
    for table, section in SECTIONS.items():
        for key in {f"{table}.{name}" for name in section.model_fields} - declared:
            if not key.endswith(".robust"):  # Stored scenarios have it off, as it was by default.
                yield key, "no algorithm here reads it"
    for key in set(JOINT_KEYS) - declared:
        yield key, "no algorithm here transmits jointly"
    still_read = set().union(*(keys_read_by(each) - preset_of(each).keys() for each in algorithms))
    for key in declared - still_read:
        yield key, "each algorithm that reads it has its own value in brackets"


def _warn_of_undeclared_options(points: Sequence[Scenario], algorithms: Algorithms) -> None:
    if any(map(reads_any_option, algorithms)):
        return
    declared = set().union(*map(keys_read_by, algorithms))
    for name in dict.fromkeys(name for each in points for name in each.options):
        if (key := f"{USERS_TABLE}.{name}") not in declared:
            alike = [each for each in declared if each.endswith(f".{name}")]
            hint = suggestion(key, alike or sorted(declared), cutoff=0.0 if alike else 0.8)
            problem = f"{key} is set, but no algorithm here declares it.{hint}"
            warn(problem)
