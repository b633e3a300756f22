"""The `setup` service of a Compose deployment, at the paths that the Compose file mounts."""

import os
import sys
from pathlib import Path

from beamhaul.deploy.split import process_folders, split
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario
from protocol.errors import BeamhaulError, InputError

_CONTAINER_USER = 10001
_SCENARIO = Path("/input/scenario.toml")
_DEPLOYMENT, _AIR, _RUNS = Path("/deployment"), Path("/air"), Path("/runs")


def main() -> None:
    scenario = load_scenario(_SCENARIO)
    network = network_for(scenario)
    folders = process_folders(_DEPLOYMENT, scenario, network)
    if differing := sorted(folder.name for folder in {*folders} ^ {*_DEPLOYMENT.iterdir()}):
        raise InputError(
            f"only one of the scenario and the Compose file has {', '.join(differing)}. "
            "`beamhaul compose SCENARIO` writes a file that fits."
        )
    # Compose runs this service again to start any one station, while the others hold their keys.
    # A clone or a copy of a folder may have its project's name, but must not have its keys.
    owner, status = _AIR / ".owner", _SCENARIO.parent.stat()
    identity = f"{status.st_dev}:{status.st_ino}"
    is_ours = owner.exists() and owner.read_text() == identity
    owner.write_text(identity)
    split(scenario, network, _DEPLOYMENT, keep_keys=is_ours)
    for folder in folders:
        for path in (folder, *folder.iterdir()):
            os.chown(path, _CONTAINER_USER, _CONTAINER_USER)
    os.chown(_AIR, _CONTAINER_USER, _CONTAINER_USER)
    _share_runs_with(_SCENARIO.stat())


def _share_runs_with(host_user: os.stat_result) -> None:
    """The results take the group of the scenario's owner, who can then read and delete them."""
    if _RUNS.stat().st_uid == 0:  # Docker makes a missing folder as root.
        os.chown(_RUNS, host_user.st_uid, host_user.st_gid)
    _RUNS.chmod(_RUNS.stat().st_mode | 0o001)
    results = _RUNS / "compose"
    results.mkdir(exist_ok=True)
    os.chown(results, _CONTAINER_USER, host_user.st_gid)
    results.chmod(0o2775)


if __name__ == "__main__":
    try:
        main()
    except BeamhaulError as error:
        sys.exit(f"error: {error}")
