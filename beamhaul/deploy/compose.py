"""A folder that Compose can run. It is laid out like a checkout, so one file serves both."""

import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

import jinja2

from beamhaul import __version__
from beamhaul.deploy.project_files import PACKAGES_ROOT, project_file
from beamhaul.deploy.split import CHANNELS_FILE, SCENARIO_FILE, holds_split, station_name
from beamhaul.disk import Drafts, writing
from beamhaul.experiments.runner import Job
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.scenario.unused import warn_of_unused_settings
from beamhaul.results.run_folder import copies_for, write_scenario
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.imports import own_imports
from bs_agent.algorithms.loading import data_files_of, source_of
from bs_agent.algorithms.selfish import Selfish
from protocol.errors import InputError

COMPARED_IN_CONTAINERS = "s-bf,icbf,lean-bf"

_MARK = "# Written by `beamhaul compose`, for Compose 1.29 and v2."
_HERE = Path(__file__).parent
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


def write_deployment(
    scenario: Scenario, algorithms: Sequence[type[Algorithm]], out: Path, overwrite: bool
) -> None:
    network = network_for(scenario)
    backhaul = BackhaulModel(scenario, len(network.h))
    for algorithm in algorithms:  # What cannot run is refused now, and not in a container.
        Job.local(scenario, algorithm, "processes", network, given=True)
    warn_of_unused_settings([scenario], algorithms, "processes")
    names, users_files = list(map(_name_in_container, algorithms)), _users_files(algorithms)
    inputs = [*copies_for(scenario, backhaul), *(f"algorithms/{name}" for name in users_files)]
    template = jinja2.Template((_HERE / f"{_COMPOSE_FILE}.j2").read_text("utf-8"), trim_blocks=True)
    text = template.render(
        mark=_MARK,
        version=__version__,
        stations=[station_name(station) for station in range(len(network.h))],
        relayed=scenario.backhaul.is_relayed,
        algorithms=names,
        live_algorithms=list(dict.fromkeys([*names, Selfish.name])),
        own_algorithms=[name for name in names if name.startswith("/")],
    )
    with writing(out), Drafts() as drafts:
        _check_ours(out, inputs, overwrite)
        (out / "compose").mkdir(parents=True, exist_ok=True)
        (out / "runs").mkdir(exist_ok=True)
        if not (out / "Makefile").exists() or not (out / "beamhaul").exists():  # Not a checkout.
            _copy_build_context(drafts, out)
        for name, content in users_files.items():
            (out / "compose/algorithms" / name).parent.mkdir(parents=True, exist_ok=True)
            drafts.of(out / "compose/algorithms" / name).write_bytes(content)
        if scenario.channels.file:
            network.save(drafts.of(out / "compose" / CHANNELS_FILE))
        write_scenario(drafts, out / "compose", scenario, backhaul, bool(scenario.channels.file))
        drafts.of(out / _COMPOSE_FILE).write_text(text, encoding="utf-8")


def holds_compose(folder: Path) -> bool:
    file = folder / _COMPOSE_FILE
    return file.is_file() and file.read_bytes().startswith(_MARK.encode())


def _check_ours(out: Path, more_inputs: Iterable[str], overwrite: bool) -> None:
    if holds_split(out):
        raise InputError(f"{out} holds the keys and channels from `split`; choose another folder")
    if holds_compose(out):
        if not overwrite:
            raise InputError(
                f"{out} holds an earlier deployment. Choose another folder, or add --overwrite."
            )
        return
    inputs = [SCENARIO_FILE, CHANNELS_FILE, *more_inputs]
    for name in (_COMPOSE_FILE, *(f"compose/{name}" for name in inputs), *_BUILD_FILES, *_PACKAGES):
        if (out / name).exists():
            raise InputError(
                f"{out} holds a {name} that is not a deployment's; choose another folder"
            )


def _copy_build_context(drafts: Drafts, out: Path) -> None:
    def copy(source: str | Path, target: str | Path) -> None:
        shutil.copyfile(source, drafts.of(Path(target)))

    for name in _BUILD_FILES:
        (out / name).parent.mkdir(exist_ok=True)
        copy(project_file(name), out / name)
    for package in _PACKAGES:
        unwanted = shutil.ignore_patterns("__pycache__", "project")
        shutil.copytree(
            PACKAGES_ROOT / package,
            out / package,
            ignore=unwanted,
            copy_function=copy,
            dirs_exist_ok=True,
        )


def _name_in_container(algorithm: type[Algorithm]) -> str:
    source = source_of(algorithm)
    if source is None:
        return algorithm.name
    return f"/algorithms/{algorithm.name}.py:{source.rpartition(':')[2]}"


def _users_files(algorithms: Sequence[type[Algorithm]]) -> dict[str, bytes]:
    """Each algorithm's file under the algorithm's name, which needs no quoting, and all it uses."""
    files: dict[str, bytes] = {}
    for algorithm in algorithms:
        if source := source_of(algorithm):
            file = Path(source.rpartition(":")[0])
            needed = {f"{algorithm.name}.py": file, **own_imports(file)}
            for path in data_files_of(algorithm):
                if (
                    not path.is_relative_to(file.parent)
                    or ".." in path.parts[len(file.parts) - 1 :]
                ):
                    raise InputError(
                        f"move {path} into the folder of {file.name}, so that containers get it"
                    )
                needed[str(path.relative_to(file.parent))] = path
            for name, path in needed.items():
                if files.setdefault(name, path.read_bytes()) != path.read_bytes():
                    raise InputError(
                        f"the algorithms need two different files named {name}; rename one"
                    )
    return files
