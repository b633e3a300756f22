import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import beamhaul
from beamhaul.inputs import limits
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario
from bs_agent.radio import archive, snapshots
from bs_agent.radio.station_data import StationData
from tests.support import textbook
from tests.support.channel_files import save_v73

SERVING = np.array([0, 0, 1, 1, 2, 2])
FOLLOW = {"channels.interval_ms": 2}


def waves(times_ms, doppler_hz=10.0, seed=0):
    """h[time, station, user, antenna] of unit gain, known at any instant. One Doppler a user."""
    random = np.random.default_rng(seed)
    rays = textbook.gaussian(random, 3, 6, 4, 16) / np.sqrt(32)
    shifts_hz = np.reshape(doppler_hz, (-1, 1, 1)) * np.cos(random.uniform(0, np.pi, rays.shape))
    return (rays * np.exp(2e-3j * np.pi * np.multiply.outer(times_ms, shifts_hz))).sum(axis=-1)


def arrays(length=41, **keys):
    return {"h": waves(2.0 * np.arange(length), **keys), "noise": 0.05, "serving": SERVING}


def run(channels, algorithm="lean-bf", settings=(), **keys):
    keys = {"runtime": "sim", "settings": FOLLOW | dict(settings)} | keys
    return beamhaul.run(channels=channels, algorithm=algorithm, **keys)


class Still(beamhaul.Algorithm):
    schedule = beamhaul.Schedule.LOCAL_FRAMES

    def update(self, view):
        return view.sent.beams


def test_the_rates_between_snapshots_are_those_of_the_true_channels():
    result = run(arrays(), Still)
    assert (result.status, result.elapsed_s) == ("completed", 0.08)
    truth = [
        textbook.user_rates({"h": h, "serving": SERVING, "noise": 0.05}, result.beams)
        for h in waves(1e3 * np.array(result.motion.times_s))
    ]
    assert result.motion.objectives == pytest.approx(np.sum(truth, axis=1), rel=2e-3)
    assert result.user_rates == pytest.approx(np.mean(truth, axis=0), rel=2e-4)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


SIONNA = (2, 1, 3, 0)
FILES = {
    "mine.npz": (lambda path, h: np.savez(path, h=h), {}),
    "packed.npz": (lambda path, h: np.savez_compressed(path, h=h), {}),
    "mine.h5": (lambda path, h: save_hdf5(path, {"h": h}), {}),
    "v5.mat": (lambda path, h: scipy.io.savemat(path, {"h": h}), {}),
    "v73.mat": (lambda path, h: save_v73(path, {"h": h}), {}),
    "fortran.npy": (
        lambda path, h: np.save(path, np.asfortranarray(h)),
        {"axes": "time,station,user,antenna"},
    ),
    "sionna.npy": (
        lambda path, h: np.save(path, h.conj().transpose(SIONNA)[:, None, ..., None].copy()),
        {"layout": "sionna"},
    ),
    "stacked.npy": (
        lambda path, h: np.save(path, h.transpose(2, 0, 1, 3).reshape(6, -1, 12)),
        {"axes": "user,time,station*antenna:4"},
    ),
    "parts.npz": (
        lambda path, h: np.savez(path, re=h.real, im=h.imag),
        {"variable": "re", "imaginary": "im", "axes": "time,station,user,antenna"},
    ),
}


@pytest.mark.parametrize("in_parts", [False, True])
@pytest.mark.parametrize("name", FILES)
def test_each_station_gets_its_own_slice_of_any_file(monkeypatch, name, in_parts):
    if in_parts:
        monkeypatch.setattr(limits, "LOADED_WHOLE_BYTES", 0)
        monkeypatch.setattr(snapshots, "_BLOCK_COEFFICIENTS", 1)
        monkeypatch.setattr(archive, "_MOST_MAPPED_BYTES", 2000)
    (save, keys), h = FILES[name], arrays()["h"]
    save(name, h)
    table = {"file": name, "noise": 1, "interval_ms": 2, "time": 3, **keys}
    for data in network_for(load_scenario({"channels": table})).station_data():
        data.save(Path("own.npz"))
        stored = StationData.load(Path("own.npz")).snapshots
        assert np.array_equal(np.concatenate(list(stored.blocks())), h[3:, data.station])
        assert Path("own.npz").stat().st_size < h.nbytes / 2


