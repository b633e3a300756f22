"""The cost of an emulated second of lean-bf on moving channels, its floor, and its memory.

python -m benchmarks.moving [CHECKOUT]

With the folder of another checkout, it also gives how many times as fast this one is. The two
then run at once on one core, so that the machine's slow spells hit them alike. That needs Linux.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from bs_agent.maths.fading import SlowFading, doppler_hz

HERE = Path(__file__).parents[1]
PROGRAM = """
import itertools, resource, time, beamhaul
beamhaul.run(algorithm="lean-bf", runtime="sim")
for _ in {repeats}:
    start = time.process_time()
    result = beamhaul.run(runtime="sim", **{arguments})
    seconds = (time.process_time() - start) / result.elapsed_s
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(seconds, result.sum_rate, peak_mib, flush=True)
"""
FRAME_MS = 4.0


class Run(NamedTuple):
    seconds: float
    """Of CPU time, for each emulated one."""
    sum_rate: float
    peak_mib: float


def lean_bf(example, settings=None):
    return {"scenario": example, "algorithm": "lean-bf", "settings": settings}


URBAN, FILES = lean_bf("urban.toml"), lean_bf("files.toml")
LARGE = lean_bf(
    "urban.toml", {"network.sites": 19, "network.users_per_cell": 10, "network.antennas": 32}
)
FIXED = {"algorithm": "s-bf"}


def start(checkout, arguments, repeats):
    """Each checkout runs its own examples, since keys are added over time."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    program = PROGRAM.format(arguments=arguments, repeats=repeats)
    command = [sys.executable, "-W", "ignore", "-c", program]
    return subprocess.Popen(
        command, env=environment, cwd=checkout / "examples", stdout=subprocess.PIPE
    )


def runs_in(lines):
    return [Run(*map(float, line.split())) for line in lines]


def alone(arguments, repeats):
    return runs_in(start(HERE, arguments, f"range({repeats})").stdout)


def side_by_side(ours, other, theirs, repeats):
    """The runs of this checkout and of the other, until each has made `repeats` at least."""
    contenders = [start(*each, "itertools.count()") for each in ((HERE, ours), (other, theirs))]
    for each in contenders:
        os.sched_setaffinity(each.pid, {min(os.sched_getaffinity(0))})
    first = [[each.stdout.readline() for _ in range(repeats)] for each in contenders]
    for each in contenders:
        each.kill()
    return [runs_in([*lines, *each.stdout]) for lines, each in zip(first, contenders, strict=True)]


def floor(stations, users, antennas, frames=32):
    """The same cost for only the fading and the linear algebra, with every user busy and priced.

    In a frame, a station needs its channels at three instants, one solve, and the amplitudes of
    four sets of beams: the old and the new on the known channels, and two on the air.
    """
    random, own = np.random.default_rng(0), users // stations
    start = random.standard_normal((users, antennas, 2)).view(complex)[..., 0]
    prices, beams, identity = random.uniform(size=users), start[:own], np.eye(antennas)
    fadings = [SlowFading(start, prices, doppler_hz(3, 3.5), random) for _ in range(stations)]
    began = time.process_time()
    for frame in range(frames):
        for fading in fadings:
            channels = fading.at(frame * FRAME_MS).astype(complex)
            beams.conj().dot(channels.T)
            matrix = (channels.T * prices).dot(channels.conj()) + identity
            beams = np.linalg.solve(matrix, channels[:own].T).T
            beams.conj().dot(channels.T)
            for age_ms in (0.25, 2.0):
                beams.astype(np.complex64).dot(fading.at(frame * FRAME_MS + age_ms).T)
    return (time.process_time() - began) / (frames * FRAME_MS / 1e3)


def memory():
    for example in ("urban.toml", "files.toml"):
        short, long = (
            alone(lean_bf(example, {"motion.duration_ms": ms}), 1)[0].peak_mib for ms in (500, 5000)
        )
        print(f"{example}: a peak of {short:.0f} MiB in 0.5 s, and {long:.0f} MiB in 5 s")


def costs():
    for name, arguments, sizes, repeats in (
        ("urban.toml", URBAN, (21, 84, 16), 9),
        ("files.toml", FILES, (21, 210, 16), 5),
        ("57 sectors", LARGE, (57, 570, 32), 3),
    ):
        seconds = median(run.seconds for run in alone(arguments, repeats))
        least = median(floor(*sizes) for _ in range(repeats))
        print(f"{name}: {seconds:.1f} s an emulated second, and a floor of {least:.2f} s")


def ratios(other):
    for name, ours, theirs, repeats in (
        ("urban.toml", URBAN, URBAN, 9),
        ("files.toml against the other's urban.toml", FILES, URBAN, 3),
        ("57 sectors", LARGE, LARGE, 2),
        ("S-BF on fixed channels", FIXED, FIXED, 600),
    ):
        both = side_by_side(ours, other, theirs, repeats)
        here, there = (fmean(run.seconds for run in runs) for runs in both)
        rates = " and ".join(f"{runs[0].sum_rate:.4f}" for runs in both)
        print(f"{name}: {there / here:.2f} times as fast, at {rates} bit/s/Hz")


if __name__ == "__main__":
    memory()  # First, since a child's peak memory starts at its parent's.
    costs()
    for folder in sys.argv[1:]:
        ratios(Path(folder).absolute())
