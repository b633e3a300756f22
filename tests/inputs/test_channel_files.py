import gzip
import itertools
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from bs_agent.maths.fading import Fading
from tests.support import textbook
from tests.support.channel_files import SAVERS, read, refusal

NATIVE = textbook.random_network(0, (2, 1, 1), antennas=5)
H = NATIVE["h"]


each_format = pytest.mark.parametrize("kind", SAVERS)


@each_format
def test_a_native_file_reads_the_same_in_every_format(kind):
    network = read(NATIVE | {"power": NATIVE["power"][:, None]}, kind)
    for name, expected in NATIVE.items():
        np.testing.assert_array_equal(getattr(network, name), expected)


@each_format
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_any_order_of_axes(kind, order):
    axes = ", ".join(("Stations", "user", "antenna")[axis] for axis in order)
    network = read({"G": H.transpose(order)}, kind, axes=axes, noise=1, convention="plain")
    np.testing.assert_array_equal(network.h, H.conj())


@each_format
@pytest.mark.parametrize(
    ("stored", "axes", "expected"),
    [
        (H[None], "_,station,user,antenna", H),
        (H[None], "station,user,antenna", H),
        (H, "1,station,user,antenna", H),
        (H[..., :1], "station,user,antenna", H[..., :1]),
        (H[..., 0], "station,user", H[..., :1]),
        (H[0], "user,antenna", H[:1]),
        (H[:1].T, "antenna,user,station", H[:1]),
        (np.stack([H.real, H.imag], axis=-1), "station,user,antenna,complex", H),
        (H[..., None], "station,user,antenna,draw", H),
    ],
)
def test_axes_of_length_one_may_be_there_or_not(kind, stored, axes, expected):
    np.testing.assert_array_equal(read({"G": stored}, kind, axes=axes, noise=1).h, expected)


@each_format
def test_separate_cell_and_user_axes(kind):
    stored = textbook.gaussian(np.random.default_rng(0), 4, 2, 3, 3)
    weights = np.array([[1, 3, 5], [2, 4, 6]])
    network = read(
        {"c": stored, "weights": weights},
        kind,
        variable="c",
        axes="antenna,user,cell,station",
        noise_db=-164,
        power_dbm=35,
    )
    assert network.serving.tolist() == [0, 0, 1, 1, 2, 2]
    assert network.weights.tolist() == [1, 2, 3, 4, 5, 6]
    np.testing.assert_array_equal(network.h[2, 3], stored[:, 1, 1, 2])
    np.testing.assert_allclose([network.noise[0], network.power[0]], [10**-16.4, 10**0.5])


def test_real_single_precision_and_power_gains():
    np.testing.assert_allclose(read({"h": H.astype(np.complex64)}, noise=1).h, H, rtol=1e-6)
    np.testing.assert_array_equal(read({"h": H.real}, noise=1).h, H.real)
    gains, keys = abs(H[..., 0]) ** 2, {"axes": "station,user", "noise": 1}
    for stored, values in ((gains, "power"), (10 * np.log10(gains), "power_db")):
        np.testing.assert_allclose(read({"g": stored}, values=values, **keys).h, abs(H[..., :1]))
    assert "channels.values" in refusal({"g": gains}, **keys)
    assert "no phase" in refusal({"h": abs(H)}, noise=1, values="power")


def test_a_matlab_structs_fields_are_variables():
    scipy.io.savemat("s.mat", {"data": {"H": H, "n0": 0.5}, "note": "hello"})
    network = read(file="s.mat", variable="data.H", axes="station,user,antenna", noise="data.n0")
    assert (network.h == H).all()
    assert (network.noise == 0.5).all()


@each_format
def test_serving_may_count_from_one(kind):
    network = read(NATIVE | {"serving": NATIVE["serving"] + 1}, kind)
    np.testing.assert_array_equal(network.serving, NATIVE["serving"])
    assert "numbered from 1" in network.origin


def test_serving_that_could_count_from_either_is_refused_for_matlab():
    middle = NATIVE | {"serving": [1, 1, 2, 2]}
    assert "serving_base" in refusal(middle, "v5")
    assert read(middle, "v5", serving_base=1).serving.tolist() == [0, 0, 1, 1]
    assert "numbered from 0" in read(middle).origin


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        (
            {"h": np.where(np.arange(5) == 3, np.nan, H)},
            {},
            "12 NaN or infinite values, the first at (0, 0, 3)",
        ),
        ({"h": np.array([H, H[0]], object)}, {}, "pickled"),
        ({"h": H[0]}, {}, "does not fit the axes"),
        ({"h": H * 1e200}, {}, "matching units"),
        ({"h": H[:, :0]}, {}, "no users"),
        ({"noise": -95}, {}, "channels.noise_dbm"),
        ({"noise": 0}, {}, "above 0"),
        ({"noise": [1, 2]}, {}, "one for each of 4 users"),
        ({"serving": [0, 1, 2, 3]}, {}, "numbered 0 to 2"),
        ({"serving": [0, 1, 2, 0.5]}, {}, "whole numbers"),
        ({"initial_beams": np.ones((4, 5))}, {}, "over its"),
        ({}, {"variable": "H"}, "Did you mean h?"),
        ({}, {"axes": "station,usr,antenna"}, "Did you mean user?"),
        ({}, {"axes": "user,user,antenna"}, "twice"),
        ({"G": H}, {"variable": "G"}, "channels.axes"),
        (
            {"G": H[None, 0, :, :, None]},
            {"variable": "G", "axes": "station,user,antenna"},
            "several ways",
        ),
    ],
    ids=range(16),
)
def test_a_bad_or_ambiguous_file_is_refused_with_its_cause(changes, keys, message):
    assert message in refusal(NATIVE | changes, **keys)


