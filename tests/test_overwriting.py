"""Nothing that exists goes until its replacement is whole."""

import resource
from contextlib import contextmanager
from pathlib import Path

import pytest

import beamhaul
from beamhaul.disk import write_whole

LARGE = ["--set=network.antennas=40"]
SIM = [*LARGE, "--runtime=sim", "--set=stop.epsilon=1"]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    "command",
    [
        ["run", *SIM],
        ["compare", "--algorithms=zf,mf", *SIM],
        ["sweep", "--algorithms=zf", "--draws=2"],
        ["split", *LARGE],
        ["compose"],
    ],
    ids=lambda command: command[0],
)
def test_a_command_that_cannot_write_leaves_the_earlier_output_as_it_was(shell, command):
    shell.run(*command, "--out=out")
    before = contents("out")
    with files_limited_to(8192):
        failed = shell.run(*command, "--seed=2", "--out=out", "--overwrite", status=1)
    assert "File too large" in failed.stderr
    assert contents("out") == before
    shell.run(*command, "--seed=2", "--out=out", "--overwrite")
    assert contents("out").keys() == before.keys()
    assert contents("out") != before


def test_a_run_may_replace_the_folder_that_its_scenario_is_in():
    first = beamhaul.run(algorithm="zf", runtime="sim", out="out")
    again = beamhaul.run("out/scenario.toml", runtime="sim", out="out", overwrite=True)
    assert again.folder == Path("out")
    assert again == first == beamhaul.load("out")


def test_an_interruption_keeps_both_the_earlier_run_and_the_part_of_the_new():
    class Interrupting(beamhaul.Algorithm):
        def update(self, view):
            raise KeyboardInterrupt

    beamhaul.run(algorithm="zf", runtime="sim", out="out")
    before = contents("out")
    with pytest.raises(KeyboardInterrupt):
        beamhaul.run(algorithm=Interrupting, runtime="sim", out="out", overwrite=True)
    assert before.items() < contents("out").items()
    assert beamhaul.load(next(Path("out").glob("*-replacement"))).status == "failed"


def test_a_finished_write_leaves_the_next_writers_draft_alone(monkeypatch):
    def replace_and_begin_the_next(draft, target):
        draft.rename(target)
        draft.write_text("next")

    monkeypatch.setattr(Path, "replace", replace_and_begin_the_next)
    write_whole(Path("file"), "first")
    assert sorted(contents(".").values()) == [b"first", b"next"]
