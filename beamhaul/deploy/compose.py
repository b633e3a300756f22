"""A folder that Compose can run. It is laid out like a checkout, so one file serves both."""

import hashlib
import json
import secrets
from collections.abc import Iterable, Sequence
from pathlib import Path

import jinja2

from beamhaul import __version__
from beamhaul.deploy.split import station_name
from beamhaul.disk import write_together, writing
from beamhaul.experiments.runner import Job, live_floor
from beamhaul.inputs.arguments import scenario_for
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.scenario.unused import warn_of_unused_settings
from beamhaul.results.run_folder import CHANNELS, scenario_files
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.loading import data_files_of, files_of, source_of
from bs_agent.algorithms.options import USERS_TABLE, option_files
from bs_agent.algorithms.programs.adapter import PREFIX
from bs_agent.algorithms.registry import plain, plain_name, preset_of
from protocol.errors import InputError

COMPARED_IN_CONTAINERS = "s-bf,icbf,lean-bf"

_MARK = "# Written by `beamhaul compose`, for Compose 1.29 and v2."
_PACKAGES = ("beamhaul", "bs_agent", "coordinator", "protocol")
_BUILD_FILES = (
    "Dockerfile",
    ".dockerignore",
    "LICENSE",
    "README.md",
    "pyproject.toml",
    "examples/README.md",
    "examples/live.toml",
)
_COMPOSE_FILE = "docker-compose.yml"
_PACKAGES_ROOT = Path(__file__).parents[2]
_IN_A_WHEEL = _PACKAGES_ROOT / "beamhaul" / "project"
PROJECT = _IN_A_WHEEL if _IN_A_WHEEL.exists() else _PACKAGES_ROOT
"""It has the files from the top of a checkout that an installed Beamhaul carries too."""


def write_deployment(
    scenario: Scenario,
    algorithms: Sequence[type[Algorithm]],
    out: Path,
    overwrite: bool,
    metrics: bool,
) -> None:
    network = network_for(scenario)
    backhaul = BackhaulModel(scenario, len(network.h))
    for algorithm in algorithms:  # What cannot run is refused now, and not in a container.
        Job.local(scenario, algorithm, "processes", network)
    warn_of_unused_settings([scenario], algorithms, "processes")
    users = _UsersFiles(scenario)
    names = [users.add(algorithm) for algorithm in algorithms]
    scenario = scenario.model_copy(update={"options": users.options})
    inputs = scenario_files(scenario, backhaul, bool(scenario.channels.file))
    inputs |= {f"algorithms/{name}": content for name, content in users.files.items()}
    if scenario.channels.file:
        inputs[CHANNELS] = network.save
    files = {f"compose/{name}": content for name, content in inputs.items()}
    source = Path(__file__).with_name(f"{_COMPOSE_FILE}.j2").read_text("utf-8")
    text = jinja2.Template(source, trim_blocks=True).render(
        mark=_MARK,
        metrics=metrics,
        version=__version__,
        stations=[station_name(station) for station in range(len(network.h))],
        relayed=scenario.backhaul.is_relayed,
        algorithms=names,
        live_algorithms=names + [each.name for each in live_floor(algorithms, scenario)],
        own_algorithms=list(dict.fromkeys(plain_name(n) for n in names if "/" in plain_name(n))),
    )
    files[_COMPOSE_FILE] = text.encode()
    with writing(out):
        _check_ours(out, [*files, f"compose/{CHANNELS}", *_BUILD_FILES, *_PACKAGES], overwrite)
        (out / "runs").mkdir(parents=True, exist_ok=True)
        is_checkout = (out / "Makefile").exists() and (out / "beamhaul").exists()
        write_together(out, files if is_checkout else files | _project(out))
        for name in users.files:
            (out / "compose/algorithms" / name).chmod(0o755)  # It may be a program.


def _check_ours(out: Path, names: Iterable[str], overwrite: bool) -> None:
    earlier = out / _COMPOSE_FILE
    if not (earlier.is_file() and earlier.read_bytes().startswith(_MARK.encode())):
        if foreign := [out / name for name in names if (out / name).exists()]:
            raise InputError(f"{foreign[0]} is not a deployment's; choose another folder")
    elif not overwrite:
        raise InputError(f"{out} holds a deployment. Choose another folder, or add --overwrite.")


def _project(out: Path) -> dict[str, bytes]:
    """What the image is built from, and the project's name."""
    files = {name: (PROJECT / name).read_bytes() for name in _BUILD_FILES}
    for package in _PACKAGES:
        for file in (_PACKAGES_ROOT / package).rglob("*"):
            name = file.relative_to(_PACKAGES_ROOT)
            if file.is_file() and {"__pycache__", "project"}.isdisjoint(name.parts):
                files[str(name)] = file.read_bytes()
    # Compose would name it after the folder, and share its volumes with any of the same name.
    settings = (out / ".env").read_bytes() if (out / ".env").exists() else b""
    if b"COMPOSE_PROJECT_NAME" not in settings:
        line = f"COMPOSE_PROJECT_NAME=beamhaul-{secrets.token_hex(4)}\n"
        files[".env"] = line.encode() + settings
    return files


class _UsersFiles:
    """What the containers get in `/algorithms`, and the scenario's options that then name it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.files: dict[str, bytes] = {}
        self.options = dict(scenario.options)

    def add(self, algorithm: type[Algorithm]) -> str:
        """Returns its name as the Compose file must have it, where `$$` is a dollar."""
        name, preset = plain(algorithm).name, dict(preset_of(algorithm))
        data, own = data_files_of(algorithm), scenario_for(algorithm, self._scenario)
        for option, path in option_files(algorithm, own.options).items():
            if (key := f"{USERS_TABLE}.{option}") in preset:
                preset[key] = self._add_option(path)
            elif option in self.options:
                self.options[option] = self._add_option(path)
            else:
                data.append(path)
        if source := source_of(algorithm):
            name = self._add_code(name, source, data)
        # JSON's values are TOML's too.
        options = ",".join(f"{key.partition('.')[2]}={json.dumps(v)}" for key, v in preset.items())
        return f"{name}[{options}]".replace("$", "$$") if options else name

    def _add_option(self, path: Path) -> str:
        """Returns its path in a container. It is named for its content, so two cannot clash."""
        content = path.read_bytes()
        name = f"{hashlib.sha256(content).hexdigest()[:8]}-{path.name}"
        self.files[name] = content
        return f"/algorithms/{name}"

    def _add_code(self, name: str, source: str, data: list[Path]) -> str:
        """Returns its source in a container: a file of its `name`, which needs no quoting."""
        is_program, needed = source.startswith(PREFIX), files_of(source)
        file = needed[name if is_program else f"{name}.py"] = needed.pop("")
        for path in data:
            if not path.is_relative_to(file.parent) or ".." in path.relative_to(file.parent).parts:
                raise InputError(f"move {path} beside {file.name}, so that containers get it")
            needed[str(path.relative_to(file.parent))] = path
        for each, path in needed.items():
            if self.files.setdefault(each, path.read_bytes()) != path.read_bytes():
                raise InputError(f"the algorithms need two different files {each}; rename one")
        if is_program:
            return f"{PREFIX}/algorithms/{name}"
        return f"/algorithms/{name}.py:{source.rpartition(':')[2]}"
