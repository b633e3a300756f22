"""The agent's command line. It uses argparse, since an agent should stay small."""

import argparse
import logging
import os
import socket
import sys
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path

from bs_agent.algorithms.failures import refuse_debuggers
from bs_agent.algorithms.loading import load_algorithm
from bs_agent.algorithms.registry import BUILT_IN
from bs_agent.process.agent import Agent
from bs_agent.process.coordinator_link import CoordinatorGoneError
from bs_agent.process.member import LOG_FORMAT
from bs_agent.process.supervisor import Supervisor, ask_for_kill
from bs_agent.radio.station_data import StationData
from protocol.errors import BeamhaulError, InputError, out_of_memory
from protocol.sockets.keys import Addresses, Keyring

_log = logging.getLogger(__name__)


def run_command(arguments: Sequence[str]) -> int:
    options = _parser().parse_args(arguments)
    logging.basicConfig(level=logging.INFO, format=LOG_FORMAT)
    pairs = product(options.channels, options.coordinator)
    workers = [partial(_run_station, options, path, coordinator) for path, coordinator in pairs]
    return Supervisor(workers, lifeline=sys.stdin.fileno() if options.launched else None).run()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="beamhaul agent", description="Run one station, before or after its coordinator."
    )
    add = parser.add_argument
    add_address = partial(add, metavar="HOST:PORT")
    meaning = "the station's own file from `beamhaul split`; repeat it for a process each"
    add("--channels", required=True, action="append", type=Path, metavar="FILE", help=meaning)
    meaning = "where the coordinator listens; for a live run, once for each algorithm"
    add_address("--coordinator", required=True, action="append", help=meaning)
    add_address("--listen", default="127.0.0.1:0", help="for peers (default: a free loopback port)")
    meaning = "where peers reach it (default: --listen, with this host's name for 0.0.0.0)"
    add_address("--advertise", help=meaning)
    add("--keys", type=Path, metavar="FILE", help="the station's key file; needed off loopback")
    add("--insecure", action="store_true", help="allow sockets off loopback without keys")
    meaning = "how long to wait for a coordinator to appear or come back (default: 600)"
    add("--wait", type=float, default=600.0, metavar="SECONDS", help=meaning)
    meaning = "an algorithm of your own, or exec:PROGRAM, that the coordinator may ask for"
    add("--algorithm", action="append", default=[], metavar="FILE.py", help=meaning)
    add("--logs", type=Path, metavar="DIR", help="log to a file in DIR, not to standard error")
    # From the `processes` runtime: exit when standard input closes, which its death also does.
    add("--launched", action="store_true", help=argparse.SUPPRESS)
    # From there too: where to write the packets of a run with --pcap.
    add("--captures", type=Path, help=argparse.SUPPRESS)
    return parser


def _run_station(
    options: argparse.Namespace, path: Path, coordinator: str, supervisor: socket.socket
) -> int:
    """The life of one worker process. Only here, after the fork, are its channels read."""
    try:
        data = StationData.load(path)
        if options.logs:
            _log_to(options.logs / f"station-{data.station}.log")
        refuse_debuggers()
        keyring = _own_keyring(options.keys, data) if options.keys else None
        listen, advertise = options.listen, options.advertise
        addresses = Addresses(coordinator, listen, advertise, keyring, options.insecure)
        algorithms = BUILT_IN | {own.name: own for own in map(load_algorithm, options.algorithm)}
        agent = Agent(data, algorithms, addresses, supervisor, options.captures)
        agent.serve(data.join, options.wait)
    except BeamhaulError as error:
        if isinstance(error, CoordinatorGoneError) and not options.launched:
            _log.info("%s; waiting for the next", error)
            ask_for_kill(supervisor)  # A new process has nothing of this run.
        _log.error("error: %s", error)
        return error.exit_status
    except MemoryError as error:
        _log.error("error: %s", out_of_memory(error))
        return 1
    return 0


def _log_to(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a") as file:
            os.dup2(file.fileno(), sys.stdout.fileno())
            os.dup2(file.fileno(), sys.stderr.fileno())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _own_keyring(path: Path, data: StationData) -> Keyring:
    keyring = Keyring.load(path)
    if len(keyring.stations) != data.stations or keyring.public != keyring.stations[data.station]:
        raise InputError(f"{path} is not the key file of station {data.station} of {data.stations}")
    return keyring
