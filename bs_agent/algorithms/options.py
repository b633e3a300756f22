"""The settings that an algorithm declares for itself."""

import copy
import sys
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Generic, Self, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from protocol.errors import InputError
from protocol.settings import OptionTables, OptionValue

USERS_TABLE = "options"

_Value = TypeVar("_Value", bool, int, float, str, Path, NDArray[Any])
_IN_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(eq=False)
class Option(Generic[_Value]):
    """Written in the class as `steps = Option(2, "what it means")`, and read as `self.steps`.

    Its type is that of its default. Its value comes from the scenario's `[options]`, or from the
    table that a built-in algorithm names in `options_table`.
    """

    default: _Value
    meaning: str = ""
    _: KW_ONLY
    at_least: float | None = None
    at_most: float | None = None
    names_station: bool = False

    def __post_init__(self) -> None:
        given: Any = self.default.item() if isinstance(self.default, np.generic) else self.default
        if isinstance(given, list | tuple):
            given = np.array(given)
        if type(given) not in _IN_WORDS and not isinstance(given, Path | np.ndarray):
            kinds = "a bool, int, float, str, Path or array"
            raise TypeError(f"an option's default is {kinds}, not {given!r}")
        self.default = given

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        self.table: str = vars(owner).get("options_table", USERS_TABLE)
        self.key = f"{self.table}.{name}"
        self._folder = folder_of(owner)

    @overload
    def __get__(self, algorithm: None, owner: type) -> Self: ...
    @overload
    def __get__(self, algorithm: object, owner: type) -> _Value: ...
    def __get__(self, algorithm: Any, owner: type) -> Any:
        return self if algorithm is None else algorithm.options.get(self.name, self.default)

    def file_in(self, table: Mapping[str, OptionValue]) -> Path | None:
        """The file that it stands for under these settings, if it stands for one."""
        value = table.get(self.name)
        if isinstance(value, str) and isinstance(self.default, Path | np.ndarray):
            return Path(value).expanduser().absolute()
        if value is None and isinstance(self.default, Path):
            return self._folder / self.default
        return None

    def value_in(self, table: Mapping[str, OptionValue]) -> Any:
        """In the option's type. Raises `InputError` if it does not fit."""
        value: Any = table.get(self.name, self.default)
        kind, file = type(self.default), self.file_in(table)
        if file and not file.is_file():
            raise self._refusal(value, f"a file, but there is no {file}")
        if isinstance(self.default, Path):
            if file is None:
                raise self._refusal(value, "the name of a file")
            return file
        if isinstance(self.default, np.ndarray):
            value = self._array(value, file)
        elif {kind, type(value)} == {int, float} and (kind is float or value.is_integer()):
            value = kind(value)
        elif type(value) is not kind:
            raise self._refusal(value, _IN_WORDS[kind])
        if isinstance(value, str):
            return value
        if self.at_least is not None and np.any(value < self.at_least):
            raise self._refusal(value, f"at least {self.at_least}")
        if self.at_most is not None and np.any(value > self.at_most):
            raise self._refusal(value, f"at most {self.at_most}")
        return value

    def _array(self, value: Any, file: Path | None) -> NDArray[Any]:
        """Of any shape. It is a copy, so that no station can change another's."""
        try:
            if file:
                with file.open("rb") as stored:
                    array = np.lib.format.read_array(stored, allow_pickle=False)
            else:
                array = np.array(value)
            if array.dtype.kind not in "biufc" or not np.isfinite(array).all():
                raise ValueError("it holds something else than finite numbers")
        except (OSError, ValueError, MemoryError) as error:
            raise self._refusal(value, f"a list of numbers or a .npy file: {error!s:.80}") from None
        return array.astype(np.result_type(array, np.asarray(self.default)))

    def _refusal(self, value: Any, wanted: str) -> InputError:
        meaning = f" ({self.meaning})" if self.meaning else ""
        return InputError(f"{self.key} = {value!r:.60}: it should be {wanted}{meaning}")


def folder_of(algorithm: type) -> Path:
    """Of its file. A class from a notebook goes by the working folder."""
    file = getattr(sys.modules.get(algorithm.__module__), "__file__", None)
    return Path(file or ".").parent.absolute()


@lru_cache(maxsize=64)
def declared_options(algorithm: type) -> list[Option[Any]]:
    """In the order of their declaration, inherited ones first."""
    members: dict[str, Any] = {}
    for base in reversed(algorithm.__mro__):
        members |= vars(base)
    return [member for member in members.values() if isinstance(member, Option)]


def options_for(algorithm: type, tables: OptionTables) -> dict[str, Any]:
    """All of `[options]`, and the checked value or the default of each declared option."""
    options: dict[str, Any] = copy.deepcopy(tables.get(USERS_TABLE, {}))
    for option in declared_options(algorithm):
        options[option.name] = option.value_in(tables.get(option.table, {}))
    return options


def option_files(algorithm: type, users_table: Mapping[str, OptionValue]) -> dict[str, Path]:
    """The files that its options stand for, by the options' names."""
    files = {option.name: option.file_in(users_table) for option in declared_options(algorithm)}
    return {name: file for name, file in files.items() if file}
