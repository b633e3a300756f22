"""A sweep with demand on one Dask worker process, and on two: their times, and their rows."""

import time
from pathlib import Path

from distributed import LocalCluster

import beamhaul

FILES = Path(__file__).parents[1] / "examples" / "files.toml"
SETTINGS = {"motion.duration_ms": 400}


def main(draws=6):
    seconds, rows = {}, {}
    for workers in (1, 2):
        with LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster:
            on_cluster = {"algorithms": "lean-bf", "scheduler": cluster.scheduler_address}
            beamhaul.sweep(draws=10, **on_cluster)  # The workers' imports are not timed.
            start = time.perf_counter()
            sweep = beamhaul.sweep(FILES, settings=SETTINGS, draws=draws, **on_cluster)
            rows[workers] = sweep.rows()
            seconds[workers] = time.perf_counter() - start
    print(f"{seconds[1]:.1f} s on one worker, and {seconds[2]:.1f} s on two:", end=" ")
    print(f"{seconds[1] / seconds[2]:.2f} times as fast. The same rows: {rows[1] == rows[2]}")


if __name__ == "__main__":
    main()
