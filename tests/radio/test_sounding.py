"""Whom a station hears, and how well."""

from pathlib import Path

import numpy as np
import pytest

import beamhaul
from bs_agent.algorithms import Algorithm, Schedule
from tests.support import textbook

pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect")


def views_of_station_0(scenario, channels=None):
    views = []

    class Watcher(Algorithm):
        schedule, batched = Schedule.LOCAL_FRAMES, True

        def update(self, view):
            if view.station == 0:
                views.append(view)
            return view.cell.directions * view.cell.reachable[..., None] / 4

    assert beamhaul.run(scenario, channels=channels, algorithm=Watcher, runtime="sim").succeeded
    return views


GAINS = np.array([1e4, 1.0, 1e4, 30.0, 1.0])
"""From station 0, whose own users are the first two."""


@pytest.mark.parametrize("layers", [1, 2])
@pytest.mark.parametrize("report_db", [None, -6])
def test_the_error_does_not_shrink_with_the_gain_unless_an_own_user_reports(layers, report_db):
    h = textbook.gaussian(np.random.default_rng(0), 2, 5, 1, 2, 512)
    h *= (np.sqrt(GAINS) / np.sqrt((abs(h) ** 2).mean()))[:, None, None, None]
    channels = {
        "h": h,
        "noise": 1.0,
        "serving": [0, 0, 1, 1, 1],
        "mean_gains": np.tile(GAINS, (2, 1)),
    }
    scenario = {"network.layers": layers, "motion": {"speed_kmh": 0, "duration_ms": 20}}
    true = views_of_station_0(scenario, channels)[-1].cell.channels
    views = views_of_station_0(
        scenario | {"csi": {"noise_db": 10, "report_db": report_db}}, channels
    )

    errors = np.full(5, 10.0 * layers)
    if report_db:
        errors[1] = 10 ** (report_db / 10) * GAINS[1]
    left = (GAINS * errors / (GAINS + errors)).repeat(layers)
    found = np.mean([abs(view.cell.channels - true) ** 2 for view in views], axis=(0, 2))
    assert found == pytest.approx(left, rel=0.15)
    assert views[-1].uncertainty == pytest.approx(left[: 2 * layers])


@pytest.mark.parametrize("wide", [{}, {"user_antennas": 2, "layers": 2, "subbands": 2}])
def test_a_station_has_a_channel_to_a_user_only_while_that_has_data(wide):
    Path("files.csv").write_text("t_ms,user,bytes\n5,3,1000000000\n13,0,2000\n")
    scenario = {
        "network": {"model": "iid", "stations": 2, "users_per_cell": 2, **wide},
        "demand.arrivals": "files.csv",
        "motion.duration_ms": 40,
    }

    def heard(view):
        return np.flatnonzero(
            abs(view.cell.channels).reshape(wide.get("subbands", 1), 4, -1).sum((0, 2))
        ).tolist()

    views = views_of_station_0(scenario | {"csi.sounding": "busy"})
    assert [heard(views[frame]) for frame in (1, 2, 3, 4, 8)] == [[], [3], [3], [0, 3], [3]]
    assert all(heard(view) == [0, 1, 2, 3] for view in views_of_station_0(scenario))
