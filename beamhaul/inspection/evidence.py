"""How well one reading of an array's axes fits the rest of the file."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from beamhaul.inputs.channels.axes import (
    COMPLEX,
    INDEXED,
    KEPT,
    NATIVE,
    PATH,
    Lengths,
    network_size,
)
from beamhaul.inputs.channels.variable_names import Name
from beamhaul.inputs.formats.tree import Variable
from beamhaul.inspection.gains import Gains
from beamhaul.inspection.names import Size
from beamhaul.inspection.questions import Choice
from beamhaul.wording import counted

_AGAINST = -5.0
"""The weight of a clue that all but rules a reading out."""
_SIZES_TRIED_FOR_AN_AXIS = 3
_ROUND_COUNT_OF_DRAWS = 50
_NAMES_OF_CELL_ARRAYS = {"user": ("user", "ue"), "station": ("b", "ap", "station")}
"""Without any "s" or number at their end, so `bs` is "b"."""


class Clue(NamedTuple):
    weight: float
    """Only the order of readings rests on weights. A proof rests on stored sizes."""
    text: str = ""


@dataclass(frozen=True)
class Reading:
    """One way to name an array's axes, as the line of `[channels]` that would do so."""

    key: str
    """Either "axes" or "layout"."""
    value: str
    lengths: Lengths
    clues: list[Clue]
    sized_axes: set[str]
    is_fully_sized: bool
    """Whether the stored sizes leave no doubt about any axis."""

    @property
    def score(self) -> float:
        return sum(clue.weight for clue in self.clues)

    @property
    def is_contradicted(self) -> bool:
        return any(clue.weight <= _AGAINST for clue in self.clues)

    @property
    def choice(self) -> Choice:
        lengths = self.lengths
        counts = [*zip(network_size(lengths), NATIVE, strict=True)]
        counts += [(lengths[axis], axis) for axis in (*INDEXED, PATH) if lengths.get(axis, 1) > 1]
        meaning = ", ".join(counted(count, axis.replace("_", " ")) for count, axis in counts)
        evidence = "; ".join(clue.text for clue in self.clues if clue.text)
        return Choice(self.key, self.value, f"{meaning}: {evidence}" if evidence else meaning)

    @property
    def only_renames_draws(self) -> bool:
        """Subcarriers or receive antennas in their place make the same network."""
        if "time" in self.lengths:
            return False
        others = {"subcarrier", "receive_antenna"} & set(self.lengths)
        is_plain = self.key == "axes" and not {"draw", "antenna"} <= set(self.lengths)
        return is_plain and bool(others - self.sized_axes)

    @property
    def use_of_sizes(self) -> tuple[tuple[str, int], ...]:
        """Its long axes in order, named only where a stored size gives their length."""
        sized = self.sized_axes
        return tuple(
            (axis if axis in sized else "", n) for axis, n in self.lengths.items() if n > 1
        )


