"""What one station is given: its own channels, and who serves whom. Also its file."""

import zipfile
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from bs_agent.maths.cell import Cell, real_antennas, squared
from bs_agent.maths.estimation import Estimator
from bs_agent.maths.rays import Rays
from bs_agent.radio.archive import append_array, part_reader, read_header
from bs_agent.radio.snapshots import Snapshots
from protocol.arrays import Complexes, Indices, Reals
from protocol.errors import InputError
from protocol.radio.shape import FLAT, RadioShape
from protocol.radio.utility import UtilityName, mean_weight
from protocol.wire.control import Join

_OVER_TIME = "h_over_time"
_RAYS = [f"rays_{name}" for name in Rays._fields]


@dataclass(frozen=True)
class StationData:
    """All in the user's own linear units."""

    station: int
    stations: int
    network: str
    """A fingerprint of the whole network."""
    h: Complexes
    """[U, B·R·K] From this station to every user: by subband, user antenna and antenna."""
    serving: Indices
    """[U]"""
    noise: Reals
    """[U]"""
    weights: Reals
    """[U]"""
    power: float
    initial_beams: Complexes | None = None
    """[N, K] For the station's own users."""
    mean_gains: Reals | None = None
    """[U] The variance that a coefficient fades with, if it is known."""
    snapshots: Snapshots | None = None
    """Of channels over time. `h` is the first."""
    shape: RadioShape = FLAT
    directions: Complexes | None = None
    """[B, U, L, R] Along which users with several antennas sound at time 0."""
    rays: Rays | None = None
    """What `h` is the sum of, if that is known."""
    site: int | None = None

    @property
    def antennas(self) -> int:
        return int(self.h.shape[1]) // self.shape.per_antenna

    @property
    def first_directions(self) -> Complexes:
        if self.directions is None:
            return np.ones((self.shape.subbands, len(self.h), 1, 1), complex)
        return self.directions

    def own_users(self) -> Indices:
        return np.flatnonzero(self.serving == self.station)

    def links(self) -> Complexes:
        """`h`, for a power and a noise of 1."""
        return normalise(self.h, self.power, self.noise)

    def cell(self, utility: UtilityName = "sum-rate") -> Cell:
        """Its users are the streams."""
        own, channels, shape = self.own_users(), self.links(), self.shape
        weights = (self.weights[own] / mean_weight(self.weights)).repeat(shape.layers)
        if not shape.is_flat:
            streams = self.first_directions @ shape.by_subband(channels)
            channels = streams.reshape(*shape.leading, -1, self.antennas)
            channels.flags.writeable = False
            weights = np.tile(weights, (*shape.leading, 1))
        return Cell(channels, shape.streams_of(own), weights, utility)

    def reference_powers(self) -> Reals:
        """[U] What each user receives on average of a beam aimed at nobody, over its noise."""
        gains = self.mean_gains
        if gains is None:
            gains = squared(self.h).sum(axis=1, dtype=float) / real_antennas(self.h).sum()
        return gains * self.power / self.noise

    def estimator(self, error: float, seed: int) -> Estimator:
        return Estimator(error, seed, self.station, self.reference_powers())

    def join(self, address: str) -> Join:
        own = self.own_users()
        covered = Cell(self.links(), own, self.weights[own]).utility.covered
        if self.snapshots and not covered.all():  # A path may open later.
            covered = self.snapshots.mean_powers()[own] > 0
        return Join(
            self.station,
            self.stations,
            self.network,
            total_users=len(self.h),
            antennas=self.antennas,
            users=own,
            weights=self.weights[own],
            power=self.power,
            address=address,
            covered=own[covered],
            snapshots=self.snapshots.length if self.snapshots else 1,
            shape=self.shape,
            site=self.site,
        )

    def save(self, path: Path) -> None:
        arrays = {name: value for name, value in vars(self).items() if value is not None}
        arrays.pop("snapshots", None)
        if arrays.pop("rays", None):
            arrays |= dict(zip(_RAYS, self.rays or (), strict=True))
        np.savez(path, **arrays)
        if self.snapshots:
            append_array(path, _OVER_TIME, self.snapshots.length, self.snapshots.blocks())

    @classmethod
    def load(cls, path: Path) -> "StationData":
        try:
            with np.load(path, allow_pickle=False) as file:
                arrays = {each.name: file[each.name] for each in fields(cls) if each.name in file}
                stored = {name: a if a.ndim else a.item() for name, a in arrays.items()}
                stored["shape"] = RadioShape(*map(int, stored.get("shape", ())))
                if _RAYS[0] in file:
                    stored["rays"] = Rays._make(file[name] for name in _RAYS)
                if _OVER_TIME in file:
                    stored["snapshots"] = _stored_snapshots(path, file.zip, stored["h"])
            data = cls(**stored)
            data._check()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from None
        except (ValueError, TypeError, KeyError, AttributeError, EOFError, zipfile.BadZipFile):
            raise InputError(
                f"{path} is not one station's channel file. "
                "`beamhaul split SCENARIO --out DIR` writes one for each station."
            ) from None
        return data

    def _check(self) -> None:
        (users, coefficients), (subbands, user_antennas, layers) = self.h.shape, self.shape
        sound = (
            0 <= self.station < self.stations
            and self.serving.shape == self.noise.shape == self.weights.shape == (users,)
            and np.isfinite(self.h).all()
            and (self.noise > 0).all()
            and self.power >= 0
            and min(self.shape) > 0
            and coefficients == self.antennas * self.shape.per_antenna
            and self.first_directions.shape == (subbands, users, layers, user_antennas)
        )
        if not sound:
            raise ValueError("inconsistent arrays")


def _stored_snapshots(path: Path, archive: zipfile.ZipFile, first: Complexes) -> Snapshots:
    entry = archive.getinfo(f"{_OVER_TIME}.npy")
    with archive.open(entry) as file:
        shape, _, _ = read_header(file)
    if shape[1:] != first.shape or not (read_part := part_reader(path, entry)):
        raise ValueError("its snapshots do not fit")
    return Snapshots(shape[0], first.size, lambda times: read_part((times,)))


def normalise(h: Complexes, power: Reals | float, noise: Reals) -> Complexes:
    """Channels `h[..., U, K]` scaled so that `power[...]` and each `noise[..., U]` become 1."""
    scale = np.sqrt(power)[..., None] / np.sqrt(noise)
    scaled: Complexes = h * scale[..., None]
    scaled.flags.writeable = False  # An algorithm must not be able to change its world.
    return scaled
