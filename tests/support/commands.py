"""Running the command line, in this process or in others."""

import contextlib
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import psutil

from beamhaul.__main__ import main
from protocol.errors import BeamhaulWarning

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"


def call(*command, check=True, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=900, **options
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def copy_project(folder):
    """What a fresh clone would hold, uncommitted changes included."""
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    return folder


def sets(settings):
    return [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]


def wait_for(condition, what, timeout_s=60):
    """Poll for something that another process does; returns the condition's value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def trace_events(folder, event=None):
    path = Path(folder) / "trace.jsonl"
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    events = [json.loads(line) for line in lines if line.endswith("\n")]
    return [entry for entry in events if event in (None, entry["event"])]


class Trip(NamedTuple):
    sender: int
    receiver: int
    wire_bytes: int
    sent_ms: float
    delay_ms: float
    fate: str


def trips(folder):
    """Each message with its first fate, in the order of those fates."""
    events = sorted((e for e in trace_events(folder) if "id" in e), key=lambda e: e["t_ms"])
    sent_ms, fates = {}, {}
    for event in events:
        key = event["from"], event["to"], *event["id"]
        if event["event"] in ("sent", "resent"):
            sent_ms[key] = event["t_ms"]
        elif event["event"] != "duplicated":
            fates.setdefault(key, event)
    return [
        Trip(
            *key[:2],
            end["wire_bytes"],
            sent_ms[key],
            end["t_ms"] - sent_ms[key],
            end.get("reason", end["event"]),
        )
        for key, end in fates.items()
    ]


def hops_of(result):
    return {(hop["from"], hop["to"]): hop for hop in result.backhaul.by_hop}


def wait_for_turn(folder, turn):
    wait_for(lambda: len(trace_events(folder, "turn")) > turn, f"turn {turn}")


def station_pids(folder, station):
    """Each process that has been this station, oldest first."""
    log = Path(folder) / "logs" / f"station-{station}.log"
    lines = log.read_text().splitlines() if log.exists() else []
    return [int(line.split("(pid ")[1].split(")")[0]) for line in lines if "(pid " in line]


def is_running(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


class Shell(contextlib.ExitStack):
    def start(self, *arguments, prefix=(), **options):
        process = subprocess.Popen(
            [*prefix, sys.executable, "-m", "beamhaul", *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            **options,
        )
        self.callback(_end, process)
        return process

    @staticmethod
    def run(*arguments, status=0):
        """In this process, which spares each command a second of imports."""
        out, errors = io.StringIO(), io.StringIO()
        argv = ["beamhaul", *map(str, arguments)]
        with (
            mock.patch.multiple(sys, argv=argv, stdout=out, __stdout__=out, stderr=errors),
            warnings.catch_warnings(action="default", category=BeamhaulWarning),
        ):
            try:
                ended = main()
            except SystemExit as exit:
                ended = exit.code
        assert ended == status, out.getvalue() + errors.getvalue()
        return subprocess.CompletedProcess(argv, status, out.getvalue(), errors.getvalue())

    def run_process(self, *arguments, status=0, **options):
        """For tests of the process itself: its imports, streams, limits or environment."""
        return self.finish(self.start(*arguments, **options), status)

    @staticmethod
    def finish(process, status=0):
        out, errors = process.communicate(timeout=200)
        # Only one that begins in a test's own algorithm is shown on purpose.
        for first_file in re.findall(r'Traceback[^\n]*(?:\n  File "(.*?)")?', errors):
            assert Path(first_file).parent == Path.cwd(), errors
        assert process.returncode == status, out + errors
        return subprocess.CompletedProcess(process.args, status, out, errors)

    def start_coordinator(self, *arguments, **options):
        """Returns the process and the address that it announced."""
        process = self.start("coordinator", *arguments, **options)
        line = process.stderr.readline()
        assert line.startswith("Waiting for stations at"), line
        return process, line.split()[-1]


def _end(process):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