@each_format
@pytest.mark.parametrize("share", [0.2, 0.6, 0.97])
def test_a_file_that_is_cut_short_is_never_half_read(kind, share):
    SAVERS[kind]("whole", NATIVE)
    data = Path("whole").read_bytes()
    Path("cut").write_bytes(data[: int(share * len(data))])
    assert "cut short" in refusal(file="cut")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"Octave-1-L\0\1\0\0\0h", "save -v7"),
        (gzip.compress(b"\x93NUMPY", mtime=0), "gunzip"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12", "git lfs pull"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", "is not a"),
        (bytes(1000), "is not a"),
        (pickle.dumps(H), "pickled"),
        (b"", "is empty"),
        (b"Dear reader,\n", "is not a"),
    ],
)
def test_a_file_of_another_kind_is_named(content, message):
    Path("h.mat").write_bytes(content)
    assert message in refusal(file="h.mat")


@pytest.mark.parametrize(
    ("shape", "message"), [((10**6, 2, 2), "1,000,000 stations"), ((2, 2, 2, 10**12), "GiB")]
)
def test_a_size_past_the_limit_is_refused_from_the_header_alone(shape, message):
    compressed = zipfile.ZipFile(
        "huge.npz", "w", zipfile.ZIP_DEFLATED
    )  # It can only be read whole.
    with compressed as archive, archive.open("h.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<c16", "fortran_order": False, "shape": shape}
        )
    axes = ["station", "user", "antenna", "draw"][: len(shape)]
    assert message in refusal(file="huge.npz", axes=axes, noise=1)


def test_a_run_says_how_it_read_the_file(shell):
    np.savez("two.npz", h=np.array([[[10], [0]], [[0], [1]]]), noise=0.1)
    printed = shell.run("run", "--channels=two.npz", "--runtime=sim").stdout
    assert "2 stations, 2 users, 1 antenna; users' SNR 10 to 30 dB" in printed
    assert (
        "h[station, user, antenna] of two.npz, received = hᴴw, strongest station serves" in printed
    )


def test_parts_in_two_variables_are_joined_and_never_half_read(shell):
    np.savez("parts.npz", H_im=H.imag, H_re=H.real, noise=1)
    keys = {"file": "parts.npz", "variable": "H_re", "axes": "station,user,antenna"}
    assert 'imaginary = "H_im"' in refusal(**keys)
    assert 'imaginary = "H_im"' in shell.run("inspect", "parts.npz").stdout
    np.testing.assert_array_equal(read(imaginary="H_im", **keys).h, H)


def test_decibels_saved_as_h_are_not_taken_for_amplitudes():
    assert "channels.values" in refusal({"h": -80 - abs(H[..., :1]), "noise": 1})


def test_a_variable_that_is_not_read_is_named():
    arrays = {"h": H, "noise": 1, "power_dbm": 40, "weight": [1, 2, 3, 4], "num_paths": 7}
    assert ": power_dbm, weight and num_paths. Unless" in read(arrays).cautions[0]
    assert ": num_paths." in read(arrays, power_dbm="power_dbm", weights="weight").cautions[0]


def test_a_site_that_does_not_fit_the_stations_is_left_out_and_the_run_says_so():
    network = read(NATIVE | {"site": [4, 4]})
    assert network.site is None
    assert "site left out" in network.origin


def test_a_power_that_is_not_read_is_shown_by_a_run_and_by_a_sweep(shell):
    SAVERS["v5"]("p.mat", {"h": H, "noise": 1, "Pt": 10, "alpha": 3.76, "sigma_sf": 8})
    caution = "p.mat: Pt, alpha and sigma_sf. Unless you set them in [channels], no serving"
    printed = shell.run("run", "--channels=p.mat", "--runtime=sim").stdout
    assert caution in printed
    swept = shell.run("sweep", "--channels=p.mat", "--draws=2", "--algorithms=zf,mf")
    assert swept.stdout.count(caution) == 1