def test_a_file_over_the_limit_of_an_array_runs_if_it_can_be_read_in_parts(monkeypatch, shell):
    given = arrays(200)
    whole = run(given)
    np.savez("large.npz", **given)
    np.savez_compressed("packed.npz", **given)
    monkeypatch.setattr(limits, "LOADED_WHOLE_BYTES", 10_000)
    monkeypatch.setattr(limits, "ARRAY_BYTES", 20_000)
    monkeypatch.setattr(snapshots, "_BLOCK_COEFFICIENTS", 1)
    assert run("large.npz").user_rates == whole.user_rates
    assert " × 3 × 6 × 4 " in shell.run("inspect", "large.npz").stdout
    with pytest.raises(beamhaul.InputError, match=r"uncompressed \.npz"):
        run("packed.npz")


@pytest.mark.parametrize("algorithm", ["lean-bf", "silent-bf", "icbf"])
def test_no_snapshot_has_an_effect_before_the_one_ahead_of_it(algorithm):
    given = {"h": arrays(81)["h"], "noise": 0.05}
    changed = {**given, "h": given["h"].copy()}
    changed["h"][51:, 2] *= 30
    settings = {"csi.error_db": -20, "icbf.robust": True, "utility": "proportional-fair"}
    one, other = (run(each, algorithm, settings) for each in (given, changed))
    assert one.network.serving == other.network.serving
    before = [change for change in one.rate_changes if change[0] <= 100]
    assert other.rate_changes[: len(before)] == before
    assert other.rate_changes[len(before)] != one.rate_changes[len(before)]


def test_a_station_learns_how_fast_each_users_channel_ages():
    seen = []

    class Watcher(Still):
        def update(self, view):
            if view.station == 0:
                seen.append(view.uncertainty)
            return super().update(view)

    dopplers_hz = [3, 12, 3, 3, 3, 3]
    run(arrays(400, doppler_hz=dopplers_hz), Watcher)
    assert seen[0] is None
    # Beams are in use from 0.5 to 4.5 ms after the channels were learnt.
    starts_ms = np.arange(500.0, 800.0, 4)
    then = waves(starts_ms, dopplers_hz)
    later = np.array([waves(starts_ms + age, dopplers_hz) for age in np.arange(0.6, 4.5, 0.2)])
    # The least ‖a − b·exp(jφ)‖² over φ, for each of 4 antennas.
    drifts = ((abs(later) ** 2 + abs(then) ** 2).sum(-1) - 2 * abs(np.vecdot(later, then))) / 4
    assert seen[-1] == pytest.approx(drifts.mean(axis=(0, 1))[0, :2] / 0.05, rel=0.2)


def test_the_users_reports_follow_mean_gains_that_change():
    seen = []

    class Listener(Still):
        schedule = beamhaul.Schedule.FRAMES

        def update(self, view):
            if view.station == 0:
                seen.append(view.reports.reference[1, 0])
            return super().update(view)

    given = arrays(400, doppler_hz=0.0)
    given["h"][:, 1] *= np.minimum(1 + np.arange(400) / 20, 3)[:, None, None]
    run(given, Listener)
    assert seen[-1] / seen[0] == pytest.approx(9, rel=0.1)


