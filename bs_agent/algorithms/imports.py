"""The user's own modules that an algorithm's file imports, found without running any of them."""

import ast
import sys
import sysconfig
from functools import lru_cache
from importlib.machinery import PathFinder
from pathlib import Path

from protocol.errors import InputError

_OUR_PACKAGES = ("beamhaul", "bs_agent", "coordinator", "protocol")
_IMPORT_CALLS = ("import_module", "__import__")
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def own_imports(*files: Path) -> dict[str, Path]:
    """Each file by the path that it is imported from, such as "helper.py" or "tools/fit.py".

    Installed libraries are left out. A package counts whole.
    """
    search_path = [*sys.path, *(str(file.absolute().parent) for file in files[:1])]
    PathFinder.invalidate_caches()
    found: dict[str, Path] = {}
    pending, tried = list(files), set[str]()
    while pending:
        for name in _imported_names(pending.pop()) - tried:
            tried.add(name)
            of_module = own_files(name, search_path)
            found |= of_module
            pending += of_module.values()
    given = {file.absolute() for file in files}
    return {name: path for name, path in sorted(found.items()) if path not in given}


def own_files(module: str, search_path: list[str]) -> dict[str, Path]:
    if module in _OUR_PACKAGES or module in sys.stdlib_module_names:
        return {}
    spec = PathFinder.find_spec(module, search_path)
    if spec is None:
        return {}
    if spec.submodule_search_locations:
        folders = [Path(each).absolute() for each in spec.submodule_search_locations]
        return {
            str(path.relative_to(folder.parent)): path
            for folder in folders
            if not is_installed(folder)
            for path in folder.rglob("*.py")
        }
    path = Path(spec.origin or "").absolute()
    return {} if is_installed(path) else {path.name: path}


def refuse_hidden_neighbours(file: Path) -> None:
    """An import of the user's `protocol.py` would quietly give our package of that name."""
    for name in _imported_names(file) & set(_OUR_PACKAGES):
        if (neighbour := file.with_name(f"{name}.py")).exists():
            raise InputError(
                f"{file.name} imports {neighbour}, but `{name}` is also the name of one of "
                "Beamhaul's packages. Rename that file."
            )


def is_installed(path: Path) -> bool:
    standard_library = sysconfig.get_path("stdlib")
    return bool(_LIBRARY_FOLDERS & set(path.parts)) or path.is_relative_to(standard_library)


def _imported_names(file: Path) -> set[str]:
    try:
        return _names_in(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return set()  # Importing it will say what is wrong.


@lru_cache(maxsize=1024)
def _names_in(source: bytes) -> set[str]:
    modules = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            modules.append(node.module)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(_IMPORT_CALLS):
            constants = (each for each in node.args[:1] if isinstance(each, ast.Constant))
            modules += [each.value for each in constants if isinstance(each.value, str)]
    return {module.partition(".")[0] for module in modules if module[:1].isidentifier()}
