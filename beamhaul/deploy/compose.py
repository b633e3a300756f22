"""A folder that Compose can run. It is laid out like a checkout, so one file serves both."""

import hashlib
import json
import secrets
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
from beamhaul.inputs.variants import scenario_for, with_whole_paths
from beamhaul.results.run_folder import copies_for, write_scenario
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.loading import data_files_of, files_of, source_of
from bs_agent.algorithms.on_frames import Selfish
from bs_agent.algorithms.options import USERS_TABLE, option_files
from bs_agent.algorithms.programs.adapter import PREFIX
from bs_agent.algorithms.variants import plain, plain_name, preset_of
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
    scenario: Scenario,
    algorithms: Sequence[type[Algorithm]],
    out: Path,
    overwrite: bool,
    metrics: bool = False,
) -> None:
    network = network_for(scenario)
    backhaul = BackhaulModel(scenario, len(network.h))
    for algorithm in algorithms:  # What cannot run is refused now, and not in a container.
        Job.local(scenario, algorithm, "processes", network, given=True)
    warn_of_unused_settings([scenario], algorithms, "processes")
    users_files = _users_files(algorithms, scenario)
    names = [_name_in_container(each, scenario, users_files) for each in algorithms]
    scenario = _with_options_in_container(scenario, algorithms, users_files)
    inputs = [*copies_for(scenario, backhaul), *(f"algorithms/{name}" for name in users_files)]
    template = jinja2.Template((_HERE / f"{_COMPOSE_FILE}.j2").read_text("utf-8"), trim_blocks=True)
    text = template.render(
        mark=_MARK,
        metrics=metrics,
        version=__version__,
        stations=[station_name(station) for station in range(len(network.h))],
        relayed=scenario.backhaul.is_relayed,
        algorithms=names,
        live_algorithms=list(dict.fromkeys([*names, Selfish.name])),
        own_algorithms=list(dict.fromkeys(plain_name(n) for n in names if "/" in plain_name(n))),
    )
    with writing(out), Drafts() as drafts:
        _check_ours(out, inputs, overwrite)
        (out / "compose").mkdir(parents=True, exist_ok=True)
        (out / "runs").mkdir(exist_ok=True)
        if not (out / "Makefile").exists() or not (out / "beamhaul").exists():  # Not a checkout.
            _copy_build_context(drafts, out)
            _name_project(drafts, out)
        for name, content in users_files.items():
            (out / "compose/algorithms" / name).parent.mkdir(parents=True, exist_ok=True)
            draft = drafts.of(out / "compose/algorithms" / name)
            draft.write_bytes(content)
            draft.chmod(0o755)  # It may be a program.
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


def _name_project(drafts: Drafts, out: Path) -> None:
    """Compose would name it after the folder, and share its volumes with any of the same name."""
    path = out / ".env"
    settings = path.read_bytes() if path.exists() else b""
    if b"COMPOSE_PROJECT_NAME" not in settings:
        name = f"COMPOSE_PROJECT_NAME=beamhaul-{secrets.token_hex(4)}\n"
        drafts.of(path).write_bytes(name.encode() + settings)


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


def _name_in_container(
    algorithm: type[Algorithm], scenario: Scenario, files: dict[str, bytes]
) -> str:
    """As the Compose file must have it, where `$$` is a dollar. Its options' files join `files`."""
    name, preset = plain(algorithm).name, dict(preset_of(algorithm))
    if source := source_of(algorithm):
        module = f"/algorithms/{name}.py:{source.rpartition(':')[2]}"
        name = f"{PREFIX}/algorithms/{name}" if source.startswith(PREFIX) else module
    for option, path in option_files(algorithm, scenario_for(algorithm, scenario).options).items():
        if (key := f"{USERS_TABLE}.{option}") in preset:
            preset[key] = _copy_of(path, files)
    # JSON's values are TOML's too.
    options = ",".join(f"{key.partition('.')[2]}={json.dumps(v)}" for key, v in preset.items())
    return f"{name}[{options}]".replace("$", "$$") if options else name


def _with_options_in_container(
    scenario: Scenario, algorithms: Sequence[type[Algorithm]], files: dict[str, bytes]
) -> Scenario:
    options = dict(scenario.options)
    for algorithm in algorithms:
        whole = with_whole_paths(scenario, [algorithm])
        for name, path in option_files(algorithm, whole.options).items():
            if name in scenario.options and f"{USERS_TABLE}.{name}" not in preset_of(algorithm):
                options[name] = _copy_of(path, files)
    return scenario.model_copy(update={"options": options})


def _copy_of(path: Path, files: dict[str, bytes]) -> str:
    """Its path in a container. It is named for its content, so that two cannot clash."""
    content = path.read_bytes()
    name = f"{hashlib.sha256(content).hexdigest()[:8]}-{path.name}"
    files[name] = content
    return f"/algorithms/{name}"


def _users_files(algorithms: Sequence[type[Algorithm]], scenario: Scenario) -> dict[str, bytes]:
    """Each algorithm's file under the algorithm's name, which needs no quoting, and all it uses."""
    files: dict[str, bytes] = {}
    for algorithm in algorithms:
        if source := source_of(algorithm):
            needed, suffix = files_of(source), "" if source.startswith(PREFIX) else ".py"
            file = needed[plain(algorithm).name + suffix] = needed.pop("")
            given = {*scenario.options, *(key.partition(".")[2] for key in preset_of(algorithm))}
            defaults = [
                path for name, path in option_files(algorithm, {}).items() if name not in given
            ]
            for path in data_files_of(algorithm) + defaults:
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
