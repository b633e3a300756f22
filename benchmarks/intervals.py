"""How often a sweep's 95% interval holds the truth, for S-BF's share of ICBF's rate."""

import numpy as np

import beamhaul
from beamhaul.results.statistics import Moments

POPULATION, RESAMPLES = 3000, 4000


def main():
    rows = beamhaul.sweep(algorithms="s-bf,icbf", draws=POPULATION).rows()
    rates = np.array(
        [[row["sum_rate"] for row in rows if row["algorithm"] == name] for name in ("s-bf", "icbf")]
    )
    truth, random = rates[0].mean() / rates[1].mean(), np.random.default_rng(0)
    for draws in (10, 30):
        covered = 0
        for _ in range(RESAMPLES):
            pairs = Moments()
            for draw in random.integers(POPULATION, size=draws):
                pairs.add(*rates[:, draw])
            share, half_width = pairs.ratio()
            covered += abs(share - truth) <= half_width
        print(f"{draws} draws: {covered / RESAMPLES:.0%}")


if __name__ == "__main__":
    main()
