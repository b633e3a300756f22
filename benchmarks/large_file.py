"""The memory that a run takes on 10,000 snapshots of 21 stations, 84 users and 16 antennas.

python -m benchmarks.large_file [DURATION_MS]

It writes the file, of 2.26 GB, in each of three layouts to a temporary folder.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario

SNAPSHOTS, BLOCK = 10_000, 100


def blocks():
    """Each coefficient turns at its own rate, of up to 10 Hz."""
    h = network_for(load_scenario({"network.model": "uma"})).h
    radians = 0.126 * np.random.default_rng(0).uniform(-1, 1, h.shape)
    turned = (h * np.exp(1j * np.multiply.outer(range(BLOCK), radians))).astype(np.complex64)
    for start in range(0, SNAPSHOTS, BLOCK):
        yield slice(start, start + BLOCK), turned * np.exp(1j * start * radians).astype("F")


def write(path, time_is_last):
    shape = (21, 84, 16, SNAPSHOTS) if time_is_last else (SNAPSHOTS, 21, 84, 16)
    if path.suffix == ".h5":
        whole = h5py.File(path, "w").create_dataset("h", shape, np.complex64)
    else:
        whole = np.lib.format.open_memmap(path, "w+", np.complex64, shape)
    for times, block in blocks():
        (np.moveaxis(whole, -1, 0) if time_is_last else whole)[times] = block


def main(duration_ms=None):
    for name, time_is_last in (("first.npy", False), ("last.npy", True), ("first.h5", False)):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, name)
            if not os.fork():  # A child's peak memory starts at its parent's.
                write(path, time_is_last)
                os._exit(0)
            os.wait()
            axes = "station,user,antenna,time" if time_is_last else "time,station,user,antenna"
            keys = [f"channels.axes={axes}", "channels.noise=1e-13", "channels.interval_ms=2"]
            keys += [f"motion.duration_ms={duration_ms}"] if duration_ms else []
            command = [sys.executable, "-m", "beamhaul", "run", "--runtime=sim", "--algorithm=mf"]
            command += [f"--channels={path}", f"--out={folder}/run", *(f"--set={k}" for k in keys)]
            began = time.monotonic()
            run = subprocess.Popen(command, stdout=subprocess.DEVNULL)
            usage = os.wait4(run.pid, 0)[2]
            result = json.loads(Path(folder, "run/result.json").read_text())
            print(
                f"{name}: {path.stat().st_size / 1e6:,.0f} MB, {result['status']} after "
                f"{result['elapsed_s']:g} emulated s in {time.monotonic() - began:.0f} s, "
                f"peak {usage.ru_maxrss / 1e3:.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