@dataclass(frozen=True)
class Evidence:
    variable: Variable
    sizes: list[Size]
    gains: Gains

    def weigh(self, key: str, value: str, lengths: Lengths, *known: Clue) -> Reading:
        sized = self._sized_axes(lengths)
        clues = list(known)
        clues += [Clue(3, f"{size.text} for the {_plural(axis)}") for axis, size in sized.items()]
        clues += self._sizes_against(lengths)
        clues += self._from_gains(lengths)
        clues += self._from_cell_arrays(lengths)
        clues += self._from_habit(lengths)
        is_sure = self._is_fully_sized(lengths, sized) and not self._is_doubtful(lengths, sized)
        return Reading(key, value, lengths, clues, set(sized), is_sure)

    def _sized_axes(self, lengths: Lengths) -> dict[str, Size]:
        """As many long axes as can each be given a stored size of their own."""
        axes = [axis for axis, length in lengths.items() if length > 1 and axis != "cell"]
        fitting = [[s for s in self.sizes if self._fits(s, axis, lengths)] for axis in axes]
        options = [[*sizes[:_SIZES_TRIED_FOR_AN_AXIS], None] for sizes in fitting]
        best: dict[str, Size] = {}
        for sizes in product(*options):
            sized = {axis: size for axis, size in zip(axes, sizes, strict=True) if size}
            if len({size.text for size in sized.values()}) == len(sized) > len(best):
                best = sized
        if "cell" in lengths and "station" in best:
            best["cell"] = best["station"]
        return best

    def _fits(self, size: Size, axis: str, lengths: Lengths) -> bool:
        if axis not in size.axes or size.value != lengths[axis]:
            return False
        # H(K, M) with K < M and no path loss along M is the textbook's downlink: M antennas.
        is_textbook = (
            axis == "station"
            and size.is_a_letter
            and "antenna" not in lengths
            and self._are_too_many_stations(lengths)
            and not any(other.value == 1 and "antenna" in other.axes for other in self.sizes)
        )
        return not is_textbook

    def _are_too_many_stations(self, lengths: Lengths) -> bool:
        stations, users, _ = network_size(lengths)
        return stations > users and not self.gains.vary_along("station", lengths)

    def _is_doubtful(self, lengths: Lengths, sized: dict[str, Size]) -> bool:
        """A letter that stands for stations in one code counts draws in the next."""
        if any(_is_denied(size, lengths) for size in self.sizes):
            return True
        if "station" not in sized or not sized["station"].is_a_letter:
            return False
        return self._are_too_many_stations(lengths) or lengths["station"] >= _ROUND_COUNT_OF_DRAWS

    def _is_fully_sized(self, lengths: Lengths, sized: dict[str, Size]) -> bool:
        """One axis may be left for the draws, if it can be neither stations nor antennas."""
        unsized = [axis for axis, length in lengths.items() if length > 1 and axis not in sized]
        if not unsized:
            return bool(sized)
        ones = [size for size in self.sizes if size.value == 1 and "draw" not in size.axes]
        absent = [axis for axis in NATIVE if axis not in sized]
        are_ones = len(absent) <= len(ones) and all(
            any(axis in size.axes for size in ones) for axis in absent
        )
        may_be_parts = not self.variable.is_complex and lengths.get("draw") == 2
        return unsized == ["draw"] and are_ones and not may_be_parts

    def _sizes_against(self, lengths: Lengths) -> Iterator[Clue]:
        users = network_size(lengths)[1]
        for size in self.sizes:
            if not size.is_a_letter and len(size.axes) > 1 and _is_denied(size, lengths):
                yield Clue(_AGAINST, f"but {size.text}")
            if size.is_a_letter or len(size.axes) > 1 or not size.axes <= set(KEPT):
                continue
            (axis,) = size.axes
            length = lengths.get(axis, 1)
            counts_otherwise = (users, length / lengths.get("station", 1)) if axis == "user" else ()
            if size.value not in (length, *counts_otherwise):
                yield Clue(_AGAINST, f"but {size.text}")

    def _from_gains(self, lengths: Lengths) -> Iterator[Clue]:
        varying = [axis for axis in lengths if self.gains.vary_along(axis, lengths)]
        if "antenna" in varying:
            yield Clue(_AGAINST, "but one station's antennas would differ in path loss")
        elif varying and lengths.get("antenna", 1) > 1:
            yield Clue(1.5, "only fading differs between antennas")
        if "station" in varying:
            yield Clue(1.5, "path loss differs between stations")
        elif lengths.get("station", 1) > 1:
            yield Clue(-0.5)
        if {"subcarrier", "time", "receive_antenna"} & set(varying):
            yield Clue(-3)
        if "cell" in lengths and self.gains.favour_own_cell(lengths):
            yield Clue(3, "each cell hears its own station best")

    def _from_cell_arrays(self, lengths: Lengths) -> Iterator[Clue]:
        stored = [axis for axis, length in enumerate(self.variable.shape) if length > 1]
        named = [name for name, length in lengths.items() if length > 1]
        if len(stored) != len(named):
            return
        for axis, name in zip(stored, named, strict=True):
            if axis in self.variable.ragged:
                if name == "antenna":
                    yield Clue(2, "stations may differ in their antennas")
                elif name != "path" and not (name == "user" and "cell" in lengths):
                    yield Clue(_AGAINST, f"but the cells would differ in their {_plural(name)}")
            if axis < len(self.variable.outer):
                label = self.variable.outer[axis]
                if Name.of(label).stem.rstrip("s0123456789") in _NAMES_OF_CELL_ARRAYS.get(name, ()):
                    yield Clue(3, f"{label} lists the {_plural(name)}")
                elif name not in ("station", "cell", "user", "draw"):
                    yield Clue(-3)

    def _from_habit(self, lengths: Lengths) -> Iterator[Clue]:
        stations, users, antennas = network_size(lengths)
        long_axes = [axis for axis, length in lengths.items() if length > 1]
        if antennas > 1:
            yield Clue(1)
            if antennas & (antennas - 1) == 0:
                yield Clue(1, "antennas often come in powers of 2")
        if antennas > 256 or stations > 100:
            yield Clue(-2)
        if stations == 1 and users <= antennas:
            yield Clue(1, "it has antennas enough for its users")
        if stations > users:
            yield Clue(-1)
        if stations == users > 1 and antennas == 1:
            yield Clue(2, "square, as for pairs of single antennas")
        if (draws := lengths.get("draw", 1)) > 1:
            if draws >= 10 and draws == max(lengths.values()):
                yield Clue(1, "the longest axis is often the draws")
            yield Clue(1 if draws % 10 == 0 else -1 if draws > 10 else -2)
            yield Clue(0.5 if "draw" in (long_axes[0], long_axes[-1]) else 0)
        if COMPLEX in lengths:
            yield Clue(4, "real numbers with an axis of length 2")
        yield Clue(-len({"subcarrier", "receive_antenna"} & set(long_axes)))


def _is_denied(size: Size, lengths: Lengths) -> bool:
    """Whether it is 1, although every axis that it may count is longer."""
    return size.value == 1 and all(lengths.get(axis, 1) > 1 for axis in size.axes)


def _plural(axis: str) -> str:
    return f"{axis.replace('_', ' ')}s"
