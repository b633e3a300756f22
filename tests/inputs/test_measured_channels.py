"""What measurements and logs hold, which our own models never give."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import stats

import beamhaul
from beamhaul.results.verdict import verdict_on
from tests.support import textbook
from tests.support.channel_files import cells, save_v5
from tests.support.commands import EXAMPLES

RANDOM = np.random.default_rng(4)
H = textbook.gaussian(RANDOM, 2, 4, 4)
SERVING = [0, 0, 1, 1]
STILL = np.repeat(H[None], 31, axis=0)


def run(algorithm, settings=None, **arrays):
    settings = {"channels.interval_ms": 4, **(settings or {})}
    return beamhaul.run(
        settings, channels={"noise": 0.01, **arrays}, algorithm=algorithm, runtime="sim"
    )


def with_a_late_path():
    h = STILL.copy()
    h[:, 0, 3] /= 10
    h[:10, :, 3] = 0
    return h


def test_a_user_whose_path_opens_later_counts_in_the_geometric_mean():
    result = run("lean-bf", {"utility": "proportional-fair"}, h=with_a_late_path(), serving=SERVING)
    assert result.geometric_mean_rate == pytest.approx(stats.gmean(result.user_rates))
    assert (result.objective_rate, result.network.uncovered_users) == (
        pytest.approx(result.geometric_mean_rate),
        0,
    )


def test_such_a_user_is_served_by_the_station_that_reaches_it_best():
    result = run("lean-bf", h=with_a_late_path())
    assert result.network.serving[3] == 1
    assert result.user_rates[3] > 1


@pytest.mark.parametrize("predict", [False, True])
@pytest.mark.parametrize("algorithm", ["mf", "lean-bf", "icbf", "central-bf"])
def test_a_phase_common_to_a_link_changes_no_rate(algorithm, predict):
    turned = STILL * np.exp(2j * np.pi * RANDOM.uniform(size=(31, 2, 4, 1)))
    plain, with_phases = (
        run(algorithm, {"lean.predict": predict}, h=h, serving=SERVING) for h in (STILL, turned)
    )
    assert with_phases.sum_rate == pytest.approx(plain.sum_rate, rel=0.01)
    assert not with_phases.network.cautions


def test_joint_transmission_does_feel_it():
    turned = STILL * np.exp(2j * np.pi * RANDOM.uniform(size=(31, 2, 4, 1)))
    one_user = {"joint.stations": 2}
    plain, with_phases = (
        run(EXAMPLES / "joint_matched.py", one_user, h=h[:, :, :1], serving=[0])
        for h in (STILL, turned)
    )
    assert with_phases.sum_rate < plain.sum_rate - 0.3


def test_every_variable_that_is_not_used_is_named():
    result = run("mf", h=STILL, stamps=np.arange(31.0), anything=3)
    assert "Not used from the arrays given: stamps and anything." in verdict_on([result]).remarks[0]


def test_a_sweep_leaves_out_draws_without_any_signal_and_says_so():
    h = textbook.gaussian(RANDOM, 6, 1, 2, 3)
    h[[0, 3]] = 0
    given = {"settings": {"channels.axes": "draw,station,user,antenna"}, "algorithms": "zf"}
    whole, used = (
        beamhaul.sweep(channels={"h": each, "noise": 1}, **given) for each in (h, h[[1, 2, 4, 5]])
    )
    assert whole.rows() == used.rows()
    assert "left out, 2 in all: 0, 3." in " ".join(verdict_on(whole).remarks)


def test_deepmimos_scenes_are_times():
    h = textbook.gaussian(RANDOM, 5, 2, 4, 3)

    def station(users):
        return {"user": cells([{"channel": each.reshape(1, 3, 1)} for each in users])}

    save_v5("scenes.mat", {"dataset": cells([cells(list(map(station, scene))) for scene in h])})
    table = {"variable": "dataset.user.channel", "layout": "deepmimo", "noise": 0.1, "time": 4}
    ours, native = (
        beamhaul.run(scenario, channels=channels, algorithm="zf", runtime="sim")
        for scenario, channels in (
            ({"channels": table}, "scenes.mat"),
            (None, {"h": h[4].conj(), "noise": 0.1}),
        )
    )
    assert ours.user_rates == pytest.approx(native.user_rates)


@pytest.mark.parametrize("way", ["hard", "soft", "relative", "user block"])
def test_any_valid_hdf5_is_read(way):
    with h5py.File("f.h5", "w", userblock_size=2048 if way == "user block" else 0) as file:
        file["data/first"], file["noise"] = H, 0.1
        links = {"soft": h5py.SoftLink("/data/first"), "relative": h5py.SoftLink("data/first")}
        file["h"] = links.get(way, file["data/first"])
    ours, native = (
        beamhaul.run(channels=each, algorithm="zf", runtime="sim")
        for each in ("f.h5", {"h": H, "noise": 0.1})
    )
    assert ours.user_rates == native.user_rates


def test_a_soft_link_does_not_lead_into_another_file():
    with h5py.File("other.h5", "w") as other, h5py.File("f.h5", "w") as file:
        other["h"], file["noise"] = H, 0.1
        file["there"], file["h"] = h5py.ExternalLink("other.h5", "/"), h5py.SoftLink("/there/h")
    with pytest.raises(beamhaul.InputError):
        beamhaul.run(channels="f.h5", algorithm="zf", runtime="sim")


def test_only_an_option_that_is_declared_a_file_becomes_a_path():
    seen = set()

    class Reader(beamhaul.Algorithm):
        label, table = beamhaul.Option(""), beamhaul.Option(Path("none"))

        def update(self, view):
            seen.add((self.label, self.options["free"], self.table))
            return view.sent.beams

    Path("lab").mkdir()
    Path("lab/v1.txt").touch()
    Path("lab/s.toml").write_text("[options]\nlabel = 'v1.txt'\nfree = 'v1.txt'\ntable = 'v1.txt'")
    beamhaul.run("lab/s.toml", algorithm=Reader, runtime="sim", settings={"stop.max_turns": 1})
    assert seen == {("v1.txt", "v1.txt", Path("lab/v1.txt").absolute())}


def test_batch_tells_an_algorithm_all_that_sim_does():
    class Weighted(beamhaul.Algorithm):
        batched, schedule = True, beamhaul.Schedule.LOCAL

        def update(self, view):
            around = view.surroundings
            share = around.csi_error * np.take(around.weights, view.cell.own, axis=-1)
            return view.cell.directions * np.sqrt(share)[..., None]

    given = {"channels": {"h": H, "noise": 0.1, "weights": [1, 2, 3, 4]}, "algorithms": [Weighted]}
    with pytest.warns(beamhaul.BeamhaulWarning, match="same channels"):
        batch, sim = (
            beamhaul.sweep({"csi.error_db": -10}, draws=3, runtime=runtime, **given).summary()[0]
            for runtime in ("batch", "sim")
        )
    assert batch["sum_rate"] == pytest.approx(sim["sum_rate"])
    assert batch["sum_rate"] > 1
