"""Sweeps on a real Dask cluster, on loopback."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import distributed
import pytest

import beamhaul
from tests.faults.test_search import BUGS, plant
from tests.support.commands import wait_for
from tests.support.relay import reserved_port


@pytest.fixture
def cluster(shell):
    """Starts a scheduler. Gives its address, and a function that starts a worker."""

    def dask(*arguments):
        local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *local]
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        shell.enter_context(process)
        shell.callback(process.kill)
        return process

    port = reserved_port()
    dask("scheduler", f"--port={port}")
    address = f"tcp://127.0.0.1:{port}"
    return address, lambda: dask("worker", address, "--nthreads=1", "--no-nanny")


def rows_written():
    results = Path("out/results.csv")
    return len(results.read_text().splitlines()) - 1 if results.exists() else 0


def test_a_clusters_rows_are_those_of_local_workers():
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        rows = beamhaul.sweep(draws=3, scheduler=cluster.scheduler_address).rows()
    assert rows == beamhaul.sweep(draws=3).rows()


@pytest.mark.long
def test_the_rows_are_the_same_although_a_worker_is_killed(shell, cluster):
    address, start_worker = cluster
    workers = [start_worker(), start_worker()]
    for worker in workers:
        assert any("Registered to" in line for line in worker.stderr)
    sweeping = shell.start(
        "sweep", "--runtime=sim", "--draws=30", f"--scheduler={address}", "--out=out"
    )
    wait_for(lambda: rows_written() > 0, "the first rows")
    os.kill(workers[0].pid, signal.SIGKILL)
    assert rows_written() < 60
    shell.finish(sweeping)
    assert beamhaul.load("out").rows() == beamhaul.sweep(runtime="sim", draws=30).rows()


@pytest.mark.long
def test_a_lack_of_workers_is_told_and_a_deadly_task_fails_only_its_rows(shell, cluster):
    address, start_worker = cluster
    Path("doomed.py").write_text(
        "import os, beamhaul\n"
        "class Doomed(beamhaul.Algorithm):\n"
        "    def update(self, view):\n"
        "        return os._exit(9) if self.options['die'] else view.sent.beams\n"
    )
    doomed = ["--algorithms=doomed.py", "--vary=options.die=true,false", "--draws=1"]
    sweeping = shell.start("sweep", *doomed, f"--scheduler={address}", "--out=out")
    assert any("has no workers" in line for line in sweeping.stderr)
    while sweeping.poll() is None:  # As a nanny would.
        running = [start_worker(), sweeping]
        wait_for(
            lambda running=running: any(each.poll() is not None for each in running), "an exit"
        )
    shell.finish(sweeping, status=1)
    assert [row["status"] for row in beamhaul.load("out")] == ["failed", "converged"]


def test_a_cluster_finds_the_failure_that_local_workers_find(shell):
    command = plant(BUGS["full inbox"][0])[:-1]
    shell.run(*command, status=1)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        scheduler = f"--scheduler={cluster.scheduler_address}"
        shell.run(*command, "--out=far", "--schedules=20", scheduler, status=1)
    assert Path("far/failing.toml").read_text() == Path("found/failing.toml").read_text()
