"""`compose`, `split`, `coordinator`, `agent` and `relay`."""

import logging
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Option

from beamhaul.cli import options as o
from beamhaul.cli.display import finish, say
from beamhaul.deploy import split as splitting
from beamhaul.deploy.compose import COMPARED_IN_CONTAINERS, write_deployment
from beamhaul.deploy.coordinate import Access, coordinate
from beamhaul.inputs import arguments
from beamhaul.inputs.channels.source import network_for
from beamhaul.results.storage import DatedFolder
from protocol.errors import InputError
from protocol.sockets.addresses import Address
from protocol.sockets.keys import Addresses, Keyring

_DEPLOYMENT = Path("deployment")
_Deployment = Annotated[Path, Option("--out", metavar="DIR", help="Where to write.")]
_Listen = Annotated[str, Option(metavar="HOST:PORT", help="Where to listen. Port 0 is a free one.")]


def compose(
    scenario: o.ScenarioFile = None,
    algorithms: o.AlgorithmNames = COMPARED_IN_CONTAINERS,
    channels: o.ChannelFile = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
    out: _Deployment = _DEPLOYMENT,
    overwrite: o.Overwrite = False,
    metrics: Annotated[
        bool, Option("--metrics", help="Have the coordinator serve /metrics, for Prometheus.")
    ] = False,
) -> None:
    """Write a folder in which `docker compose up` runs the scenario, a container a station."""
    resolved, _ = arguments.resolve_scenario(scenario, channels, seed, o.settings_from(settings))
    chosen = arguments.resolve_algorithms(algorithms, resolved)
    write_deployment(resolved, chosen, out, overwrite, metrics)
    say(f"Wrote {out / 'docker-compose.yml'}. In that folder, run: docker compose up --build")


def split(
    scenario: o.ScenarioFile = None,
    channels: o.ChannelFile = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
    out: _Deployment = _DEPLOYMENT,
    overwrite: o.Overwrite = False,
) -> None:
    """Write each station's own channels and key, and the coordinator's scenario and key."""
    resolved, _ = arguments.resolve_scenario(scenario, channels, seed, o.settings_from(settings))
    network = network_for(resolved)
    sources = [Path(file).expanduser() for file in (scenario, resolved.channels.file) if file]
    folders = splitting.process_folders(out, resolved, network)
    splitting.check_room(folders, sources, overwrite)
    splitting.split(resolved, network, out)
    say(f"Wrote a folder for each process in {out}: {', '.join(each.name for each in folders)}.")


def coordinator(
    scenario: o.ScenarioFile = None,
    listen: _Listen = "127.0.0.1:0",
    algorithms: Annotated[
        str | None,
        Option("--algorithms", "--algorithm", metavar="A,B", help="Default: the scenario's."),
    ] = None,
    keys: o.Keys = None,
    insecure: o.Insecure = False,
    wait: o.Wait = 600.0,
    seed: o.Seed = None,
    settings: o.Settings = None,
    out: o.Out = None,
    runs: o.Runs = o.RUNS,
    group_writable: o.GroupWritable = False,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
    metrics: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Serve /metrics here, for Prometheus.")
    ] = None,
    allow_host: o.AllowHost = None,
) -> None:
    """Observe stations that you start yourself with `beamhaul agent`, in any order."""
    resolved, _ = arguments.resolve_scenario(scenario, None, seed, o.settings_from(settings))
    if algorithms is None:
        chosen = [arguments.resolve_algorithm(None, resolved)]
    else:
        chosen = arguments.resolve_algorithms(algorithms, resolved)
    if group_writable:
        os.umask(0o002)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("coordinator").setLevel(logging.INFO)
    access, output = Access(listen, keys, insecure), out or DatedFolder(runs)
    with ExitStack() as stack:
        watch = None
        if metrics:
            from beamhaul.live.metrics import Monitor  # It loads FastAPI: slow.

            monitor = Monitor()
            served = stack.enter_context(monitor.serve(Address.parse(metrics), allow_host or ()))
            say(f"Metrics at {served.origin}/metrics, with the token {served.token}", errors=True)
            watch = monitor.watch
        finish(coordinate(resolved, chosen, access, wait, output, overwrite, watch), as_json)


def relay(
    coordinator: Annotated[str, Option(metavar="HOST:PORT", help="Where the coordinator listens.")],
    listen: _Listen = "127.0.0.1:0",
    advertise: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Where stations reach it, if not at --listen.")
    ] = None,
    keys: o.Keys = None,
    insecure: o.Insecure = False,
    wait: o.Wait = 600.0,
) -> None:
    """Carry the stations' messages over a topology's hops. A mesh needs it only if reliable."""
    from beamhaul.relay.process import serve_relay  # It loads networkx: slow.

    keyring = Keyring.load(keys) if keys else None
    if keyring and keyring.public != keyring.relay:
        raise InputError(f"{keys} is not the relay's key file")
    serve_relay(Addresses(coordinator, listen, advertise, keyring, insecure), wait)


def agent() -> None:
    """Run one station from its own channel file. See `beamhaul agent --help`."""
    # Listed here for the help; `__main__` hands the real command to `bs_agent` before this loads.
