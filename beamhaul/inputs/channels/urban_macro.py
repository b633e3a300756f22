"""The urban macro drop of 3GPP TR 38.901: three-sector sites, and mean gains to their users.

It follows the report as of release 17. It departs from that in the height of the surroundings (see
`_path_loss_db`), and from release 19 also in the loss of coated glass (see `_building_loss_db`).

Places are complex numbers in metres, and losses are in dB. Sector 3·s + n is the n-th of site s.
"""

from typing import NamedTuple

import numpy as np

from beamhaul.inputs.channels.network import Network, rayleigh
from beamhaul.inputs.scenario.radio import NetworkSection
from protocol.arrays import Complexes, Flags, Indices, Reals

_SITE_DISTANCE_M = 500.0
_NEAREST_M = 35.0
_THERMAL_NOISE_DBM_PER_HZ = -174.0
_USERS_TRIED_PER_SECTOR = 16
_TURNS = np.exp(1j * np.pi / 3 * np.arange(6))
_NEIGHBOURS = _SITE_DISTANCE_M * np.exp(1j * np.pi / 6) * _TURNS
_CORNERS = _SITE_DISTANCE_M / np.sqrt(3) * _TURNS
_SECTOR_AXES = np.exp(1j * np.radians([30, 150, 270]))

_MAST_M = 25.0
_SHARE_INDOORS = 0.8
_ELEMENTS = 10
_TILT_DEGREES = 12.0


class _Users(NamedTuple):
    offsets: Complexes
    """[site, user] From the site to the user, along the ground."""
    heights: Reals
    depths: Reals
    """How far inside a building each is."""
    indoors: Flags


