"""The cost of an emulated second of lean-bf on moving channels, and its memory.

python -m benchmarks.moving [CHECKOUT]

With the folder of another checkout, it also gives how many times as fast this one is. The two take
turns, so that the machine's slow spells hit them alike.
"""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from typing import NamedTuple

HERE = Path(__file__).parents[1]
PROGRAM = """
import resource, sys, time, beamhaul
beamhaul.run("urban.toml", algorithm="mf", settings={{"motion.duration_ms": 210}}, runtime="sim")
for _ in sys.stdin:
    start = time.process_time()
    result = beamhaul.{call}
    seconds = time.process_time() - start
    print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, flush=True)
"""


class Run(NamedTuple):
    cpu_s: float
    peak_mib: float


def run(algorithm, example=None, settings=None):
    return f"run({example!r}, algorithm={algorithm!r}, settings={settings}, runtime='sim')"


LARGE = {"network.sites": 19, "network.users_per_cell": 10, "network.antennas": 32}
CASES = {  # The call, the emulated seconds if it has a set duration, and how often to time it.
    "urban.toml": (run("lean-bf", "urban.toml"), 0.5, 15),
    "files.toml": (run("lean-bf", "files.toml"), 1.0, 9),
    "57 sectors": (run("lean-bf", "urban.toml", LARGE), 0.5, 3),
    "S-BF": (run("s-bf"), None, 200),
    "SSCA-BF": (run("ssca-bf", settings={"network.users_per_cell": 1}), None, 200),
    "ICBF": (run("icbf"), None, 100),
    "WMMSE": (run("wmmse"), None, 100),
}


def take_turns(checkouts, call, repeats):
    """Each checkout's runs. It uses its own examples, since keys are added over time."""
    command = [sys.executable, "-W", "ignore", "-c", PROGRAM.format(call=call)]
    workers = [
        subprocess.Popen(
            command,
            env=os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"},
            cwd=checkout / "examples",
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for checkout in checkouts
    ]
    runs = [[] for _ in workers]
    for _ in range(repeats):
        for worker, own in zip(workers, runs, strict=True):
            print(file=worker.stdin, flush=True)
            own.append(Run(*map(float, worker.stdout.readline().split())))
    for worker in workers:
        worker.communicate()
    return runs


def memory():
    for example in ("urban.toml", "files.toml"):
        calls = (run("lean-bf", example, {"motion.duration_ms": ms}) for ms in (500, 5000))
        short, long = (take_turns([HERE], call, 1)[0][0].peak_mib for call in calls)
        print(f"{example}: a peak of {short:.0f} MiB in 0.5 s, and {long:.0f} MiB in 5 s")


def speeds(others):
    for name, (call, emulated_s, repeats) in CASES.items():
        ours, *theirs = take_turns([HERE, *others], call, repeats)
        cost = median(each.cpu_s for each in ours) / (emulated_s or 1.0)
        print(f"{name}: {cost:.3f} s", "an emulated second" if emulated_s else "in all", end="")
        for runs in theirs:
            ratio = median(b.cpu_s / a.cpu_s for a, b in zip(ours, runs, strict=True))
            print(f", {ratio:.2f} times as fast", end="")
        print(flush=True)


if __name__ == "__main__":
    memory()
    speeds([Path(folder).absolute() for folder in sys.argv[1:]])
