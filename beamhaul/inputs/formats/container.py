"""A file's variables by name. Nothing is loaded before its size is checked."""

import math
import warnings
from collections.abc import Callable, Iterator, KeysView
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from itertools import islice
from typing import Any

from numpy.typing import NDArray

from beamhaul.inputs import limits
from beamhaul.inputs.formats import tree
from beamhaul.inputs.formats.tree import Struct, Variable
from beamhaul.inputs.scenario.errors import suggestion
from protocol.errors import InputError


@dataclass(eq=False)
class Container:
    """One variable that cannot be read never hides the others: it is listed with the reason."""

    name: str
    format: str
    top: Struct | Callable[[], AbstractContextManager[Struct]]
    """The file's top level, or what opens it if its arrays need an open file."""
    from_matlab: bool = False
    """Or from Octave. Both drop trailing axes of length 1, and count from 1."""
    notes: tuple[str, ...] = ()
    """What was decided in reading it, for the run's summary."""

    def __post_init__(self) -> None:
        top = self.top
        self._opened = top if callable(top) else lambda: nullcontext(top)
        self._routes: dict[str, tree.Route] = {}
        self._found: dict[str, Variable] = {}
        self._loaded: dict[str, NDArray[Any]] = {}
        with naming_damage(self.name), self._opened() as opened:
            for variable in opened.names:
                self._list(opened, variable)

    @property
    def names(self) -> KeysView[str]:
        return self._routes.keys()

    def find(self, name: str) -> Variable:
        """`name` may list several, as in "H1,H2", which are stacked on a new first axis."""
        if name not in self._found:
            routes = self._routes_of(name)
            try:
                with naming_damage("it"), self._opened() as top:
                    self._found[name] = _gather(top, routes)
            except InputError as error:
                self._found[name] = _unreadable(error)
        return self._found[name]

    def readable(self, name: str) -> Variable:
        variable = self.find(name)
        if variable.read is None:
            raise InputError(f"{name} in {self.name} holds {variable.kind}.")
        return variable

    def load(self, name: str, index: tuple[slice, ...] = ()) -> NDArray[Any]:
        """All of it, unless `index` has a slice for every axis."""
        if index and self.is_read_in_parts(name):
            return self._read(name, index)
        if name not in self._loaded:
            self._loaded[name] = self._read(name, ())
        return self._loaded[name][index] if index else self._loaded[name]

    def is_read_in_parts(self, name: str) -> bool:
        variable = self.readable(name)
        is_large = variable.size * variable.item_bytes > limits.LOADED_WHOLE_BYTES
        return is_large and variable.read_part is not None

    def _read(self, name: str, index: tuple[slice, ...]) -> NDArray[Any]:
        variable = self.readable(name)
        lengths = [len(range(n)[part]) for n, part in zip(variable.shape, index, strict=False)]
        if math.prod(lengths or variable.shape) * variable.item_bytes > limits.ARRAY_BYTES:
            raise InputError(
                f"{name} in {self.name} has shape {variable.shape}, over the limit of "
                f"{limits.ARRAY_BYTES >> 30} GiB an array. Save only the part that you need. "
                "A run needs only parts of a .npy, an uncompressed .npz, HDF5 or MATLAB v7.3."
            )
        with naming_damage(self.name), self._opened() as top:
            now = _gather(top, self._routes_of(name))
            if now.read is None or now.shape != variable.shape:
                raise InputError(f"{self.name} changed while it was being read")
            return now.read_part(index) if index and now.read_part else now.read()

    def _list(self, top: Struct, name: str) -> None:
        try:
            with naming_damage("it"):
                routes = tree.routes(name, top.field(name), (name,))
                found = dict(islice(routes, limits.FIELDS + 1))
            limits.check_count("it", len(found), limits.FIELDS, "or more fields")
        except InputError as error:
            found, self._found[name] = {name: (name,)}, _unreadable(error)
        self._routes.update(found)

    def _routes_of(self, name: str) -> list[tree.Route]:
        parts = [name] if name in self._routes else [part.strip() for part in name.split(",")]
        for part in parts:
            if part not in self._routes:
                held = ", ".join(islice(self.names, 20)) or "nothing"
                hint = suggestion(part, self.names)
                raise InputError(f"{self.name} has no variable {part!r}; it holds {held}.{hint}")
        return [self._routes[part] for part in parts]


def _gather(top: Struct, routes: list[tree.Route]) -> Variable:
    parts = [tree.gather(top, route) for route in routes]
    return parts[0] if len(parts) == 1 else tree.stack(parts, (len(parts),))


def _unreadable(error: InputError) -> Variable:
    return Variable((), f"what cannot be read: {error}")


@contextmanager
def naming_damage(name: str) -> Iterator[None]:
    """The libraries that read these formats raise errors of every type on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        problem = f"{name} is cut short or damaged; copy or save it again ({error})"
        raise InputError(problem) from None
