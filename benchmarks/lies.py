"""What one station's false prices cost the users of the others. The table of docs/faults.md.

python -m benchmarks.lies
"""

from collections import defaultdict
from statistics import geometric_mean

import beamhaul
from beamhaul.results.statistics import Moments
from beamhaul.wording import with_interval

LIAR = 1
NETWORKS = {
    "the paper's, sum rate": ({}, 30),
    "21 sectors, fair": ({"network.model": "uma", "utility": "proportional-fair"}, 10),
}
"""Each with its number of draws."""


def rate_of_the_rest(result: beamhaul.Result) -> float:
    users = zip(result.user_rates, result.network.serving, strict=True)
    rates = [rate for rate, station in users if station != LIAR]
    return geometric_mean(rates) if result.utility == "proportional-fair" else sum(rates)


def main() -> None:
    for name, (network, draws) in NETWORKS.items():
        for algorithm in ("s-bf", "icbf", "wmmse", "periodic-bf", "lean-bf"):
            shares: dict[float, Moments] = defaultdict(Moments)
            unfinished = 0
            for seed in range(1, draws + 1):
                honest = beamhaul.run(network, algorithm=algorithm, runtime="sim", seed=seed)
                for factor in (1000, 0.001):
                    lie = {"fault": [{"kind": "corrupt", "station": LIAR, "factor": factor}]}
                    run = beamhaul.run(network | lie, algorithm=algorithm, runtime="sim", seed=seed)
                    shares[factor].add(rate_of_the_rest(run), rate_of_the_rest(honest))
                    unfinished += not run.succeeded
            cells = []
            for factor, moments in shares.items():
                share, half_width = moments.ratio()
                assert share is not None
                cells.append(
                    f"× {factor}: {with_interval(100 * (share - 1), 100 * (half_width or 0))}%"
                )
            print(name, algorithm, *cells, f"{unfinished} did not converge", sep=" | ", flush=True)


if __name__ == "__main__":
    main()
