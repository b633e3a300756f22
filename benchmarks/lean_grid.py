"""lean-bf's share of ICBF's objective over a grid of networks, on 10 ms links, with its defaults.

For each utility and model, every number of stations meets every SNR, and every cell meets both.
"""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import beamhaul
from beamhaul.experiments.sweeps.design import design_sweep
from beamhaul.experiments.sweeps.tasks import run_task
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.results.statistics import Moments
from bs_agent.algorithms.paper import Icbf

TARGET = 0.97
STATIONS = (2, 4, 10, 21)
SNRS_DB = (-10, 10, 25, 40)
CELLS = ((1, 1), (2, 4), (10, 2), (4, 16))  # N and K.
SIZES = [
    (stations, *CELLS[(row + column) % len(CELLS)], snr_db)
    for (row, stations), (column, snr_db) in product(enumerate(STATIONS), enumerate(SNRS_DB))
]
DENSE = [(10, 1, 1, 20), (16, 1, 4, 10), (8, 2, 2, 0), (21, 1, 1, 40), (3, 10, 16, 40)]
POINTS = [
    *product(["sum-rate", "proportional-fair"], ["paper", "iid", "uma"], SIZES),
    *product(["sum-rate", "proportional-fair"], ["iid"], DENSE),
]
FIRST_SEED, DRAWS_AT_A_TIME, MOST_DRAWS = 101, 5, 40


def scenario_of(utility, model, sizes):
    stations, users, antennas, snr_db = sizes
    network = {"model": model, "stations": stations, "users_per_cell": users, "antennas": antennas}
    # The urban drop has no SNR. Its usual 49 dBm stand for the paper's usual 30 dB.
    network |= {"power_dbm": snr_db + 19} if model == "uma" else {"snr_db": snr_db}
    return {"utility": utility, "network": network}


def measure(point):
    """Draws are added until the interval is clear of the target. ICBF's failures are left out."""
    scenario, pairs, unfinished = scenario_of(*point), Moments(), 0
    for first in range(FIRST_SEED, FIRST_SEED + MOST_DRAWS, DRAWS_AT_A_TIME):
        start = load_scenario(scenario, {"seed": first})
        design = design_sweep(start, None, [Icbf], {}, DRAWS_AT_A_TIME, "batch")
        for icbf in (row for task in design.tasks() for row in run_task(task)):
            if icbf["status"] == "converged":
                settings = {"backhaul.delay_ms": 10, "seed": icbf["seed"]}
                lean = beamhaul.run(scenario, settings=settings, algorithm="lean-bf", runtime="sim")
                pairs.add(lean.objective_rate, icbf["objective_rate"])
                unfinished += not lean.succeeded
        share, half_width = pairs.ratio()
        if half_width is not None and abs(share - TARGET) > half_width:
            break
    return share, half_width, pairs.count, unfinished


def main():
    misses = 0
    with ProcessPoolExecutor() as pool:
        for point, found in zip(POINTS, pool.map(measure, POINTS), strict=True):
            share, half_width, draws, unfinished = found
            where = "{:17} {:5} M={:<2} N={:<2} K={:<2} {:3} dB".format(*point[:2], *point[2])
            remark = f"; {unfinished} not converged" if unfinished else ""
            print(f"{where} {share:7.1%} ± {half_width:5.1%} in {draws} draws{remark}", flush=True)
            misses += share < TARGET
    print(f"{misses} of {len(POINTS)} points are under {TARGET:.0%}.")


if __name__ == "__main__":
    main()
