"""Naming the axes of someone's array, and bringing them into the order station, user, antenna."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhaul.inputs import limits
from beamhaul.inputs.formats.tree import Shape
from beamhaul.inputs.scenario.errors import suggestion
from beamhaul.inputs.scenario.radio import ChannelsSection
from beamhaul.wording import counted
from bs_agent.radio.archive import PartReader
from protocol.errors import InputError
from protocol.radio.shape import RadioShape

NATIVE = ("station", "user", "antenna")
NATIVE_WIDEBAND = ("station", "user", "subcarrier", "receive_antenna", "antenna")
KEPT = ("station", "cell", "user", "antenna")
INDEXED = ("draw", "subcarrier", "time", "receive_antenna")
"""Axes of which the key of the same name takes one index. A run may keep all but the first."""
_ORDER = ("draw", "time", "station", "cell", *NATIVE_WIDEBAND[1:])
PATH = "path"
"""An axis whose entries add up."""
COMPLEX = "complex"
"""An axis of length 2 that holds the real and the imaginary part."""
UNIT = "_"
"""Stands for an axis of length 1."""
AXES = (*KEPT, *INDEXED, PATH, COMPLEX, UNIT)

Lengths = dict[str, int]
"""The length of each named axis, in the order of the stored array."""
Parts = dict[str, range]
"""What is taken of some of them."""

_ALL = slice(None)
_ALIASES = {"1": UNIT, "-": UNIT, "bs": "station", "ue": "user", "user_in_cell": "user"}
_ALIASES |= {"subband": "subcarrier", "user_antenna": "receive_antenna"}


def native_axes(shape: Shape, may_have_time: bool) -> tuple[str, ...]:
    names = NATIVE_WIDEBAND if len(shape) > 4 else NATIVE
    if may_have_time and len(shape) == len(names) + 1:
        return ("time", *names)
    if len(shape) == 4 and min(shape) > 1:
        advice = "set channels.interval_ms if time is first, or channels.axes"
        raise InputError(f"h has 4 axes: {advice}")
    return names


def parse_axes(typed: str | Sequence[str]) -> tuple[tuple[str, ...], Lengths]:
    """A name for each stored axis, such as "station*antenna", and lengths as in "antenna:4"."""
    names, stated = [], {}
    for axis in re.split(r"[,;]", typed) if isinstance(typed, str) else typed:
        parts = []
        for part in re.split(r"[*×]", axis):
            name, colon, length = part.strip(" []()").partition(":")
            parts.append(_axis_name(name))
            if colon and not re.fullmatch(r" *[1-9][0-9]{0,11}", length):
                raise InputError(f"channels.axes: {part.strip()!r} needs a length of at least 1")
            if colon:
                stated[parts[-1]] = int(length)
        names.append("*".join(parts))
    every = [part for name in names for part in name.split("*") if name != UNIT]
    if repeated := [name for name in every if every.count(name) > 1]:
        raise InputError(f"channels.axes names {repeated[0]} twice")
    return tuple(names), stated


def axis_lengths(
    names: tuple[str, ...], stated: Lengths, variable: str, shape: Shape, is_mat: bool
) -> Lengths:
    """Axes of length 1 may be extra, or dropped from the end by MATLAB."""
    padded = shape + (1,) * (len(names) - len(shape)) if is_mat else shape
    named = [name for name in names if name != UNIT]
    spare = tuple(axis for axis, name in enumerate(names) if name == UNIT)
    choices: Iterable[tuple[int, ...]] = [spare]
    if len(padded) != len(names) or any(padded[axis] != 1 for axis in spare):
        padded, units = shape, [axis for axis, length in enumerate(shape) if length == 1]
        choices = combinations(units[:16], max(len(shape) - len(named), 0))
    readings = {tuple(n for axis, n in enumerate(padded) if axis not in out) for out in choices}
    if len(readings) != 1 or len(padded) < len(named):
        problem = "can be read in several ways as" if len(readings) > 1 else "does not fit the axes"
        raise InputError(
            f"{variable} has shape {shape}, which {problem} {', '.join(names)}. In channels.axes, "
            f"give one name for each of its {len(shape)} axes, and {UNIT} for one of length 1."
        )
    lengths = _split(dict(zip(named, readings.pop(), strict=True)), stated)
    if any(name not in lengths and length > 1 for name, length in stated.items()):
        raise InputError(f"channels.antennas is set, but {variable} has no antenna axis")
    return lengths


def part_of(load_part: PartReader, shape: Shape, lengths: Lengths, wanted: Parts) -> NDArray[Any]:
    """Of a stored array of that `shape`, with an axis for each of `lengths`.

    Only an axis that shares a stored one, as in "station*antenna", is loaded whole.
    """
    stored = {(math.prod(shape[:axis]), length): axis for axis, length in enumerate(shape)}
    index, loaded_lengths, afterwards, before = [_ALL] * len(shape), [], [], 1
    for name, length in lengths.items():
        axis, taken = stored.get((before, length)), wanted.get(name, range(length))
        part = slice(taken.start, taken.stop, taken.step)
        if axis is not None:
            index[axis] = part
        loaded_lengths.append(length if axis is None else len(taken))
        afterwards.append(part if axis is None else _ALL)
        before *= length
    return np.reshape(load_part(tuple(index)), loaded_lengths)[tuple(afterwards)]


def arrange(array: NDArray[Any], axes: Iterable[str]) -> NDArray[Any]:
    """[time, station, user, coefficient], with users cell by cell if there is a cell axis."""
    names = list(axes)
    lengths = dict(zip(names, array.shape, strict=True))
    if PATH in names:
        with np.errstate(over="ignore", invalid="ignore"):
            array = array.sum(axis=names.index(PATH))
        names.remove(PATH)
    if COMPLEX in names:
        if lengths[COMPLEX] != 2 or np.iscomplexobj(array):
            raise InputError("the complex axis must hold two real numbers: real and imaginary part")
        real, imaginary = np.moveaxis(array, names.index(COMPLEX), 0)
        array = real + 1j * imaginary
        names.remove(COMPLEX)
    ordered = np.transpose(array, [names.index(name) for name in _ORDER if name in names])
    stations, users, antennas = network_size(lengths)
    return ordered.reshape(-1, stations, users, shape_of(lengths).per_antenna * antennas)


def network_size(lengths: Lengths) -> tuple[int, int, int]:
    stations, cells, users, antennas = (lengths.get(name, 1) for name in KEPT)
    return stations, cells * users, antennas


def shape_of(lengths: Lengths) -> RadioShape:
    return RadioShape(lengths.get("subcarrier", 1), lengths.get("receive_antenna", 1))


def chosen_parts(settings: ChannelsSection, lengths: Lengths, subbands: int | None) -> Parts:
    """What a run takes of each of the `INDEXED` axes that there are, at its start."""
    parts = {}
    for name in INDEXED:
        index, length = getattr(settings, name), lengths.get(name, 1)
        if (index or 0) >= length:
            held = f"runs from 0 to {length - 1}" if name in lengths else "is not in channels.axes"
            raise InputError(f"channels.{name} is {index}, but that axis {held}")
        parts[name] = range(index or 0, (index or 0) + 1)
    times, subcarriers = lengths.get("time", 1), lengths.get("subcarrier", 1)
    if settings.time is None and times > 1 and not settings.interval_ms:
        raise _must_choose("time", times, "follow them all with channels.interval_ms")
    if settings.receive_antenna is None:
        antennas = lengths.get("receive_antenna", 1)
        limits.check_count("a user", antennas, limits.USER_ANTENNAS, "antennas")
        parts["receive_antenna"] = range(antennas)
    if settings.subcarrier is None:
        if subbands is None and subcarriers > 1:
            raise _must_choose("subcarrier", subcarriers, "keep several with network.subbands")
        parts["subcarrier"] = _evenly_spaced(subcarriers, subbands or 1)
    elif subbands not in (None, 1):
        raise InputError(f"channels.subcarrier takes one, but network.subbands is {subbands}")
    return {name: part for name, part in parts.items() if name in lengths}


def _evenly_spaced(length: int, count: int) -> range:
    """About the middles of so many equal parts of the subcarriers."""
    if count > length:
        held = counted(length, "subcarrier")
        raise InputError(f"network.subbands is {count}, but the channels have only {held}")
    step = min(round(length / count), (length - 1) // max(count - 1, 1)) or 1
    first = (length - 1 - step * (count - 1)) // 2
    return range(first, first + step * count, step)


def _must_choose(name: str, length: int, otherwise: str) -> InputError:
    advice = f"choose one with channels.{name}, or {otherwise}"
    return InputError(f"the {name} axis has {length} entries; {advice}")


def _split(stored: Lengths, stated: Lengths) -> Lengths:
    """Each axis like "station*antenna" as two, of which the last runs fastest."""
    known = {COMPLEX: 2, **stored, **stated}
    # There are as many cells as stations, so an axis with cells may need the others' lengths.
    for name in sorted(stored, key=lambda name: "cell" in name):
        parts = name.split("*")
        if "station" in known:
            known.setdefault("cell", known["station"])
        unknown = [part for part in parts if part not in known]
        if len(unknown) > 1:
            how = "channels.antennas" if "antenna" in unknown else f'"{unknown[-1]}:4" in the axes'
            raise InputError(f"to split the axis {name}, give a length with {how}")
        product = math.prod(known[part] for part in parts if part in known)
        if (not product or stored[name] % product) if unknown else stored[name] != product:
            given = " and ".join(f"{known[part]} for {part}" for part in parts if part in known)
            raise InputError(f"the axis {name} of length {stored[name]} does not fit {given}")
        if unknown:
            known[unknown[0]] = stored[name] // product
    return {part: known[part] for name in stored for part in name.split("*")}


def _axis_name(typed: str) -> str:
    name = re.sub(r"(?<=\w)[ -]", "_", typed.strip().casefold())
    for spelling in (name, name.removesuffix("s")):
        if (found := _ALIASES.get(spelling, spelling)) in AXES:
            return found
    hint = f"{suggestion(name, AXES)} The axes are {', '.join(AXES)}."
    raise InputError(f"channels.axes: unknown axis {typed.strip()!r}.{hint}")
