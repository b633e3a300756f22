"""The mathematics written out plainly, sharing no code with the product."""

import numpy as np

LN2 = np.log(2)


def gaussian(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def random_network(seed, cells=(2, 2, 2), antennas=3, noise=0.1):
    """The arrays of a native channel file, with unequal powers, noises and weights."""
    random = np.random.default_rng(seed)
    users = sum(cells)
    return {
        "h": gaussian(random, len(cells), users, antennas),
        "serving": random.permutation(np.repeat(np.arange(len(cells)), cells)),
        "noise": noise * random.uniform(0.5, 2, users),
        "power": random.uniform(0.5, 2, len(cells)),
        "weights": random.uniform(0.5, 2, users),
    }


def signal_and_interference(network, beams):
    h, serving = network["h"], network["serving"]
    users = range(len(serving))
    heard = [[abs(np.vdot(h[serving[v], u], beams[v])) ** 2 for v in users] for u in users]
    wanted = np.array([heard[u][u] for u in users])
    others = np.array([sum(heard[u][v] for v in users if v != u) for u in users])
    return wanted, others + network["noise"]


def user_rates(network, beams):
    wanted, interference = signal_and_interference(network, beams)
    return np.log2(1 + wanted / interference)


def joint_rates(network, joint_beams):
    received = abs(np.einsum("mvk,muk->vu", network["h"].conj(), joint_beams)) ** 2
    wanted = np.diag(received)
    others = (received - np.diag(wanted)).sum(axis=1)
    return np.log2(1 + wanted / (others + network["noise"]))


def objective(network, beams):
    return float(np.sum(network.get("weights", 1.0) * user_rates(network, beams)))


def station_powers(network, beams):
    return np.bincount(network["serving"], np.sum(abs(beams) ** 2, axis=1), len(network["h"]))


def penalty_matrix(channels, prices, without):
    return sum(
        (
            price * np.outer(h, h.conj())
            for v, (h, price) in enumerate(zip(channels, prices, strict=True))
            if v != without
        ),
        np.zeros((channels.shape[1],) * 2),
    )


def table_one(channel, penalty, interference):
    """Table I of the paper, step by step, for rates in nats and a power limit of 1."""
    low, high = 0.0, 1.0
    for _ in range(200):
        middle = (low + high) / 2
        factor = np.linalg.cholesky(penalty + middle * np.eye(len(channel))).conj().T
        inverse = np.linalg.inv(factor)
        delta, v = np.linalg.eigh(
            inverse.conj().T @ np.outer(channel, channel.conj()) @ inverse / interference
        )
        diagonal = [max((d - 1) / d, 0) if d > 1e-9 * delta[-1] else 0 for d in delta]
        covariance = inverse @ v @ np.diag(diagonal) @ v.conj().T @ inverse.conj().T
        if np.trace(covariance).real > 1:
            low = middle
        else:
            high = middle
        if high - low < 1e-14:
            break
    return covariance


def mimo_rates(network, joint_beams):
    """Each user's rate with MMSE-IRC, stream by stream, as a mean over the subbands.

    `network["h"]` is [station, user, subband, user antenna, antenna], and `joint_beams` is
    [station, subband, user, layer, antenna]. A subband has an even share of the noise.
    """
    h = network["h"].astype(complex)
    _, users, subbands, antennas, _ = h.shape
    rates = np.zeros(users)
    for user, subband in np.ndindex(users, subbands):
        arriving = np.einsum("mrk,mulk->ulr", h[:, user, subband].conj(), joint_beams[:, subband])
        for layer, wanted in enumerate(arriving[user]):
            others = np.delete(arriving.reshape(-1, antennas), user * arriving.shape[1] + layer, 0)
            covariance = others.T @ others.conj() + network["noise"][user] / subbands * np.eye(
                antennas
            )
            rates[user] += np.log2(1 + (wanted.conj() @ np.linalg.solve(covariance, wanted)).real)
    return rates / subbands


def from_own_stations(network, beams):
    """`beams[subband, user, layer, antenna]` as joint ones."""
    serves = np.arange(len(network["h"]))[:, None] == network["serving"]
    return beams * serves[:, None, :, None, None]


def fair_mimo_wmmse(network, layers, iterations=300):
    """Shi, Razaviyayn, Luo and He's algorithm with full matrices, and weights of 1/rate."""
    scales = np.sqrt(network["power"][:, None] / network["noise"])
    channels = network["h"].conj() * scales[..., None, None, None]
    serving, users = network["serving"], np.arange(len(network["serving"]))
    own = channels[serving, users]
    beams = np.linalg.svd(own)[2][..., :layers, :].conj().mT  # [user, subband, antenna, layer]
    beams /= np.sqrt(layers * np.bincount(serving)[serving])[:, None, None, None]
    rates = np.ones(len(users))
    for _ in range(iterations):
        arriving = channels[serving] @ beams[:, None]
        wanted, total = arriving[users, users], (arriving @ arriving.conj().mT).sum(axis=0)
        filters = np.linalg.solve(total + np.eye(own.shape[2]), wanted)
        weights = np.linalg.inv(np.eye(layers) - filters.conj().mT @ wanted)
        rates += 0.2 * (np.linalg.slogdet(weights)[1].mean(axis=1) - rates)  # Or they would swing.
        weights /= rates[:, None, None, None]
        heard = channels.conj().mT @ filters
        values, vectors = np.linalg.eigh((heard @ weights @ heard.conj().mT).sum(axis=1))
        aims = vectors[serving].conj().mT @ heard[serving, users] @ weights
        sizes = np.zeros(values.shape)
        np.add.at(sizes, serving, (abs(aims) ** 2).sum(axis=-1))
        low, high = np.full((2, *values.shape[:2], 1), [[[[1e-12]]], [[[1e6]]]])
        for _ in range(50):
            middle = np.sqrt(low * high)
            is_loud = (sizes / (values + middle) ** 2).sum(axis=-1, keepdims=True) > 1
            low, high = np.where(is_loud, middle, low), np.where(is_loud, high, middle)
        beams = vectors[serving] @ (aims / (values + high)[serving, ..., None])
    powers = network["power"][serving] / beams.shape[1]
    return (beams * np.sqrt(powers)[:, None, None, None]).transpose(1, 0, 3, 2)
