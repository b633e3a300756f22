"""The values beside the channels: noise, power, weights and serving stations."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhaul.inputs import limits
from beamhaul.inputs.channels.axes import Lengths
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.scenario.radio import ChannelsSection
from protocol.arrays import Complexes, Indices, Reals
from protocol.errors import InputError

STRONGEST = "strongest"
"""As `serving`, it sets aside whatever else the file or its axes say."""
_DECIBEL_OFFSETS = {"_db": 0.0, "_dbm": -30.0}


def check_finite(array: NDArray[Any], label: str) -> None:
    bad = ~np.isfinite(array)
    if bad.any():
        first = tuple(np.argwhere(np.atleast_1d(bad))[0].tolist())
        raise InputError(
            f"{label} holds {bad.sum()} NaN or infinite values, the first at {first}, counting "
            "from 0. Replace them; a link with no path is 0."
        )


def received_power(h: Complexes, power: Reals, noise: Reals) -> Reals:
    """[station, user] SNR at full power, once it is known to be in range."""
    with np.errstate(over="ignore", invalid="ignore"):
        received: Reals = power[:, None] * np.vecdot(h, h).real.astype(float) / noise
    if not received.max() <= 10 ** (limits.SNR_DB / 10):
        raise InputError(
            f"a link's SNR is over {limits.SNR_DB:g} dB. Are channels, noise and power in "
            "matching units?"
        )
    return received


class Quantities:
    """Each comes from the scenario if it is set there, else from the variable of its name."""

    def __init__(
        self, settings: ChannelsSection, file: Container, lengths: Lengths, users: Indices
    ) -> None:
        self.notes: list[str] = []
        self._settings = settings
        self._file = file
        self._lengths = lengths
        self._users = users

    def linear(self, key: str, count: int, per: str) -> Reals | None:
        """[count] from `key`, `key_db` or `key_dbm`. One number serves for all."""
        for suffix, offset in _DECIBEL_OFFSETS.items():
            if getattr(self._settings, key + suffix, None) is not None:
                decibels = self._vector(key + suffix, count, per)
                return 10 ** ((np.minimum(decibels, 1000.0) + offset) / 10)
        if not self._is_given(key):
            return None
        values = self._vector(key, count, per)
        if (values < 0).any():
            complaint = f"{key} is negative ({values.min():g})"
            if key != "weights":
                complaint += f"; for decibels set channels.{key}_dbm or channels.{key}_db"
            raise InputError(complaint)
        return values

    def serving(self, stations: int, users: int) -> Indices | None:
        is_strongest = self._settings.serving == STRONGEST and STRONGEST not in self._file.names
        if is_strongest or not self._is_given("serving"):
            return None
        array, label = self._given("serving")
        squeezed = np.squeeze(array)
        if stations > 1 and users > 1 and sorted(squeezed.shape) == sorted((stations, users)):
            self.notes.append("serving from a matrix")
            return serving_from_matrix(squeezed, stations, label)
        numbers = self._vector("serving", users, "user")
        if (numbers != np.round(numbers)).any():
            raise InputError("serving must hold whole numbers: each user's station")
        base = self._serving_base(numbers, stations)
        if numbers.min() < base or numbers.max() >= stations + base:
            raise InputError(
                f"serving runs from {numbers.min():g} to {numbers.max():g}, but the "
                f"{stations} stations are numbered {base} to {stations + base - 1}"
            )
        self.notes.append(f"serving numbered from {base}")
        return numbers.astype(np.int64) - base

    def sites(self, stations: int) -> Indices | None:
        """Stations with the same number in the file's `site` share a mast."""
        if "site" not in self._file.names:
            return None
        names = np.ravel(self._file.load("site"))
        if names.shape != (stations,):
            self.notes.append("site left out, since it is not one number for each station")
            return None
        return np.unique(names, return_inverse=True)[1]

    def positions(self, key: str, count: int) -> Reals | None:
        name = getattr(self._settings, key) or (key if key in self._file.names else None)
        if name is None:
            return None
        array = self._file.load(name)
        array = array.T if array.ndim == 2 and len(array) != count else array
        if array.ndim != 2 or array.shape[0] != count or array.shape[1] not in (2, 3):
            raise InputError(
                f"{name} has shape {array.shape}; channels.{key} needs {count} rows of x, y"
            )
        check_finite(array, name)
        return np.array(array[:, :2].real, dtype=float)

    def _serving_base(self, numbers: Reals, stations: int) -> int:
        if self._settings.serving_base is not None:
            return self._settings.serving_base
        if self._settings.serving is None and "serving_base" in self._file.names:
            return int(self._file.load("serving_base").any())
        if numbers.min() <= 0 or numbers.max() >= stations:
            return int(numbers.min() > 0)
        if self._file.from_matlab:
            raise InputError(
                f"serving runs from {numbers.min():g} to {numbers.max():g} of {stations} stations, "
                "so it may count from 0 or from 1. Set channels.serving_base."
            )
        return 0

    def _is_given(self, key: str) -> bool:
        return getattr(self._settings, key) is not None or key in self._file.names

    def _given(self, key: str) -> tuple[NDArray[Any], str]:
        """Its values, and what an error calls them."""
        given = getattr(self._settings, key)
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

    def _vector(self, key: str, count: int, per: str) -> Reals:
        array, label = self._given(key)
        if per == "user" and np.squeeze(array).ndim == 2:
            array = self._cell_by_cell(np.squeeze(array))
        if array.size not in (1, count) or np.squeeze(array).ndim > 1:
            raise InputError(
                f"{label} has shape {array.shape}, but needs one number, or one for each of "
                f"{count} {per}s. If that count is wrong, check channels.axes."
            )
        values: Reals = np.full(count, array.ravel(), dtype=float) + 0.0  # −0.0 becomes 0.
        return values

    def _cell_by_cell(self, table: NDArray[Any]) -> NDArray[Any]:
        """A table over cells and users has those axes in the same order as the channels."""
        order = [name for name in self._lengths if name in ("cell", "user")]
        if table.shape != tuple(self._lengths[name] for name in order):
            return table
        return (table if order[0] == "cell" else table.T).ravel()[self._users]


def serving_from_matrix(matrix: NDArray[Any], stations: int, label: str) -> Indices:
    """From zeros and ones over stations and users, in either order."""
    if not np.isin(matrix, (0, 1)).all():
        raise InputError(f"{label} is a matrix over stations and users, so it must hold 0 and 1")
    turned = [table for table in (matrix, matrix.T) if len(table) == stations]
    valid = [table for table in turned if (table.sum(axis=0) == 1).all()]
    if not valid:
        counts = turned[0].sum(axis=0)
        user = int(np.argmax(counts != 1))
        raise InputError(
            f"{label} gives user {user}, counting from 0, {counts[user]:g} stations; "
            "each user is served by exactly one"
        )
    if not np.array_equal(valid[0], valid[-1]):
        raise InputError(
            f"{label} is square, and its rows may be stations or users. List each user's station "
            f"as channels.serving; if its rows are stations, {valid[0].argmax(axis=0).tolist()}."
        )
    serving: Indices = valid[0].argmax(axis=0)
    return serving
