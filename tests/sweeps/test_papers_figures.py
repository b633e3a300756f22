"""The paper's network, against programs that share no code with the product."""

import numpy as np
import pytest

import beamhaul
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario
from benchmarks import plain_loop
from tests.support import textbook
from tests.support.marks import long_cases


def plain_icbf(h, serving, noise, beams, epsilon=0.01, max_inner=20):
    """The final sum rate and the units: one for each station in each outer iteration."""
    network = {"h": h / np.sqrt(noise)[:, None], "serving": serving, "noise": 1}
    wanted, interference = textbook.signal_and_interference(network, beams)
    rates, units = [np.log2(1 + wanted / interference).sum()], 0
    while True:
        prices = wanted / (np.log(2) * interference * (interference + wanted))
        units, rate_before = units + len(h), rates[-1]
        for _ in range(max_inner):
            beams = beams.copy()
            for station, channels in enumerate(network["h"]):
                own = serving == station
                beams[own] = plain_loop.update(channels, own, prices, interference[own])
            wanted, interference = textbook.signal_and_interference(network, beams)
            rates.append(np.log2(1 + wanted / interference).sum())
            if abs(rates[-1] - rates[-2]) < epsilon:
                break
        if abs(rates[-1] - rate_before) < epsilon:
            return rates[-1], units


@pytest.mark.parametrize("runtime", ["batch", "sim"])
@pytest.mark.parametrize(("algorithm", "plain"), [("s-bf", plain_loop.s_bf), ("icbf", plain_icbf)])
@pytest.mark.parametrize("draws", [5, *long_cases(25)])
def test_the_mean_units_are_exactly_those_of_a_plain_loop(algorithm, plain, runtime, draws):
    """On the same draws, since the spread between draws would hide a miscount of one unit."""
    outcomes = []
    for seed in range(1, draws + 1):
        network = network_for(load_scenario({"seed": seed}))
        h = network.h
        start = h[network.serving, range(20)]
        start = start / np.linalg.norm(start, axis=1, keepdims=True) / np.sqrt(5)
        outcomes.append(plain(h, network.serving, network.noise, start))
    rate, units = np.mean(outcomes, axis=0)
    done = beamhaul.sweep(
        {"start": "mf"}, algorithms=algorithm, draws=draws, runtime=runtime, workers=1
    )
    (summary,) = done.summary()
    assert summary["information_units"] == pytest.approx(units, abs=1e-9)
    assert summary["sum_rate"] == pytest.approx(rate, abs=1e-5)


@pytest.mark.long
@pytest.mark.usefixtures("real_workers")
def test_the_papers_network_gives_the_reference_figures():
    # Means of an independent prototype over 1,000 other draws. The margins cover both samples.
    expected = {"s-bf": (47.7, 32.1), "icbf": (47.7, 33.2), "zf": (22, 0), "mf": (15, 0)}
    for row in beamhaul.sweep(algorithms=list(expected), draws=400).summary():
        rate, units = expected[row["algorithm"]]
        assert row["sum_rate"] == pytest.approx(rate, abs=1.5)
        assert row["information_units"] == pytest.approx(units, abs=1.8)