@each_format
@pytest.mark.parametrize(
    ("stored", "keys"),
    [
        (np.vstack([h.T for h in H]), {"axes": "station*antenna,user", "antennas": 5}),
        (np.vstack([h.T for h in H]), {"axes": "station*antenna,user", "antennas": "N"}),
        (np.vstack([h.T for h in H]), {"axes": "station:3 * antenna, user"}),
        (np.hstack([H[..., k].T for k in range(5)]), {"axes": "user,antenna:5*station"}),
        (np.dstack([H.real, H.imag]), {"axes": "station,user,complex*antenna"}),
    ],
    ids=range(5),
)
def test_an_axis_that_holds_two_is_split_with_the_last_running_fastest(kind, stored, keys):
    network = read({"G": stored, "N": 5}, kind, variable="G", noise=1, **keys)
    np.testing.assert_array_equal(network.h, H)


def test_stacked_cells_are_as_many_as_the_stations():
    h = textbook.gaussian(np.random.default_rng(0), 3, 6, 2)
    stored = h.transpose(1, 0, 2).reshape(6, 6)
    network = read({"G": stored}, axes="cell*user,station*antenna", antennas=2, noise=1)
    np.testing.assert_array_equal(network.h, h)
    assert network.serving.tolist() == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "channels.antennas"),
        ({"antennas": 4}, "does not fit 4 for antenna"),
        ({"antennas": "G"}, "not one number"),
        ({"axes": "station:2*antenna:5,user"}, "does not fit 2 for station and 5"),
        ({"axes": "station*antenna:0,user"}, "at least 1"),
        ({"axes": "antenna,user", "antennas": 5}, "length 15 does not fit 5 for antenna"),
        ({"axes": "station,user", "antennas": 5}, "no antenna axis"),
    ],
)
def test_a_split_that_does_not_fit_is_refused(keys, message):
    keys = {"axes": "station*antenna,user", "noise": 1} | keys
    assert message in refusal({"G": np.vstack([h.T for h in H])}, **keys)


@each_format
def test_variables_are_stacked_on_a_new_first_axis(kind):
    arrays = {"H1": H[0], "H2": H[1], "H3": H[2, :, :2]}
    network = read(arrays, kind, variable="H1, H2,H3", axes="station,user,antenna", noise=1)
    np.testing.assert_array_equal(network.h[:2], H[:2])
    np.testing.assert_array_equal(network.h[2], H[2] * [1, 1, 0, 0, 0])
    assert "2 to 5 antennas" in network.origin
    assert "no variable 'H4'" in refusal(arrays, kind, variable="H1,H4", axes="station,user")


@each_format
@pytest.mark.parametrize("turned", [False, True])
def test_serving_may_be_a_matrix_of_zeros_and_ones(kind, turned):
    matrix = np.eye(3)[:, [2, 0, 0, 1]]
    network = read(NATIVE | {"serving": matrix.T if turned else matrix}, kind)
    assert network.serving.tolist() == [2, 0, 0, 1]
    assert read(NATIVE, kind, serving=matrix.astype(int)).serving.tolist() == [2, 0, 0, 1]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 1, 0], [1, 0, 0], [0, 0, 1]], "user 0, counting from 0, 2 stations"),
        ([[1, 0, 0], [0, 0, 0], [0, 0, 1]], "user 1, counting from 0, 0 stations"),
        ([[0, 1, 0], [0, 0, 1], [1, 0, 0]], "if its rows are stations, [2, 0, 1]"),
        ([[2, 0, 0], [0, 1, 0], [0, 0, 1]], "must hold 0 and 1"),
    ],
)
def test_a_serving_matrix_must_name_one_station_for_each_user(matrix, message):
    assert message in refusal({"h": H[:, :3], "noise": 1, "serving": matrix})


def test_a_required_key_stops_a_run_until_it_is_set():
    keys = {"required": ["power", "weights"], "weights": 1}
    assert "leaves channels.power open" in refusal(NATIVE, **keys)
    assert read(NATIVE, power_dbm=40, **keys).power.tolist() == [10] * 3
    assert "leaves channels.pwr open" in refusal(NATIVE, required=["pwr"])


def test_a_convention_that_is_only_assumed_is_disclosed():
    keys = {"axes": "station,user,antenna", "noise": 1}
    assert "the beams are conjugated" in read({"G": H}, **keys).cautions[0]
    assert not read({"G": H}, convention="hermitian", **keys).cautions
    assert not read(NATIVE).cautions


def test_the_antennas_that_pad_a_station_stay_silent_when_channels_move():
    padded = H * [1, 1, 0, 0, 0]
    site = read({"h": padded, "noise": 1}).station_data()[0]
    np.testing.assert_allclose(site.reference_powers(), (abs(H[0, :, :2]) ** 2).mean(axis=1))
    fading = Fading(site.h[None], site.reference_powers()[None], 100, [np.random.default_rng(0)])
    assert fading.at(50)[..., :2].all()
    assert not fading.at(50)[..., 2:].any()
