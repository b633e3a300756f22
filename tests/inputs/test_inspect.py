"""`inspect` fills in what a file proves, offers the rest, and never prints a wrong scenario."""

import itertools
import os
import pty
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from beamhaul import InputError
from beamhaul.cli.app import app
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.formats.opening import open_container
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.inspection.suggest import suggest_scenario
from tests.support.channel_files import cells, network_with_path_loss, read, saved, structs
from tests.support.commands import EXAMPLES

H = network_with_path_loss(0, 3, 6, 4)
DRAWS = network_with_path_loss(0, 3, 6, 4, 20)
ONE_CELL = network_with_path_loss(1, 1, 4, 8, 50)
RESPONSE = network_with_path_loss(0, 3, 6, 4, 1, 12).transpose(1, 0, 2, 3, 4)[:, None]
FIRST_SUBCARRIER = RESPONSE[:, 0, :, :, 0, 0].swapaxes(0, 1).conj()
STACKED = DRAWS.transpose(0, 2, 3, 1).reshape(12, 20, 6)


def suggested(arrays, kind="v5"):
    path = Path(saved(arrays, kind))
    return "\n".join(suggest_scenario(path, open_container(path)))


def command(*arguments, status=0):
    """What the command line prints, without the cost of a new process."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.output


def run(text, **more):
    """The network that the lines describe, or None if they do not run."""
    try:
        return read(**tomllib.loads(text)["channels"] | more)
    except InputError:
        return None


def offers(text, key):
    """The text with each of the lines for `key` uncommented in turn."""
    lines = re.findall(rf"^# ((?:{key})\w* = .*)", text, re.M)
    return [text.replace(f"# {line}", line) for line in lines]


def is_network(network, h):
    return network is not None and network.h.shape == h.shape and np.allclose(network.h, h)


@pytest.mark.parametrize(
    ("arrays", "kind", "h"),
    [
        ({"h": H, "noise": 0.1, "W": np.ones((9, 9, 9)) * 1j}, "v5", H),
        ({"H": H[0].T, "K": 6, "Nt": 4, "noise": 0.1}, "v7.3", H[:1]),
        ({"H": ONE_CELL[0, ..., 0], "K": 4, "M": 8, "noise_dbm": 20}, "v5", ONE_CELL[..., 0]),
        ({"H": DRAWS.T, "numBS": 3, "numUsers": 6, "Nt": 4, "noise": 0.1}, "npz", DRAWS[..., 0]),
        (
            {"H": ONE_CELL[0], "p": {"K": 4, "Nt": 8, "nBS": 1}, "noise": 0.1},
            "v5",
            ONE_CELL[..., 0],
        ),
        ({"H": STACKED, "L": 3, "N": 4, "K": 6, "noise": 0.1}, "v5", DRAWS[..., 0]),
        ({"x": RESPONSE, "noise": 0.1}, "npz", FIRST_SUBCARRIER),
        ({"x": [RESPONSE.real, RESPONSE.imag], "noise": 0.1}, "npz", FIRST_SUBCARRIER),
        (
            {"a": RESPONSE.swapaxes(-1, -2), "tau": np.ones((6, 3, 12)), "noise": 0.1},
            "npz",
            RESPONSE.sum(axis=(1, 4, 5)).swapaxes(0, 1).conj(),
        ),
    ],
    ids=range(9),
)
def test_what_the_file_proves_is_filled_in(arrays, kind, h):
    network = run(suggested(arrays, kind))
    assert is_network(network, h)
    np.testing.assert_allclose(network.noise, 0.1)


@pytest.mark.parametrize(
    ("arrays", "key", "right"),
    [
        ({"H_re": H.real, "H_im": H.imag}, "h", H),
        ({"H": H, "W": H[::-1]}, "h", H),
        ({"H": H, "power_dbm": 40}, "power", 10),
        ({"H": H, "Weights": np.arange(6)}, "weights", np.arange(6)),
        ({"H": H, "association": np.eye(3)[:, [2, 2, 1, 1, 0, 0]]}, "serving", [2, 2, 1, 1, 0, 0]),
        (
            {"H": H, "bs_pos": [[0, 1], [2, 3], [4, 5]]},
            "station_positions",
            [[0, 1], [2, 3], [4, 5]],
        ),
    ],
    ids=range(6),
)
def test_a_variable_that_can_mean_only_one_thing_is_filled_in(arrays, key, right):
    network = run(suggested({"nBS": 3, "nUsers": 6, "Nt": 4, "noise": 1, **arrays}))
    np.testing.assert_allclose(getattr(network, key), right)


@pytest.mark.parametrize(
    ("arrays", "h"),
    [
        ({"H": ONE_CELL[0, ..., 0]}, ONE_CELL[..., 0]),
        ({"H": ONE_CELL[0].swapaxes(0, 1)}, ONE_CELL[..., 0]),
        ({"h": ONE_CELL[0].swapaxes(0, 1)}, ONE_CELL[..., 0]),
        ({"h": ONE_CELL[0].swapaxes(0, 1), "noise": 1}, ONE_CELL[..., 0]),
        ({"H": ONE_CELL[0], "K": 4, "M": 8}, ONE_CELL[..., 0]),
        ({"H": DRAWS[0, 0, :, :4], "K": 4, "Nt": 4}, DRAWS[:1, 0, :, :4]),
        ({"H": H[..., 0]}, H[..., :1]),
        ({"H": STACKED}, DRAWS[..., 0]),
        ({"H": DRAWS.reshape(3, 3, 2, 4, 20).transpose(3, 2, 1, 0, 4)}, DRAWS[..., 0]),
        ({"H": np.stack([H.real, H.imag], axis=-1)}, H),
        ({"H_re": H.real, "H_im": H.imag}, H),
        ({"H": H, "W_all": np.ones((4, 6, 30)) * 1j}, H),
        ({"H1": H[0], "H2": H[1], "H3": H[2]}, H),
        ({"H": cells([list(h) for h in H.swapaxes(0, 1)]), "K": 6}, H),
        ({"link": structs([{"coeff": h} for h in H])}, H),
        ({"channel": ONE_CELL[0, :, None]}, ONE_CELL[..., 0].conj()),
        ({"x": RESPONSE * 0.3 ** np.arange(12)}, FIRST_SUBCARRIER),
    ],
    ids=range(17),
)
def test_other_axes_are_offered_and_do_not_run_until_one_is_picked(arrays, h):
    text = suggested(arrays)
    assert run(text, noise=1) is None
    right = [each for each in offers(text, "axes|layout") if is_network(run(each, noise=1), h)]
    stations, users, antennas = h.shape
    meaning = rf"^(axes|layout) = .*# {stations} stations?, {users} users, {antennas} antenna"
    assert right
    assert re.search(meaning, right[0], re.M)


EXAMPLES_TRIED = int(os.environ.get("FUZZ_EXAMPLES", 100))
AXES = ("station", "user", "antenna", "draw")
IN_WORDS = {"station": "nCells", "user": "nUsers", "antenna": "Nt", "draw": "nTrials"}
NOTATIONS = [
    {},
    {"station": "L", "user": "K", "antenna": "M"},
    {"station": "L", "user": "K", "antenna": "N"},
    {"station": "M", "user": "N", "antenna": "K"},
    {"station": "M", "user": "K", "antenna": "N"},
    {"station": "K", "user": "I", "antenna": "T"},
    {"station": "B", "user": "M", "antenna": "N"},
    {"station": "L", "user": "K", "antenna": "M", "draw": "N"},
    IN_WORDS,
]


def saved_and_read(lengths, order, sizes, has_path_loss):
    """The first draw of a network saved beside `sizes`, and what the printed lines make of it."""
    h = network_with_path_loss(0, *map(lengths.get, AXES))
    if not has_path_loss:
        h = network_with_path_loss(0, 1, 1, h.size).reshape(h.shape)
    return h[..., 0], run(suggested({"H": h.transpose(order).squeeze(), "noise": 1, **sizes}))


@settings(max_examples=EXAMPLES_TRIED // 4)
@given(
    # No length is a product of two others, which could be stations and antennas on one axis.
    counts=st.lists(st.sampled_from([1, 2, 3, 5, 7, 11]), min_size=4, max_size=4, unique=True),
    order=st.permutations(range(4)),
    has_path_loss=st.booleans(),
)
def test_different_sizes_named_in_words_settle_the_axes(counts, order, has_path_loss):
    lengths = dict(zip(AXES, counts, strict=True))
    assume(lengths["user"] > 1)
    sizes = {IN_WORDS[axis]: length for axis, length in lengths.items()}
    h, network = saved_and_read(lengths, order, sizes, has_path_loss)
    assert is_network(network, h)


@settings(max_examples=EXAMPLES_TRIED)
@given(
    lengths=st.fixed_dictionaries(
        {
            "station": st.sampled_from([1, 1, 2, 3, 4, 7]),
            "user": st.sampled_from([2, 3, 4, 6, 8, 20]),
            "antenna": st.sampled_from([1, 2, 4, 8, 16]),
            "draw": st.sampled_from([1, 1, 4, 10, 100]),
        }
    ),
    order=st.permutations(range(4)),
    notation=st.sampled_from(NOTATIONS),
    kept=st.lists(st.booleans(), min_size=4, max_size=4),
    has_path_loss=st.booleans(),
)
def test_lines_that_run_describe_the_network_that_was_saved(
    lengths, order, notation, kept, has_path_loss
):
    # The docs state this limit: without path loss, M > K single antennas are one station's.
    assume(lengths["antenna"] > 1 or lengths["station"] <= lengths["user"])
    sizes = {name: lengths[axis] for axis, name in itertools.compress(notation.items(), kept)}
    h, network = saved_and_read(lengths, order, sizes, has_path_loss)
    assert network is None or is_network(network, h)


@pytest.mark.parametrize(
    ("beside", "key", "right"),
    [
        ({"sigma": 0.1**0.5}, "noise", 0.1),
        ({"sigma2": 0.1}, "noise", 0.1),
        ({"noiseVariancedBm": 20, "noiseFigure": 7, "sigma_sf": 8, "alpha": 3.76}, "noise", 0.1),
        ({"SNR_dB": 10}, "noise", 0.1),
        ({"noise": -70}, "noise", 1e-10),
        ({"noise": 1, "P_dBm": 40, "P": 10}, "power", 10),
        ({"noise": 1, "params": {"Pmax": [1, 2, 3]}}, "power", [1, 2, 3]),
        ({"noise": 1, "omega": np.arange(6)}, "weights", np.arange(6)),
        ({"noise": 1, "D": np.eye(3)[:, [2, 2, 1, 1, 0, 0]]}, "serving", [2, 2, 1, 1, 0, 0]),
    ],
    ids=range(9),
)
def test_a_name_is_offered_but_never_trusted(beside, key, right):
    text = suggested({"H": H, "nBS": 3, "nUsers": 6, "Nt": 4, **beside})
    assert run(text) is None
    np.testing.assert_allclose(getattr(run(offers(text, key)[0]), key), right)
    assert all(map(run, offers(text, key)))
    assert not re.search("alpha|sigma_sf|noiseFigure", text)


def test_of_two_arrays_that_may_be_the_channels_neither_is_taken():
    arrays = {"H": H, "Hhat": H[::-1], "nBS": 3, "nUsers": 6, "Nt": 4, "noise": 1}
    text = suggested(arrays)
    assert run(text) is None
    assert len(offers(text, "variable")) == 2
    printed = command("inspect", saved(arrays), "--variable=Hhat")
    assert is_network(run(printed[printed.index("[channels]") :]), H[::-1])


def test_real_numbers_are_not_taken_for_coefficients():
    text = suggested({"G": abs(H[..., 0]) ** 2, "nBS": 3, "nUsers": 6, "noise": 1})
    assert run(text) is None
    assert any(is_network(run(each), abs(H[..., :1])) for each in offers(text, "values"))


def test_a_file_that_no_run_could_use_says_why():
    assert "A run would stop: h in" in suggested({"h": H * np.nan, "noise": 1})


def test_a_file_without_channels_is_listed():
    printed = command("inspect", saved({"note": "text", "K": 4, "c": cells(["a"])}, "v5"))
    assert re.search(r"K +one number +4", printed)
    assert "Nothing in it looks like channels" in printed


def test_a_variables_name_stays_text():
    name = 'H"\npower = 5 # \x1b[2J'
    text = suggested({name: H, f"{name}x": H}, "npz").replace("\x1b", " ")
    assert set(tomllib.loads(text)["channels"]) == {"file", "required"}


def test_the_first_choices_read_the_munich_example():
    printed = command("inspect", EXAMPLES / "munich.npz")
    assert "210 × 7 × 8" in printed
    text = printed[printed.index("[channels]") :]
    Path("s.toml").write_text(text)
    assert "channels.axes and channels.noise open" in command("run", "s.toml", status=2)
    for key in ("axes", "noise", "user_positions"):
        text = offers(text, key)[0]
    shipped = network_for(load_scenario(EXAMPLES / "munich.toml"))
    np.testing.assert_array_equal(run(text, convention="plain").h, shipped.h)
    np.testing.assert_array_equal(run(text).user_positions, shipped.user_positions)


def test_a_terminal_is_asked():
    file = saved({"H": ONE_CELL[0].swapaxes(0, 1), "sigma": 0.5}, "v5")
    ours, theirs = pty.openpty()
    arguments = [sys.executable, "-m", "beamhaul", "inspect", file]
    environment = os.environ | {"TERM": "dumb"}
    with subprocess.Popen(arguments, stdin=theirs, stdout=theirs, env=environment) as process:
        os.close(theirs)
        os.write(ours, b"99\n1\n2\n1\n\n")
        screen = b""
        while b"macro station" not in screen.partition(b"[channels]")[2]:
            screen += os.read(ours, 4096)
    os.close(ours)
    assert process.returncode == 0
    network = run("[channels]" + screen.decode().partition("[channels]")[2].replace("\r", ""))
    assert is_network(network, ONE_CELL[..., 0].conj())
    assert network.noise[0] == 0.25


def test_an_uplink_and_quadrigas_links_are_offered_first_as_what_they_are():
    uplink = suggested({"x": RESPONSE.transpose(2, 3, 0, 1, 4, 5), "noise": 1}, "npz")
    paths = np.ones((1, 1, 7)) / 7
    links = structs([{"coeff": h[:, None] * paths} for h in H.swapaxes(0, 1).reshape(18, 4)])
    quadriga = suggested({"c": links.reshape(6, 3), "noise": 1})
    for text, h in ((uplink, FIRST_SUBCARRIER), (quadriga, H.conj())):
        assert is_network(run(offers(text, "axes|layout")[0], convention="plain"), h)
