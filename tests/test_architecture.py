import ast
import re
import subprocess
import sys
from typing import get_args

from bs_agent.algorithms.registry import BUILT_IN
from protocol.settings import StartingBeams
from tests.support.commands import ROOT

PACKAGES = {"protocol", "bs_agent", "coordinator", "beamhaul"}
IMPURE = {"zmq", "socket", "time", "threading", "asyncio", "os", "subprocess"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_the_state_machines_hold_no_socket_clock_or_thread():
    hosts = {"sockets", "process", "process.py", "__main__.py"}
    cores = [
        path
        for folder in ("protocol", "bs_agent", "coordinator", "beamhaul/relay")
        for path in (ROOT / folder).rglob("*.py")
        if not {*hosts, "programs"} & set(path.relative_to(ROOT).parts)
    ]
    assert {ROOT / "beamhaul/relay/core.py", ROOT / "coordinator/core.py"} < set(cores)
    for path in cores:
        parts = {part for name in imports(path) for part in name.split(".")}
        assert not parts & (IMPURE | hosts), path


def test_no_send_on_a_socket_can_block():
    """Once its handshake is refused, a socket has no queue and a plain send never returns."""
    sends = [
        (path, node)
        for folder in (*PACKAGES, "tests")
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call)
        and re.search(r"(socket|push|dealer|peers\[\w+\])\.send$", ast.unparse(node.func))
    ]
    assert len(sends) >= 5
    for path, node in sends:
        assert re.search("NOBLOCK|_MORE", ast.unparse(node.args[-1])), f"{path}:{node.lineno}"


def test_only_algorithms_and_the_papers_studies_name_an_algorithm():
    classes = {algorithm.__name__ for algorithm in BUILT_IN.values()}
    for package in (
        "protocol",
        "bs_agent",
        "coordinator",
        "beamhaul/runtimes",
        "beamhaul/results",
        "beamhaul/reports",
    ):
        for path in (ROOT / package).rglob("*.py"):
            if "algorithms" not in path.relative_to(ROOT).parts:
                nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
                names = {node.id for node in nodes if isinstance(node, ast.Name)}
                texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
                assert not names & classes, path
                assert not texts & (set(BUILT_IN) - set(get_args(StartingBeams))), path


def test_an_agent_loads_only_numpy_zmq_and_its_codecs():
    command = [sys.executable, "-X", "importtime", "-m", "beamhaul", "agent", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in lines}
    assert {"numpy", "zmq", "msgpack"} <= loaded
    assert not loaded & {
        "scipy",
        "pydantic",
        "typer",
        "rich",
        "matplotlib",
        "h5py",
        "jinja2",
        "coordinator",
    }
