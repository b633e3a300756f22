"""The urban macro drop of 3GPP TR 38.901: three-sector sites, and the links to their users.

It follows the report as of release 17. It departs from that in the height of the surroundings (see
`_path_loss_db`), and from release 19 also in the loss of coated glass (see `_building_loss_db`).

Places are complex numbers in metres, and losses are in dB. Sector 3·s + n is the n-th of site s.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from beamhaul.inputs.channels.antennas import antenna_gain_db, mean_coupling, ray_gains, rays_of
from beamhaul.inputs.channels.clusters import Links, Paths, draw_paths
from beamhaul.inputs.channels.network import Network, rayleigh
from beamhaul.inputs.scenario.radio import NetworkSection
from bs_agent.maths.rays import Rays, RaySum
from protocol.arrays import Complexes, Flags, Indices, Reals
from protocol.seeds import Stream, generator

_NEAREST_M = 35.0
_THERMAL_NOISE_DBM_PER_HZ = -174.0
_USERS_TRIED_PER_SECTOR = 16
_TURNS = np.exp(1j * np.pi / 3 * np.arange(6))
_SECTOR_AXES = np.exp(1j * np.radians([30, 150, 270]))

_MAST_M = 25.0
_SHARE_INDOORS = 0.8


class _Users(NamedTuple):
    offsets: Complexes
    """[site, user] From the site to the user, along the ground."""
    heights: Reals
    depths: Reals
    """How far inside a building each is."""
    indoors: Flags


class Drop(NamedTuple):
    """Users and their links. Each array has the users along its second axis."""

    offsets: Complexes
    gains: Reals
    """[sector, user] The mean of each coefficient's power."""
    ray_gains: Reals | None = None
    """[sector, user, ray]"""
    paths: Paths | None = None


