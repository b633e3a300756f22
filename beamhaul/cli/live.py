"""`live` and `fault`."""

import math
import os
import webbrowser
from pathlib import Path
from threading import Thread
from typing import Annotated

from typer import Argument, Option

from beamhaul.cli import options as o
from beamhaul.cli.display import finish, print_json, say
from beamhaul.deploy.compose import PROJECT
from beamhaul.deploy.coordinate import Access
from beamhaul.experiments.runner import live_floor
from beamhaul.inputs import arguments
from beamhaul.inputs.scenario.files import parse_value
from beamhaul.inputs.scenario.unused import warn_of_unused_settings
from beamhaul.live.client import DEFAULT_PORT, URL_VARIABLE, call
from beamhaul.live.launch import live_run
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
        scenario = PROJECT / "examples/live.toml"
    resolved, _ = arguments.resolve_scenario(scenario, channels, seed, o.settings_from(settings))
    chosen = arguments.resolve_algorithms(algorithms, resolved)
    if not no_floor:
        chosen += live_floor(chosen, resolved)
    runtime = arguments.resolve_runtime(runtime)
    if (coordinator and runtime == "sim") or (keys and not coordinator):
        raise InputError("--keys needs --coordinator, which is for real processes")
    warn_of_unused_settings([resolved], chosen, "live")
    if group_writable:
        os.umask(0o002)
    output = out or DatedFolder(runs)
    access = [Access(listen, keys, insecure) for listen in coordinator or ()]
    with Listener(host, port, allow_host or ()) as listener, Interrupt() as interrupt:

        def should_stop() -> str:
            return interrupt.reason

        with live_run(resolved, chosen, runtime, output, overwrite, access, should_stop) as run:
            listener.serve(app_for(run))
            say(f"Live at {listener.address}", "bold")
            pace = f"An emulated second takes {run.slowdown:g} s. " if run.slowdown > 1 else ""
            say(f"{pace}Stop it on the page or with Ctrl-C. From another terminal:", "dim")
            say(f"  beamhaul fault partition 0 --url '{listener.address}'", "dim")
            if not no_browser:  # Some browsers do not return until they are closed.
                Thread(target=webbrowser.open, args=[listener.address], daemon=True).start()
            comparison = run.play(should_stop)
            write_run_reports(comparison)
    finish(comparison)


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
    if action not in _ACTIONS:
        raise InputError(f"unknown action {action!r}. They are {', '.join(_ACTIONS)}.")
    nodes = [parse_value(word) for word in words or () if "=" not in word]
    keys = o.settings_from([word for word in words or () if "=" in word])
    if action in ("list", "stop") and words:
        raise InputError(f"{action} takes no more words")
    if action == "end" and (keys or len(nodes) != 1 or not isinstance(nodes[0], int)):
        raise InputError("end takes one id, as `beamhaul fault list` shows them")
    if action == "stop":
        answer = call(url, "POST", "/api/stop")
    elif action == "list":
        state = call(url, "GET", "/api/state")
        answer = {
            kind: [each for each in state[kind] if (each["until_ms"] or math.inf) > state["t_ms"]]
            for kind in ("faults", "links")
        }
        for name, reading in state["algorithms"].items():
            for real in (each for each in reading["real_faults"] if each["until_ms"] is None):
                answer.setdefault("real_faults", []).append({"algorithm": name, **real})
    elif action == "end":
        is_link = any(each["id"] == nodes[0] for each in call(url, "GET", "/api/state")["links"])
        answer = call(url, "DELETE", f"/api/{'links' if is_link else 'faults'}/{nodes[0]}")
    elif action == "link":
        answer = call(url, "POST", "/api/links", ({"between": nodes} if nodes else {}) | keys)
    else:
        named = {"stations" if KINDS[action].names_stations else "between": nodes} if nodes else {}
        answer = call(url, "POST", "/api/faults", {"kind": action, **named, **keys})
    print_json(answer)
