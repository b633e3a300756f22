"""Nothing of the user's is lost, hidden or sent raw to the terminal."""

import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import beamhaul
from tests.support.commands import call

USES_HELPER = """
import beamhaul, {module}
class {name}(beamhaul.Algorithm):
    def update(self, view):
        return view.cell.directions * {factor}
"""


def test_split_replaces_no_file_unasked(shell):
    mine = Path("deployment/station-2/channels.npz")
    mine.parent.mkdir(parents=True)
    mine.write_text("mine")
    assert "station-2/channels.npz" in shell.run("split", status=2).stderr
    assert [file.read_text() for file in Path().rglob("*.*")] == ["mine"]


@pytest.mark.parametrize(("first", "second"), [("split", "compose"), ("compose", "split")])
def test_split_and_compose_never_share_a_folder(shell, first, second):
    shell.run(first)
    before = set(Path("deployment").rglob("*"))
    assert "another folder" in shell.run(second, status=2).stderr
    assert "another folder" in shell.run(second, "--out=deployment", "--overwrite", status=2).stderr
    assert set(Path("deployment").rglob("*")) == before


def test_split_spares_its_own_input_and_compose_a_users_files(shell):
    mine = Path("deployment/station-0/channels.npz")
    mine.parent.mkdir(parents=True)
    np.savez(mine, h=np.ones((2, 2, 2)), noise=1)
    assert (
        "which it reads" in shell.run("split", f"--channels={mine}", "--overwrite", status=2).stderr
    )
    mine.parent.rename("deployment/compose")
    assert "compose/channels.npz" in shell.run("compose", status=2).stderr


def test_listening_on_a_path_spares_a_file_and_a_live_socket(shell):
    Path("mine").write_text("mine")
    assert "a file there" in shell.run("coordinator", "--listen=ipc://mine", status=2).stderr
    assert Path("mine").read_text() == "mine"
    with socket.socket(socket.AF_UNIX) as live:
        live.bind("live")
        live.listen()
        assert "in use" in shell.run("coordinator", "--listen=ipc://live", status=2).stderr
    dead = shell.run("coordinator", "--listen=ipc://live", "--wait=0.1", status=1)
    assert "join within" in dead.stderr


def test_compose_takes_the_modules_that_an_algorithm_imports(shell):
    Path("mine.py").write_text(USES_HELPER.format(module="kit", name="Mine", factor="kit.FACTOR"))
    Path("kit").mkdir()
    Path("kit/__init__.py").write_text("from constants import FACTOR")
    Path("constants.py").write_text("FACTOR = 0.1")
    Path("unrelated.py").write_text("")
    shell.run("compose", "--algorithms=mine.py")
    folder = Path("deployment/compose/algorithms")
    copied = {str(file.relative_to(folder)) for file in folder.rglob("*.py")}
    assert copied == {"Mine.py", "kit/__init__.py", "constants.py"}


def test_a_comparison_of_two_own_algorithms_replays(shell):
    for name, factor in (("One", 0.1), ("Two", 0.2)):
        Path(f"{name}.py").write_text(USES_HELPER.format(module="math", name=name, factor=factor))
    beamhaul.compare(algorithms="One.py,Two.py", runtime="sim", out="out")
    for given in (["--algorithm=One.py", "--algorithm=Two.py"], ["--algorithm=One.py,Two.py"]):
        assert shell.run("replay", "out", *given).stdout.count("identical") == 2
    assert "'Two'" in shell.run("replay", "out", "--algorithm=One.py", status=2).stderr


@pytest.mark.parametrize("name", ["protocol", "coordinator"])
def test_a_users_file_with_the_name_of_our_package_is_named(shell, name):
    Path(f"{name}.py").write_text("")
    Path("script.py").write_text("import beamhaul\nbeamhaul.run()")
    cause = f"{name}.py hides Beamhaul's own package"
    assert cause in shell.run_process("run", status=2).stderr
    assert cause in call(sys.executable, "script.py", check=False).stderr.splitlines()[-1]

    Path("mine.py").write_text(USES_HELPER.format(module=name, name="Mine", factor=0))
    with pytest.raises(beamhaul.InputError, match="Rename that file"):
        beamhaul.run(algorithm="mine.py", runtime="sim")


def test_escape_characters_in_a_variables_name_stay_off_the_terminal(shell):
    np.savez(
        "odd.npz",
        **{"\x1b]0;title\x07\x9b2J": np.ones((2, 2, 2), complex), "x\x1b[31m": np.ones((2, 2, 3))},
    )
    for command in (["inspect", "odd.npz"], ["run", "--channels=odd.npz"]):
        done = subprocess.run(
            [sys.executable, "-m", "beamhaul", *command], capture_output=True, text=True
        )
        assert "title" in done.stdout + done.stderr
        assert not set("\x1b\x07\x9b") & set(done.stdout + done.stderr)


@pytest.mark.parametrize("command", [[], ["sweep"]])
def test_help_shows_no_type_after_a_flag(shell, command):
    text = shell.run(*command, "--help").stdout
    assert "--help" in text
    assert "bool" not in text
