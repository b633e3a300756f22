"""The `batch` runtime: the stations' own algorithms over many draws at once, with no messages.

It is what `sim` does on an ideal backhaul, with the same air and stop rule. So it knows rates,
turns and units, but no bytes.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, cycle
from typing import Any, NamedTuple

import numpy as np

from beamhaul.inputs.channels.network import Network
from beamhaul.runtimes.planning import aids_of
from bs_agent.algorithms.base import Algorithm, Schedule
from bs_agent.algorithms.defaults import overrides
from bs_agent.algorithms.guard import GuardedAlgorithm
from bs_agent.algorithms.registry import plain
from bs_agent.algorithms.view import Arrival, Links, Surroundings, View
from bs_agent.maths.audit import audit
from bs_agent.maths.cell import Cell
from bs_agent.maths.linear import fixed_start, given_or_random
from bs_agent.radio.station_data import normalise
from coordinator.air.air import Air
from coordinator.plan import Plan
from coordinator.progress.stop_rule import NO_ITERATION, StopRule
from coordinator.records.figures import fairness, stationarity
from coordinator.records.history import Metrics, means_of
from protocol.arrays import Complexes, Flags, Reals
from protocol.radio.utility import UTILITIES, mean_weight
from protocol.wire.control import Emission, Final
from protocol.wire.prices import as_received

# Finished draws are dropped once they are this share of the batch; until then they idle along.
_IDLE_SHARE = 0.12


class Outcome(NamedTuple):
    row: dict[str, Any]
    """The columns of a result's row that need no messages."""
    beams: Complexes


def objection_to(algorithm: type[Algorithm]) -> str | None:
    """Why the algorithm cannot run in batches, if it cannot."""
    if not algorithm.batched or algorithm.schedule.on_frames:
        return f"{algorithm.name} does not run in batches"
    if overrides(algorithm, "message"):
        return f"{algorithm.name} writes its own"
    if algorithm.transmits_jointly:
        return f"{algorithm.name} needs users' data forwarded"
    if algorithm.needs_neighbour_reports:
        return f"{algorithm.name} needs its users' reports"
    return None


def run_batch(
    plan: Plan, algorithm: type[Algorithm], networks: Sequence[Network], seeds: Sequence[int]
) -> list[Outcome]:
    """`networks` must be of one size. Those with the same cells are computed together."""
    groups: dict[bytes, list[int]] = defaultdict(list)
    for place, network in enumerate(networks):
        groups[network.serving.tobytes()].append(place)
    outcomes: dict[int, Outcome] = {}
    for places in groups.values():
        draws = [_Draw(networks[place], seeds[place], plan) for place in places]
        outcomes.update(zip(places, _Batch(plan, algorithm, draws).run(), strict=True))
    return [outcomes[place] for place in range(len(networks))]


def keeps_draws_apart(
    plan: Plan, algorithm: type[Algorithm], network: Network, seeds: Sequence[int]
) -> bool:
    """Whether a few turns give each draw the same beams in a batch as alone."""
    short = replace(plan, max_turns=min(plan.max_turns, 2 * len(network.h)))
    together = run_batch(short, algorithm, [network] * len(seeds), seeds)
    for outcome, seed in zip(together, seeds, strict=True):
        (alone,) = run_batch(short, algorithm, [network], [seed])
        if not np.allclose(outcome.beams, alone.beams, atol=1e-6):
            return False
    return True


class _Draw:
    def __init__(self, network: Network, seed: int, plan: Plan) -> None:
        self.network, self.seed = network, seed
        self.mean_weight = float(mean_weight(network.weights))
        self.stop_rule = StopRule(plan, len(network.h), self.mean_weight)
        self.metrics = Metrics(dict)
        self.steps = self.updates_in_round = self.rejected = 0
        self.station_data = network.station_data() if plan.settings.csi_error else []
        self.final_beams: list[Complexes] = []
        """Each station's."""


