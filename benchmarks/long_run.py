"""The memory and the folder of a long deployment whose stations are killed again and again.

python -m benchmarks.long_run [EMULATED_SECONDS]
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from itertools import cycle
from pathlib import Path

import psutil

import beamhaul

STATIONS, KILL_EVERY_S = 21, 10.0
FILES = Path(__file__).parents[1] / "examples" / "files.toml"
COORDINATOR = "ipc://coordinator.sock"


def start(*arguments):
    command = [sys.executable, "-m", "beamhaul", *map(str, arguments)]
    quiet = subprocess.DEVNULL
    return subprocess.Popen(command, stdout=quiet, stderr=quiet, start_new_session=True)


def start_agent(station):
    channels = f"--channels=deployment/station-{station}/channels.npz"
    return start("agent", channels, f"--coordinator={COORDINATOR}", "--wait=60")


def mib(process):
    own = psutil.Process(process.pid)
    return max(each.memory_info().rss for each in (own, *own.children())) / 2**20


def main(emulated_s=12):
    start("split", FILES, f"--set=motion.duration_ms={1000 * emulated_s}").wait()
    flags = f"--listen={COORDINATOR}", "--algorithm=lean-bf", "--out=run"
    coordinator = start("coordinator", "deployment/coordinator/scenario.toml", *flags)
    agents = list(map(start_agent, range(STATIONS)))
    while not Path("run/files.csv").exists() and coordinator.poll() is None:
        time.sleep(1)
    for victim in cycle(range(1, STATIONS)):
        time.sleep(KILL_EVERY_S)
        if (so_far := beamhaul.load("run")).succeeded or coordinator.poll() is not None:
            break
        folder_mib = sum(path.stat().st_size for path in Path("run").iterdir()) / 2**20
        print(
            f"{so_far.elapsed_s:5.1f} s: the coordinator has {mib(coordinator):.1f} MiB, "
            f"station 0 {mib(agents[0]):.1f} MiB, the folder {folder_mib:.1f} MiB",
            flush=True,
        )
        os.killpg(agents[victim].pid, signal.SIGKILL)
        agents[victim] = start_agent(victim)
    coordinator.wait()
    real, simulated = beamhaul.load("run"), beamhaul.run("run/scenario.toml", runtime="sim")
    mbps = " and ".join(f"{each.throughput.user_mean_mbps:.3f}" for each in (real, simulated))
    kills = real["unasked_deaths"]
    print(f"{real.status} after {kills} kills. It and sim give {mbps} Mbit/s a user.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main(*map(int, sys.argv[1:]))
