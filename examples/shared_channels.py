"""The yardstick for prices: every station sends all its channels to every other.

Each then solves the whole network's problem, and keeps its own part of the answer.

    beamhaul compare --algorithms examples/shared_channels.py,s-bf,lean-bf
"""

import numpy as np

import beamhaul

NOT_MINE = -1


class SharedChannels(beamhaul.Algorithm):
    name = "shared-channels"
    schedule = beamhaul.Schedule.ALL_TO_ALL
    per_subband = True

    iterations = beamhaul.Option(40, "iterations of the central solver", at_least=1)

    def message(self, view, peer):
        """[U, K + 1] The channels to every user, and beside them the weights of the own users."""
        weights = np.full(len(view.cell.channels), NOT_MINE, float)
        weights[view.cell.own] = view.cell.weights
        return np.column_stack([view.cell.channels, weights]).astype(np.complex64)

    def update(self, view):
        # The station's own channels are rounded as the others', so that all solve one problem.
        known = {peer: got.payload for peer, got in view.inbox.items()}
        known[view.station] = self.message(view, view.station)
        tables = np.array([known[station] for station in sorted(known)], complex)
        beams = solve(tables[..., :-1], tables[..., -1].real, self.iterations)
        own_beams = beams[sorted(known).index(view.station), view.cell.own]
        return beamhaul.Step(own_beams, effort=self.iterations)


def solve(channels, weights, iterations):
    """Beams [M, U, K] for `channels[M, U, K]`; zero where `weights[M, U]` is NOT_MINE.

    It iterates on the KKT conditions of the weighted sum rate, and keeps the best that it meets.
    """
    weights = weights.clip(min=0)
    weight = weights.sum(axis=0)
    prices, interference = np.zeros_like(weight), np.ones_like(weight)
    best_objective, best_beams = -1.0, None
    for _ in range(iterations):
        beams = best_response(channels, weights, prices, interference)
        powers = abs(np.einsum("mvk,muk->vu", channels.conj(), beams)) ** 2  # At v, of u's beam.
        wanted = powers.diagonal()
        interference = 1 + (powers - np.diag(wanted)).sum(axis=1)
        # Half a step, since all stations move at once.
        prices = (prices + weight * wanted / (interference * (interference + wanted))) / 2
        if (objective := weight @ np.log2(1 + wanted / interference)) > best_objective:
            best_objective, best_beams = objective, beams
    return best_beams


def best_response(channels, weights, prices, interference):
    """The beams that gain the most rate less priced leakage, within each station's power."""
    values, vectors = np.linalg.eigh(np.einsum("u,muk,mul->mkl", prices, channels, channels.conj()))
    coordinates = channels @ vectors.conj()

    def beams_at(multiplier):
        aims = coordinates / (values.clip(min=0)[:, None] + multiplier)
        reach = np.vecdot(coordinates, aims).real.clip(min=1e-100)
        gain = reach / (1 - prices * reach).clip(min=1e-12)  # Without the user's own price.
        return aims * (np.sqrt((weights * gain - interference).clip(min=0)) / reach)[..., None]

    high = weights.sum(axis=1)[:, None, None] + 1e-30
    low = high * 1e-12
    for _ in range(30):
        middle = np.sqrt(low * high)
        too_loud = np.linalg.norm(beams_at(middle), axis=(1, 2), keepdims=True) > 1
        low, high = np.where(too_loud, middle, low), np.where(too_loud, high, middle)
    return beams_at(high) @ vectors.mT
