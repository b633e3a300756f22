"""The docs' commands run, and their references are complete. `make docs` checks the links."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import beamhaul
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul_docs import reference
from tests.support.commands import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", EXAMPLES / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_LARGE_SWEEPS = ("README.md", "tutorial.md")
BLOCK = re.compile(r'^```(sh|python|toml)(?: title="(\S+)")?\n(.*?)^```', re.M | re.S)


def text(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


@pytest.mark.system
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.long] if page.name in WITH_LARGE_SWEEPS else [])
        for page in PAGES
        if BLOCK.search(text(page))
    ],
    ids=lambda page: page.name,
)
def test_the_commands_that_a_page_shows_succeed(shell, page):
    shutil.copytree(EXAMPLES, "examples")
    for language, file, code in BLOCK.findall(text(page)):
        Path(file or "block").write_text(code)
        if language == "toml":
            assert load_scenario(file or "block").model_fields_set
        elif language == "python":
            subprocess.run([sys.executable, file or "block"], check=True)
        else:
            for program, *arguments in map(shlex.split, code.splitlines()):
                assert program == "beamhaul"
                shell.run(*arguments)


def test_the_commands_and_flags_that_the_pages_show_exist(shell):
    blocks = [block for page in PAGES for block in BLOCK.findall(text(page))]
    lines = "".join(code for language, _, code in blocks if language == "sh").splitlines()
    assert lines
    for _, command, *arguments in map(shlex.split, lines):
        assert f"beamhaul {command}" in shell.run(command, *arguments, "--help").stdout


@pytest.mark.long
def test_the_example_script_draws_its_figure():
    subprocess.run([sys.executable, EXAMPLES / "frontier.py", "2"], check=True)
    assert Path("frontier.png").stat().st_size > 10_000


@pytest.mark.parametrize("page", ["scenario.md", "results.md"])
def test_the_reference_is_what_the_declarations_give(page):
    assert "<!-- generated" in text(page)
    assert text(page) == reference.refreshed(text(page)), "run `make docs`"


def test_the_reference_names_every_key_of_a_real_result():
    def keys(value):
        if isinstance(value, dict):
            yield from value
            value = list(value.values())
        if isinstance(value, list):
            for item in value:
                yield from keys(item)

    demand = {"demand": {}, "motion.duration_ms": 40}
    result = beamhaul.run(EXAMPLES / "crash.toml", runtime="sim", settings=demand)
    named = set(re.findall(r"`([\w.]+)`", text("results.md")))
    assert not {*keys(result.model_dump()), *result.row()} - named


def test_the_python_page_has_every_public_name():
    assert not set(beamhaul.__all__) - set(re.findall(r"`(\w+)[`(]", text("python.md")))


def test_the_citation_and_the_changelog_are_of_this_release():
    assert yaml.safe_load(text(ROOT / "CITATION.cff"))["version"] == beamhaul.__version__
    assert f"\n## {beamhaul.__version__}\n" in text(ROOT / "CHANGELOG.md")