def urban_network(random: np.random.Generator, settings: NetworkSection) -> Network:
    """In watts. _Users come in the order of their cells. Each is served by its strongest sector."""
    sites = _sites(settings.sites)
    cluster = _central_sectors(sites, settings.stations)
    missing = np.zeros(3 * settings.sites, int)
    missing[cluster] = settings.cell_sizes
    kept_sectors, kept_places, kept_gains = [], [], []
    while missing.any():
        users = _scatter(random, sites, _USERS_TRIED_PER_SECTOR * len(missing))
        tried = 10 ** (_gains_db(random, users, settings.carrier_ghz) / 10)
        for user, sector in enumerate(tried.argmax(axis=0)):
            if missing[sector]:
                missing[sector] -= 1
                kept_sectors.append(sector)
                # Of its images under wrap-around, the one nearest to its station.
                kept_places.append(sites[sector // 3] + users.offsets[sector // 3, user])
                kept_gains.append(tried[:, user].copy())
    order = np.argsort(kept_sectors, kind="stable")
    gains = np.array(kept_gains)[order].T
    gains_from_outside = np.delete(gains, cluster, axis=0).sum(axis=0)
    masts, places = sites[cluster // 3], np.array(kept_places)[order]
    power = 1e-3 * 10 ** (settings.power_dbm / 10)
    noise_per_hz = 1e-3 * 10 ** ((_THERMAL_NOISE_DBM_PER_HZ + settings.noise_figure_db) / 10)
    return Network(
        h=rayleigh(random, gains[cluster] / 2, settings.antennas),
        serving=np.repeat(np.arange(settings.stations), settings.cell_sizes),
        noise=noise_per_hz * settings.bandwidth_mhz * 1e6 + power * gains_from_outside,
        power=np.full(settings.stations, power),
        weights=np.ones(len(places)),
        origin=f"3GPP urban macro, {settings.stations} sectors of {settings.sites} sites "
        f"at {settings.carrier_ghz:g} GHz",
        station_positions=np.column_stack([masts.real, masts.imag]),
        user_positions=np.column_stack([places.real, places.imag]),
        mean_gains=gains[cluster],
    )


def _sites(count: int) -> Complexes:
    """The centre, then each ring around it."""
    between = _NEIGHBOURS + np.roll(_NEIGHBOURS, -1)
    second_ring = np.column_stack([2 * _NEIGHBOURS, between]).ravel()
    return np.concatenate([[0.0], _NEIGHBOURS, second_ring])[:count]


def _central_sectors(sites: Complexes, count: int) -> Indices:
    """Those whose cells lie nearest to the centre, in the order of their numbers."""
    centres = (sites[:, None] + _SITE_DISTANCE_M / 3 * _SECTOR_AXES).ravel()
    return np.sort(np.argsort(np.abs(centres).round(), kind="stable")[:count])


def _scatter(random: np.random.Generator, sites: Complexes, count: int) -> _Users:
    """Uniformly over the sites' hexagons, each of which is three rhombi."""
    corner = 2 * random.integers(3, size=count)
    along, across = random.uniform(size=(2, count))
    offsets = along * _CORNERS[corner] + across * _CORNERS[(corner + 2) % 6]
    places = (random.choice(sites, count) + offsets)[np.abs(offsets) >= _NEAREST_M]
    return _place_in_buildings(random, _from_nearest_images(sites, places))


def _from_nearest_images(sites: Complexes, places: Complexes) -> Complexes:
    """[site, user] Six copies of the layout surround it, so that it has no edge."""
    rings = 1 if len(sites) == 7 else 2
    copies = (rings + 1) * _NEIGHBOURS + rings * np.roll(_NEIGHBOURS, -1)
    offsets = places - sites[:, None] - np.append(copies, 0.0)[:, None, None]
    nearest: Complexes = np.take_along_axis(offsets, np.abs(offsets).argmin(0)[None], axis=0)[0]
    return nearest


def _place_in_buildings(random: np.random.Generator, offsets: Complexes) -> _Users:
    count = offsets.shape[1]
    indoors = np.less(random.random(count), _SHARE_INDOORS)
    floors_below = random.integers(random.integers(4, 9, count))
    depths = random.uniform(0, 25, (2, count)).min(axis=0)
    return _Users(
        offsets, 1.5 + np.where(indoors, 3.0 * floors_below, 0), depths * indoors, indoors
    )


def _gains_db(random: np.random.Generator, users: _Users, carrier_ghz: float) -> Reals:
    """[sector, user] A site's three sectors share its line of sight and its shadowing."""
    in_sight = random.uniform(size=users.offsets.shape) < _chance_of_sight(users)
    spread_db = np.where(users.indoors, 7.0, np.where(in_sight, 4.0, 6.0))
    loss_db = _path_loss_db(users, in_sight, carrier_ghz) + random.normal(0.0, spread_db)
    loss_db += users.indoors * _building_loss_db(random, users.depths, carrier_ghz)
    gains: Reals = (_antenna_gain_db(users) - loss_db[:, None]).reshape(-1, len(users.heights))
    return gains


def _chance_of_sight(users: _Users) -> Reals:
    outdoors = np.maximum(np.abs(users.offsets) - users.depths, 18.0)
    at_street_level = 18 / outdoors + np.exp(-outdoors / 63) * (1 - 18 / outdoors)
    elevation = (np.maximum(users.heights - 13, 0) / 10) ** 1.5
    bonus = elevation * 1.25 * (outdoors / 100) ** 3 * np.exp(-outdoors / 150)
    chance: Reals = at_street_level * (1 + bonus)
    return chance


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


def _building_loss_db(random: np.random.Generator, depths: Reals, carrier_ghz: float) -> Reals:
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


def _antenna_gain_db(users: _Users) -> Reals:
    """[site, 3, user] Of a vertical column of elements half a wavelength apart, tilted down."""
    downwards = np.arctan2(_MAST_M - users.heights, np.abs(users.offsets))[:, None]
    sideways = np.angle(users.offsets[:, None] / _SECTOR_AXES[:, None])
    off_axis_db = 12 * (np.degrees(downwards) / 65) ** 2 + 12 * (np.degrees(sideways) / 65) ** 2
    phase = np.pi * (np.sin(np.radians(_TILT_DEGREES)) - np.sin(downwards))
    column = np.abs(np.exp(1j * phase[..., None] * np.arange(_ELEMENTS)).sum(axis=-1)) ** 2
    gain_db: Reals = 8 - np.minimum(off_axis_db, 30) + 10 * np.log10(column / _ELEMENTS)
    return gain_db
