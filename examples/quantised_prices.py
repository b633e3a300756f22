"""Send each user's price in a few bits, whenever one moves half a step."""

import numpy as np

import beamhaul

RANGE_DB = 40  # The codes cover prices from -40 to 0 dB, in equal steps.


class QuantisedPrices(beamhaul.Algorithm):
    name = "quantised"
    schedule = beamhaul.Schedule.FRAMES
    sends_only_news = True
    per_subband = True

    bits = beamhaul.Option(4, "the bits of each price", at_least=1, at_most=8)
    told = np.inf  # The levels last sent, before rounding.

    def levels(self, view):
        depth = -10 * np.log10(np.maximum(view.own_prices, 1e-30)) / RANGE_DB
        return np.clip(depth * 2**self.bits, 0.5, 2**self.bits - 0.5)

    def recipients(self, view):
        if not (abs(self.levels(view) - self.told) > 0.5).any():
            return []
        self.told = self.levels(view)
        return view.peers

    def message(self, view, peer):
        digits = np.unpackbits(self.levels(view).astype(np.uint8)[:, None], axis=1)
        return np.packbits(digits[:, -self.bits :]).tobytes()

    def decode(self, payload, users):
        digits = np.unpackbits(np.frombuffer(payload, np.uint8), count=users * self.bits)
        codes = digits.reshape(users, self.bits) @ 2 ** np.arange(self.bits)[::-1]
        return 10 ** (-(codes + 0.5) / 2**self.bits * RANGE_DB / 10)

    def update(self, view):
        cell, sent = view.cell, view.sent
        if not cell.reachable.any():
            return sent.beams
        prices = np.zeros(len(view.serving))  # A peer not yet heard charges nothing.
        for peer, got in view.inbox.items():
            theirs = np.flatnonzero(view.serving == peer)
            prices[theirs] = self.decode(got.payload, len(theirs))

        # Power costs what it earns here, less what its leakage costs the other cells.
        earned = view.own_prices @ view.outside
        loading = max(earned - prices @ sent.leakage, 0.1 * earned, 1e-9)
        prices[cell.own] = view.own_prices
        cost = (cell.channels.T * prices) @ cell.channels.conj()
        aims = np.linalg.solve(cost + loading * np.eye(len(cost)), cell.directions.T).T
        aims /= np.maximum(np.linalg.norm(aims, axis=1, keepdims=True), 1e-30)

        # Users who make good use of their power get more of it.
        shares = (view.own_prices * view.interference + 1e-3) * cell.reachable
        beams = aims * np.sqrt(shares / shares.sum())[:, None]
        change = np.linalg.norm(abs(beams) - abs(sent.beams))
        return beamhaul.Step(beams, metrics={"beam_change": change})
