import gzip
from pathlib import Path

import numpy as np
import pytest

from beamhaul.inputs import limits
from beamhaul.inputs.formats.opening import open_container
from tests.support.channel_files import read, refusal, written
from tests.support.commands import call

FOLDER = Path(__file__).parent / "octave"
TEXT = (FOLDER / "workspace.txt").read_bytes()
_S, _U, _K = np.indices((2, 3, 2)) + 1
H = 100 * _S + 10 * _U + _K + 0.5j * _S
EXPECTED = {
    "h": H,
    "noise": [[0.25]],
    "by_station": H,
    "by_link": H.transpose(1, 0, 2)[..., None],
    "link.h": H,
    "dataset.user.channel": H[..., None],
    "in_single": H,
    "in_a_struct.inner.h": H,
    "gains": [[1, 0, 2j], [0, 3, 0]],
    "whole": [[1, 2], [3, 4]],
    "weights": [[0.1, 0.2, 0.3]],
    "diagonal": 2j * np.eye(2, 3),
    "found": [[1, 3]],
    "missing": [[np.nan, np.nan, -np.inf]],
    "shared_value": [[1 - 2j]],
}


def check_workspace(file):
    container = open_container(Path(file))
    for name, expected in EXPECTED.items():
        assert container.load(name).shape == np.shape(expected), name
        np.testing.assert_allclose(container.load(name), expected, err_msg=name)
    network = read(file=file)
    np.testing.assert_array_equal(network.h, H)
    assert network.serving.tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    "content",
    [TEXT, gzip.compress(TEXT), TEXT.replace(b"\n", b"\r\n")],
    ids=["plain", "zip", "CRLF"],
)
def test_every_kind_of_variable(content):
    check_workspace(written(content))


@pytest.mark.system
@pytest.mark.parametrize("options", ["", "-zip", "-v6", "-v7"])
def test_what_octave_itself_writes(shell, options):
    without_handles = "clear z_handle;" if options.startswith("-v") else ""
    script = f"source('{FOLDER / 'workspace.m'}'); {without_handles} save {options} saved.mat"
    call("octave-cli", "--quiet", "--eval", script)
    check_workspace("saved.mat")
    assert "dataset.user.channel" in shell.run("inspect", "saved.mat").stdout


@pytest.mark.system
@pytest.mark.parametrize(
    "command",
    [
        "save -v4 saved G",
        "save -ascii -double saved R",
        "csvwrite('saved', G)",
        "dlmwrite('saved', G, ' ')",
        "dlmwrite('saved', G, '\\t', 2, 1)",
    ],
)
def test_the_matrices_that_octave_itself_writes(command):
    call(
        "octave-cli",
        "--quiet",
        "--eval",
        f"G = [1+2i 3 -4i; 5 -6.5-1e-9i 0]; R = real(G); {command}",
    )
    expected = np.array([[1 + 2j, 3, -4j], [5, -6.5 - 1e-9j, 0]])
    network = read(file="saved", axes="user,antenna", noise=1)
    np.testing.assert_array_equal(network.h[0], expected.real if "-ascii" in command else expected)


def test_a_file_that_ends_inside_a_variable_is_refused():
    start = TEXT.index(b"# name: h\n")
    for end in range(start + 1, start + TEXT[start:].index(b"\n\n") + 1):
        assert "cut short" in refusal(file=written(TEXT[:end]), noise=1), TEXT[start:end]
    assert "cut short" in refusal(file=written(gzip.compress(TEXT)[:-20]))


ONE_CELL = "# name: x\n# type: cell\n# rows: 1\n# columns: 1\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ONE_CELL * 3000, "cells and structs nested deeper"),
        (ONE_CELL.replace(": 1", ": 99999"), "1,000,000 cells"),
        ("# name: x\n# type: matrix\n# rows: 99999\n# columns: 99999\n1\n", "99,999 lines"),
        ("# name: x\n# type: sparse matrix\n# nnz: 0\n# rows: 99999\n# columns: 99999\n", "2 GiB"),
        ("# name: x\n# type: range\n# base, limit, increment\n1 1e15 1\n", "2 GiB"),
    ],
    ids=range(5),
)
def test_sizes_past_a_limit_are_refused(content, message):
    assert message in refusal(file=written(content), axes="draw,time", time=0, noise=1)


def test_a_zipped_file_is_unpacked_no_further_than_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "OCTAVE_TEXT_BYTES", 1 << 20)
    assert "limit of 1 MiB" in refusal(file=written(gzip.compress(TEXT + b"\n" * (2 << 20))))