class _Station:
    """One station in all draws."""

    def __init__(
        self, number: int, plan: Plan, algorithm: type[Algorithm], draws: Sequence[_Draw]
    ) -> None:
        networks, settings = [draw.network for draw in draws], plan.settings
        stations, serving = len(networks[0].h), networks[0].serving
        weights = np.stack([draw.network.weights / draw.mean_weight for draw in draws])
        self.number, self.own = number, np.flatnonzero(serving == number)
        self.algorithm = GuardedAlgorithm(plain(algorithm), settings.options, number)
        self.surroundings = Surroundings(
            number,
            tuple(peer for peer in range(stations) if peer != number),
            Links.ideal(stations),
            frame_ms=settings.frame_ms,
            encoding=settings.encoding,
            serving=serving,
            weights=weights,
            csi_error=settings.csi_error,
        )
        self.power = np.array([network.power[number] for network in networks])
        h = np.stack([network.h[number] for network in networks])
        channels = normalise(h, self.power, np.stack([network.noise for network in networks]))
        given = Cell(channels, self.own, weights.take(self.own, axis=1), settings.utility)
        self.given = self.known = given
        self.uncertainty: Reals | None = None
        if error := settings.csi_error:
            estimators = [draw.station_data[number].estimator(error, draw.seed) for draw in draws]
            estimates = [each.blurred(h) for each, h in zip(estimators, channels, strict=True)]
            self.uncertainty = np.array([each.uncertainty(self.own) for each in estimators])
            self.known = replace(given, channels=np.stack(estimates))
        beams = fixed_start(self.known, settings.start)
        if beams is None:
            beams = np.stack([self._random_start(draw) for draw in draws])
        self.sent = self.known.transmit(beams)
        self.true_cell = given
        """Unlike `given`, it keeps the draws that have been dropped."""

    def radiate(self, air: Air) -> None:
        sent = self.sent if self.uncertainty is None else self.given.transmit(self.sent.beams)
        air.radiate(self.number, Emission(sent.wanted, sent.leakage))

    def keep(self, draws: Flags) -> None:
        self.given, self.sent = self.given.take(draws), self.sent.take(draws)
        if self.uncertainty is None:
            self.known = self.given
        else:
            self.known, self.uncertainty = self.known.take(draws), self.uncertainty[draws]
        weights = np.asarray(self.surroundings.weights)[draws]
        self.surroundings = self.surroundings._replace(weights=weights)

    def _random_start(self, draw: _Draw) -> Complexes:
        given, power = draw.network.initial_beams_of(self.number), draw.network.power[self.number]
        return given_or_random(self.known.take(0), given, power, draw.seed, self.number)


