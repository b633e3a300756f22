"""lean-bf against ICBF on 10 ms links, with default settings. Arguments pick cases."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import beamhaul
from beamhaul.results.statistics import Moments

MUNICH = Path(__file__).parents[1] / "examples" / "munich.toml"
CASES = {
    "M=4": (100, None, {}),
    "M=9": (100, None, {"network.stations": 9}),
    "M=25": (20, None, {"network.stations": 25}),
    "urban-fair": (20, None, {"network.model": "uma", "utility": "proportional-fair"}),
    "Munich": (10, MUNICH, {}),
    "Munich-5": (30, MUNICH, {"channels.users_per_cell": 5}),
    "iid-40dB": (100, None, {"network.model": "iid", "network.snr_db": 40}),
    "K=1": (100, None, {"network.antennas": 1}),
}
CONTENDERS = {
    "icbf": ("icbf", {}),
    "icbf8": ("icbf", {"backhaul.encoding": "log8"}),
    "lean": ("lean-bf", {}),
    "lossy": ("lean-bf", {"backhaul.loss": 0.1}),
}
TIMES_S = np.arange(0, 2, 0.0005)


def one_run(scenario, settings, algorithm, seed):
    return beamhaul.run(scenario, settings=settings, algorithm=algorithm, seed=seed, runtime="sim")


def share(ours, theirs):
    pairs = Moments()
    for one, other in zip(ours, theirs, strict=True):
        pairs.add(one.objective_rate, other.objective_rate)
    ratio, half_width = pairs.ratio()
    return f"{100 * ratio:.1f} ± {half_width:.1%}"


def times_as_many(theirs, ours, column):
    pairs = Moments()
    for one, other in zip(theirs, ours, strict=True):
        pairs.add(one[column], other[column])
    return "{:.1f} ± {:.1f}".format(*pairs.ratio())


def time_to_reach(rate, results):
    """When the mean over the draws of the rate on the air first reaches `rate`."""
    histories = (np.transpose(result.rate_changes) for result in results)
    curves = [rates[np.searchsorted(ms / 1e3, TIMES_S, "right") - 1] for ms, rates in histories]
    reached = np.flatnonzero(np.mean(curves, axis=0) >= rate)
    return f"{TIMES_S[reached[0]] * 1e3:.0f} ms" if len(reached) else "never"


def report(name, runs):
    def mean(contender, column):
        return np.mean([result[column] for result in runs[contender]])

    goal = 0.99 * np.mean([result.objective_rate for result in runs["icbf"]])
    unfinished = {
        key: sum(not result.succeeded for result in results) for key, results in runs.items()
    }
    print(f"{name}, {len(runs['icbf'])} draws; not converged: {unfinished}")
    print(
        f"  rate, of ICBF's: {share(runs['lean'], runs['icbf'])}; 8-bit ICBF "
        f"{share(runs['icbf8'], runs['icbf'])}"
    )
    pairs = zip(runs["lean"], runs["icbf"], strict=True)
    print(f"  worst draw: {min(a.objective_rate / b.objective_rate for a, b in pairs):.1%}")
    print(
        f"  at 10% loss, of its own: {share(runs['lossy'], runs['lean'])}, "
        f"{mean('lossy', 'ip_bytes'):.0f} IP bytes"
    )
    print(
        f"  time to 99% of ICBF's: {time_to_reach(goal, runs['lean'])}; ICBF "
        f"{time_to_reach(goal, runs['icbf'])}"
    )
    for column in ("ip_bytes", "wire_bytes", "reported_values"):
        ours, icbf, icbf8 = (mean(contender, column) for contender in ("lean", "icbf", "icbf8"))
        print(f"  {column}: {ours:,.0f}; ICBF {icbf:,.0f}; 8-bit ICBF {icbf8:,.0f}")
    factors = [times_as_many(runs[rival], runs["lean"], "ip_bytes") for rival in ("icbf", "icbf8")]
    print("  times as many IP bytes: ICBF {}; 8-bit ICBF {}".format(*factors), flush=True)


def main():
    with ProcessPoolExecutor() as pool:
        for name in sys.argv[1:] or CASES:
            draws, scenario, settings = CASES[name]
            runs = {
                key: list(
                    pool.map(
                        partial(
                            one_run,
                            scenario,
                            {"backhaul.delay_ms": 10} | settings | extra,
                            algorithm,
                        ),
                        range(1, draws + 1),
                    )
                )
                for key, (algorithm, extra) in CONTENDERS.items()
            }
            report(name, runs)


if __name__ == "__main__":
    main()
