"""A frame's steps serve a stack of stations at once, and no station may notice."""

import copy
from dataclasses import replace

import numpy as np
import pytest

import beamhaul
from bs_agent.algorithms.lean import LeanBf
from bs_agent.algorithms.view import Links, NeighbourReports, Surroundings, View
from bs_agent.maths.cell import Cell
from protocol.settings import Demand
from tests.support import textbook
from tests.support.marks import long_cases

LINKS = {"backhaul.delay_ms": 3, "network.users_per_cell": 3}
MOVING = {"motion": {"speed_kmh": 3, "duration_ms": 120}, "network.antennas": 8}
SILENT = {"schedule.crashed_radio": "silent"}
FAULTS = [
    {"kind": "pause", "station": 0, "at_ms": 13, "duration_ms": 30},
    {"kind": "slow", "station": 1, "at_ms": 20, "duration_ms": 40, "extra_ms": 5},
    {"kind": "crash", "station": 2, "at_ms": 33, "duration_ms": 25},
]
SCENARIOS = {
    "fixed, overloaded": LINKS | {"network.antennas": 2},
    "ideal links": {"utility": "proportional-fair"},
    "moving, with faults": LINKS | MOVING | SILENT | {"fault": FAULTS, "csi.error_db": -25},
    "files": LINKS | MOVING | {"demand.files_per_s": 100, "utility": "proportional-fair"},
}


