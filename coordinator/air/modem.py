"""A modem for each user: the choice of an MCS, the fate of each block, HARQ and the outer loop.

A user gets one block a slot, over those of its subbands and layers that promise the most. Rates
here are Shannon's, and stand for mutual information.
"""

from collections import Counter
from typing import Any

import numpy as np

from coordinator.plan import Plan
from protocol.arrays import NO_INDICES, Flags, Indices, Reals
from protocol.radio.mcs import BITS_PER_SYMBOL, EFFICIENCIES, THRESHOLDS_DB
from protocol.radio.utility import rates
from protocol.seeds import Stream, generator

SLOT_MS = 0.5
_STEP_DOWN_DB = 1.0
_WATERFALL_DB, _TEN_PERCENT = 0.16, 1.2816
"""A block fails with the probability Q((SINR − threshold)/0.16 dB + 1.28)."""
_MODULATIONS = np.unique(BITS_PER_SYMBOL)[:, None, None]
_LOWEST = BITS_PER_SYMBOL.searchsorted(_MODULATIONS)
_HIGHEST = BITS_PER_SYMBOL.searchsorted(_MODULATIONS, side="right") - 1
_SHANNON_GAP = 1.0
"""In bits. However strong a symbol is, it tells no more than its own bits and this."""
_NEEDED = np.log2(1.0 + 10 ** (THRESHOLDS_DB / 10))
_REMEMBERED_SLOTS = 40
_SINRS_DB = -10, 40
"""The range of the histogram."""


