"""The worked paths of CONTRIBUTING.md, followed in a copy of the project."""

import ast
import csv
import json
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.commands import ROOT, call, copy_project, trace_events

BLOCK = re.compile(r'^```(\w+)(?: title="(\S+)")?\n(.*?)^```', re.M | re.S)


def apply(diff, path):
    """A diff with no old lines goes at the end of its file."""
    lines = diff.splitlines(keepends=True)
    old = "".join(line[1:] for line in lines if line[0] != "+")
    new = "".join(line[1:] for line in lines if line[0] != "-")
    text = path.read_text() if path.exists() else ""
    if old:
        assert text.count(old) == 1, f"{path} no longer has: {old}"
    path.write_text(text.replace(old, new) if old else text + new)


def test_each_diff_applies_and_leaves_valid_python():
    copy_project(Path.cwd())
    blocks = BLOCK.findall((ROOT / "CONTRIBUTING.md").read_text("utf-8"))
    diffs = [(Path(file), code) for language, file, code in blocks if language == "diff"]
    assert diffs
    for path, diff in diffs:
        apply(diff, path)
        ast.parse(path.read_text(), path)


@pytest.mark.long
def test_each_worked_path_gives_what_it_promises(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(copy_project(Path.cwd())))
    screens = ""
    for language, file, code in BLOCK.findall((ROOT / "CONTRIBUTING.md").read_text("utf-8")):
        if language == "diff":
            apply(code, Path(file))
        elif language == "sh":
            screens += call(sys.executable, "-m", *shlex.split(code)).stdout
        else:
            Path(file).write_text(code)

    assert re.search(r"strongest +\d+\.\d\d", screens)
    drops = trace_events("muted", "dropped")
    assert {drop["from"] for drop in drops if drop["reason"] == "partition"} == {1}
    read = json.loads(Path("read/result.json").read_text())
    assert read["network"]["serving"] == [0, 1]
    screen = call(sys.executable, "-m", "beamhaul", "run", "--runtime=sim", "--json").stdout
    result = json.loads(screen)
    assert result["median_rate"] == pytest.approx(np.median(result["user_rates"]))
    with Path("medians/summary.csv").open() as summary:
        assert float(next(csv.DictReader(summary))["median_rate_ci95"]) > 0

    call(sys.executable, "-m", "beamhaul_docs.reference")
    assert "| `mute` | The station still hears" in Path("docs/scenario.md").read_text("utf-8")
    assert "| `median_rate` | The median" in Path("docs/results.md").read_text("utf-8")
