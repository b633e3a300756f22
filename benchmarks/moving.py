"""The cost of an emulated second of lean-bf on moving channels, its floor, and its memory.

python -m benchmarks.moving [CHECKOUT]

With the folder of another checkout, the two take turns, each on its own examples.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

from bs_agent.maths.fading import SlowFading, doppler_hz

HERE = Path(__file__).parents[1]
PROGRAM = """
import resource, time, beamhaul
beamhaul.run(algorithm="lean-bf", runtime="sim")
start = time.process_time()
result = beamhaul.run({file!r}, settings={settings}, algorithm="lean-bf", runtime="sim")
peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print((time.process_time() - start) / result.elapsed_s, result.sum_rate, peak_mib)
"""
LARGE = {"network.sites": 19, "network.users_per_cell": 10, "network.antennas": 32}
CASES = (  # The example, changes to it, its stations, users and antennas, and how often.
    ("urban.toml", {}, (21, 84, 16), 5),
    ("files.toml", {}, (21, 210, 16), 3),
    ("urban.toml", LARGE, (57, 570, 32), 1),
)
FRAME_MS = 4.0


def measure(checkout, example, settings):
    """CPU seconds for each emulated one, the sum rate, and the peak memory in MiB."""
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    program = PROGRAM.format(file=str(checkout / "examples" / example), settings=settings)
    with tempfile.TemporaryDirectory() as scratch:
        output = subprocess.check_output(
            [sys.executable, "-W", "ignore", "-c", program], env=environment, cwd=scratch, text=True
        )
    return tuple(map(float, output.split()))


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
        times_ms = [frame * FRAME_MS + age_ms for age_ms in (0.0, 0.25, 2.0)]
        for fading in fadings:
            fading.prepare(times_ms)
            channels = fading.at(times_ms[0]).astype(complex)
            conjugates = channels.conj()
            beams.dot(conjugates.T)
            matrix = (channels.T * prices).dot(conjugates) + identity
            beams = np.linalg.solve(matrix, channels[:own].T).T
            beams.dot(conjugates.T)
            for time_ms in times_ms[1:]:
                beams.astype(np.complex64).dot(fading.at(time_ms).T)
    return (time.process_time() - began) / (frames * FRAME_MS / 1e3)


def speeds(others):
    for example, settings, sizes, repeats in CASES:
        checkouts = [HERE, *(each for each in others if _has(each, example))]
        turns = [[measure(each, example, settings) for each in checkouts] for _ in range(repeats)]
        print("{}, with {} stations, {} users and {} antennas".format(example, *sizes))
        print(f"  {median(floor(*sizes) for _ in range(repeats)):6.1f} s: the floor")
        for checkout, runs in zip(checkouts, zip(*turns, strict=True), strict=True):
            seconds = median(run[0] for run in runs)
            print(f"  {seconds:6.1f} s, at {runs[0][1]:.4f} bit/s/Hz: {checkout}", flush=True)


def memory():
    for example in ("urban.toml", "files.toml"):
        short, long = (measure(HERE, example, {"motion.duration_ms": ms})[2] for ms in (500, 5000))
        print(f"{example}: a peak of {short:.0f} MiB in 0.5 s, and {long:.0f} MiB in 5 s")


def _has(checkout, example):
    return (checkout / "examples" / example).exists()


if __name__ == "__main__":
    memory()  # First, since a child's peak memory starts at its parent's.
    speeds([Path(name).absolute() for name in sys.argv[1:]])
