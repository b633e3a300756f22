"""A sector's panel and a phone's antennas, and the rays that meet them. Angles are in radians."""

import math

import numpy as np

from beamhaul.inputs.channels.clusters import Paths
from beamhaul.inputs.scenario.radio import NetworkSection
from bs_agent.maths.rays import Panel, Rays
from protocol.arrays import Reals

_COLUMN_ELEMENTS = 10
"""Half a wavelength apart. A panel's rows share them out, so that it keeps its height."""
_TILT = math.radians(12.0)
_SLANTS = np.array([[1.0, 1.0], [1.0, -1.0]]) / math.sqrt(2)


def antenna_gain_db(downwards: Reals, sideways: Reals, elements: int = _COLUMN_ELEMENTS) -> Reals:
    """Of one antenna, which is a vertical column of the report's elements, tilted down."""
    off_axis_db = 12 * (np.degrees(downwards) / 65) ** 2 + 12 * (np.degrees(sideways) / 65) ** 2
    phase = np.pi * (np.sin(_TILT) - np.sin(downwards))
    column = np.abs(np.exp(1j * phase[..., None] * np.arange(elements)).sum(axis=-1)) ** 2
    gain_db: Reals = 8 - np.minimum(off_axis_db, 30) + 10 * np.log10(column / elements)
    return gain_db


def ray_gains(paths: Paths, axes: Reals, antennas: int) -> Reals:
    """[site, sector, user, ray] Each ray's power through the pattern of sectors at these `axes`."""
    downwards, sideways = _departures(paths, axes)
    gains: Reals = 10 ** (antenna_gain_db(downwards, sideways, _elements(antennas)) / 10)
    return gains * paths.powers[:, None]


def mean_coupling(paths: Paths) -> Reals:
    """[site, user, ray] The share of a ray's power that a phone's antenna gets from one slant."""
    coupling: Reals = (abs(paths.polarisations) ** 2).sum(axis=(-2, -1)) / 4
    return coupling


def rays_of(
    paths: Paths, gains: Reals, axis: float, bearings: Reals, settings: NetworkSection
) -> Rays:
    """One sector's. `paths` are its site's alone, and `gains[user, ray]` include the path loss.

    A phone has pairs of a vertical and a horizontal antenna, half a wavelength apart. `bearings`
    [2, user, 1] are the direction that each faces, and that in which it moves.
    """
    downwards, sideways = (each[0, 0] for each in _departures(paths, np.array([axis])))
    azimuths = np.radians(paths.arrival_azimuths[0])
    level = np.sin(np.radians(paths.arrival_zeniths[0]))
    pairs, fields = np.divmod(np.arange(settings.user_antennas), 2)
    along_phone = np.exp(1j * np.pi * (level * np.sin(azimuths - bearings[0]))[..., None] * pairs)
    slanted = (paths.polarisations[0] @ _SLANTS)[:, :, fields]
    amplitudes = slanted * (np.sqrt(gains)[..., None] * along_phone)[..., None]
    return Rays(
        np.moveaxis(amplitudes, 1, -1).astype(np.complex64, order="C"),
        by_row=_elements(settings.antennas) / 2 * np.sin(downwards),
        by_column=np.cos(downwards) * np.sin(sideways) / 2,
        by_subband=-paths.delays_s[0] * (1e6 * settings.bandwidth_mhz / settings.subbands),
        dopplers=level * np.cos(azimuths - bearings[1]),
    )


def _departures(paths: Paths, axes: Reals) -> tuple[Reals, Reals]:
    """[site, sector, user, ray] Down from the horizon, and aside from each sector's axis."""
    downwards = np.arcsin(-np.cos(np.radians(paths.departure_zeniths)))[:, None]
    aside = np.radians(paths.departure_azimuths)[:, None] - axes[:, None, None]
    return downwards, (aside + np.pi) % math.tau - np.pi


def _elements(antennas: int) -> int:
    return math.ceil(_COLUMN_ELEMENTS / Panel.of(antennas).rows)
