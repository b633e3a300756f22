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
    if result.algorithm == "lean-bf":  # Its rule has been mended since.
        assert again.sum_rate == pytest.approx(result.sum_rate, rel=0.02)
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


def test_a_sweep_opens_and_resumes():
    stored = beamhaul.load("sweep").rows()
    assert len(stored) == 8
    results = Path("sweep/results.csv")
    results.write_text("".join(results.read_text().splitlines(keepends=True)[:4]))
    earlier = results.read_bytes()
    with pytest.warns(beamhaul.BeamhaulWarning, match="came from Beamhaul 0.1.0"):
        resumed = beamhaul.sweep(
            "sweep/scenario.toml", vary={"network.snr_db": [10, 30]}, draws=2, out="sweep"
        )
    assert Path("sweep/results-earlier-1.csv").read_bytes() == earlier
    assert [row["sum_rate"] for row in resumed] == pytest.approx(
        [row["sum_rate"] for row in stored]
    )
