import codecs
import resource
import shutil
import signal
from pathlib import Path

import pytest

import beamhaul
from beamhaul.inputs.scenario.files import load_scenario, scenario_text
from tests.support.commands import EXAMPLES
from tests.support.marks import long_cases

TEXT = 'name = "Zürich"\nalgorithm = "icbf"\n\n[backhaul]\ndelay_ms = 10\n'


def refusal(source, changes=None):
    with pytest.raises(beamhaul.InputError) as error:
        beamhaul.run(source, settings=changes, runtime="sim")
    return str(error.value)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (b"", "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "cp1252"),
        (b"", "utf-32"),
    ],
)
def test_marks_encodings_and_line_endings(mark, encoding, ending):
    Path("s.toml").write_bytes(mark + TEXT.replace("\n", ending).encode(encoding))
    scenario = load_scenario("s.toml")
    assert (scenario.name, scenario.algorithm, scenario.backhaul.delay_ms) == ("Zürich", "icbf", 10)


@pytest.mark.parametrize("typed", ["S-BF", "sbf", "s_bf", " S BF ", "ｓ－ｂｆ"])
def test_names_in_any_spelling(typed):
    assert load_scenario({"algorithm": typed}).algorithm == "s-bf"
    assert (
        beamhaul.run({"backhaul.profile": "Fiber 2"}, algorithm=typed, runtime="SIM").algorithm
        == "s-bf"
    )


@pytest.mark.parametrize("written", ["données brutes/city.npz", "données brutes\\city.npz"])
def test_a_path_is_relative_to_the_scenarios_own_folder(shell, written):
    Path("mes études/données brutes").mkdir(parents=True)
    shutil.copy(EXAMPLES / "munich.npz", "mes études/données brutes/city.npz")
    text = (EXAMPLES / "munich.toml").read_text().replace('"munich.npz"', f"'{written}'")
    Path("mes études/é.toml").write_text(text)
    assert (
        "210 users"
        in shell.run("run", "mes études/é.toml", "--algorithm=zf", "--out=sortie à moi").stdout
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[network]\nantenas = 4", "Did you mean network.antennas?"),
        ("[netwrok]\nantennas = 4", "Did you mean network?"),
        ("[network]\ndelay_ms = 4", "Did you mean backhaul.delay_ms?"),
        ("[backhaul]\ndelay = 4", "Did you mean backhaul.delay_ms?"),
        ("[stop]\nseed = 4", "Did you mean seed?"),
        ("[[fault]]\nkind = 'crash'\nstaton = 1", "Did you mean fault.station?"),
        ("[fault]\nkind = 'crash'", "[[fault]]"),
        ("[[fault]]\nkind = 'crash'\nstation = 4", "numbered 0 to 3"),
        ("[[fault]]\nkind = 'slow'\nstation = 1", "extra_ms"),
        ("[[link]]\nbetween = [1, 1]", "two different nodes"),
        ("[backhaul]\nloss = 5", "less than or equal to 1"),
        ("[backhaul]\nloss = nan", "backhaul.loss"),
        ("[backhaul]\nloss = true", "loss cannot be true"),
        ("[backhaul]\nloss = 0,05", "decimal point"),
        ("[network]\nstations = 1000000", "less than or equal to 1024"),
        ("[network]\nusers_per_cell = 5000", "less than or equal to 1024"),
        (
            "[network]\nstations = 1000\nusers_per_cell = 16\nantennas = 1000",
            "channel coefficients",
        ),
        ("[network]\nusers_per_cell = [1, 2]", "2 values for 4 stations"),
        (
            "[network]\nsnr_db = 3\n[channels]\nfile = 'x.npz'",
            "network.snr_db describes a random network",
        ),
        ("[channels]\nnoise = 1", "needs a file"),
        ("[backhaul]\njitter = 5", "backhaul.jitter = 5: it should be 'uniform'"),
        ("[network]\nusers_per_cell = '1,2'", "users_per_cell = '1,2': it should be a valid"),
        (
            "[clock]\nslowdown = 'fast'",
            "clock.slowdown = 'fast': it should be a valid number, or 'auto'",
        ),
        ("network = 4", "network = 4: it should be a valid dictionary"),
        ("algorithm = icbf", "quotes"),
        ("algorithm = “icbf”", "straight quotes"),
        ('[channels]\nfile = "C:\\Users\\h.mat"', "single quotes"),
        ("format_version = 2", "later Beamhaul"),
        ("x = " + "[" * 5000, "too deeply"),
        ("#" * 2**21, "over a scenario's limit"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_named_with_its_fix(text, message):
    Path("s.toml").write_text(text)
    assert message in refusal("s.toml")


def test_no_break_spaces_are_spaces_except_within_text():
    Path("s.toml").write_text('name\xa0=\xa0"a\xa0b"  # it\'s\nseed\xa0= 2')
    assert (load_scenario("s.toml").name, load_scenario("s.toml").seed) == ("a\xa0b", 2)


def test_utf_16_without_its_mark_is_refused_with_the_remedy():
    Path("s.toml").write_bytes(TEXT.encode("utf-16-le"))
    assert "save the file as UTF-8" in refusal("s.toml")


def test_set_reaches_tables_in_lists():
    changes = {"fault.0.at_turn": 2, "fault.1.kind": "pause", "fault.1.station": 0}
    first, second = load_scenario(EXAMPLES / "crash.toml", changes).fault
    assert (first.station, first.at_turn, second.kind) == (2, 2, "pause")
    assert "from 0 to 0" in refusal(None, {"fault.3.kind": "pause"})
    assert "not a table" in refusal({"seed": 1}, {"seed.x": 1})


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_a_resolved_scenario_means_the_same(example):
    scenario = load_scenario(example)
    Path("again.toml").write_text(scenario_text(scenario))
    assert load_scenario("again.toml").model_dump() == scenario.model_dump()


def test_a_folder_that_cannot_be_made_is_named(shell):
    Path("file").touch()
    for command in ("run", "sweep", "paper"):
        assert "cannot write to the folder" in shell.run(command, "--out=file/out", status=2).stderr


@pytest.mark.parametrize(
    "command", [["run"], ["run", "--runtime=sim"], *long_cases(["sweep", "--draws=500"])]
)
@pytest.mark.system
def test_a_full_disk_is_named(shell, monkeypatch, command):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # The limit would cut a .pyc file short.

    def fill_up():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    assert (
        "error: cannot write out/"
        in shell.run_process(*command, "--out=out", status=1, preexec_fn=fill_up).stderr
    )
