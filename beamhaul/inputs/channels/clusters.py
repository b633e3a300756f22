"""The clusters and rays of section 7.5 of 3GPP TR 38.901 V16.1, for the urban macro up to 6 GHz.

A link has 40 rays where the report has 20 for each cluster. Every cluster keeps its power, and the
stronger ones get more rays. Links are independent of each other. Angles are in degrees.
"""

from typing import NamedTuple

import numpy as np

from bs_agent.maths.fading import turned
from protocol.arrays import Complexes, Flags, Indices, Reals

RAYS = 40
_MOST_CLUSTERS = 20
_FAINTEST = 10**-2.5
"""Of the strongest cluster's power."""
_OFFSETS = np.repeat(
    [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], 2
) * np.tile([1, -1], 10)
_SUBCLUSTERS = np.repeat([0.0, 1.28, 2.56, 1.28, 0.0], [8, 4, 4, 2, 2])
"""The delay of the ray at each offset, in the two strongest clusters."""

# Each of these has a row, or an entry, for line of sight, for none, and for a user indoors.
_PARAMETERS = "SF", "K", "DS", "ASD", "ASA", "ZSD", "ZSA"
_MEANS = np.array([
    [0, 9, -7.030, 1.147, 1.81, 0, 0.95],
    [0, 0, -6.439, 1.411, 1.87, 0, 1.26],
    [0, 0, -6.620, 1.250, 1.76, 0, 1.01],
])  # fmt: skip
_DEVIATIONS = np.array([
    [0, 3.5, 0.66, 0.28, 0.20, 1, 0.16],
    [0, 0.0, 0.39, 0.28, 0.11, 1, 0.16],
    [0, 0.0, 0.32, 0.42, 0.16, 1, 0.43],
])  # fmt: skip
_CORRELATIONS = {
    ("ASD", "DS"): (0.4, 0.4, 0.4),
    ("ASA", "DS"): (0.8, 0.6, 0.4),
    ("ASA", "SF"): (-0.5, 0, 0),
    ("ASD", "SF"): (-0.5, -0.6, 0.2),
    ("DS", "SF"): (-0.4, -0.4, -0.5),
    ("ASD", "ASA"): (0, 0.4, 0),
    ("ASA", "K"): (-0.2, 0, 0),
    ("DS", "K"): (-0.4, 0, 0),
    ("ZSA", "SF"): (-0.8, -0.4, 0),
    ("ZSD", "DS"): (-0.2, -0.5, -0.6),
    ("ZSA", "DS"): (0, 0, -0.2),
    ("ZSD", "ASD"): (0.5, 0.5, -0.2),
    ("ZSA", "ASD"): (0, -0.1, 0),
    ("ZSD", "ASA"): (-0.3, 0, 0),
    ("ZSA", "ASA"): (0.4, 0, 0.5),
    ("ZSD", "ZSA"): (0, 0, 0.5),
}
_CLUSTERS = np.array([12, 20, 12])
_DELAY_SCALING = np.array([2.5, 2.3, 2.2])
_CLUSTER_SHADOWING_DB = np.array([3.0, 3.0, 4.0])
_CLUSTER_DS_S = np.array([3.91e-9, 3.91e-9, 11e-9])
_CLUSTER_ASD, _CLUSTER_ASA, _CLUSTER_ZSA = np.array([[5.0, 2, 5], [11, 15, 8], [7, 7, 3]])
_AZIMUTH_SCALING, _ZENITH_SCALING = np.array([[1.146, 1.289, 1.146], [1.104, 1.178, 1.104]])
_XPR_DB, _XPR_DEVIATION_DB = np.array([[8.0, 7, 9], [4, 3, 5]])
# Polynomials in K, from the highest power down, by which a direct ray scales the others.
_FOR_DELAYS = 0.000017, 0.0002, -0.0433, 0.7705
_FOR_AZIMUTHS = 0.0001, -0.002, -0.028, 1.1035
_FOR_ZENITHS = 0.0002, -0.0077, 0.0339, 1.3086


