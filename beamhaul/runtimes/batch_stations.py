"""What the `batch` runtime keeps of each draw, and of each station in all draws."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from beamhaul.inputs.channels.network import Network
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.guard import GuardedAlgorithm
from bs_agent.algorithms.variants import plain
from bs_agent.algorithms.view import Links, Surroundings
from bs_agent.maths.cell import Cell
from bs_agent.maths.start import fixed_start, given_or_random
from bs_agent.radio.channel import Channel
from bs_agent.radio.station_data import StationData, normalise
from coordinator.plan import Plan
from coordinator.progress.stop_rule import StopRule
from coordinator.records.history import Metrics
from protocol.arrays import Complexes, Flags
from protocol.radio.emission import Emission
from protocol.radio.utility import mean_weight


class Draw:
    def __init__(self, row: int, network: Network, seed: int, plan: Plan) -> None:
        self.row = row
        self.network = network
        self.seed = seed
        self.mean_weight = float(mean_weight(network.weights))
        self.stop_rule = StopRule(plan, len(network.h), self.mean_weight)
        self.updates_in_round = 0
        self.retired = False
        self.metrics = Metrics()
        self.steps = self.rejected = 0
        """Set when it retires."""

    @cached_property
    def station_data(self) -> list[StationData]:
        return self.network.station_data()


class BatchedStation:
    """One station in all draws."""

    def __init__(
        self, number: int, plan: Plan, algorithm: type[Algorithm], draws: Sequence[Draw]
    ) -> None:
        networks = [draw.network for draw in draws]
        peers = tuple(peer for peer in range(len(networks[0].h)) if peer != number)
        settings = plan.settings
        self.number = number
        self.surroundings = Surroundings(
            number,
            peers,
            Links.ideal(len(peers) + 1),
            frame_ms=settings.frame_ms,
            encoding=settings.encoding,
            serving=networks[0].serving,
            weights=np.stack([draw.network.weights / draw.mean_weight for draw in draws]),
            csi_error=settings.csi_error,
        )
        self.algorithm = GuardedAlgorithm(plain(algorithm), settings.options)
        self.power = np.array([network.power[number] for network in networks])
        own = np.flatnonzero(networks[0].serving == number)
        h = np.stack([network.h[number] for network in networks])
        noise = np.stack([network.noise for network in networks])
        weights = np.stack([draw.network.weights[own] / draw.mean_weight for draw in draws])
        given = Cell(normalise(h, self.power, noise), own, weights, settings.utility)
        self.channel = _channel(given, number, settings.csi_error, draws)
        beams = fixed_start(self.cell, settings.start)
        if beams is None:
            beams = np.stack([self._random_start(draw) for draw in draws])
        self.sent = self.cell.transmit(beams)
        self.whole_channel = self.channel
        self.final_beams = np.empty_like(beams)
        """Unlike the others, these two keep the draws that have retired."""

    @property
    def cell(self) -> Cell:
        return self.channel.known

    def emission(self) -> Emission:
        sent = self.sent if self.channel.is_exact else self.channel.given.transmit(self.sent.beams)
        return Emission(sent.wanted, sent.leakage)

    def keep(self, draws: Flags) -> None:
        self.channel = self.channel.take(draws)
        weights = np.asarray(self.surroundings.weights)[draws]
        self.surroundings = self.surroundings._replace(weights=weights)
        self.sent = self.sent.take(draws)

    def _random_start(self, draw: Draw) -> Complexes:
        given, power = draw.network.initial_beams_of(self.number), draw.network.power[self.number]
        return given_or_random(self.cell.take(0), given, power, draw.seed, self.number)


def _channel(given: Cell, station: int, error: float, draws: Sequence[Draw]) -> Channel:
    if not error:
        return Channel(given, given.channels, None)
    estimators = [draw.station_data[station].estimator(error, draw.seed) for draw in draws]
    estimates = [each.blurred(h) for each, h in zip(estimators, given.channels, strict=True)]
    uncertainty = np.array([each.uncertainty(given.own) for each in estimators])
    return Channel(given, np.stack(estimates), uncertainty, error)
