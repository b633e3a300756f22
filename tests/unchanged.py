"""Whether the working tree gives the same `sim` traces, results and beams as another commit.

python -m tests.unchanged main

It is for changes that should alter no behaviour. Both sides run here, since the last digits of a
result depend on the host's NumPy.
"""

import hashlib
import json
import math
import os
import subprocess
import sys
import tempfile
import tomllib
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
import tomli_w

import beamhaul
from beamhaul import Schedule

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
BUILT_IN = ("s-bf", "icbf", "wmmse", "lean-bf", "periodic-bf", "selfish", "zf")
SMALL = {"network.stations": 3, "network.users_per_cell": 2, "network.antennas": 3}
MOVING = {"motion": {"speed_kmh": 20, "duration_ms": 120, "warmup_ms": 20}}
WORLDS = {
    "fixed": {},
    "estimated": {"csi.error_db": -15, "utility": "proportional-fair", "stop.max_turns": 60},
    "rough": {"backhaul": {"delay_ms": 3, "jitter_ms": 2, "loss": 0.2, "duplicate": 0.1}},
    "moving": MOVING | {"backhaul.delay_ms": 5},
    "still": {"motion": {"speed_kmh": 0, "duration_ms": 60}, "start": "zf"},
    "moving, estimated": MOVING | {"csi.error_db": -15, "network.antennas": 8},
    "moving, with faults": MOVING
    | {
        "backhaul": {"delay_ms": 2, "topology": "ring", "bandwidth_mbps": 2},
        "schedule": {"on_timeout": "stale", "crashed_radio": "silent"},
        "fault": [
            {"kind": "crash", "station": 1, "at_ms": 25, "duration_ms": 20},
            {"kind": "pause", "station": 0, "at_ms": 50, "duration_ms": 15},
            {"kind": "slow", "station": 2, "at_ms": 10, "duration_ms": 40, "extra_ms": 7},
            {"kind": "cut", "between": [0, 2], "at_ms": 70, "duration_ms": 20},
            {"kind": "crash", "stations": [0, 1, 2], "at_ms": 105, "duration_ms": 100},
        ],
    },
    "a station dies": {"fault": [{"kind": "crash", "station": 2, "at_turn": 2}]},
}
ON_FRAMES = (
    "selfish",
    "silent-bf",
    "site-bf",
    "lean-bf",
    "joint-bf",
    "central-bf",
    "central-joint",
)
SMALL_NR = tomllib.loads((EXAMPLES / "nr.toml").read_text()) | {"lean": {"predict": True}}
SMALL_NR["network"] |= {"stations": 6, "users_per_cell": 3, "antennas": 16}
SMALL_NR["motion"] |= {"duration_ms": 150, "warmup_ms": 20}


class Plain(beamhaul.Algorithm):
    """It leaves its messages to the default of its schedule."""

    def update(self, view):
        shares = view.sent.wanted / (view.sent.wanted + view.interference) + 0.1
        power = 1 / (1 + 0.01 * view.others_prices.sum())
        return view.cell.directions * np.sqrt(power * shares / shares.sum())[:, None]


class Talker(Plain):
    def message(self, view, peer):
        return np.full(500, view.now_ms, np.float32)


class Terse(Talker):
    sends_only_news = True
    updates_at_frame_start = True
    frames_per_review = 3

    def recipients(self, view):
        return view.peers[:1] if view.now_ms < 30 else []

    def repair(self, view, peer):
        return b"again"


def cases(random_scenarios):
    """Each one's name, scenario and algorithm."""
    own = [
        type(f"{base.__name__}-{schedule.value}", (base,), {"schedule": schedule})
        for base, schedule in [*product((Plain, Talker), Schedule), (Terse, Schedule.FRAMES)]
    ]
    for (world, settings), algorithm in product(WORLDS.items(), [*BUILT_IN, *own]):
        yield f"{getattr(algorithm, 'name', algorithm)}, {world}", SMALL | settings, algorithm
    for path, algorithm in product(sorted(EXAMPLES.glob("*.toml")), ("s-bf", "lean-bf")):
        if (path.name, algorithm) != ("nr.toml", "s-bf"):  # It takes minutes.
            yield f"{algorithm}, {path.name}", path, algorithm
    for algorithm in (*ON_FRAMES, "icbf", "s-bf"):
        yield f"{algorithm}, small NR", SMALL_NR, algorithm
    for world, algorithm in product(WORLDS, ("silent-bf", *ON_FRAMES[-3:])):
        yield f"{algorithm}, {world}", SMALL | WORLDS[world], algorithm
    yield "ssca-bf", SMALL | {"network.users_per_cell": 1}, "ssca-bf"
    yield "shared channels", {"backhaul.bandwidth_mbps": 1}, EXAMPLES / "shared_channels.py"
    for path in sorted(random_scenarios.glob("*.toml")):
        yield f"chaos seed {path.stem}", path, None


def record(random_scenarios):
    records = {}
    for name, scenario, algorithm in cases(random_scenarios):
        with tempfile.TemporaryDirectory() as out, mock.patch("beamhaul.api.write_run_reports"):
            try:
                result = beamhaul.run(scenario, algorithm=algorithm, runtime="sim", out=out)
            except beamhaul.InputError:
                if algorithm:
                    raise
                continue  # A random scenario may have keys that the other commit lacks.
            records[name] = result.model_dump(exclude={"beamhaul_version"}) | {
                "trace": hashlib.sha256(Path(out, "trace.jsonl").read_bytes()).hexdigest(),
                "beams": hashlib.sha256(result.beams.tobytes()).hexdigest(),
            }
    for world in ("fixed", "estimated"):
        rows = beamhaul.sweep(SMALL | WORLDS[world], algorithms=BUILT_IN[:3], draws=20, workers=1)
        records |= {f"batch, {world}, row {number}": row for number, row in enumerate(rows)}
    return records


def differences(before, after):
    """A field that is new is no difference. Traces and beams must match to the last bit."""
    for name, fields in before.items():
        if changed := [
            field for field, value in fields.items() if not _same(value, after[name][field])
        ]:
            yield f"{name}: {', '.join(changed)}"


def _same(before, after):
    if isinstance(before, dict):
        return all(key in after and _same(value, after[key]) for key, value in before.items())
    if isinstance(before, list):
        return len(before) == len(after) and all(map(_same, before, after))
    if isinstance(before, float):  # A sum may be taken in another order.
        return math.isclose(before, after, rel_tol=1e-12, abs_tol=1e-12)
    return before == after


def _recorded_by(tree, random_scenarios):
    command = [sys.executable, "-P", "-W", "ignore", __file__, "--record", random_scenarios]
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=environment))


def main(commit):
    from tests.chaos import random_scenario

    with tempfile.TemporaryDirectory() as other, tempfile.TemporaryDirectory() as scenarios:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", other], input=archive, check=True)
        for seed in range(200):
            tables = random_scenario(seed).model_dump(
                exclude_unset=True, exclude_none=True, by_alias=True
            )
            tables = {key: value for key, value in tables.items() if value != {}}
            Path(scenarios, f"{seed}.toml").write_text(tomli_w.dumps(tables))
        before, after = (_recorded_by(tree, scenarios) for tree in (other, ROOT))
    found = list(differences(before, after))
    print(*found, f"{len(before) - len(found)} of {len(before)} runs are identical", sep="\n")
    return bool(found)


if __name__ == "__main__":
    if sys.argv[1] == "--record":
        print(json.dumps(record(Path(sys.argv[2]))))
    else:
        sys.exit(main(sys.argv[1]))
