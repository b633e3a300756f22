"""The product as users install it, run from outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest

import beamhaul
from tests.support.commands import call, copy_project
from tests.support.live import Api

pytestmark = [pytest.mark.system, pytest.mark.timeout(900)]


ON_DASK = """
import beamhaul, distributed
local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
    assert beamhaul.sweep(draws=2, scheduler=cluster.scheduler_address).succeeded
"""


@pytest.fixture(autouse=True)
def _hide_the_checkout(monkeypatch):
    for name in [name for name in os.environ if name.startswith("PYTHON")]:
        monkeypatch.delenv(name)


def run(*arguments):
    return call("env/bin/beamhaul", *arguments).stdout


def assert_live_works():
    command = ["env/bin/beamhaul", "live", "--runtime=sim", "--no-browser", "--port=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            api = Api(process.stdout.readline().split()[-1])
            assert "drawPlot" in api.request("GET", "/")[1]
            assert "beamhaul_sum_rate" in api.request("GET", "/metrics")[1]
            assert "/api/faults" in api.call("GET", "/openapi.json")["paths"]
            assert api.call("POST", "/api/faults", {"kind": "crash", "station": 0})["id"] == 1
        finally:
            process.terminate()
        assert "Report:" in process.communicate()[0]


def from_wheel(source):
    call(sys.executable, "-m", "build", "--outdir", "dist", source)
    return next(Path("dist").glob("*.whl"))


def from_git(source):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*identity, "commit", "--message=test"]):
        call("git", *command, cwd=source)
    return f"git+{source.as_uri()}"


def test_the_wheel_holds_all_that_the_commands_need():
    """It borrows the libraries that the tests run on, so nothing is downloaded."""
    source = copy_project(Path("source").absolute())
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", source)
    shutil.rmtree(source)
    call(sys.executable, "-m", "venv", "--without-pip", "env")
    pip = [sys.executable, "-m", "pip", "--python=env/bin/python"]
    call(*pip, "install", "--no-deps", *Path("dist").glob("*.whl"))
    packages = next(Path("env").glob("lib/*/site-packages"))
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))

    run("examples")
    assert "converged" in run("run", "examples/munich.toml", "--set=channels.users_per_cell=1")
    assert_live_works()
    run("compose")
    assert Path("deployment/Dockerfile").exists()


@pytest.mark.long
@pytest.mark.parametrize("requirement", [from_wheel, from_git])
def test_an_installed_copy_runs_the_comparison_and_munich(requirement):
    source = copy_project(Path("source").absolute())
    call(sys.executable, "-m", "venv", "env")
    call("env/bin/pip", "install", "--no-compile", requirement(source))
    shutil.rmtree(source)

    assert run("--version") == f"beamhaul {beamhaul.__version__}\n"
    assert "of icbf's sum rate" in run("compare")
    run("examples")
    assert "210 users" in run("run", "examples/munich.toml")
    # An old backport in site-packages, such as enum34, must not come before the standard library.
    (next(Path("env").glob("lib/*/site-packages")) / "enum.py").write_text("raise SystemExit(3)")
    assert "converged" in run("run")
    if requirement is from_wheel:
        assert_live_works()
    run("compose")
    call("env/bin/pip", "wheel", "--no-deps", "./deployment")


@pytest.mark.long
def test_the_lowest_versions_that_are_declared_work():
    source = copy_project(Path("source").absolute())
    project = tomllib.loads((source / "pyproject.toml").read_text())["project"]
    needs = project["dependencies"] + project["optional-dependencies"]["dask"]
    call(sys.executable, "-m", "venv", "env")
    call("env/bin/pip", "install", source, *(need.replace(">=", "==") for need in needs))
    run("examples")
    assert "of icbf's sum rate" in run("compare")
    assert "<bool>" not in run("sweep", "--help")
    assert "H" in run("inspect", "examples/munich.npz")
    assert "converged" in run("run", "examples/crash.toml", "--runtime=sim", "--out=crash")
    assert "identical" in run("replay", "crash")
    assert "of icbf's sum rate" in run("sweep", "--vary=start=mf,zf", "--draws=2")
    assert_live_works()
    run("compose")
    call("env/bin/python", "-c", ON_DASK)
