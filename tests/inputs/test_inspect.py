"""`beamhaul inspect` lists what a file holds, and guesses nothing."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import beamhaul
from beamhaul.inputs.scenario.files import load_scenario
from tests.support import textbook
from tests.support.commands import EXAMPLES

H = textbook.gaussian(np.random.default_rng(0), 2, 4, 3)


def scenario_in(printed):
    return printed.partition("For a scenario in this folder:")[2]


def test_it_lists_each_variables_shape_and_range(shell):
    gains = np.array([[0.1j, 0], [10, np.nan]])
    np.savez("f.npz", G=gains, d=np.arange(2.0, 8), K=4, note="text", nothing=np.empty((0, 3)))
    rows = [" ".join(line.split()) for line in shell.run("inspect", "f.npz").stdout.splitlines()]
    assert {
        "G 2 × 2 complex numbers power -20 to 20 dB, 1 zero, 1 not finite",
        "d 6 real numbers 2 to 7",
        "K one number real numbers 4",
        "note text",
        "nothing 0 × 3 nothing",
    } <= set(rows)


def test_the_native_layout_needs_nothing_more(shell):
    np.savez("f.npz", h=H, noise=0.1, P=10)
    text = scenario_in(shell.run("inspect", "f.npz").stdout)
    assert "2 stations, 4 users, 3 antennas" in text
    assert "Not used from f.npz: P." in text
    Path("s.toml").write_text(text)
    assert beamhaul.run("s.toml", algorithm="zf", runtime="sim").beams.shape == (4, 3)


def test_any_other_file_runs_only_once_its_scenario_is_filled_in(shell):
    np.savez("f.npz", H=H.transpose(1, 0, 2), W=H, sigma=0.3)
    text = scenario_in(shell.run("inspect", "f.npz", "--variable=H").stdout)
    assert tomllib.loads(text) == {"channels": {"file": "f.npz", "variable": "H"}}
    Path("s.toml").write_text(text)
    with pytest.raises(beamhaul.InputError, match="nothing says which axis is which"):
        beamhaul.run("s.toml", runtime="sim")
    filled = re.sub(r"# (axes|noise) =", r"\1 =", text).replace("station,user,", "user,station,")
    Path("s.toml").write_text(filled)
    ours, native = (
        beamhaul.run(source, channels=channels, algorithm="zf", runtime="sim")
        for source, channels in (("s.toml", None), (None, {"h": H, "noise": 0.1}))
    )
    assert ours.user_rates == native.user_rates


def test_every_line_that_it_offers_is_a_key_of_the_scenario(shell):
    text = scenario_in(shell.run("inspect", EXAMPLES / "munich.npz").stdout)
    offered = tomllib.loads("\n".join(re.findall(r"^# (\w+ = .*|\[network\])", text, re.M)))
    assert len(offered) > 8
    load_scenario({"network": offered.pop("network")})
    for key, value in offered.items():
        load_scenario({"channels": {key: value}})


def test_a_variables_name_stays_text(shell):
    name = 'H"\n[stop]\nmax_turns = 1 # [bold]'
    np.savez("f.npz", **{name: H})
    for flags in ([], [f"--variable={name}"]):
        tables = tomllib.loads(scenario_in(shell.run("inspect", "f.npz", *flags).stdout))
        assert list(tables) == ["channels"]
    assert tables["channels"]["variable"] == name
