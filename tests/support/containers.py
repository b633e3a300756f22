"""Compose deployments for tests, on a base image that is made here and not pulled."""

import contextlib
import hashlib
import json
import os
import sys
import tempfile
import tomllib
import uuid
from pathlib import Path

import beamhaul
from tests.support.commands import ROOT, call, wait_for, wait_for_turn

IMAGE = "beamhaul-test:latest"


def base_image():
    """Debian with Python and all that the build needs. It is kept for the next time."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needs = project["project"]["dependencies"], project["build-system"]["requires"]
    name = "beamhaul-test-base:" + hashlib.sha256(repr(needs).encode()).hexdigest()[:12]
    if call("docker", "image", "inspect", name, check=False).returncode:
        with tempfile.TemporaryDirectory() as scratch:
            root = Path(scratch, "root")
            _install_debian(root, *needs)
            call("tar", "-C", root, "--exclude=./var/cache/apt", "-cf", f"{root}.tar", ".")
            call("docker", "import", f"{root}.tar", name)
    return name


def _install_debian(root, libraries, build_tools):
    call("debootstrap", "--variant=minbase", "--include=python3,python3-venv", "bookworm", root)
    pip, wheels = [sys.executable, "-m", "pip"], ["--only-binary=:all:", "--python-version=3.11"]
    call(*pip, "download", *wheels, f"--dest={root}/wheels", *build_tools)
    (root / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
    # The Dockerfile finds the libraries in place. Inside a build, they take minutes to install.
    packages = "opt/beamhaul/lib/python3.11/site-packages"
    call(*pip, "install", *wheels, "--no-compile", f"--target={root / packages}", *libraries)
    call("chroot", root, "/usr/bin/python3", "-m", "compileall", "-qx", "/tests/", f"/{packages}")


def compose_command():
    has_v2 = call("docker", "compose", "version", check=False).returncode == 0
    return ["docker", "compose"] if has_v2 else ["docker-compose"]


class Deployment(contextlib.AbstractContextManager):
    def __init__(self, folder, base):
        self.folder = Path(folder).absolute()
        self.project = "beamhaultest" + uuid.uuid4().hex[:8]
        self.network = f"{self.project}_backhaul"
        self._command = [*compose_command(), "-p", self.project]
        self._environment = {**os.environ, "BEAMHAUL_BASE_IMAGE": base, "BEAMHAUL_IMAGE": IMAGE}

    def __exit__(self, *_):
        self.compose("--profile=live", "down", "--volumes", "--timeout=1")

    def compose(self, *arguments):
        return call(*self._command, *arguments, cwd=self.folder, env=self._environment).stdout

    def container(self, service):
        labels = (f"project={self.project}", f"service={service}")
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return call("docker", "ps", "--all", "--quiet", *filters).stdout.strip()

    def inspect(self, service):
        return json.loads(call("docker", "inspect", self.container(service)).stdout)[0]

    def address(self, service):
        return self.inspect(service)["NetworkSettings"]["Networks"][self.network]["IPAddress"]

    def runs(self):
        return sorted((self.folder / "runs/compose").glob("*"))

    def start(self):
        """Returns the folder of the one run, once its first turn is over."""
        self.compose("up", "--detach")
        (folder,) = wait_for(self.runs, "the run's folder")
        wait_for_turn(folder, 1)
        return folder

    def outcome(self):
        call("docker", "wait", self.container("coordinator"))
        return beamhaul.load(self.runs()[-1])


if __name__ == "__main__":
    base_image()