class _Batch:
    """Every array has one leading axis over the draws that are still being computed."""

    def __init__(self, plan: Plan, algorithm: type[Algorithm], draws: list[_Draw]) -> None:
        self._plan, self._schedule, self._aids = plan, algorithm.schedule, aids_of(plan, algorithm)
        self._draws = self._all_draws = draws
        numbers = range(len(draws[0].network.h))
        self._stations = [_Station(number, plan, algorithm, draws) for number in numbers]
        weights = np.stack([draw.network.weights for draw in draws])
        covered = np.zeros(weights.shape, bool)
        for station in self._stations:
            covered[:, station.own] = station.true_cell.utility.covered
        self._cells = [station.own for station in self._stations]
        utility = UTILITIES[plan.settings.utility](weights, covered)
        self._air = self._whole_air = Air(self._cells, utility, plan)
        self._prices, self._are_running = np.zeros_like(weights), np.ones(len(draws), bool)

    def run(self) -> list[Outcome]:
        for station in self._stations:
            if self._schedule is Schedule.LOCAL:
                self._choose_alone(station)
            station.radiate(self._air)
        for draw, objective in self._running_with(self._air.objective()):
            draw.stop_rule.start(objective)
            if self._schedule is Schedule.LOCAL:
                draw.stop_rule.ending = NO_ITERATION
        take_turns = self._schedule is Schedule.ROUND_ROBIN
        order = cycle([[each] for each in self._stations] if take_turns else [self._stations])
        while self._retire():
            self._step(next(order))
        return self._outcomes(at_once=len(next(order)))

    def _choose_alone(self, station: _Station) -> None:
        cell, prices = station.known, np.zeros_like(self._prices)
        silence = np.ones_like(cell.weights)
        prices[:, cell.own] = station.algorithm.prices(cell, station.sent, silence, None)
        self._update(station, silence, prices, {})

    def _step(self, updating: Sequence[_Station]) -> None:
        """Each draw is at its own point of any inner iterations."""
        exchanges = np.array([draw.updates_in_round == 0 for draw in self._draws])
        self._prices = np.where(exchanges[:, None], self._fresh_prices(), self._prices)
        received = as_received(self._prices, self._plan.settings.encoding)
        arrivals = [Arrival(received[:, own], 0.0) for own in self._cells]
        for station in updating:
            for draw in compress(self._draws, exchanges.tolist()):
                draw.stop_rule.note_update(station.number)
            prices, outside = received.copy(), self._air.outside(station.number)
            prices[:, station.own] = self._prices[:, station.own]
            from_peers = {peer: arrivals[peer] for peer in station.surroundings.peers}
            rejected = self._update(station, outside, prices, from_peers)
            for row in np.flatnonzero(self._are_running & rejected):
                self._draws[row].rejected += 1
        for station in updating:
            station.radiate(self._air)
        for draw, objective in self._running_with(self._air.objective()):
            draw.steps += 1
            draw.updates_in_round += 1
            may_repeat = updating[0].algorithm.may_repeat_after(draw.updates_in_round)
            if not may_repeat or draw.stop_rule.inner_iterations_settled(objective):
                draw.stop_rule.end_turn(objective)
                draw.updates_in_round = 0

    def _fresh_prices(self) -> Reals:
        prices = np.empty_like(self._prices)
        for each in self._stations:
            outside = self._air.outside(each.number)
            fresh = each.algorithm.prices(each.known, each.sent, outside, each.uncertainty)
            prices[:, each.own] = fresh
        return prices

    def _update(
        self, station: _Station, outside: Reals, prices: Reals, arrivals: dict[int, Arrival]
    ) -> Flags | bool:
        """Returns where the station has rejected its step."""
        view = View(station.known, station.sent, outside, prices, station.surroundings)
        view.uncertainty, view.channel_error = station.uncertainty, self._plan.settings.csi_error
        view.arrivals = arrivals
        update = station.algorithm.update(view)
        station.sent = update.sent
        for name, values in update.metrics.items():
            for draw, value in self._running_with(np.broadcast_to(values, len(self._draws))):
                draw.metrics[name][station.number] = value
        for row in np.flatnonzero(self._are_running & update.unfinished):
            self._draws[row].stop_rule.note_unfinished(station.number)
        return update.rejected

    def _running_with(self, values: Reals) -> Iterator[tuple[_Draw, float]]:
        return compress(zip(self._draws, values.tolist(), strict=True), self._are_running.tolist())

    def _retire(self) -> bool:
        """Set the draws that have ended aside. Returns whether any is left."""
        running = np.array([not draw.stop_rule.ending for draw in self._draws])
        for row in np.flatnonzero(self._are_running & ~running):
            self._draws[row].final_beams = [each.sent.beams[row].copy() for each in self._stations]
        self._are_running = running
        if 0 < running.mean() < 1.0 - _IDLE_SHARE:
            self._draws = list(compress(self._draws, running))
            self._prices, self._are_running = self._prices[running], running[running]
            self._air = Air(self._cells, self._air.utility.take(running), self._plan)
            for station in self._stations:
                station.keep(running)
                station.radiate(self._air)
        return bool(running.any())

    def _outcomes(self, at_once: int) -> list[Outcome]:
        """`at_once` is how many stations update in a step."""
        air, utility = self._whole_air, self._whole_air.utility
        by_station = zip(*(draw.final_beams for draw in self._all_draws), strict=True)
        last = list(map(np.array, by_station))
        beams = np.empty((*utility.weights.shape, last[0].shape[-1]), complex)
        for station in self._stations:
            sent = station.true_cell.transmit(last[station.number])
            air.radiate(station.number, Emission(sent.wanted, sent.leakage))
            beams[:, station.own] = sent.beams * np.sqrt(station.power[:, None, None])
        prices, finals = air.true_prices(), []
        for each in self._stations:
            found = audit(each.true_cell, last[each.number], air.outside(each.number), prices)
            finals.append(list(map(Final._make, np.transpose(found).tolist())))
        user_rates, sizes = air.user_rates(), utility.size(air.objective()).tolist()
        sum_rates, spreads = user_rates.sum(axis=1).tolist(), fairness(user_rates, utility.covered)
        objective_rates = utility.as_rate(user_rates).tolist()
        snrs = np.hstack([station.true_cell.gains for station in self._stations])
        highest_snrs_db = (10 * np.log10(snrs.max(axis=1))).tolist()
        settings, outcomes = self._plan.settings, []
        for n, draw in enumerate(self._all_draws):
            ending, turns = draw.stop_rule.ending, len(draw.stop_rule.objectives) - 1
            assert ending is not None
            sought = not settings.csi_error and turns > 0 and not ending.is_by_budget
            row = {
                "status": ending.status,
                "reason": ending.reason if ending.status == "limit" else "",
                "objective": draw.stop_rule.objectives[-1],
                "turns": turns,
                "information_units": turns * at_once,
                "feedback_rounds": draw.steps,
                "updates": draw.steps * at_once,
                "rejected_steps": draw.rejected,
                "encoding": settings.encoding,
                "schedule": self._schedule.value,
                **self._aids,
                **{f"metrics.{name}": mean for name, mean in means_of(draw.metrics).items()},
                **spreads[n]._asdict(),
                "sum_rate": sum_rates[n],
                "objective_rate": objective_rates[n],
                "highest_snr_db": highest_snrs_db[n],
                **stationarity([each[n] for each in finals], sizes[n], draw.mean_weight, sought),
            }
            outcomes.append(Outcome(row, beams[n]))
        return outcomes
