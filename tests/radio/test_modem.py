"""The modem against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import beamhaul
from protocol.radio.mcs import EFFICIENCIES, THRESHOLDS_DB
from tests.support.runs import simulate

pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect")


def in_white_noise(snr_db, duration_ms=200, layers=1, **tables):
    h = np.eye(layers).reshape(1, 1, 1, layers, layers) * np.sqrt(layers) * 10 ** (snr_db / 20)
    motion = {"duration_ms": duration_ms, "warmup_ms": 0, "sample_ms": 4}
    scenario = {"modem": {"overhead": 0.25}, "motion": motion, "network.layers": layers} | tables
    return beamhaul.run(
        scenario, channels={"h": h + 0j, "noise": 1.0}, algorithm="mf", runtime="sim"
    )


def test_the_table_is_that_of_the_standard():
    assert EFFICIENCIES[[0, 4, 5, 10, 11, 19, 20, 27]] == pytest.approx(
        [0.2344, 1.1758, 1.4766, 2.5703, 2.7305, 5.1152, 5.3320, 7.4063], abs=1e-4
    )
    assert (np.log2(1 + 10 ** (THRESHOLDS_DB / 10)) > EFFICIENCIES).all()


@pytest.mark.parametrize("mcs", [0, 4, 5, 10, 11, 19, 20, 27])
def test_in_white_noise_the_first_block_has_the_highest_mcs_that_fits(mcs):
    # With such a target the margin takes a thousand blocks to rise by 1 dB.
    result = in_white_noise(THRESHOLDS_DB[mcs] + 0.42, 4, **{"modem.target_bler": 0.001})
    assert result.modem.blocks_by_mcs == {mcs: 8}
    assert result.sum_rate == pytest.approx(0.75 * EFFICIENCIES[mcs])


def test_two_layers_carry_twice_the_highest_rate_less_the_overhead():
    result = in_white_noise(40, layers=2)
    assert result.sum_rate == pytest.approx(2 * 7.4063 * 0.75, rel=1e-4)
    assert (result.modem.bler, result.modem.mean_layers) == (0, 2)


@pytest.mark.parametrize("target", [0.02, 0.1, 0.3])
def test_the_errors_settle_at_the_target(target):
    result = in_white_noise(12.0, 2000, **{"modem.target_bler": target})
    assert result.modem.bler == pytest.approx(target, abs=0.003)


def test_they_do_among_cells_that_fade_and_interfere():
    network = {"model": "iid", "stations": 3, "users_per_cell": 1, "antennas": 4, "snr_db": 10}
    scenario = {"network": network, "modem": {}, "motion": {"speed_kmh": 10, "warmup_ms": 100}}
    assert simulate(scenario, "slnr").modem.bler == pytest.approx(0.1, abs=0.01)


def test_a_block_fails_as_its_curve_says():
    result = in_white_noise(THRESHOLDS_DB[0] - 0.2, 2000, **{"modem.retransmissions": 0})
    assert result.modem.bler == pytest.approx(norm.sf(-0.2 / 0.16 + 1.28), abs=0.025)


@pytest.mark.parametrize(("retransmissions", "share"), [(1, 0), (2, 1 / 3), (3, 1 / 3)])
def test_the_information_of_a_blocks_tries_adds_up(retransmissions, share):
    needed = np.log2(1 + 10 ** (THRESHOLDS_DB[0] / 10))
    snr_db = 10 * np.log10(2 ** (0.4 * needed) - 1)
    result = in_white_noise(snr_db, 60, **{"modem.retransmissions": retransmissions})
    assert result.sum_rate == pytest.approx(share * 0.75 * EFFICIENCIES[0])


def test_a_file_gets_the_bytes_of_its_decoded_blocks_and_no_byte_is_lost():
    Path("files.csv").write_text("t_ms,user,bytes\n0,0,100000000\n")
    settings = {"modem.retransmissions": 0, "modem.target_bler": 0.3}
    always = in_white_noise(12.0, **settings)
    files = in_white_noise(12.0, **settings, **{"demand.arrivals": "files.csv"}).throughput
    assert files.delivered_bytes + files.queued_bytes == 100_000_000
    assert files.delivered_bytes == pytest.approx(always.sum_rate * 20e6 * 0.2 / 8, rel=0.01)


def test_the_highest_rate_of_demand_limits_the_modulation():
    Path("files.csv").write_text("t_ms,user,bytes\n0,0,100000000\n")
    result = in_white_noise(40, demand={"arrivals": "files.csv", "max_rate": 5.2})
    assert list(result.modem.blocks_by_mcs) == [19]
