import numpy as np
import pytest

import beamhaul
from beamhaul.results.verdict import verdict_on
from tests.support import textbook


def channels_seen(network, settings):
    """What station 0 takes its channels to be, at each update."""
    seen = []

    class Watcher(beamhaul.Algorithm):
        schedule = beamhaul.Schedule.LOCAL

        def update(self, view):
            if view.station == 0:
                seen.append(
                    view.cell.channels * np.sqrt(network["noise"] / network["power"][0])[:, None]
                )
            return view.sent.beams

    beamhaul.run(settings, algorithm=Watcher, channels=network, runtime="sim")
    return seen


def test_the_error_has_the_stated_share_of_each_links_mean_gain():
    network = textbook.random_network(0, (2, 2), antennas=100)
    network["h"] *= np.array([1, 10, 0.01, 0])[:, None]
    seen = [channels_seen(network, {"csi.error_db": -10, "seed": seed}) for seed in range(10)]
    errors = np.mean(abs(np.concatenate(seen) - network["h"][0]) ** 2, axis=(0, 2))
    np.testing.assert_allclose(errors, 0.1 * np.mean(abs(network["h"][0]) ** 2, axis=1), rtol=0.1)


def test_each_frame_of_a_moving_run_has_new_errors():
    network = textbook.random_network(0, (1, 1), antennas=1000)
    still = {"csi.error_db": 0, "motion.speed_kmh": 0, "motion.duration_ms": 12}
    errors = [(each - network["h"][0]).ravel() for each in channels_seen(network, still)]
    np.testing.assert_allclose(np.cov(errors), 2 * np.eye(3), atol=0.2)


@pytest.mark.parametrize("algorithm", ["s-bf", "icbf", "wmmse", "lean-bf", "selfish", "zf"])
def test_rates_are_those_of_the_true_channels(algorithm):
    network = textbook.random_network(1, (1, 2), noise=0.001)
    exact, blurred = (
        beamhaul.run({"csi.error_db": error}, algorithm=algorithm, channels=network, runtime="sim")
        for error in (None, -10)
    )
    np.testing.assert_allclose(blurred.user_rates, textbook.user_rates(network, blurred.beams))
    assert not np.allclose(blurred.beams, exact.beams, atol=0.01)


def test_the_output_names_the_error_and_blames_no_algorithm_for_it():
    result = beamhaul.run({"csi.error_db": -5}, runtime="sim")
    assert result.gain_left > 0.02 * result.objective
    assert not result.stopped_short
    assert "errors of -5 dB" in " ".join(verdict_on([result]).remarks)
