"""The settings that an algorithm declares for itself."""

import copy
import sys
from collections.abc import Mapping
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


class Option(Generic[_Value]):
    """Written in the class as `steps = Option(2, "what it means")`, and read as `self.steps`.

    Its type is that of its default. Its value comes from the scenario's `[options]`, or from the
    table that a built-in algorithm names in `options_table`.
    """

    def __init__(
        self,
        default: _Value,
        meaning: str = "",
        *,
        at_least: float | None = None,
        at_most: float | None = None,
        names_station: bool = False,
    ) -> None:
        given: Any = default.item() if isinstance(default, np.generic) else default
        if isinstance(given, list | tuple):
            given = np.array(given)
        if type(given) not in _IN_WORDS and not isinstance(given, Path | np.ndarray):
            raise TypeError(
                f"an option's default is a bool, int, float, str, Path or array, not {default!r}"
            )
        self.default: _Value = given
        self.meaning = meaning
        self.at_least = at_least
        self.at_most = at_most
        self.names_station = names_station

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        self.table: str = vars(owner).get("options_table", USERS_TABLE)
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
        value, file = table.get(self.name, self.default), self.file_in(table)
        if file and not file.is_file():
            raise self._refusal(value, f"a file, but there is no {file}")
        if isinstance(self.default, Path):
            if file is None:
                raise self._refusal(value, "the name of a file")
            return file
        is_array = isinstance(self.default, np.ndarray)
        checked = self._array(value, file) if is_array else self._single(value)
        if isinstance(checked, str):
            return checked
        if self.at_least is not None and np.any(checked < self.at_least):
            raise self._refusal(checked, f"at least {self.at_least}")
        if self.at_most is not None and np.any(checked > self.at_most):
            raise self._refusal(checked, f"at most {self.at_most}")
        return checked

    def _single(self, value: Any) -> Any:
        kind = type(self.default)
        if kind is float and type(value) is int:
            value = float(value)
        elif kind is int and type(value) is float and value.is_integer():
            value = int(value)
        if type(value) is not kind:
            raise self._refusal(value, _IN_WORDS[kind])
        return value

    def _array(self, value: Any, file: Path | None) -> NDArray[Any]:
        """Of any shape. It is a copy, so that no station can change another's."""
        try:
            if file and file.suffix == ".npz":
                raise ValueError("for several arrays, declare the option with a Path")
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
        return InputError(
            f"{self.table}.{self.name} = {value!r:.60}: it should be {wanted}{meaning}"
        )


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
