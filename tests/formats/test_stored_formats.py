"""What each released format version wrote. These samples are never regenerated or edited."""

import json
import shutil
from pathlib import Path

import pytest

import beamhaul
from beamhaul.inputs.scenario.files import load_scenario


@pytest.fixture(params=["version-1"], autouse=True)
def _samples(request):
    shutil.copytree(Path(__file__).with_name(request.param), ".", dirs_exist_ok=True)


def assert_holds(loaded, stored):
    """Every stored value is there, unchanged. A later release may add others."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(loaded[key], value)
    elif isinstance(stored, list):
        for pair in zip(loaded, stored, strict=True):
            assert_holds(*pair)
    else:
        assert loaded == stored


@pytest.mark.parametrize("folder", ["run", "comparison/s-bf", "comparison/lean-bf"])
def test_a_run_opens_whole_and_its_scenario_gives_its_rate_again(folder):
    result = beamhaul.load(folder)
    assert_holds(result.model_dump(), json.loads(Path(folder, "result.json").read_text()))
    as_then = {"icbf.robust": False} if result.algorithm == "s-bf" else {}
    again = beamhaul.run(Path(folder, "scenario.toml"), runtime="sim", settings=as_then)
    if result.motion:  # lean-bf now starts from a guess, which shows in so few frames.
        assert 0.999 < again.sum_rate / result.sum_rate < (1.001 if as_then else 1.15)
        return
    assert again.sum_rate == pytest.approx(result.sum_rate, rel=1e-6)
    assert again.beams == pytest.approx(result.beams, abs=1e-6)


def test_the_typed_scenario_still_means_the_stored_run():
    assert (
        load_scenario("scenario.toml").model_dump()
        == load_scenario("run/scenario.toml").model_dump()
    )


@pytest.mark.parametrize("folder", ["run", "comparison", "sweep"])
def test_a_report_can_be_written(folder):
    page = beamhaul.report(folder).read_text()
    assert "s-bf" in page
    assert "These numbers are from Beamhaul 0.1.0" in page


def test_a_sweep_opens_whole_and_is_not_resumed():
    stored, before = beamhaul.load("sweep"), Path("sweep/results.csv").read_bytes()
    assert len(stored.rows()) == 8
    assert [row["objective_rate"] for row in stored.summary()] == [
        row["sum_rate"] for row in stored.summary()
    ]
    keys = {"vary": {"network.snr_db": [10, 30]}, "draws": 2}
    with pytest.raises(beamhaul.InputError, match="another release"):
        beamhaul.sweep("sweep/scenario.toml", out="sweep", **keys)
    assert Path("sweep/results.csv").read_bytes() == before
    again = beamhaul.sweep("sweep/scenario.toml", **keys)
    assert [row["sum_rate"] for row in again] == pytest.approx([row["sum_rate"] for row in stored])


@pytest.mark.parametrize(
    ("table", "as_read", "clean"),
    [
        ("0,3\n20,9\n", "a table of times in ms and delays in ms, not", "t_ms,delay\n0,3\n20,9\n"),
        (
            "rtt,time\n6,0\n,0.02\n8,0.03\n",
            "a table of times in s and delays in ms, round trips",
            "t_ms,delay\n0,3\n20,nan\n30,4\n",
        ),
        (
            "x;y\n0;3,5\n20;9\n",
            "a table of times in ms and delays in ms, not",
            "t_ms,delay\n0,3.5\n20,9\n",
        ),
        ("y\n3\n9\n", "a list of delays in ms (although their heading is 'y'), not", "3\n9\n"),
    ],
)
def test_a_run_whose_trace_names_no_unit_repeats_as_that_run_read_it(table, as_read, clean):
    Path("clean.csv").write_text(clean)
    keys = {"algorithm": "icbf", "runtime": "sim"}
    first = beamhaul.run({"backhaul.delay_trace": "clean.csv"}, out="stored", **keys)
    Path("stored/backhaul-trace-1.txt").write_text(table)
    first.backhaul.files_read = [f"mine.csv is read as {as_read} halved: 2 samples."]
    Path("stored/result.json").write_text(first.model_dump_json())
    again = beamhaul.run("stored/scenario.toml", out="again", **keys)
    assert again.elapsed_s == beamhaul.run("again/scenario.toml", **keys).elapsed_s
    assert again.elapsed_s == pytest.approx(first.elapsed_s)
