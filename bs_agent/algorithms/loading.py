"""A user's own algorithm, from a file that the user names. No scenario or message can name one."""

import hashlib
import inspect
import re
import sys
from pathlib import Path
from types import ModuleType

from bs_agent.algorithms.base import Algorithm, Schedule
from bs_agent.algorithms.failures import AlgorithmError
from bs_agent.algorithms.imports import own_imports, refuse_hidden_neighbours
from bs_agent.algorithms.options import folder_of
from bs_agent.algorithms.programs.adapter import PREFIX, ProgramAlgorithm, load_program
from bs_agent.algorithms.registry import is_built_in, plain
from protocol.errors import InputError

_imported: dict[str, tuple[Path, bytes]] = {}
"""The user's other modules, as they were when an algorithm last loaded them."""
_data_states: dict[type[Algorithm], list[tuple[int, int]]] = {}


def names_a_file(text: str) -> bool:
    return text.startswith(PREFIX) or re.search(r"\.py(:\w+)?$", text) is not None


def load_algorithm(source: str) -> type[Algorithm]:
    """From `FILE.py`, or `FILE.py:CLASS` if the file defines several; or `exec:PROGRAM`."""
    if source.startswith(PREFIX):
        return checked(load_program(source))
    file, wanted = source, ""
    if not source.endswith(".py"):
        file, _, wanted = source.rpartition(":")
    module = _import(Path(file or source).expanduser())
    found = {
        name: value
        for name, value in vars(module).items()
        if inspect.isclass(value) and issubclass(value, Algorithm)
        if name == wanted or (not wanted and value.__module__ == module.__name__)
    }
    if len(found) > 1:
        raise InputError(f"{file} defines {', '.join(found)}; choose one as {file}:CLASS")
    if not found:
        which = wanted or "at all"
        raise InputError(f"{file} has no class {which} that derives from beamhaul.Algorithm")
    algorithm = checked(*found.values())
    state = [(each.stat().st_mtime_ns, each.stat().st_size) for each in data_files_of(algorithm)]
    if _data_states.setdefault(algorithm, state) != state:  # The module may hold the old data.
        del sys.modules[module.__name__], _data_states[algorithm]
        return load_algorithm(source)
    return algorithm


def data_files_of(algorithm: type[Algorithm]) -> list[Path]:
    """Raises `InputError` if one is missing."""
    given = algorithm.data_files
    names = [given] if isinstance(given, str | Path) else given
    files = [folder_of(algorithm) / name for name in names]
    for file in files:
        if not file.is_file():
            raise InputError(f"{algorithm.name}.data_files names {file}, which is not a file")
    return files


def checked(algorithm: type[Algorithm]) -> type[Algorithm]:
    if inspect.isabstract(algorithm):
        raise InputError(f"{algorithm.__name__} needs a method update(self, view)")
    name = algorithm.name
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w+-]{0,63}", name) or name == "logs":
        raise InputError(f"the name {name!r} becomes a folder's; use letters, digits and hyphens")
    if not isinstance(algorithm.schedule, Schedule):
        raise InputError(f"{name}.schedule must be a beamhaul.Schedule, such as Schedule.FRAMES")
    return algorithm


def source_of(algorithm: type[Algorithm]) -> str | None:
    """What `load_algorithm` needs to load it in another process; None if it is built in."""
    if is_built_in(algorithm := plain(algorithm)):
        return None
    if issubclass(algorithm, ProgramAlgorithm):
        return f"{PREFIX}{algorithm.path}"
    file = getattr(sys.modules.get(algorithm.__module__), "__file__", None)
    if not file or algorithm.__module__ == "__main__" or "." in algorithm.__qualname__:
        raise InputError(
            f"station processes cannot import {algorithm.__name__}. Put the class at the top "
            'level of a file of its own, or use runtime="sim".'
        )
    return f"{Path(file).absolute()}:{algorithm.__name__}"


def files_of(source: str) -> dict[str, Path]:
    """The file that it names, and then any modules of the user's own that this imports."""
    if source.startswith(PREFIX):
        return {"": Path(source.removeprefix(PREFIX))}
    file = Path(source.rpartition(":")[0])
    return {"": file, **own_imports(file)}


def _import(path: Path) -> ModuleType:
    try:
        code = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the algorithm {path}: {error.strerror}") from None
    # Named for its content, so that an edit takes effect in a notebook or a reused worker.
    path = path.absolute()
    refuse_hidden_neighbours(path)
    helpers = {name: (file, file.read_bytes()) for name, file in own_imports(path).items()}
    content = bytes(path) + code + b"".join(text for _, text in helpers.values())
    name = "beamhaul_user_" + hashlib.blake2b(content, digest_size=8).hexdigest()
    if _forget_if_edited(helpers) or name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # The file may import its neighbours.
        # Python would trust cached bytecode after an edit of the same size in the same second.
        before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            exec(compile(code, path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            failure = AlgorithmError.wrapping(path.name, error)
            raise InputError(f"{failure}\n{failure.traceback}".rstrip()) from error
        finally:
            sys.dont_write_bytecode = before
    return sys.modules[name]


def _forget_if_edited(helpers: dict[str, tuple[Path, bytes]]) -> bool:
    edited = any(_imported.get(name, now) != now for name, now in helpers.items())
    _imported.update(helpers)
    if edited:
        tops = {Path(name).parts[0].removesuffix(".py") for name in helpers}
        for module in [name for name in sys.modules if name.partition(".")[0] in tops]:
            del sys.modules[module]
    return edited
