"""`live` and `fault`."""

import os
import re
import threading
import webbrowser
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from beamhaul.cli import options as o
from beamhaul.cli.deployment import coordinators_at
from beamhaul.cli.display import finish, print_json, say
from beamhaul.deploy.project_files import project_file
from beamhaul.experiments.runner import live_floor
from beamhaul.inputs import arguments
from beamhaul.inputs.scenario.errors import suggestion
from beamhaul.inputs.scenario.files import parse_value
from beamhaul.inputs.scenario.unused import warn_of_unused_live_settings
from beamhaul.live import launch
from beamhaul.live.access import DEFAULT_PORT, URL_VARIABLE
from beamhaul.reports.run_report import write_run_reports
from beamhaul.results.storage import DatedFolder
from coordinator.faults.kinds import KINDS
from protocol.errors import InputError
from protocol.sockets.interrupt import Interrupt

_COMPARED = "icbf,lean-bf,silent-bf"
_ACTIONS = (*KINDS, "link", "end", "list", "stop")


def live(
    scenario: Annotated[
        Path | None, Argument(metavar="[SCENARIO.toml]", help="Without one, examples/live.toml.")
    ] = None,
    algorithms: o.AlgorithmNames = _COMPARED,
    runtime: o.Runtime = "processes",
    port: Annotated[
        int | None,
        Option(metavar="N", min=0, max=65535, help=f"Default: {DEFAULT_PORT}, or a free one."),
    ] = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    no_floor: Annotated[bool, Option("--no-floor", help="Add no baseline.")] = False,
    host: Annotated[str, Option(metavar="ADDRESS", help="Where the page listens.")] = "127.0.0.1",
    allow_host: o.AllowHost = None,
    channels: o.ChannelFile = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    coordinator: Annotated[
        list[str] | None,
        Option(metavar="HOST:PORT", help="Wait here for your own agents; once for each algorithm."),
    ] = None,
    keys: o.Keys = None,
    insecure: o.Insecure = False,
    runs: o.Runs = o.RUNS,
    group_writable: o.GroupWritable = False,
) -> None:
    """Run algorithms side by side until stopped, with a page on which to break their backhaul."""
    from beamhaul.live.routes import app_for  # It loads FastAPI: slow.
    from beamhaul.live.serving import Listener

    if not (scenario or channels):
        scenario = project_file("examples/live.toml")
    resolved, _ = arguments.resolve_scenario(scenario, channels, seed, o.settings_from(settings))
    chosen = arguments.resolve_algorithms(algorithms, resolved)
    if not no_floor:
        chosen += live_floor(chosen, resolved)
    runtime = arguments.resolve_runtime(runtime)
    if (coordinator and runtime == "sim") or (keys and not coordinator):
        raise InputError("--keys needs --coordinator, which is for real processes")
    warn_of_unused_live_settings(resolved, chosen)
    if group_writable:
        os.umask(0o002)
    request = launch.Request(resolved, chosen, out or DatedFolder(runs), overwrite)

    with Listener(host, port, allow_host or ()) as listener, Interrupt() as interrupt:

        def should_stop() -> str:
            return interrupt.reason

        if coordinator:
            listen, keyring = coordinators_at(coordinator, keys, insecure, resolved)
            launching = launch.with_agents(request, listen, keyring, should_stop)
        else:
            launching = launch.on_this_host(request, runtime, should_stop)
        with launching as run:
            with listener.serving(app_for(run)):
                _announce(listener.address, run.slowdown, not no_browser)
                comparison = run.play(should_stop)
            write_run_reports(comparison)
        run.destination.follow(comparison)
    finish(comparison)


def _announce(address: str, slowdown: float, open_browser: bool) -> None:
    say(f"Live at {address}", "bold")
    pace = f"An emulated second takes {slowdown:g} s. " if slowdown > 1 else ""
    say(f"{pace}Stop it on the page or with Ctrl-C. From another terminal:", "dim")
    say(f"  beamhaul fault partition 0 --url '{address}'", "dim")
    if open_browser:  # Some browsers do not return until they are closed.
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()


def fault(
    action: Annotated[str, Argument(metavar="ACTION", help=f"One of {', '.join(_ACTIONS)}.")],
    words: Annotated[
        list[str] | None,
        Argument(metavar="[NODE]... [KEY=VALUE]...", help="Stations or routers, and more keys."),
    ] = None,
    url: Annotated[
        str | None,
        Option("--url", metavar="URL", help=f"As `live` printed it. Default: {URL_VARIABLE}."),
    ] = None,
) -> None:
    """Change a live run, and print its answer as JSON.

    \b
    beamhaul fault cut 0 1
    beamhaul fault crash 2 duration_ms=500
    beamhaul fault link 0 1 delay_ms=30 loss=0.1
    beamhaul fault end ID
    """
    from beamhaul.live.client import Client  # No other command should pay for HTTP.

    if action not in _ACTIONS:
        hint = suggestion("end" if action in ("heal", "restart", "resume") else action, _ACTIONS)
        raise InputError(f"unknown action {action!r}.{hint} They are {', '.join(_ACTIONS)}.")
    nodes = [node for word in words or () if "=" not in word for node in _nodes_in(word)]
    keys = o.settings_from([word for word in words or () if "=" in word])
    if action in ("list", "stop") and words:
        raise InputError(f"{action} takes no more words")
    if action == "end" and (keys or len(nodes) != 1 or not isinstance(nodes[0], int)):
        raise InputError("end takes one id, as `beamhaul fault list` shows them")
    call = Client(url).call
    if action == "stop":
        print_json(call("POST", "/api/stop"))
    elif action == "list":
        print_json(_in_force(call("GET", "/api/state")))
    elif action == "end":
        print_json(call("DELETE", _path_of(nodes[0], call("GET", "/api/state"))))
    elif action == "link":
        print_json(call("POST", "/api/links", ({"between": nodes} if nodes else {}) | keys))
    else:
        named = {"stations" if KINDS[action].names_stations else "between": nodes} if nodes else {}
        print_json(call("POST", "/api/faults", {"kind": action, **named, **keys}))


def _nodes_in(word: str) -> list[Any]:
    """The page writes a link as 0–1."""
    pair = re.fullmatch(r"([0-9]+)[-–,]([0-9]+)", word)
    return list(map(int, pair.groups())) if pair else [parse_value(word)]


def _in_force(state: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    changes = {
        kind: [c for c in state[kind] if c["until_ms"] is None or c["until_ms"] > state["t_ms"]]
        for kind in ("faults", "links")
    }
    for name, reading in state["algorithms"].items():
        for real in reading["real_faults"]:
            if real["until_ms"] is None:
                changes.setdefault("real_faults", []).append({"algorithm": name, **real})
    return changes


def _path_of(number: int, state: dict[str, Any]) -> str:
    for kind in ("faults", "links"):
        if any(change["id"] == number for change in _in_force(state)[kind]):
            return f"/api/{kind}/{number}"
    raise InputError(f"nothing with the id {number} is in force; see `beamhaul fault list`")
