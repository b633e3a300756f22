"""What it costs to talk to a program, on the paper's network: python -m benchmarks.programs"""

import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

import beamhaul

EXAMPLES = Path(__file__).parents[1] / "examples"


def ms_an_update(algorithm):
    """On the wall, so with the program's own time, and with all else that a turn takes."""
    began_s = time.perf_counter()
    result = beamhaul.run(
        {"motion": {"speed_kmh": 3, "duration_ms": 2000}}, algorithm=algorithm, runtime="sim"
    )
    return 1e3 * (time.perf_counter() - began_s) / result.updates


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        source = EXAMPLES / "priced_leakage.c"
        subprocess.run(["cc", "-O2", "-o", f"{folder}/priced-c", source, "-lm"], check=True)
        pairs = [
            (ms_an_update(f"exec:{folder}/priced-c"), ms_an_update(source.with_suffix(".py")))
            for _ in range(5)
        ]
    in_c, in_python = map(median, zip(*pairs, strict=True))
    print(f"A turn takes {in_c:.2f} ms with the program in C, and {in_python:.2f} ms in Python.")
