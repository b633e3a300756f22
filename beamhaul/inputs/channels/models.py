"""Random networks: the paper's, one of independent equal links, and 3GPP's urban macro."""

import math
from functools import cache

import numpy as np

from beamhaul.inputs.channels.network import Network, rayleigh
from beamhaul.inputs.channels.urban_macro import urban_network
from beamhaul.inputs.scenario.radio import NetworkSection
from protocol.arrays import Complexes, Reals
from protocol.seeds import Stream, generator

_REFERENCE_DISTANCE_M = 200.0
_NEIGHBOURS = ((1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1))
_AXES = np.array([[1.0, 0.0], [0.5, math.sqrt(3) / 2]])


def draw_network(settings: NetworkSection, seed: int) -> Network:
    """The draw depends on the sizes and the seed, so a change of SNR keeps the same channels."""
    random = generator(seed, Stream.NETWORK)
    if settings.model == "uma":
        return urban_network(random, settings, seed)
    stations = settings.stations
    serving = np.repeat(np.arange(stations), settings.cell_sizes)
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
    model = "the paper's model" if settings.model == "paper" else "i.i.d. Rayleigh channels"
    return Network(
        h=rayleigh(random, part_variance, settings.coefficients),
        serving=serving,
        noise=noise,
        power=np.full(stations, settings.power, dtype=float) + 0.0,  # −0.0 becomes 0.
        weights=np.ones(len(serving)),
        origin=f"{model} at {settings.snr_db:g} dB",
        station_positions=sites,
        user_positions=users,
        mean_gains=2 * part_variance,
        shape=settings.shape,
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