class Links(NamedTuple):
    """Each array is [site, user, 1]."""

    ground_m: Reals
    heights_m: Reals
    azimuths: Reals
    zeniths: Reals
    """Of the straight line from the mast."""
    in_sight: Flags
    """Of the user, or of its building."""
    indoors: Flags
    shadowing: Reals
    """In standard deviations. Over 0 is stronger."""


class Paths(NamedTuple):
    """Each array is [site, user, ray]. The first ray is the direct one, if there is one."""

    powers: Reals
    """They add up to 1."""
    delays_s: Reals
    departure_azimuths: Reals
    departure_zeniths: Reals
    arrival_azimuths: Reals
    arrival_zeniths: Reals
    polarisations: Complexes
    """[..., 2, 2] From the vertical and the horizontal field at the mast to those at the user."""


def draw_paths(random: np.random.Generator, links: Links) -> Paths:
    state = np.where(links.indoors, 2, np.where(links.in_sight, 0, 1))
    is_direct, shape = state == 0, (*state.shape[:-1], _MOST_CLUSTERS)
    k_db, delay_spread, asd, asa, zsd, zsa = _large_scale(random, links, state)
    direct = is_direct / (1.0 + 10 ** (-k_db / 10))

    def scaling(polynomial: tuple[float, ...]) -> Reals:
        return np.where(is_direct, np.polyval(polynomial, k_db), 1.0)

    exists = np.arange(_MOST_CLUSTERS) < _CLUSTERS[state]
    lags = np.sort(np.where(exists, random.standard_exponential(shape), 1e3))
    lags -= lags[..., :1]
    powers = np.exp(-lags * (_DELAY_SCALING[state] - 1.0)) * exists
    powers *= 10 ** (random.normal(0.0, _CLUSTER_SHADOWING_DB[state], shape) / 10)
    powers *= powers >= _FAINTEST * powers.max(axis=-1, keepdims=True)
    powers *= (1.0 - direct) / powers.sum(axis=-1, keepdims=True)
    with_direct = powers + direct * (np.arange(_MOST_CLUSTERS) == 0)
    weakness = -np.log(np.maximum(with_direct / with_direct.max(axis=-1, keepdims=True), 1e-30))

    clusters, sharers = _clusters_of_rays(powers, is_direct)
    is_scattered = (np.arange(RAYS) > 0) | ~is_direct
    arrival_offsets = random.integers(len(_OFFSETS), size=clusters.shape)

    def of_rays(values: Reals) -> Reals:
        return np.take_along_axis(values, clusters, axis=-1)

    def angles(sizes: Reals, spread: Reals, within: Reals, offsets: Indices | None = None) -> Reals:
        """From the straight line. A direct ray keeps its cluster on that."""
        centres = sizes * random.choice([-1, 1], shape) + random.normal(0.0, spread / 7, shape)
        centres -= is_direct * centres[..., :1]
        if offsets is None:
            offsets = random.integers(len(_OFFSETS), size=clusters.shape)
        aside: Reals = (of_rays(centres) + within * _OFFSETS[offsets]) * is_scattered
        return aside

    sideways = 2 / 1.4 * np.sqrt(weakness) / (_AZIMUTH_SCALING[state] * scaling(_FOR_AZIMUTHS))
    upwards = weakness / (_ZENITH_SCALING[state] * scaling(_FOR_ZENITHS))
    is_split = of_rays(powers) >= np.sort(powers)[..., -2:-1]
    delays_s = of_rays(lags) * _DELAY_SCALING[state] * delay_spread / scaling(_FOR_DELAYS)
    delays_s += is_split * is_scattered * _SUBCLUSTERS[arrival_offsets] * _CLUSTER_DS_S[state]
    departure_zeniths = links.zeniths + _zenith_offset(links)
    arrival_zeniths = np.where(links.indoors, 90.0, 180.0 - links.zeniths)
    return Paths(
        np.where(is_scattered, of_rays(powers) / sharers, direct),
        delays_s,
        links.azimuths + angles(asd * sideways, asd, _CLUSTER_ASD[state]),
        departure_zeniths + angles(zsd * upwards, zsd, 3 / 8 * 10 ** _mean_log_zsd(links)),
        links.azimuths + 180.0 + angles(asa * sideways, asa, _CLUSTER_ASA[state], arrival_offsets),
        arrival_zeniths + angles(zsa * upwards, zsa, _CLUSTER_ZSA[state]),
        _polarisations(random, state, is_scattered),
    )


