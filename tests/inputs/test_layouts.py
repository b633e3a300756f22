"""The shapes are those that Sionna 0.19 to 2.2 and DeepMIMO 1 to 4 document and return."""

import numpy as np
import pytest

import beamhaul
from tests.support.channel_files import cells, network_with_path_loss, read, refusal, saved, structs

H = network_with_path_loss(0, 3, 6, 4)
LINKS = H.transpose(1, 0, 2)[:, None]
"""[user, receive antenna, station, antenna]"""
RESPONSE = LINKS[..., None, None] * [1, 2, 3]
PATHS = LINKS[..., None, None] * np.array([[0.5], [1j], [1.5 - 1j]])
OFDM = H[:, :, None, :, None] * [1, 2, 3]
"""[station, user, receive antenna, antenna, subcarrier]"""
TWO_RECEIVERS = np.concatenate([OFDM, 5 * OFDM], axis=2)


def pair(array):
    return np.stack([array.real, array.imag])


@pytest.mark.parametrize(
    ("layout", "stored", "keys", "stations"),
    [
        ("sionna", RESPONSE, {"subcarrier": 1}, 3),
        ("sionna", RESPONSE[None], {"subcarrier": 1}, 3),
        ("sionna", np.stack([RESPONSE, 2 * RESPONSE]), {"subcarrier": 0, "draw": 1}, 3),
        ("sionna", pair(RESPONSE), {"subcarrier": 1}, 3),
        ("sionna", np.stack([pair(RESPONSE)] * 3), {"subcarrier": 1}, 3),
        ("sionna-cir", PATHS, {}, 3),
        ("sionna-cir", pair(PATHS), {}, 3),
        ("sionna-taps", PATHS.swapaxes(-1, -2), {}, 3),
        ("deepmimo", OFDM, {"subcarrier": 1}, 3),
        ("deepmimo", OFDM, {"subcarrier": 1, "time": 0, "receive_antenna": 0}, 3),
        ("deepmimo", OFDM[0], {"subcarrier": 1}, 1),
        ("deepmimo", TWO_RECEIVERS, {"subcarrier": 1, "receive_antenna": 0}, 3),
        ("deepmimo", OFDM[0, ..., None] * [1, 7], {"subcarrier": 1, "time": 0}, 1),
        ("deepmimo", OFDM[0, ..., None], {"subcarrier": 1}, 1),
        (
            "deepmimo",
            TWO_RECEIVERS[0, ..., None] * [1, 7],
            {"subcarrier": 1, "time": 0, "receive_antenna": 0},
            1,
        ),
        ("deepmimo", OFDM[..., None] * [7, 1], {"subcarrier": 1, "time": 1}, 3),
        ("deepmimo-cir", OFDM[0] / 3, {}, 1),
    ],
    ids=range(17),
)
def test_each_shape_of_a_layout(layout, stored, keys, stations):
    network = read({"x": stored}, layout=layout, noise=1, **keys)
    np.testing.assert_allclose(network.h, 2 * H[:stations].conj())


@pytest.mark.parametrize("tau", [(6, 3, 3), (6, 1, 3, 4, 3)])
@pytest.mark.parametrize("a", [PATHS, pair(PATHS)], ids=["complex", "pair"])
def test_sionnas_delays_show_that_an_axis_holds_paths(a, tau):
    arrays = {"a": a, "tau": np.zeros(tau), "h_freq": np.tile(RESPONSE, (3, 1))}
    keys = {"layout": "sionna", "noise": 1, "time": 0}
    np.testing.assert_allclose(read(arrays, variable="a", **keys).h, 2 * H.conj())
    np.testing.assert_allclose(read(arrays, variable="h_freq", subcarrier=0, **keys).h, H.conj())


def test_paths_without_their_delays_are_not_taken_for_time_in_silence():
    assert "sionna-cir" in read({"a": PATHS}, layout="sionna", time=0, noise=1).cautions[0]
    assert "Name the axes" in refusal({"a": pair(PATHS[..., 0])}, layout="sionna", noise=1)


