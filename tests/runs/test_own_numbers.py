"""What an algorithm learns of itself: its metrics, its messages' size, and where it failed."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import beamhaul
from tests.support import textbook
from tests.support.commands import trace_events
from tests.support.runs import simulate

LOGGER = """
import numpy as np
import beamhaul

class Logger(beamhaul.Algorithm):
    name = "logger"
    batched = True

    def update(self, view):
        metrics = {"gain_db": -10 * np.log10(view.cell.gains[..., 0]), "served": view.serving[7]}
        if view.station == 2:
            metrics["rare"] = 7
        return beamhaul.Step(view.cell.directions / 3, metrics=metrics)
"""
BROKEN = """
import numpy as np
import beamhaul

def helper(view):
    return np.linalg.inv(view.cell.channels)

class Broken(beamhaul.Algorithm):
    batched = True

    def update(self, view):
        return helper(view) if view.station == 2 else view.cell.directions / 3
"""


@pytest.mark.parametrize("runtime", ["sim", "processes"])
def test_metrics_reach_the_trace_the_result_and_the_report(runtime):
    Path("logger.py").write_text(LOGGER)
    network = textbook.random_network(0, cells=(3, 3, 3))
    beamhaul.run(algorithm="logger.py", channels=network, runtime=runtime, out="out")
    result, serving = beamhaul.load("out"), network["serving"]
    firsts = [np.argmax(serving == station) for station in range(3)]
    snr = np.sum(abs(network["h"][range(3), firsts]) ** 2, axis=1) * network["power"]
    gains_db = -10 * np.log10(snr / network["noise"][firsts])
    expected = {"gain_db": np.mean(gains_db), "rare": 7, "served": serving[7]}
    assert result.metrics == pytest.approx(expected)
    assert pd.DataFrame([result])["metrics.gain_db"][0] == result.metrics["gain_db"]
    logged = trace_events("out", "metrics")
    assert len(logged) == result.updates
    assert [each["metrics"]["gain_db"] for each in logged[:3]] == pytest.approx(gains_db)
    assert result.metric_history["gain_db"][1][1] == pytest.approx(np.mean(gains_db[:2]))
    assert "gain_db against time" in Path("out/report.html").read_text()


def test_sweeps_keep_metrics_in_batch_as_in_sim():
    Path("logger.py").write_text(LOGGER)
    keys = {"algorithms": "zf,logger.py", "vary": {"network.stations": [2, 3]}, "draws": 3}
    batch, sim = beamhaul.sweep(**keys, out="out"), beamhaul.sweep(**keys, runtime="sim")
    columns = ["metrics.gain_db", "metrics.rare", "metrics.served"]
    table = pd.read_csv("out/results.csv")
    pd.testing.assert_frame_equal(table[columns], pd.DataFrame(sim)[columns])
    assert table.columns[-1] == "encoding"
    assert [row["metrics.rare"] for row in batch.summary()] == [None, None, None, 7]
    assert Path("out/plots/metrics.gain_db.pdf").exists()


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ({"x": math.nan}, "finite"),
        ({"x": [1, 2]}, "one real"),
        ({"x": 1j}, "one real"),
        ({"../x": 1}, "becomes a column"),
        ([1], "not a dictionary"),
        ({f"x{n}": n for n in range(33)}, "over 32"),
    ],
)
def test_a_metric_that_cannot_be_kept_fails_the_run(metrics, message):
    class Odd(beamhaul.Algorithm):
        def update(self, view):
            return beamhaul.Step(view.sent.beams, metrics=metrics)

    assert message in simulate({}, Odd).reason


@pytest.mark.parametrize(
    ("payload", "size"), [(np.ones((3, 3), np.uint8), 9), (b"abcde", 5), (None, 0)]
)
def test_content_bytes_are_what_the_algorithm_handed_over(payload, size):
    class Talker(beamhaul.Algorithm):
        schedule = beamhaul.Schedule.ALL_TO_ALL

        def message(self, view, peer):
            return payload

        def update(self, view):
            return view.sent.beams

    result = simulate({}, Talker)
    assert (result.backhaul.messages, result.backhaul.content_bytes) == (12, 12 * size)
    assert result.encoding == "own"


@pytest.mark.parametrize(("encoding", "size"), [("float64", 8), ("log8", 1)])
def test_the_content_of_prices_is_their_encoding(encoding, size):
    traffic = simulate({"backhaul.encoding": encoding, "backhaul.loss": 0.1}).backhaul
    assert traffic.content_bytes == size * traffic.prices > 0


@pytest.mark.parametrize("runtime", ["sim", "processes"])
def test_an_exception_shows_its_way_through_the_users_file_and_leaves_no_rate(runtime):
    Path("broken.py").write_text(BROKEN)
    result = beamhaul.run(algorithm="broken.py", runtime=runtime, out="out")
    lines = [line.strip() for line in result.traceback.splitlines()]
    assert lines[1].endswith('broken.py", line 12, in update')
    assert "return np.linalg.inv(view.cell.channels)" in lines
    assert "LinAlgError" in lines[-1]
    assert beamhaul.load("out") == result
    assert math.isnan(result.sum_rate)
    assert result["sum_rate"] is json.loads(Path("out/result.json").read_text())["sum_rate"] is None
    page = Path("out/report.html").read_text()
    assert "line 6, in helper" in page
    assert "nan" not in page.split("<main>")[1].split("<script")[0]


@pytest.mark.parametrize(
    "arguments",
    [
        ("compare", "--runtime=sim"),
        ("compare", "--runtime=sim", "--set=demand.files_per_s=90", "--set=motion.duration_ms=30"),
        ("sweep", "--draws=3", "--runtime=sim"),
        ("sweep", "--draws=3", "--runtime=batch"),
    ],
)
def test_a_command_prints_the_traceback_once(shell, arguments):
    Path("broken.py").write_text(BROKEN)
    done = shell.run(*arguments, "--algorithms=broken.py,s-bf", status=1)
    assert done.stderr.count("line 6, in helper") == 1
    assert "nan" not in done.stdout


@pytest.mark.system
@pytest.mark.parametrize("arguments", [("compare",), ("sweep", "--draws=1", "--runtime=sim")])
def test_a_breakpoint_without_a_terminal_says_to_use_sim(shell, real_workers, arguments):
    Path("broken.py").write_text(
        BROKEN.replace("np.linalg.inv(view.cell.channels)", "breakpoint()")
    )
    done = shell.run(*arguments, "--algorithms=broken.py", status=1)
    assert "--runtime sim" in done.stdout + done.stderr