def _large_scale(random: np.random.Generator, links: Links, state: Indices) -> list[Reals]:
    """The K factor in dB, and the spreads of the delays and of the four angles."""
    correlations = np.tile(np.eye(len(_PARAMETERS)), (3, 1, 1))
    for names, values in _CORRELATIONS.items():
        one, other = map(_PARAMETERS.index, names)
        correlations[:, one, other] = correlations[:, other, one] = values
    state = state[..., 0]
    independent = random.standard_normal((*state.shape, len(_PARAMETERS)))
    independent[..., :1] = links.shadowing
    normal = np.vecdot(np.linalg.cholesky(correlations)[state], independent[..., None, :])
    values = _MEANS[state] + _DEVIATIONS[state] * normal
    _, k_db, ds, asd, asa, zsd, zsa = np.split(values, len(_PARAMETERS), axis=-1)
    zsd = _mean_log_zsd(links) + zsd * np.where(links.in_sight, 0.40, 0.49)
    widest = zip((asd, asa, zsd, zsa), (104, 104, 52, 52), strict=True)
    # Far under its mean, K would take the report's polynomials below 0.
    return [k_db.clip(min=-5.0), 10**ds, *(np.minimum(10**each, most) for each, most in widest)]


def _mean_log_zsd(links: Links) -> Reals:
    slope = -2.1e-3 * links.ground_m - 0.01 * (links.heights_m - 1.5)
    return np.maximum(slope + np.where(links.in_sight, 0.75, 0.9), -0.5)


def _zenith_offset(links: Links) -> Reals:
    distance, floors = np.log10(np.maximum(links.ground_m, 25.0)), links.heights_m - 1.5
    return np.where(links.in_sight, 0.0, -(10 ** (1.929 - 0.620 * distance - 0.07 * floors)))


def _clusters_of_rays(powers: Reals, is_direct: Flags) -> tuple[Indices, Indices]:
    """Each ray's cluster, and how many rays share it. Each has one, and the rest go by power."""
    spare = RAYS - is_direct - np.count_nonzero(powers, axis=-1, keepdims=True)
    ends = np.rint(spare * powers.cumsum(axis=-1) / powers.sum(axis=-1, keepdims=True)).astype(int)
    counts = np.diff(ends, prepend=0) + (powers > 0)
    firsts = counts.cumsum(axis=-1) + is_direct
    clusters = (firsts[..., None, :] <= np.arange(RAYS)[:, None]).sum(axis=-1)
    return clusters, np.maximum(np.take_along_axis(counts, clusters, axis=-1), 1)


def _polarisations(random: np.random.Generator, state: Indices, is_scattered: Flags) -> Complexes:
    ratios_db = random.normal(_XPR_DB[state], _XPR_DEVIATION_DB[state], is_scattered.shape)
    crossing = 10 ** (-ratios_db / 20) * is_scattered
    turns = random.uniform(size=(*crossing.shape, 2, 2))
    turns[..., 1, 1] = np.where(is_scattered, turns[..., 1, 1], turns[..., 0, 0] + 0.5)
    return np.where(np.eye(2), 1.0, crossing[..., None, None]) * turned(turns)