@pytest.mark.parametrize("utility", ["sum-rate", "proportional-fair"])
@pytest.mark.parametrize("algorithm", ["lean-bf", "s-bf", "icbf", "wmmse", "slnr", "zf"])
def test_a_users_path_may_close_and_open(algorithm, utility):
    given = arrays(101, doppler_hz=2.0)
    given["h"][:, SERVING, np.arange(6)] *= 10
    given["h"][:20, :, 0] = given["h"][40:60, :, 2] = 0
    result = run(given, algorithm, {"utility": utility, "motion.warmup_ms": 170})
    assert result.status == "completed"
    # For the sum rate it may be best to leave a user off.
    assert min(result.user_rates if utility == "proportional-fair" else result.user_rates[:2]) > 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"motion.duration_ms": 81}, "end after 80 ms"),
        ({"motion.warmup_ms": 2000}, "lasts 80 ms"),
        ({"motion.speed_kmh": 3}, "remove motion.speed_kmh"),
        ({"channels.time": 40}, "two or more snapshots"),
        ({"channels.axes": "draw,station,user,antenna"}, "two or more snapshots"),
        ({"channels.interval_ms": 0}, "greater than"),
    ],
)
def test_what_the_file_cannot_give_is_refused(settings, message):
    with pytest.raises(beamhaul.InputError, match=message):
        run(arrays(), settings=settings)


def test_a_bad_snapshot_is_refused_before_the_run_if_the_run_needs_it():
    given = arrays()
    given["h"][30, 1, 2, 3] = np.nan
    with pytest.raises(beamhaul.InputError, match=r"station 1 .* \(30, 2, 3\)"):
        run(given)
    assert run(given, settings={"motion.duration_ms": 58}).elapsed_s == 0.058


def test_snapshots_that_are_too_far_apart_are_warned_of():
    with pytest.warns(beamhaul.BeamhaulWarning, match="too far apart.* 1 of 6 users"):
        assert run(arrays(doppler_hz=[150, 9, 9, 9, 9, 9])).network.cautions
    with warnings.catch_warnings(action="error"):
        assert not run(arrays(doppler_hz=40)).network.cautions


def test_a_comparisons_folder_repeats_it_without_the_file(shell):
    np.savez("mine.npz", **arrays())
    settings = FOLLOW | {"motion.duration_ms": 41, "demand.files_per_s": 200}
    settings |= {"fault": [{"kind": "crash", "station": 1, "at_ms": 9, "duration_ms": 9}]}
    runs = beamhaul.compare(
        algorithms="lean-bf,zf", runtime="sim", channels="mine.npz", settings=settings, out="out"
    )
    Path("mine.npz").unlink()
    assert Path("out/zf/channels.npz").samefile("out/lean-bf/channels.npz")
    shutil.rmtree("out/lean-bf")
    assert "identical" in shell.run("replay", "out").stdout
    assert beamhaul.run("out/zf/scenario.toml", runtime="sim").user_rates == runs["zf"].user_rates


def test_a_sweep_lasts_as_long_as_the_file_at_each_interval(no_sweep_reports):
    vary = {"channels.interval_ms": [1, 2]}
    for _ in range(2):
        sweep = beamhaul.sweep(channels=arrays(), algorithms="zf", vary=vary, draws=1, out="out")
    assert [row["elapsed_s"] for row in sweep] == [0.04, 0.08]
    assert sweep.reused_rows == 2


@pytest.mark.system
def test_real_processes_follow_the_file_as_sim_does():
    real, simulated = (run(arrays(), "zf", runtime=each) for each in ("processes", "sim"))
    assert real.user_rates == pytest.approx(simulated.user_rates, rel=0.02)


def test_a_native_file_over_time_needs_only_its_interval(shell):
    np.savez("mine.npz", **arrays(), serving_base=0)
    assert "set channels.interval_ms" in shell.run("inspect", "mine.npz").stdout
    assert "channels.interval_ms" in shell.run("run", "--channels=mine.npz", status=2).stderr
    with pytest.warns(beamhaul.BeamhaulWarning, match="Every draw has the same channels"):
        beamhaul.sweep(channels="mine.npz", settings=FOLLOW, algorithms="zf", draws=2)
