"""`beamhaul chaos` on every built-in algorithm, without stopping at a failure.

python -m benchmarks.chaos [SCHEDULES]
"""

import sys

from beamhaul.experiments.chaos.search import failures, shrunk
from beamhaul.experiments.sweeps.workers import open_workers
from bs_agent.algorithms.registry import BUILT_IN


def main(schedules: int = 500) -> None:
    with open_workers(None, None) as workers:
        for name, algorithm in BUILT_IN.items():
            found = list(failures(None, algorithm, schedules, 1, workers, lambda *_: None))
            print(f"{name}: {len(found)} of {schedules:,} schedules failed", flush=True)
            for failure in found:
                number, finding, _, troubles = shrunk(failure, algorithm)
                print(f"  {number + 1}: {finding.reason}; {[each.table for each in troubles]}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
