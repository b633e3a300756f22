"""From a file's variable to the channel coefficients h[station, user, antenna]."""

import math
import re
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamhaul.inputs import limits
from beamhaul.inputs.channels import axes
from beamhaul.inputs.channels.layouts import layout_axes
from beamhaul.inputs.channels.quantities import check_finite
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.scenario.radio import ChannelsSection
from beamhaul.wording import counted
from bs_agent.radio.snapshots import Snapshots
from protocol.arrays import Complexes, Flags, Indices
from protocol.errors import InputError
from protocol.radio.shape import RadioShape

_COEFFICIENTS_AT_ONCE = 1 << 20


class Coefficients(NamedTuple):
    h: Complexes
    """[station, user, coefficient], still in the file's convention."""
    shape: RadioShape
    variable: str
    lengths: axes.Lengths
    users: Indices
    """Each user's place along the cell and user axes. Smaller cells leave places out."""
    source: str
    """Such as "H[antenna, user, draw 0]"."""
    notes: list[str]
    snapshots: tuple[Snapshots, ...]
    """Each station's, from `h` on, if the run follows the time axis."""


def channel_axes(file: Container, settings: ChannelsSection) -> tuple[str, axes.Lengths]:
    """The variable that holds the channels, and the length of each of its named axes."""
    settings.check_required()
    variable = settings.variable or _sole_candidate(file)
    found = file.readable(variable)
    stated: axes.Lengths = {}
    if settings.layout:
        names = layout_axes(file, variable, settings)
    elif settings.axes is not None:
        names, stated = axes.parse_axes(settings.axes)
    elif variable == "h" and not found.outer:
        names = axes.NATIVE_WIDEBAND if len(found.shape) > 4 else axes.NATIVE
        has_time = settings.interval_ms or settings.time is not None
        if is_over_time := has_time and len(found.shape) == len(names) + 1:
            names = ("time", *names)
        if len(found.shape) == 4 and min(found.shape) > 1 and not is_over_time:
            raise InputError(
                f"h has shape {found.shape}, which does not fit the axes station, user, antenna. "
                "If time comes first, set channels.interval_ms; else name them in channels.axes."
            )
    else:
        raise InputError(
            f"{variable} has shape {found.shape}, and nothing says which axis is which. Set "
            'channels.axes, such as "user,station,antenna", or channels.layout.'
        )
    if settings.antennas is not None:
        stated["antenna"] = _antennas(file, settings.antennas)
    return variable, axes.axis_lengths(names, stated, variable, found.shape, file.from_matlab)


def _chosen(
    settings: ChannelsSection, lengths: axes.Lengths, subbands: int | None
) -> tuple[dict[str, slice], RadioShape]:
    parts = axes.chosen_parts(settings, lengths, subbands)
    shape = axes.shape_of({name: len(part) for name, part in parts.items()})
    limits.check_size(*axes.network_size(lengths), shape.per_antenna)
    return {name: slice(part.start, part.stop, part.step) for name, part in parts.items()}, shape


def read_coefficients(
    file: Container, settings: ChannelsSection, subbands: int | None
) -> Coefficients:
    variable, lengths = channel_axes(file, settings)
    (picked, shape), found = _chosen(settings, lengths, subbands), file.find(variable)

    def values_of(**parts: slice) -> NDArray[Any]:
        return _both_parts(file, settings, variable, lengths, picked | parts)

    (values,) = values_of()
    _check_meaning(values, settings, variable)
    if settings.values in ("power", "power_db") and values.shape[-1] > shape.subbands:
        raise InputError(
            "power gains have no phase, so they can describe one antenna at each end only"
        )
    # A wideband network may be large, and so stays in single precision if it is stored so.
    h = np.array(
        _amplitudes(values, settings, variable), complex if shape.is_flat else None, order="C"
    )
    check_finite(h, f"{variable} in {file.name}, read as [station, user, antenna],")

    notes = list(file.notes)
    if settings.values in ("power", "power_db"):
        notes.append("power gains")
    users, start = np.arange(h.shape[1]), settings.time or 0
    if found.filled:
        ahead = picked | {"time": slice(start, None)} if settings.interval_ms else picked
        filled = axes.part_of(found.filled().__getitem__, found.shape, lengths, ahead)
        filled = axes.arrange(filled, lengths) != 0
        if (filled != filled[0]).any():
            raise InputError(f"the cells of {variable} differ in their numbers of snapshots")
        users = _users_held(
            filled[0, ..., : lengths.get("antenna", 1)], variable, bool(found.ragged), notes
        )
        h = np.ascontiguousarray(h[:, users])

    def read_later(station: int, times: slice) -> NDArray[Any]:
        later = slice(start + times.start, start + times.stop)
        block = values_of(station=slice(station, station + 1), time=later)[:, 0]
        return _amplitudes(block[:, users], settings, variable)

    shown = {name: _in_words(name, range(lengths[name])[part]) for name, part in picked.items()}
    shown[axes.PATH] = "paths summed"
    snapshots: tuple[Snapshots, ...] = ()
    if settings.interval_ms:
        if (length := lengths.get("time", 1) - start) < 2:
            raise InputError(
                f"channels.interval_ms needs two or more snapshots on a time axis, but {variable} "
                f"is read as [{', '.join(lengths)}] with 1 from channels.time = {start} on; "
                "see channels.axes"
            )
        readers = (partial(read_later, station) for station in range(len(h)))
        snapshots = tuple(Snapshots(length, h[0].size, read) for read in readers)
        shown["time"] = f"time from {start}" if start else "time"
    source = f"{variable}[{', '.join(shown.get(name, name) for name in lengths)}]"
    return Coefficients(h, shape, variable, lengths, users, source, notes, snapshots)


