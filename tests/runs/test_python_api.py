import asyncio
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import beamhaul
from tests.support import textbook
from tests.support.marks import long_cases

UNGUARDED = """
import beamhaul
print("started")

class Lazy(beamhaul.Algorithm):
    def update(self, view):
        return view.sent.beams

print(beamhaul.run().status, beamhaul.sweep(algorithms=[Lazy], draws=2, workers=2).failures)
"""


@pytest.mark.parametrize("arguments", [["script.py"], *long_cases(["-c", UNGUARDED])])
@pytest.mark.system
def test_a_script_needs_no_main_guard(arguments):
    Path("script.py").write_text(UNGUARDED)
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("started\nconverged 0\n", "")
    assert [path.name for path in Path().iterdir()] == ["script.py"]


def test_it_runs_within_an_event_loop_as_a_notebook_does_and_in_a_thread():
    async def cell():
        return beamhaul.run()

    with ThreadPoolExecutor() as pool:
        assert asyncio.run(cell()).sum_rate == pool.submit(beamhaul.run).result().sum_rate


def test_arrays_go_in_unchanged_and_results_go_straight_into_pandas():
    h = textbook.random_network(0)["h"]
    before = h.copy()
    settings = {"channels.noise": np.full(6, 0.1), "stop.max_turns": np.int64(500)}
    comparison = beamhaul.compare(channels=h, settings=settings, runtime="sim", out="out")
    assert (h == before).all()
    frame = pd.DataFrame(comparison).set_index("algorithm")
    assert frame.loc["icbf", "wire_bytes"] == comparison["ICBF"].backhaul.wire_bytes
    assert pd.DataFrame([comparison[0]]).shape == (1, len(comparison[0]))
    assert pd.DataFrame(beamhaul.load("out")).equals(pd.DataFrame(comparison))
    np.testing.assert_array_equal(beamhaul.load("out")[0].beams, comparison[0].beams)
    assert len(pd.DataFrame(beamhaul.sweep(draws=3))) == 6


def test_every_public_name_is_there():
    assert all(getattr(beamhaul, name) for name in beamhaul.__all__)