class Modem:
    def __init__(self, plan: Plan, users: int) -> None:
        assert plan.modem is not None
        self.until_ms = 0.0
        """The end of the last slot."""
        self.recent_rates = np.zeros(users)
        """[U] What got through over the last 20 ms or so, in bit/s/Hz."""
        self._settings, self._shape = plan.modem, plan.shape
        self._frame_ms, self._warmup_ms = plan.settings.frame_ms, plan.settings.horizon.warmup_ms
        self._random = generator(plan.settings.seed, Stream.BLOCKS)
        self._margins_db = np.zeros(users)
        # Of the block that each user waits for, if its `_tries` are over 0.
        self._tries, self._mcs, self._streams = np.zeros((3, users), int)
        self._information = np.zeros(users)
        # Of the users who have a beam. Each one's streams are in the order of their promise.
        self._users, self._places = NO_INDICES, np.zeros((0, plan.shape.per_user), int)
        self._expected = self._true = np.zeros((0, plan.shape.per_user))
        self._reports: list[tuple[float, Reals]] = []
        """`outside` in the last two frames that were sampled."""
        self._slots = self._measured_slots = self._failures = 0
        self._measured = np.zeros(users)
        histograms = "sinr_db", "mcs", "layers"
        self._counts: dict[str, Counter[int]] = {name: Counter() for name in histograms}

    def tune(self, time_ms: float, stream_rates: Reals, expected: Reals, outside: Reals) -> None:
        """To a sampled instant. A station knows the other cells' interference of a frame before."""
        frame = time_ms // self._frame_ms
        earlier = [each for each in self._reports if each[0] < frame]
        self._reports = [*earlier[-1:], (frame, outside)]
        wanted, inside = expected
        sinrs = self._by_user(wanted / (inside + self._reports[0][1]))
        self._users = np.flatnonzero(sinrs.any(axis=1))
        self._places = (-sinrs[self._users]).argsort(kind="stable")
        self._expected = sinrs[self._users[:, None], self._places]
        self._true = self._by_user(stream_rates)[self._users[:, None], self._places]

    def send_slot(self, has_data: Flags | None) -> Reals:
        """[U] The rates of the blocks that are decoded in the next slot."""
        is_measured = self.until_ms >= self._warmup_ms
        self.until_ms += SLOT_MS
        rows = slice(None) if has_data is None else has_data[self._users]
        users = self._users[rows]
        margins = 10 ** (self._margins_db[users, None] / 10)
        mcs, streams = self._choose(self._expected[rows] * margins)
        is_sent = np.arange(self._shape.per_user) < streams[:, None]
        is_new = self._tries[users] == 0
        fresh = users[is_new]
        self._mcs[fresh], self._streams[fresh] = mcs[is_new], streams[is_new]
        self._information[fresh] = 0.0

        mcs, true = self._mcs[users], self._true[rows] * is_sent
        told = np.minimum(true, BITS_PER_SYMBOL[mcs, None] + _SHANNON_GAP).sum(axis=1)
        self._information[users] += told / self._streams[users]
        chance = self._random.standard_normal(len(self._tries))[users]
        surplus_db = _as_sinr_db(self._information[users]) - THRESHOLDS_DB[mcs]
        fails = chance > surplus_db / _WATERFALL_DB + _TEN_PERCENT
        # After the last try its bytes are still in the queue, and go into a new block.
        self._tries[users] = (self._tries[users] + 1) * fails % (self._settings.retransmissions + 1)
        self._adapt(fresh, mcs[is_new], fails[is_new])

        decoded = np.zeros(len(self._tries))
        share = (1.0 - self._settings.overhead) / self._shape.subbands
        decoded[users] = ~fails * EFFICIENCIES[mcs] * self._streams[users] * share
        self._slots += 1
        self.recent_rates += (decoded - self.recent_rates) / min(self._slots, _REMEMBERED_SLOTS)
        if is_measured:
            self._measured += decoded
            self._measured_slots += 1
            self._failures += int(fails[is_new].sum())
            sinrs_db = _as_sinr_db(true.sum(axis=1) / streams).clip(*_SINRS_DB).round().astype(int)
            values = sinrs_db, mcs, self._layers(self._places[rows], is_sent)
            for counts, each in zip(self._counts.values(), values, strict=True):
                counts.update(each[is_new].tolist())
        return decoded

    def mean_rates(self) -> Reals:
        """[U] After the warm-up."""
        return self._measured / max(self._measured_slots, 1)

    def summary(self) -> dict[str, Any]:
        """The `modem` part of a result."""
        histograms = {name: dict(sorted(counts.items())) for name, counts in self._counts.items()}
        summary: dict[str, Any] = {f"blocks_by_{name}": each for name, each in histograms.items()}
        if blocks := self._counts["mcs"].total():
            for name in ("mcs", "layers"):
                counts = self._counts[name].items()
                summary[f"mean_{name}"] = sum(value * count for value, count in counts) / blocks
            summary["bler"] = self._failures / blocks
        return summary | {"blocks": blocks}

    def _choose(self, sinrs: Reals) -> tuple[Indices, Indices]:
        """For each user, the MCS and the number of its best streams that carry the most."""
        promised, counts = rates(sinrs, 1.0), np.arange(1, sinrs.shape[1] + 1)
        means = np.minimum(promised, _MODULATIONS + _SHANNON_GAP).cumsum(axis=-1) / counts
        highest = np.minimum(_HIGHEST, self._settings.highest_mcs)
        fitting = np.minimum(_NEEDED.searchsorted(means, side="right") - 1, highest)
        mcs = np.where(fitting >= _LOWEST, fitting, 0).max(axis=0)
        best = (EFFICIENCIES[mcs] * counts * (promised >= _NEEDED[0])).argmax(axis=1)
        return mcs[np.arange(len(mcs)), best], best + 1

    def _adapt(self, users: Indices, mcs: Indices, fails: Flags) -> None:
        """The outer loop, on first tries. At the table's ends a margin would grow for ever."""
        target = self._settings.target_bler
        up = ~fails * (mcs < self._settings.highest_mcs) * target / (1.0 - target)
        down = fails & ((mcs > 0) | (self._margins_db[users] > 0))
        self._margins_db[users] += _STEP_DOWN_DB * (up - down)

    def _layers(self, places: Indices, is_sent: Flags) -> Indices:
        """The most that each block has on one subband."""
        subbands = (places // self._shape.layers)[..., None] == np.arange(self._shape.subbands)
        layers: Indices = (subbands & is_sent[..., None]).sum(axis=1).max(axis=1)
        return layers

    def _by_user(self, values: Reals) -> Reals:
        """[U, B·L]"""
        subbands, _, layers = self._shape
        return values.reshape(subbands, -1, layers).swapaxes(0, 1).reshape(-1, subbands * layers)


def _as_sinr_db(information: Reals) -> Reals:
    return 10 * np.log10(np.exp2(np.minimum(information, 100.0)) - 1.0 + 1e-30)
