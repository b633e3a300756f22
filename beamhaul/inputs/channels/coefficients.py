"""From a file's variable to the channel coefficients h[station, user, antenna]."""

import math
import re
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhaul.inputs import limits
from beamhaul.inputs.channels import axes
from beamhaul.inputs.channels.layouts import layout_axes
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.scenario.radio import ChannelsSection
from beamhaul.wording import counted
from bs_agent.radio.snapshots import Snapshots
from protocol.arrays import Complexes, Flags, Indices
from protocol.errors import InputError

_COEFFICIENTS_AT_ONCE = 1 << 20
_REAL_AND_IMAGINARY = (("real", "imag"), ("re$", "im"), ("^re", "im"), ("(?<=_)r$", "i"))


class StoredChannels:
    """The variable that holds the channels, with its axes named. It loads only what is asked for.

    Its coefficients are still in the file's convention.
    """

    def __init__(
        self, file: Container, settings: ChannelsSection, subbands: int | None = None
    ) -> None:
        # Not on loading, since a sweep may vary one of those keys.
        if missing := [key for key in settings.required or () if not settings.sets(key)]:
            raise InputError(f"the scenario leaves channels.{missing[0]} open, but requires it")
        self.file, self.settings = file, settings
        self.name = settings.variable or _sole_candidate(file)
        self._variable = file.readable(self.name)
        self.lengths = self._named_axes()
        self._times = range(settings.time or 0, self.lengths.get("time", 1))
        self._chosen = axes.chosen_parts(settings, self.lengths, subbands)
        self.shape = axes.shape_of({name: len(part) for name, part in self._chosen.items()})
        limits.check_size(*axes.network_size(self.lengths), self.shape.per_antenna)
        self._are_gains = settings.values in ("power", "power_db")
        self.notes = [*file.notes, *(["power gains"] if self._are_gains else [])]
        """How it was read."""

    def __str__(self) -> str:
        """Such as "H[antenna, user, draw 0]"."""
        shown = {axes.PATH: "paths summed"}
        for name, part in self._chosen.items():
            shown[name] = f"{name} {part[0]}" + (f" to {part[-1]}" if len(part) > 1 else "")
            shown[name] += f" in steps of {part.step}" if len(part) > 1 and part.step > 1 else ""
        if self.settings.interval_ms:
            shown["time"] = f"time from {self.settings.time}" if self.settings.time else "time"
        return f"{self.name}[{', '.join(shown.get(name, name) for name in self.lengths)}]"

    def at_start(self) -> tuple[Complexes, Indices]:
        """[station, user, coefficient], and each user's place along the cell and user axes."""
        (values,) = self._values()
        # A native `h` holds amplitudes, unless they are all negative: those are surely decibels.
        is_native = self.name == "h" and not self.settings.axes and (values.real >= 0).any()
        has_one_sign = not np.iscomplexobj(values) and (values > 0).any() != (values < 0).any()
        if self.settings.values is None and not is_native and has_one_sign:
            doubt = f"{self.name} is real and of one sign, so it may hold amplitudes or power gains"
            raise InputError(f'{doubt}. Set channels.values to "amplitude", "power" or "power_db".')
        if self._are_gains and values.shape[-1] > self.shape.subbands:
            raise InputError("power gains have no phase, so each end can have only one antenna")
        # A wideband network may be large, and so stays in single precision if it is stored so.
        h = np.array(self._amplitudes(values), complex if self.shape.is_flat else None, order="C")
        check_finite(h, f"{self.name} in {self.file.name}, read as [station, user, antenna],")
        if not self._variable.filled:
            return h, np.arange(h.shape[1])
        users = self._users_held(self._variable.filled())
        return np.ascontiguousarray(h[:, users]), users

    def snapshots(self, h: Complexes, users: Indices) -> tuple[Snapshots, ...]:
        """Each station's, from `h` on, if the run follows the time axis."""
        if not self.settings.interval_ms:
            return ()
        if len(times := self._times) < 2:
            raise InputError(
                "channels.interval_ms needs two or more snapshots on a time axis, but the channels "
                f"are read as {self}, which leaves 1; see channels.axes"
            )

        def read(station: int, later: slice) -> NDArray[Any]:
            block = self._values(station=range(station, station + 1), time=times[later])
            return self._amplitudes(block[:, 0, users])

        return tuple(Snapshots(len(times), h[0].size, partial(read, n)) for n in range(len(h)))

    def draws_with_signal(self) -> Flags:
        """For each entry of the draw axis. A null subcarrier is 0 throughout."""
        draws = range(self.lengths["draw"])
        if self.settings.values == "power_db" or self.settings.interval_ms:  # A 0 proves nothing.
            return np.ones(len(draws), bool)
        per_draw = math.prod(axes.network_size(self.lengths)) * self.shape.per_antenna
        at_once = max(_COEFFICIENTS_AT_ONCE // per_draw, 1)
        blocks = (self._values(draw=draws[n : n + at_once]) for n in draws[::at_once])
        return np.concatenate([block.any(axis=(1, 2, 3)) for block in blocks])

    def _named_axes(self) -> axes.Lengths:
        settings, shape = self.settings, self._variable.shape
        stated: axes.Lengths = {}
        if settings.layout:
            names = layout_axes(self.file, self.name, settings)
        elif settings.axes is not None:
            names, stated = axes.parse_axes(settings.axes)
        elif self.name == "h" and not self._variable.outer:
            names = axes.native_axes(shape, bool(settings.interval_ms) or settings.time is not None)
        else:
            problem = f"{self.name} has shape {shape}, and nothing says which axis is which"
            advice = 'Set channels.axes, such as "user,station,antenna", or channels.layout.'
            raise InputError(f"{problem}. {advice}")
        if settings.antennas is not None:
            stated["antenna"] = _antennas(self.file, settings.antennas)
        return axes.axis_lengths(names, stated, self.name, shape, self.file.from_matlab)

    def _values(self, **wanted: range) -> NDArray[Any]:
        """[time or draw, station, user, coefficient], with the imaginary part joined."""

        def arranged(name: str) -> NDArray[Any]:
            load_part, shape = partial(self.file.load, name), self._variable.shape
            stored = axes.part_of(load_part, shape, self.lengths, self._chosen | wanted)
            return axes.arrange(stored, self.lengths)

        values, other = arranged(self.name), self.settings.imaginary
        if other is None:
            if not np.iscomplexobj(values) and (twin := _imaginary_twin(self.file, self.name)):
                advice = f'set channels.imaginary = "{twin}"'
                raise InputError(f"{self.name} is only a real part; {advice}")
            return values
        found = self.file.readable(other)
        if np.iscomplexobj(values) or found.is_complex or found.shape != self._variable.shape:
            raise InputError(f"{self.name} and {other} must be real, and of one shape")
        return np.asarray(values + 1j * arranged(other))

    def _amplitudes(self, values: NDArray[Any]) -> NDArray[Any]:
        """Complex, in single precision if the file is."""
        if self._are_gains:
            if values.imag.any():
                raise InputError(f"{self.name} is complex, not power gains; remove channels.values")
            values = values.real.astype(float)
            if self.settings.values == "power_db":
                values = 10 ** (np.minimum(values, 1000.0) / 10)
            elif (values < 0).any():
                advice = 'for dB set channels.values = "power_db"'
                raise InputError(f"power gains are negative; {advice}")
            values = np.sqrt(values)
        return values.astype(np.complex64 if values.dtype.char in "fF" else complex, copy=False)

    def _users_held(self, mask: Flags) -> Indices:
        """Padding may stand for a station's missing antennas, a smaller cell or an empty link."""
        used = self._chosen | ({"time": self._times} if self.settings.interval_ms else {})
        over_time = axes.part_of(mask.__getitem__, mask.shape, self.lengths, used)
        over_time = axes.arrange(over_time, self.lengths) != 0
        if (over_time != over_time[0]).any():
            raise InputError(f"the cells of {self.name} differ in their numbers of snapshots")
        filled = over_time[0, ..., : self.lengths.get("antenna", 1)]
        links, antennas = filled.max(axis=2), filled.max(axis=1)
        users = np.flatnonzero(links.any(axis=0))
        empty_links = int((~links[:, users]).sum())
        if not len(users):
            raise InputError(f"the chosen cells of {self.name} are empty")
        is_regular = (filled == (links[:, :, None] & antennas[:, None, :])).all()
        if not is_regular or (empty_links and self._variable.ragged):
            raise InputError(
                f"the cells of {self.name} differ in size, and not only in their stations' "
                "antennas: each station needs a channel to every user. Check channels.axes, or pad "
                "with zeros."
            )
        counts = antennas.sum(axis=1)[links.any(axis=1)]
        if counts.min() < counts.max():
            self.notes.append(f"{counts.min()} to {counts.max()} antennas, padded with zeros")
        if empty_links:
            self.notes.append(f"{counted(empty_links, 'empty cell')} read as no path")
        return users


def check_finite(array: NDArray[Any], label: str) -> None:
    if (bad := ~np.isfinite(array)).any():
        first = tuple(np.argwhere(np.atleast_1d(bad))[0].tolist())
        found = f"{bad.sum()} NaN or infinite values, the first at {first}, counting from 0"
        raise InputError(f"{label} holds {found}. Replace them; a link with no path is 0.")


def _sole_candidate(file: Container) -> str:
    if "h" not in file.names and len(file.names) != 1:
        held = ", ".join(list(file.names)[:20]) or "nothing"
        raise InputError(f"{file.name} has no h, only {held}; name one with channels.variable")
    return "h" if "h" in file.names else next(iter(file.names))


def _antennas(file: Container, given: int | str) -> int:
    stored = file.load(given) if isinstance(given, str) else np.array(given)
    if stored.size != 1 or stored.item() not in range(1, limits.ANTENNAS + 1):
        raise InputError(f"{given} in {file.name} is not one number from 1 to {limits.ANTENNAS:,}")
    return int(stored.item().real)


def _imaginary_twin(file: Container, variable: str) -> str | None:
    """`h_im` for `h_re`, `Himag` for `Hreal`, and so on."""
    twins = {re.sub(*pair, variable.lower()) for pair in _REAL_AND_IMAGINARY} - {variable.lower()}
    return next((name for name in file.names if name.lower() in twins), None)
