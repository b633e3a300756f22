"""`batch` and `sim` against the plain loop: S-BF, M = 4, N = K = 5, one core, the same draws."""

import time

import numpy as np

from beamhaul.experiments.runner import Job
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.runtimes.batch import run_batch
from benchmarks import plain_loop
from bs_agent.algorithms.paper import SBf
from bs_agent.maths.linear import given_or_random

DRAWS, ROUNDS = 250, 5


def main():
    seeds = range(1, DRAWS + 1)
    scenarios = [load_scenario({"seed": seed}) for seed in seeds]
    networks = [network_for(scenario) for scenario in scenarios]
    plan = Job.local(scenarios[0], SBf, "sim", networks[0], False).plan
    starts = [
        np.concatenate(
            [given_or_random(s.cell(), None, 1, seed, s.station) for s in network.station_data()]
        )
        for network, seed in zip(networks, seeds, strict=True)
    ]

    def plain(draw):
        network = networks[draw]
        return plain_loop.s_bf(network.h, network.serving, network.noise, starts[draw])[0]

    def sim(draw):
        return Job.local(scenarios[draw], SBf, "sim", networks[draw], False).execute().sum_rate

    # The contenders take turns, so that a slow spell of the machine hits them alike.
    seconds, rates = dict.fromkeys(("plain", "sim", "batch"), 0.0), {"plain": [], "sim": []}
    for round_ in range(ROUNDS):
        for draw in range(round_, DRAWS, ROUNDS):
            for name, contender in (("plain", plain), ("sim", sim)):
                start = time.process_time()
                rates[name].append(contender(draw))
                seconds[name] += time.process_time() - start
        start = time.process_time()
        rates["batch"] = [
            outcome.row["sum_rate"] for outcome in run_batch(plan, SBf, networks, seeds)
        ]
        seconds["batch"] += (time.process_time() - start) / ROUNDS
    for name, total in seconds.items():
        print(
            f"{name:6}{total / DRAWS * 1e3:6.2f} ms a draw, {seconds['plain'] / total:5.2f}× the "
            "plain "
            f"loop's speed, mean rate {np.mean(rates[name]):.5f}"
        )


if __name__ == "__main__":
    main()
