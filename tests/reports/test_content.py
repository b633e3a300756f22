from pathlib import Path

import pytest

import beamhaul
from beamhaul.results.tables import means_table
from tests.support.commands import EXAMPLES


def test_bytes_are_charged_to_the_turn_that_needed_them():
    result = beamhaul.run(algorithm="icbf", runtime="sim", out="run")
    each_round = 12 * (2 * 52 + 2 + 8 + 5 * 8)
    so_far = dict(zip(dict(result.rate_changes), result.ip_bytes_history, strict=True))
    by_turn = [so_far[1e3 * time_s] for time_s in result.time_history_s]
    assert by_turn == [turn * each_round for turn in range(result.turns + 1)]
    Path("run/result.json").write_text(result.model_dump_json(exclude={"ip_bytes_history"}))
    assert beamhaul.load("run").ip_bytes_history == result.ip_bytes_history


def test_a_run_that_was_killed_still_gets_a_report():
    result = beamhaul.run({"name": "<b>x</b>"}, runtime="sim", out="run")
    unfinished = beamhaul.Result(
        algorithm="s-bf", runtime="sim", seed=1, status="failed", reason="cut", name=result.name
    )
    Path("run/result.json").write_text(unfinished.model_dump_json())
    Path("run/trace.jsonl").write_bytes(Path("run/trace.jsonl").read_bytes()[:5000])
    page = beamhaul.report("run").read_text()
    assert "s-bf failed" in page
    assert "<b>x" not in page


def test_an_older_run_without_its_trace_is_not_drawn_as_costing_no_bytes():
    beamhaul.compare(algorithms="s-bf,icbf", runtime="sim", out="runs")
    Path("runs/icbf/trace.jsonl").unlink()
    stored = Path("runs/icbf/result.json")
    stored.write_text(stored.read_text().replace("ip_bytes_history", "unknown"))
    page = beamhaul.report("runs").read_text("utf-8")
    over_bytes = page[page.index('id="over-bytes"') : page.index('id="map"')]
    assert over_bytes.count('class="series"') == 1


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("result.json", "{", "damaged"),
        ("result.json", '{"format_version": 2}', "upgrade"),
        ("result.json", '{"format_version": 1}', "algorithm"),
        ("trace.jsonl", "junk\n", "line 1"),
        ("trace.jsonl", "{}\n", "do not fit"),
        ("beams.npz", "PK", "cut short"),
    ],
)
def test_a_damaged_folder_is_named(file, content, message):
    beamhaul.run(runtime="sim", out="run")
    Path("run", file).write_text(content)
    with pytest.raises(beamhaul.InputError, match=message):
        beamhaul.report("run")


def test_a_fault_that_all_runs_share_is_drawn_once():
    pause = {"kind": "pause", "station": 1, "at_ms": 5, "duration_ms": 20}
    scenario = {"fault": [pause], "backhaul.delay_ms": 2}
    beamhaul.compare(scenario, algorithms="s-bf,icbf", runtime="sim", out="runs")
    page = Path("runs/report.html").read_text()
    over_time = page[page.index('id="over-time"') : page.index('id="over-bytes"')]
    assert over_time.count("pause 1") == 1
    assert Path("runs/icbf/report.html").read_text().count("> pause 1<") == 1


def test_a_faults_label_shows_that_it_leaves_stations_out():
    partition = {"kind": "partition", "stations": [0, 1, 2, 3], "at_ms": 2, "duration_ms": 30}
    beamhaul.run({"fault": [partition], "network.stations": 6}, runtime="sim", out="run")
    assert "partition 0, 1, 2 and 1 more" in Path("run/report.html").read_text("utf-8")


def test_hops_that_carry_only_users_data_are_drawn():
    joint = EXAMPLES / "joint_matched.py"
    result = beamhaul.run({"backhaul.topology": "star"}, algorithm=joint, runtime="sim", out="run")
    assert result.backhaul.ip_bytes == 0 < result.backhaul.user_data_bps
    assert 'class="hop bottleneck"' in Path("run/report.html").read_text("utf-8")


def test_with_demand_and_a_modem_the_terminal_leaves_the_details_to_the_report(
    shell, no_sweep_reports
):
    small = {"stations": 3, "users_per_cell": 2, "antennas": 8}
    flags = [f"--set=network.{key}={value}" for key, value in small.items()]
    flags += ["--set=motion.duration_ms=80", "--set=motion.warmup_ms=20", "--draws=2", "--out=out"]
    screen = shell.run("sweep", EXAMPLES / "nr.toml", "--algorithms=lean-bf", *flags).stdout
    assert screen.count("─") < 100
    assert "BLER" in screen
    assert {"MCS", "IP\nbytes"} < set(means_table(beamhaul.load("out"), whole=True).headings)