def urban_network(random: Generator, settings: NetworkSection, seed: int) -> Network:
    """In watts. Users come in the order of their cells. Each is served by its strongest sector."""
    layout = _Layout(settings.sites, settings.site_distance_m)
    of_rays = generator(seed, Stream.RAYS)
    cluster = layout.central_sectors(settings.stations)
    drop = drop_users(random, of_rays, settings)
    serving = np.repeat(np.arange(settings.stations), settings.cell_sizes)
    # Of a user's images under wrap-around, the one nearest to its station.
    masts, own_sites = layout.sites[cluster // 3], cluster[serving] // 3
    places = layout.sites[own_sites] + drop.offsets[own_sites, np.arange(len(serving))]
    gains_from_outside = np.delete(drop.gains, cluster, axis=0).sum(axis=0)
    power = 1e-3 * 10 ** (settings.power_dbm / 10)
    noise_per_hz = 1e-3 * 10 ** ((_THERMAL_NOISE_DBM_PER_HZ + settings.noise_figure_db) / 10)
    if rays := _rays(of_rays, drop, cluster, settings):
        h = _at_start(rays, settings)
    else:
        h = rayleigh(random, drop.gains[cluster] / 2, settings.coefficients)
    return Network(
        h=h,
        serving=serving,
        noise=noise_per_hz * settings.bandwidth_mhz * 1e6 + power * gains_from_outside,
        power=np.full(settings.stations, power),
        weights=np.ones(len(places)),
        origin=f"3GPP urban macro{' with clusters of rays' if rays else ''}, {settings.stations} "
        f"sectors of {settings.sites} sites at {settings.carrier_ghz:g} GHz",
        station_positions=np.column_stack([masts.real, masts.imag]),
        user_positions=np.column_stack([places.real, places.imag]),
        mean_gains=drop.gains[cluster],
        shape=settings.shape,
        site=cluster // 3,
        rays=rays,
    )


def drop_users(random: Generator, of_rays: Generator, settings: NetworkSection) -> Drop:
    """Users are tried until every cell has its number."""
    layout = _Layout(settings.sites, settings.site_distance_m)
    missing = np.zeros(3 * settings.sites, int)
    missing[layout.central_sectors(settings.stations)] = settings.cell_sizes
    parts, sectors = [], []
    while missing.any():
        users = layout.scatter(random, _USERS_TRIED_PER_SECTOR * len(missing))
        tried, kept = _links(random, of_rays, users, settings), []
        for user, sector in enumerate(tried.gains.argmax(axis=0)):
            if missing[sector]:
                missing[sector] -= 1
                kept.append(user)
                sectors.append(sector)
        arrays = (*tried[:3], *(tried.paths or ()))
        parts.append([each[:, kept] for each in arrays if each is not None])
    order = np.argsort(sectors, kind="stable")
    joined = (np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
    offsets, gains, *more = (each[:, order] for each in joined)
    return Drop(offsets, gains, more[0], Paths(*more[1:])) if more else Drop(offsets, gains)


def _rays(
    random: Generator, drop: Drop, cluster: Indices, settings: NetworkSection
) -> tuple[Rays, ...]:
    if drop.paths is None or drop.ray_gains is None:
        return ()
    bearings, rays = random.uniform(0.0, 2 * np.pi, (2, drop.gains.shape[1], 1)), []
    for sector in cluster.tolist():
        of_site = Paths._make(each[sector // 3, None] for each in drop.paths)
        axis = float(np.angle(_SECTOR_AXES[sector % 3]))
        rays.append(rays_of(of_site, drop.ray_gains[sector], axis, bearings, settings))
    return tuple(rays)


def _at_start(rays: tuple[Rays, ...], settings: NetworkSection) -> Complexes:
    users = np.arange(sum(settings.cell_sizes))
    h: Any = np.empty((len(rays), len(users), settings.coefficients), np.complex64)
    for links, each in zip(h, rays, strict=True):
        summed = RaySum(each, settings.shape, settings.antennas, 0.0, 1.0).exactly_at(0.0, users)
        links[:] = summed.swapaxes(0, 1).reshape(links.shape)
    return h  # type: ignore[no-any-return]


class _Layout:
    def __init__(self, sites: int, distance_m: float) -> None:
        self._distance_m = distance_m
        self._neighbours = first_ring = distance_m * np.exp(1j * np.pi / 6) * _TURNS
        second_ring = np.column_stack([2 * first_ring, first_ring + np.roll(first_ring, -1)])
        self.sites: Complexes = np.concatenate([[0.0], first_ring, second_ring.ravel()])[:sites]

    def central_sectors(self, count: int) -> Indices:
        """Those whose cells lie nearest to the centre, in the order of their numbers."""
        centres = (self.sites[:, None] + self._distance_m / 3 * _SECTOR_AXES).ravel()
        return np.sort(np.argsort(np.abs(centres).round(), kind="stable")[:count])

    def scatter(self, random: Generator, count: int) -> _Users:
        """Uniformly over the sites' hexagons, each of which is three rhombi."""
        corners, corner = self._distance_m / np.sqrt(3) * _TURNS, 2 * random.integers(3, size=count)
        along, across = random.uniform(size=(2, count))
        offsets = along * corners[corner] + across * corners[(corner + 2) % 6]
        places = (random.choice(self.sites, count) + offsets)[np.abs(offsets) >= _NEAREST_M]
        return _place_in_buildings(random, self._from_nearest_images(places))

    def _from_nearest_images(self, places: Complexes) -> Complexes:
        """[site, user] Six copies of the layout surround it, so that it has no edge."""
        rings = 1 if len(self.sites) == 7 else 2
        copies = (rings + 1) * self._neighbours + rings * np.roll(self._neighbours, -1)
        offsets = places - self.sites[:, None] - np.append(copies, 0.0)[:, None, None]
        nearest: Complexes = np.take_along_axis(offsets, np.abs(offsets).argmin(0)[None], axis=0)[0]
        return nearest


def _place_in_buildings(random: Generator, offsets: Complexes) -> _Users:
    count = offsets.shape[1]
    indoors = np.less(random.random(count), _SHARE_INDOORS)
    floors_below = random.integers(random.integers(4, 9, count))
    depths = random.uniform(0, 25, (2, count)).min(axis=0)
    heights = 1.5 + np.where(indoors, 3.0 * floors_below, 0)
    return _Users(offsets, heights, depths * indoors, indoors)


def _links(random: Generator, of_rays: Generator, users: _Users, settings: NetworkSection) -> Drop:
    """A site's three sectors share its line of sight, its shadowing and its clusters."""
    in_sight = random.uniform(size=users.offsets.shape) < _chance_of_sight(users)
    spread_db = np.where(users.indoors, 7.0, np.where(in_sight, 4.0, 6.0))
    shadow_db = random.normal(0.0, spread_db)
    loss_db = _path_loss_db(users, in_sight, settings.carrier_ghz) + shadow_db
    loss_db += users.indoors * _building_loss_db(random, users.depths, settings.carrier_ghz)
    ground, count = np.abs(users.offsets), len(users.heights)
    downwards = np.arctan2(_MAST_M - users.heights, ground)
    if settings.fading == "independent":
        sideways = np.angle(users.offsets[:, None] / _SECTOR_AXES[:, None])
        gains_db = antenna_gain_db(downwards[:, None], sideways) - loss_db[:, None]
        return Drop(users.offsets, 10 ** (gains_db.reshape(-1, count) / 10))
    azimuths, zeniths = np.angle(users.offsets, deg=True), 90.0 + np.degrees(downwards)
    shadowing = -shadow_db / spread_db
    known = (ground, users.heights, azimuths, zeniths, in_sight, users.indoors, shadowing)
    paths = draw_paths(of_rays, Links(*(each[..., None] for each in np.broadcast_arrays(*known))))
    of_each = ray_gains(paths, np.angle(_SECTOR_AXES), settings.antennas)
    of_each *= 10 ** (-loss_db[:, None, :, None] / 10)
    gains = np.vecdot(of_each, mean_coupling(paths)[:, None]).reshape(-1, count)
    return Drop(users.offsets, gains, of_each.reshape(len(gains), count, -1), paths)


def _chance_of_sight(users: _Users) -> Reals:
    outdoors = np.maximum(np.abs(users.offsets) - users.depths, 18.0)
    at_street_level = 18 / outdoors + np.exp(-outdoors / 63) * (1 - 18 / outdoors)
    elevation = (np.maximum(users.heights - 13, 0) / 10) ** 1.5
    bonus = elevation * 1.25 * (outdoors / 100) ** 3 * np.exp(-outdoors / 150)
    return at_street_level * (1 + bonus)


def _path_loss_db(users: _Users, in_sight: Flags, carrier_ghz: float) -> Reals:
    """The surroundings are always 1 m high. The report draws their height for users above 13 m."""
    ground, below_mast = np.abs(users.offsets), _MAST_M - users.heights
    log_distance, carrier_db = np.log10(np.hypot(ground, below_mast)), 20 * np.log10(carrier_ghz)
    knee = 4 * (_MAST_M - 1) * (users.heights - 1) * carrier_ghz / 0.3
    beyond_knee = 40 * log_distance - 9 * np.log10(knee**2 + below_mast**2)
    seen = 28 + carrier_db + np.where(ground < knee, 22 * log_distance, beyond_knee)
    hidden = 13.54 + 39.08 * log_distance + carrier_db - 0.6 * (users.heights - 1.5)
    loss_db: Reals = np.where(in_sight, seen, np.maximum(seen, hidden))
    return loss_db


def _building_loss_db(random: Generator, depths: Reals, carrier_ghz: float) -> Reals:
    """Half of the buildings have plain glass; the others have more of it, and it is coated.

    Coated glass loses 23 + 0.3·f dB at f GHz. Release 19 changes that to 25.4 + 0.11·f.
    """
    is_coated = random.uniform(size=len(depths)) < 0.5
    glass_db = np.where(is_coated, 23 + 0.3 * carrier_ghz, 2 + 0.2 * carrier_ghz)
    glass_share, concrete_db = np.where(is_coated, 0.7, 0.3), 5 + 4 * carrier_ghz
    passing = glass_share * 10 ** (-glass_db / 10) + (1 - glass_share) * 10 ** (-concrete_db / 10)
    spread_db = np.where(is_coated, 6.5, 4.4)
    loss_db: Reals = 5 - 10 * np.log10(passing) + 0.5 * depths + random.normal(0.0, spread_db)
    return loss_db
