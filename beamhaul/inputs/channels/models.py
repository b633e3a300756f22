"""Random networks: the paper's, one of independent equal links, and 3GPP's urban macro."""

import math
from functools import cache

import numpy as np

from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.channels.urban_macro import drop_users
from beamhaul.inputs.scenario.radio import NetworkSection
from protocol.arrays import Complexes, Indices, Reals
from protocol.seeds import Stream, generator

_REFERENCE_DISTANCE_M = 200.0
_THERMAL_NOISE_DBM_PER_HZ = -174.0
_NEIGHBOURS = ((1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1))
_AXES = np.array([[1.0, 0.0], [0.5, math.sqrt(3) / 2]])


def draw_network(settings: NetworkSection, seed: int) -> Network:
    """The draw depends on the sizes and the seed, so a change of SNR keeps the same channels."""
    random = generator(seed, Stream.NETWORK)
    stations = settings.stations
    serving = np.repeat(np.arange(stations), settings.cell_sizes)
    if settings.model == "uma":
        return _urban_macro(random, serving, settings)
    noise = np.full(len(serving), 10 ** (-settings.snr_db / 10))
    sites = users = None
    if settings.model == "paper":
        sites = hexagonal_sites(stations) * settings.site_distance_m
        users = sites[serving] + _scatter(random, len(serving), settings)
        offsets = sites[:, None] - users
        distance = np.hypot(offsets[..., 0], offsets[..., 1])
        shadowing = 10 ** (random.standard_normal(distance.shape) * settings.shadowing_db / 10)
        gain = (_REFERENCE_DISTANCE_M / distance) ** settings.path_loss_exponent * shadowing
        noise += gain[stations:].sum(axis=0)
        part_variance, sites = gain[:stations], sites[:stations]
    else:
        part_variance = np.full((stations, len(serving)), 0.5)
    fading = _unit_parts(random, (stations, len(serving), settings.antennas))
    model = "the paper's model" if settings.model == "paper" else "i.i.d. Rayleigh channels"
    return Network(
        h=fading * np.sqrt(part_variance)[..., None],
        serving=serving,
        noise=noise,
        power=np.full(stations, settings.power, dtype=float) + 0.0,  # −0.0 becomes 0.
        weights=np.ones(len(serving)),
        origin=f"{model} at {settings.snr_db:g} dB",
        station_positions=sites,
        user_positions=users,
        mean_gains=2 * part_variance,
    )


def _urban_macro(
    random: np.random.Generator, serving: Indices, settings: NetworkSection
) -> Network:
    """In watts and metres."""
    drop = drop_users(random, settings.sites, settings.cell_sizes, settings.carrier_ghz)
    power = 1e-3 * 10 ** (settings.power_dbm / 10)
    noise_per_hz = 1e-3 * 10 ** ((_THERMAL_NOISE_DBM_PER_HZ + settings.noise_figure_db) / 10)
    fading = _unit_parts(random, (*drop.gains.shape, settings.antennas))
    return Network(
        h=fading * np.sqrt(drop.gains / 2)[..., None],
        serving=serving,
        noise=noise_per_hz * settings.bandwidth_mhz * 1e6 + power * drop.gains_from_outside,
        power=np.full(settings.stations, power),
        weights=np.ones(len(serving)),
        origin=f"3GPP urban macro, {settings.stations} sectors of {settings.sites} sites "
        f"at {settings.carrier_ghz:g} GHz",
        station_positions=np.column_stack([drop.sites.real, drop.sites.imag]),
        user_positions=np.column_stack([drop.users.real, drop.users.imag]),
        mean_gains=drop.gains,
    )


@cache
def hexagonal_sites(stations: int) -> Reals:
    """[site, 2] at a spacing of 1: the coordinated sites first, then the ring around them."""
    side = math.isqrt(stations)
    if stations in (4, 9):
        patch = [(q, r) for r in range(side) for q in range(side)]
    else:
        reach = range(-side - 1, side + 2)
        patch = sorted(((q, r) for q in reach for r in reach), key=_outwards)[:stations]
    ring = {(q + dq, r + dr) for q, r in patch for dq, dr in _NEIGHBOURS} - set(patch)
    sites: Reals = np.array(patch + sorted(ring)) @ _AXES
    return sites


def _outwards(site: tuple[int, int]) -> tuple[int, float]:
    q, r = site
    return q * q + q * r + r * r, math.atan2(r * math.sqrt(3) / 2, q + r / 2) % math.tau


def _scatter(random: np.random.Generator, users: int, settings: NetworkSection) -> Reals:
    """Offsets from a station, uniform by area between the two distances."""
    radius = np.sqrt(random.uniform(settings.min_distance_m**2, settings.max_distance_m**2, users))
    offsets: Complexes = radius * np.exp(1j * random.uniform(0, math.tau, users))
    return offsets.view(float).reshape(-1, 2)


def _unit_parts(random: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """Complex Gaussians whose real and imaginary part each have variance 1."""
    return random.standard_normal((*shape, 2)).view(complex)[..., 0]