def assert_stacks_change_nothing(monkeypatch, *scenario, **keys):
    stacked = beamhaul.run(*scenario, runtime="sim", **keys)
    monkeypatch.setattr("beamhaul.runtimes.sim._MOST_COEFFICIENTS", 1)
    alone = beamhaul.run(*scenario, runtime="sim", **keys)
    assert stacked.status in ("converged", "completed")
    assert (stacked.turns, stacked.air) == (alone.turns, alone.air)
    assert stacked.backhaul.by_link == alone.backhaul.by_link
    np.testing.assert_allclose(stacked.user_rates, alone.user_rates, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("algorithm", ["lean-bf", *long_cases("silent-bf", "periodic-bf")])
def test_stacks_of_one_give_the_same_run(monkeypatch, algorithm, name):
    assert_stacks_change_nothing(monkeypatch, SCENARIOS[name], algorithm=algorithm)


def test_cells_of_unequal_size_give_the_same_run(monkeypatch):
    network = textbook.random_network(3, cells=[2, 0, 3, 2, 3, 1])
    assert_stacks_change_nothing(monkeypatch, algorithm="lean-bf", channels=network)


def random_stack(seeds, utility, demand):
    """A view of 4 cells of 3 users, in which each station's row follows from its own seed."""

    def rows(draw):
        return np.array([draw(np.random.default_rng(seed)) for seed in seeds])

    def gains(random, *shape):
        return 10 ** random.uniform(-1, 3) * random.exponential(size=shape)

    channels = rows(lambda r: gains(r, 12, 1) ** 0.5 * textbook.gaussian(r, 12, 3))
    cell = Cell(channels, np.arange(12).reshape(4, 3), np.ones((4, 3)), utility)
    sent = cell.transmit(rows(lambda r: textbook.gaussian(r, 3, 3) / 10))
    prices = rows(lambda r: r.uniform(0, 0.1, 12) * (r.random(12) < r.random()))
    links = Links(rows(lambda r: r.uniform(0, 20, 4)), np.full((4, 4), np.nan))
    around = Surroundings(
        links=links, frame_ms=4, timed=bool(demand), demand=demand, serving=np.arange(12) // 3
    )
    reference = rows(lambda r: gains(r, 4, 3)) * (1 - np.eye(4))[..., None]
    view = View(cell, sent, 1 + reference.sum(axis=1), prices, around)
    view.measured, view.price_ends_ms = NeighbourReports(reference, reference), 0 * prices
    view.queued = rows(lambda r: r.uniform(1e4, 1e6, 3)) if demand else None
    return view


@pytest.mark.parametrize("demand", [None, Demand(20, 7.4)])
@pytest.mark.parametrize("utility", ["sum-rate", "proportional-fair"])
def test_a_stations_beams_and_recipients_do_not_change_with_any_other_row(utility, demand):
    def first_station(seeds):
        view, found = random_stack(seeds, utility, demand), []
        stack = [LeanBf({"steps": 2, "min_gain": 0.005}) for _ in seeds]
        for _ in range(3):
            beams, efforts, _ = LeanBf.update_stack(stack, view)
            view = replace(view, sent=view.cell.transmit(beams))
            found.append((efforts[0], LeanBf.recipients_of_stack(stack, view)[0]))
        return beams[0], found

    told = False
    for seed in range(10):
        beams, found = first_station([seed, 100 + seed, 200 + seed, 300 + seed])
        other_beams, other_found = first_station([seed, 400 + seed, 500 + seed, 600 + seed])
        np.testing.assert_allclose(other_beams, beams, atol=1e-9)
        assert other_found == found
        told |= any(peers for _, peers in found)
    assert told


def test_users_measure_all_of_a_frames_beams_whatever_the_stations_order():
    network, seen = textbook.random_network(0), {}
    beams = textbook.gaussian(np.random.default_rng(1), 6, 3) / 10

    class Steady(beamhaul.Algorithm):
        schedule = beamhaul.Schedule.FRAMES

        def update(self, view):
            return beams[view.cell.own]

        def message(self, view, peer):
            seen.setdefault(view.station, view.outside)

    beamhaul.run({"stop.max_turns": 2}, algorithm=Steady, channels=network, runtime="sim")
    serving, power = network["serving"], network["power"]
    received = abs(np.vecdot(network["h"][serving], beams[:, None])) ** 2 * power[serving, None]
    outside = 1 + (received * (serving[:, None] != serving)).sum(axis=0) / network["noise"]
    for station in range(3):
        np.testing.assert_allclose(seen[station], outside[serving == station])


def test_a_view_is_plain_data_that_the_run_does_not_change():
    views = []

    class Keeper(beamhaul.Algorithm):
        schedule = beamhaul.Schedule.FRAMES

        def update(self, view):
            views.append((view, copy.deepcopy(view)))
            return view.cell.directions / 2

    slower = {"link": [{"delay_ms": 20, "start_ms": 10}], "lean.min_gain": 0}
    beamhaul.run(LINKS | MOVING | slower, algorithm=Keeper, runtime="sim")
    assert max(view.surroundings.links.delays_ms.max() for view, _ in views) > 15
    for view, then in views:
        np.testing.assert_equal(tuple(view.surroundings.links), tuple(then.surroundings.links))
        np.testing.assert_array_equal(view.prices, then.prices)
        np.testing.assert_array_equal(view.cell.channels, then.cell.channels)


@pytest.mark.parametrize(("speed_kmh", "moving"), [(0, False), (3, True)])
def test_channels_at_a_speed_of_0_do_not_move(speed_kmh, moving):
    seen = set()

    class Watcher(beamhaul.Algorithm):
        def update(self, view):
            seen.add((view.surroundings.moving, view.surroundings.timed))
            return view.sent.beams

    motion = {"speed_kmh": speed_kmh, "duration_ms": 10}
    beamhaul.run({"motion": motion}, algorithm=Watcher, runtime="sim")
    assert seen == {(moving, True)}


@pytest.mark.parametrize("seed", [*range(4), *long_cases(*range(4, 40))])
def test_single_antenna_links_that_move_at_once_still_converge(seed):
    network = {"model": "iid", "stations": 4, "users_per_cell": 1, "antennas": 1, "snr_db": 30}
    result = beamhaul.run({"network": network}, algorithm="lean-bf", runtime="sim", seed=seed)
    assert result.status == "converged"
    assert result.sum_rate > result.objective_history[0]


def test_stations_that_all_turn_down_together_have_not_converged():
    class Overpriced(LeanBf):
        schedule = beamhaul.Schedule.LOCAL_FRAMES

        def update(self, view):
            return super().update(replace(view, prices=view.prices + 0.001))

    result = beamhaul.run({"network.model": "iid"}, algorithm=Overpriced, runtime="sim")
    assert result.sum_rate > 3 * result.objective_history[0]