def _in_words(name: str, part: range) -> str:
    if len(part) == 1:
        return f"{name} {part[0]}"
    return f"{name} {part[0]} to {part[-1]}{f' in steps of {part.step}' if part.step > 1 else ''}"


def draws_with_signal(
    file: Container, settings: ChannelsSection, subbands: int | None
) -> Flags | None:
    """For each entry of the draw axis, if there is one. A null subcarrier is 0 throughout."""
    variable, lengths = channel_axes(file, settings)
    if "draw" not in lengths:
        return None
    if settings.values == "power_db" or settings.interval_ms:  # A 0 there proves nothing.
        return np.ones(lengths["draw"], bool)
    picked, shape = _chosen(settings, lengths, subbands)
    per_draw = math.prod(axes.network_size(lengths)) * shape.per_antenna
    at_once = max(_COEFFICIENTS_AT_ONCE // per_draw, 1)
    blocks = (
        _both_parts(file, settings, variable, lengths, picked | {"draw": slice(n, n + at_once)})
        for n in range(0, lengths["draw"], at_once)
    )
    return np.concatenate([block.any(axis=(1, 2, 3)) for block in blocks])


def _sole_candidate(file: Container) -> str:
    if "h" in file.names:
        return "h"
    if len(file.names) == 1:
        return next(iter(file.names))
    raise InputError(
        f"there is no variable h in {file.name}, only "
        f"{', '.join(list(file.names)[:20]) or 'nothing'}. "
        "Name the channels with channels.variable."
    )


def _antennas(file: Container, given: int | str) -> int:
    if isinstance(given, int):
        return given
    stored = file.load(given)
    if stored.size != 1 or stored.item() not in range(1, limits.ANTENNAS + 1):
        raise InputError(f"{given} in {file.name} is not one number from 1 to {limits.ANTENNAS:,}")
    return int(stored.item().real)


def _both_parts(
    file: Container,
    settings: ChannelsSection,
    variable: str,
    lengths: axes.Lengths,
    wanted: dict[str, slice],
) -> NDArray[Any]:
    """[time, station, user, antenna]"""

    def arranged(name: str) -> NDArray[Any]:
        load_part, shape = partial(file.load_part, name), file.find(name).shape
        return axes.arrange(axes.part_of(load_part, shape, lengths, wanted), lengths)

    values = arranged(variable)
    if settings.imaginary is None:
        twin = _imaginary_twin(file, variable)
        if twin and not np.iscomplexobj(values):
            raise InputError(f'{variable} is only a real part; set channels.imaginary = "{twin}"')
        return values
    imaginary = file.readable(settings.imaginary)
    is_complex = np.iscomplexobj(values) or imaginary.is_complex
    if is_complex or imaginary.shape != file.find(variable).shape:
        raise InputError(f"{variable} and {settings.imaginary} must be real, and of one shape")
    joined: Complexes = values + 1j * arranged(settings.imaginary)
    return joined


def _imaginary_twin(file: Container, variable: str) -> str | None:
    """`h_im` for `h_re`, `Himag` for `Hreal`, and so on."""
    wanted = {
        re.sub(real, imaginary, variable.lower())
        for real, imaginary in (("real", "imag"), ("re$", "im"), ("^re", "im"), ("(?<=_)r$", "i"))
    } - {variable.lower()}
    return next((name for name in file.names if name.lower() in wanted), None)


def _check_meaning(values: NDArray[Any], settings: ChannelsSection, variable: str) -> None:
    # A native `h` holds amplitudes, unless they are all negative: those are surely decibels.
    is_native = variable == "h" and not settings.axes and (values.real >= 0).any()
    has_one_sign = not np.iscomplexobj(values) and (values > 0).any() != (values < 0).any()
    if settings.values is None and not is_native and has_one_sign:
        raise InputError(
            f"{variable} is real and of one sign, so it may hold amplitudes or power gains. "
            'Set channels.values to "amplitude", "power" or "power_db".'
        )


def _amplitudes(values: NDArray[Any], settings: ChannelsSection, variable: str) -> NDArray[Any]:
    """Complex, in single precision if the file is."""
    if settings.values in ("power", "power_db"):
        if np.iscomplexobj(values) and values.imag.any():
            raise InputError(
                f"{variable} is complex, so it holds no power gains; remove channels.values"
            )
        values = values.real.astype(float)
        if settings.values == "power_db":
            values = 10 ** (np.minimum(values, 1000.0) / 10)
        elif (values < 0).any():
            raise InputError(
                f'{variable} has negative power gains; for dB set channels.values = "power_db"'
            )
        values = np.sqrt(values)
    return values.astype(np.complex64 if values.dtype.char in "fF" else complex, copy=False)


def _users_held(filled: NDArray[Any], variable: str, is_ragged: bool, notes: list[str]) -> Indices:
    """Padding may stand for a station's missing antennas, a smaller cell or an empty link."""
    links, antennas = filled.max(axis=2), filled.max(axis=1)
    users = np.flatnonzero(links.any(axis=0))
    empty_links = int((~links[:, users]).sum())
    if not len(users):
        raise InputError(f"the chosen cells of {variable} are empty")
    if (filled != (links[:, :, None] & antennas[:, None, :])).any() or (empty_links and is_ragged):
        raise InputError(
            f"the cells of {variable} differ in size, and not only in their stations' antennas: "
            "each station needs a channel to every user. Check channels.axes, or pad with zeros."
        )
    counts = antennas.sum(axis=1)[links.any(axis=1)]
    if counts.min() < counts.max():
        notes.append(f"{counts.min()} to {counts.max()} antennas, padded with zeros")
    if empty_links:
        notes.append(f"{counted(empty_links, 'empty cell')} read as no path")
    return users
