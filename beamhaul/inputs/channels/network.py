"""A whole radio network. Only launchers hold one; each station is given its own `StationData`."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bs_agent.maths.estimation import strongest_directions
from bs_agent.maths.rays import Rays
from bs_agent.radio.archive import append_array
from bs_agent.radio.snapshots import Snapshots
from bs_agent.radio.station_data import StationData
from protocol.arrays import Complexes, Indices, Reals
from protocol.radio.shape import FLAT, RadioShape


class Outline(NamedTuple):
    """What a run's plan must know of a network. A coordinator learns it from the stations."""

    cell_sizes: Sequence[int]
    snapshots: int = 1
    shape: RadioShape = FLAT
    sites: tuple[int, ...] = ()
    """Each station's, if they are known."""


@dataclass(frozen=True)
class Network:
    """In the user's own linear units. A user receives hᴴw."""

    h: Complexes
    """[station, user, coefficient] A link's are in the order subband, user antenna, antenna."""
    serving: Indices
    noise: Reals
    power: Reals
    weights: Reals
    origin: str
    """Where the channels came from and how they were read, in words."""
    cautions: tuple[str, ...] = ()
    """What the user should check about that reading."""
    initial_beams: Complexes | None = None
    station_positions: Reals | None = None
    """[station, 2] in metres."""
    user_positions: Reals | None = None
    mean_gains: Reals | None = None
    """[station, user] The variance that each coefficient fades with, if it is known."""
    snapshots: tuple[Snapshots, ...] = ()
    """Each station's, if a run follows a file's time axis. `h` is then the first."""
    shape: RadioShape = FLAT
    site: Indices | None = None
    """[station]"""
    rays: tuple[Rays, ...] = ()
    """Each station's, if `h` is their sum."""

    @property
    def outline(self) -> Outline:
        sites = () if self.site is None else tuple(self.site.tolist())
        return Outline(self.cell_sizes, self.length, self.shape, sites)

    @property
    def length(self) -> int:
        """In snapshots."""
        return self.snapshots[0].length if self.snapshots else 1

    @property
    def cell_sizes(self) -> list[int]:
        sizes: list[int] = np.bincount(self.serving, minlength=len(self.h)).tolist()
        return sizes

    def initial_beams_of(self, station: int) -> Complexes | None:
        return None if self.initial_beams is None else self.initial_beams[self.serving == station]

    def station_data(self) -> list[StationData]:
        digest = hashlib.blake2b(digest_size=8)
        for array in (self.h, self.serving, self.noise, self.power, self.weights):
            digest.update(np.ascontiguousarray(array).data)
        directions = self._first_directions()
        return [
            StationData(
                station=station,
                stations=len(self.h),
                network=digest.hexdigest(),
                h=self.h[station],
                serving=self.serving,
                noise=self.noise,
                weights=self.weights,
                power=float(self.power[station]),
                initial_beams=self.initial_beams_of(station),
                mean_gains=None if self.mean_gains is None else self.mean_gains[station],
                snapshots=self.snapshots[station] if self.snapshots else None,
                shape=self.shape,
                directions=directions,
                rays=self.rays[station] if self.rays else None,
                site=None if self.site is None else int(self.site[station]),
            )
            for station in range(len(self.h))
        ]

    def _first_directions(self) -> Complexes | None:
        """Later ones reach the stations' radios through the air."""
        if self.shape.user_antennas == 1:
            return None
        own = self.shape.by_subband(self.h[self.serving, np.arange(len(self.serving))])
        ones = np.ones((self.shape.layers, self.shape.user_antennas), complex)
        return strongest_directions(own, ones)

    def summary(self) -> dict[str, Any]:
        """The `network` part of a result. A user's SNR is power · ‖h‖² / noise in its own cell."""
        own = self.h[self.serving, np.arange(len(self.serving))].astype(complex)
        snr = self.power[self.serving] * np.vecdot(own, own).real / self.noise
        for station, snapshots in enumerate(self.snapshots):
            if (are_late := (self.serving == station) & (snr == 0)).any():
                means = self.power[station] * snapshots.mean_powers() / self.noise
                snr[are_late] = means[are_late]
        covered = snr[snr > 0] / self.shape.per_antenna
        snr_db = (10 * np.log10([covered.min(), covered.max()])).tolist() if len(covered) else None
        return {
            "origin": self.origin,
            "cautions": list(self.cautions),
            "antennas": self.h.shape[2] // self.shape.per_antenna,
            **self.shape._asdict(),
            "users_per_cell": self.cell_sizes,
            "serving": self.serving.tolist(),
            "uncovered_users": len(snr) - len(covered),
            "snr_db": snr_db,
            "snapshots": self.length,
        }

    def save(self, path: Path) -> None:
        """As a native channel file."""
        arrays: dict[str, Any] = {
            name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        link = (-1,) if self.shape.is_flat else (*self.shape[:2], -1)
        arrays["h"] = self.h.reshape(*self.h.shape[:2], *link)
        if self.snapshots:
            del arrays["h"]
        np.savez(path, serving_base=np.array(0), **arrays)
        if self.snapshots:
            of_all = zip(*(each.blocks() for each in self.snapshots), strict=True)
            blocks = (np.stack(each, axis=1) for each in of_all)
            append_array(path, "h", self.length, (b.reshape(*b.shape[:3], *link) for b in blocks))


def rayleigh(random: np.random.Generator, part_variances: Reals, antennas: int) -> Complexes:
    """[station, user, antenna] Gaussians whose real and imaginary parts have those variances."""
    unit_parts = random.standard_normal((*part_variances.shape, antennas, 2)).view(complex)[..., 0]
    h: Complexes = unit_parts * np.sqrt(part_variances)[..., None]
    return h
