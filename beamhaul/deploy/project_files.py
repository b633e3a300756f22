"""The files at the top of a checkout that an installed Beamhaul carries too."""

import shutil
from pathlib import Path

from beamhaul.disk import Drafts, writing
from protocol.errors import InputError

PACKAGES_ROOT = Path(__file__).parents[2]
_IN_A_WHEEL = PACKAGES_ROOT / "beamhaul" / "project"


def project_file(name: str) -> Path:
    return (_IN_A_WHEEL if _IN_A_WHEEL.exists() else PACKAGES_ROOT) / name


def copy_examples(out: Path) -> list[str]:
    """Returns their names. A file that the user has changed is never replaced."""
    examples = sorted(path for path in project_file("examples").iterdir() if path.is_file())
    with writing(out), Drafts() as drafts:
        for path in examples:
            if (out / path.name).exists() and (out / path.name).read_bytes() != path.read_bytes():
                raise InputError(f"{out / path.name} exists and differs; choose another folder")
        out.mkdir(parents=True, exist_ok=True)
        for path in examples:
            if not (out / path.name).exists():
                shutil.copy(path, drafts.of(out / path.name))
    return [path.name for path in examples]