@pytest.mark.parametrize("kind", ["v7", "v7.3"])
@pytest.mark.parametrize(
    ("channel", "subcarrier"),
    [(OFDM, 1), (OFDM[:, :, 0], 1), (OFDM[..., 1], 0)],
    ids=["version 2", "version 1", "one subcarrier"],
)
def test_deepmimo_as_matlab_holds_it(kind, channel, subcarrier):
    dataset = cells([{"user": cells([{"channel": h} for h in users])} for users in channel])
    network = read({"dataset": dataset}, kind, layout="deepmimo", subcarrier=subcarrier, noise=1)
    np.testing.assert_array_equal(network.h, 2 * H.conj())


def test_an_uplink_gets_a_caution_whose_axes_give_the_network():
    uplink = {"x": RESPONSE.transpose(2, 3, 0, 1, 4, 5)}
    keys = {"subcarrier": 0, "noise": 1}
    (caution,) = read(uplink, layout="sionna", receive_antenna=0, **keys).cautions
    network = read(uplink, axes=caution.split('"')[1], convention="plain", **keys)
    np.testing.assert_allclose(network.h, H.conj())
    assert not read({"x": RESPONSE}, layout="sionna", **keys).cautions


def test_normalised_links_and_added_paths_get_a_caution():
    normalised = RESPONSE / np.sqrt((abs(RESPONSE) ** 2).mean(axis=(1, 3, 4, 5), keepdims=True))
    (caution,) = read({"x": normalised}, layout="sionna", subcarrier=0, noise=1).cautions
    assert "Path loss is gone" in caution
    (caution,) = read({"a": PATHS}, layout="sionna-cir", noise=1).cautions
    assert "Paths.a" in caution


@pytest.mark.parametrize("kind", ["v7", "v7.3"])
@pytest.mark.parametrize("times", [1, 5])
def test_quadrigas_links_with_differing_numbers_of_paths(kind, times):
    def link(user, station):
        paths = 2 + user + station
        coeff = H[station, user][None, :, None, None] * np.ones((paths, times)) / paths
        return {"coeff": coeff if times > 1 else coeff[..., 0], "delay": np.ones((paths, times))}

    links = structs([link(user, station) for user in range(6) for station in range(3)])
    arrays, keys = {"c": links.reshape(6, 3)}, {"variable": "c.coeff", "time": 0, "noise": 1}
    np.testing.assert_allclose(read(arrays, kind, layout="quadriga", **keys).h, H.conj())
    for other in ("sionna-cir", "deepmimo-cir"):
        assert 'layout = "quadriga"' in refusal(arrays, kind, layout=other, **keys)
    assert "reshape it" in read({"c": links}, kind, layout="quadriga", **keys).cautions[0]


def test_an_index_must_be_chosen_and_in_range():
    keys = {"layout": "sionna", "noise": 1}
    assert "channels.subcarrier" in refusal({"x": RESPONSE}, **keys)
    assert "from 0 to 2" in refusal({"x": RESPONSE}, subcarrier=3, **keys)


def test_the_beams_give_the_reported_rate_on_the_users_own_channels():
    table = {"file": saved({"x": RESPONSE}), "layout": "sionna", "subcarrier": 0, "noise": 0.1}
    result = beamhaul.run({"channels": table}, algorithm="s-bf", runtime="sim")
    serving = result.network.serving
    powers = abs(np.einsum("vuk,vk->uv", H[serving], result.beams)) ** 2
    wanted = powers.diagonal()
    rate = np.log2(1 + wanted / (powers.sum(axis=1) - wanted + 0.1)).sum()
    assert result.sum_rate == pytest.approx(rate)
    assert "remove that key" in read(convention="hermitian", **table).cautions[0]


def test_a_run_on_deepmimo_says_what_noise_to_set(shell):
    keys = [
        "--set=channels.layout=deepmimo",
        "--set=channels.noise=1",
        "--set=channels.subcarrier=0",
    ]
    printed = shell.run("run", "--channels", saved({"x": OFDM}), "--runtime=sim", *keys).stdout
    assert "27 dB at 512" in printed
