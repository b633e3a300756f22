"""The values beside the channels, such as noise, power, weights and serving stations."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhaul.inputs.channels.coefficients import StoredChannels, check_finite
from protocol.arrays import Complexes, Indices, Reals
from protocol.errors import InputError

_DECIBEL_OFFSETS = {"_db": 0.0, "_dbm": -30.0}
_POWER_ROUNDING = 1e-6


class Quantities:
    """Each comes from the scenario if it is set there, else from the variable of its name."""

    def __init__(self, channels: StoredChannels, stations: int, users: Indices) -> None:
        """`users` are their places along the cell and user axes."""
        self.notes: list[str] = []
        self._settings, self._file = channels.settings, channels.file
        self._lengths, self._users = channels.lengths, users
        self._counts = {"station": stations, "user": len(users)}

    def linear(self, key: str, per: str) -> Reals:
        """From `key`, `key_db` or `key_dbm`, and else 1."""
        for suffix, offset in _DECIBEL_OFFSETS.items():
            if getattr(self._settings, key + suffix, None) is not None:
                return 10 ** ((np.minimum(self._vector(key + suffix, per), 1000.0) + offset) / 10)
        values = self._vector(key, per) if self.has(key) else np.ones(self._counts[per])
        if (values < 0).any():
            advice = "" if key == "weights" else f"; for decibels set channels.{key}_dbm or _db"
            raise InputError(f"{key} is negative ({values.min():g}){advice}")
        return values

    def serving(self, received: Reals) -> Indices:
        """As it is given, or by the cell axis, or the strongest in `received[station, user]`."""
        stations, users = received.shape
        is_strongest = self._settings.serving == "strongest" and "strongest" not in self._file.names
        if is_strongest or not (self.has("serving") or "cell" in self._lengths):
            when = "at the start " if self._settings.interval_ms else ""
            self.notes.append(f"strongest station {when}serves")
            return np.asarray(received.argmax(axis=0))
        if not self.has("serving"):
            if (cells := self._lengths["cell"]) != stations:
                raise InputError(f"{cells} cells have {stations} stations; set channels.serving")
            self.notes.append("users numbered cell by cell")
            return self._users // self._lengths.get("user", 1)
        array, label = self._given("serving")
        if min(stations, users) > 1 and sorted(array.squeeze().shape) == sorted(received.shape):
            self.notes.append("serving from a matrix")
            return _serving_from_matrix(array.squeeze(), stations, label)
        numbers = self._vector("serving", "user")
        if (numbers != np.round(numbers)).any():
            raise InputError("serving must hold whole numbers: each user's station")
        span = f"serving runs from {numbers.min():g} to {numbers.max():g} of {stations} stations"
        if (base := self._serving_base(numbers.min(), numbers.max() >= stations)) is None:
            raise InputError(f"{span}, so it may count from 0 or 1. Set channels.serving_base.")
        if numbers.min() < base or numbers.max() >= stations + base:
            raise InputError(f"{span}, but they are numbered {base} to {stations + base - 1}")
        self.notes.append(f"serving numbered from {base}")
        return numbers.astype(np.int64) - base

    def sites(self) -> Indices | None:
        """Stations with the same number in the file's `site` share a mast."""
        if not self.has("site"):
            return None
        if len(names := np.ravel(self._file.load("site"))) != self._counts["station"]:
            self.notes.append("site left out, since it is not one number for each station")
            return None
        return np.unique(names, return_inverse=True)[1]

    def positions(self, per: str) -> Reals | None:
        if not self.has(key := f"{per}_positions"):
            return None
        (array, label), count = self._given(key), self._counts[per]
        array = array if array.shape[:1] == (count,) else array.T
        if array.shape not in ((count, 2), (count, 3)):
            raise InputError(f"{label} has shape {array.shape}, but needs {count} rows of x, y")
        return np.array(array[:, :2], dtype=float)

    def mean_gains(self) -> Reals | None:
        if not self.has("mean_gains"):
            return None
        (gains, label), shape = self._given("mean_gains"), tuple(self._counts.values())
        if gains.shape != shape or (gains < 0).any():
            raise InputError(f"{label} must be powers of shape {shape}: station, user")
        return gains.astype(float)

    def initial_beams(self, serving: Indices, power: Reals, antennas: int) -> Complexes | None:
        if not self.has("initial_beams"):
            return None
        beams = np.array(self._file.load("initial_beams"), dtype=complex, order="C")
        shape = (len(serving), antennas)
        if beams.squeeze().shape != tuple(length for length in shape if length != 1):
            raise InputError(f"initial_beams has shape {beams.shape}, not {shape}: user, antenna")
        check_finite(beams, "initial_beams")
        beams = beams.reshape(shape)
        used = np.bincount(serving, np.vecdot(beams, beams).real, len(power))
        if (are_over := used > power * (1 + _POWER_ROUNDING)).any():
            n = are_over.argmax()
            excess = f"{used[n]:g}, over its power {power[n]:g}"
            raise InputError(f"initial_beams give station {n} {excess}")
        # Single precision can leave full-power beams a hair over the limit.
        scale = np.divide(power, used, out=np.ones_like(power), where=used > power * (1 + 1e-12))
        return np.asarray(beams * np.sqrt(scale)[serving, None])

    def has(self, key: str) -> bool:
        return self._settings.sets(key) or key in self._file.names

    def _serving_base(self, lowest: float, reaches_the_count: bool) -> int | None:
        if self._settings.serving_base is not None:
            return self._settings.serving_base
        if self._settings.serving is None and "serving_base" in self._file.names:
            return int(self._file.load("serving_base").any())
        if lowest <= 0 or reaches_the_count:
            return int(lowest > 0)
        return None if self._file.from_matlab else 0

    def _given(self, key: str) -> tuple[NDArray[Any], str]:
        """Its values, and what an error calls them."""
        given = getattr(self._settings, key, None)
        if isinstance(given, str) and given not in self._file.names:
            with suppress(ValueError):
                given = float(given)
        in_file = given is None or isinstance(given, str)
        label = f"{given or key} in {self._file.name}" if in_file else f"channels.{key}"
        array = self._file.load(given or key) if in_file else np.asarray(given)
        check_finite(array, label)
        if array.imag.any():
            raise InputError(f"{label} is complex, but must be real")
        return array.real, label

    def _vector(self, key: str, per: str) -> Reals:
        """One number serves for all. A table over cells and users has the channels' order."""
        (array, label), count = self._given(key), self._counts[per]
        table = {name: n for name, n in self._lengths.items() if name in ("cell", "user")}
        if per == "user" and len(table) == 2 and array.squeeze().shape == tuple(table.values()):
            array = array.ravel("C" if next(iter(table)) == "cell" else "F")[self._users]
        if array.size not in (1, count) or array.squeeze().ndim > 1:
            raise InputError(
                f"{label} has shape {array.shape}, but needs one number, or one for each of "
                f"{count} {per}s. If that count is wrong, check channels.axes."
            )
        values: Reals = np.full(count, array.ravel(), dtype=float) + 0.0  # −0.0 becomes 0.
        return values


def _serving_from_matrix(matrix: NDArray[Any], stations: int, label: str) -> Indices:
    """From zeros and ones over stations and users, in either order."""
    if not np.isin(matrix, (0, 1)).all():
        raise InputError(f"{label} is a matrix over stations and users, so it must hold 0 and 1")
    turned = [table for table in (matrix, matrix.T) if len(table) == stations]
    valid = [table for table in turned if (table.sum(axis=0) == 1).all()]
    if not valid:
        counts = turned[0].sum(axis=0)
        user = int(np.argmax(counts != 1))
        found = f"user {user}, counting from 0, {counts[user]:g} stations"
        raise InputError(f"{label} gives {found}; each user is served by exactly one")
    serving: Indices = valid[0].argmax(axis=0)
    if not np.array_equal(valid[0], valid[-1]):
        raise InputError(
            f"{label} is square, and its rows may be stations or users. List each user's station "
            f"as channels.serving; if its rows are stations, {serving.tolist()}."
        )
    return serving
