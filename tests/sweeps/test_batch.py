import numpy as np
import pytest

from beamhaul.experiments.runner import Job
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.runtimes.batch import run_batch
from bs_agent.algorithms.registry import BUILT_IN
from tests.support import textbook
from tests.support.marks import long_cases


def assert_equal_to_sim(algorithm, scenarios, networks):
    jobs = [
        Job.local(s, BUILT_IN[algorithm], "sim", n, False)
        for s, n in zip(scenarios, networks, strict=True)
    ]
    outcomes = run_batch(jobs[0].plan, BUILT_IN[algorithm], networks, [s.seed for s in scenarios])
    for job, outcome in zip(jobs, outcomes, strict=True):
        result = job.execute()
        expected = {column: result[column] for column in outcome.row}
        assert outcome.row == {
            column: pytest.approx(value, rel=1e-5, abs=1e-7) if isinstance(value, float) else value
            for column, value in expected.items()
        }
        assert {"status", "turns", "information_units", "objective", "gain_left"} < set(expected)
        np.testing.assert_allclose(outcome.beams, result.beams, atol=1e-7)


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        *((name, {}) for name in ("s-bf", "icbf", "zf", "mf")),
        ("wmmse", {"stop.max_turns": 30}),
        ("ssca-bf", {"network.users_per_cell": 1, "network.stations": 9}),
        ("s-bf", {"network.users_per_cell": [9, 0, 2, 1], "network.antennas": 2, "start": "zf"}),
        ("s-bf", {"network.stations": 1, "network.antennas": 8, "stop.max_turns": 4}),
        ("icbf", {"backhaul.encoding": "log8", "icbf.max_inner": 2, "icbf.max_outer": 7}),
    ],
)
@pytest.mark.parametrize("draws", [4, *long_cases(20)])
def test_batch_equals_sim_draw_by_draw(algorithm, settings, draws):
    scenarios = [load_scenario(settings | {"seed": seed}) for seed in range(draws)]
    assert_equal_to_sim(algorithm, scenarios, [network_for(scenario) for scenario in scenarios])


def test_draws_may_differ_in_cells_weights_and_powers():
    scenarios = [load_scenario({"seed": seed}) for seed in range(12)]
    networks = [network_for(s, textbook.random_network(s.seed, (1, 2))) for s in scenarios]
    assert 1 < len({network.serving.tobytes() for network in networks}) < 12
    assert_equal_to_sim("s-bf", scenarios, networks)
