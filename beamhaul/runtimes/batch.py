"""The `batch` runtime: the stations' own algorithms over many draws at once, with no messages.

It is what `sim` does on an ideal backhaul, with the same air and stop rule. So it knows rates,
turns and units, but no bytes.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from beamhaul.inputs.channels.network import Network
from beamhaul.runtimes.batch_stations import BatchedStation, Draw
from beamhaul.runtimes.planning import aids_of
from bs_agent.algorithms.base import Algorithm, Schedule
from bs_agent.algorithms.defaults import overrides
from bs_agent.algorithms.view import Arrival, View
from bs_agent.maths.audit import audit
from coordinator.air.air import Air
from coordinator.plan import Plan
from coordinator.progress.stop_rule import NO_ITERATION
from coordinator.records.figures import fairness, stationarity
from protocol.arrays import Complexes, Flags, Reals
from protocol.radio.emission import Emission
from protocol.radio.utility import UTILITIES
from protocol.wire.control import Final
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
        draws = [Draw(row, networks[p], seeds[p], plan) for row, p in enumerate(places)]
        outcomes.update(zip(places, _Batch(plan, algorithm, draws).run(), strict=True))
    return [outcomes[place] for place in range(len(networks))]


def keeps_draws_apart(
    plan: Plan, algorithm: type[Algorithm], network: Network, seeds: Sequence[int]
) -> bool:
    """Whether a few turns give each draw the same beams in a batch as alone."""
    short = replace(plan, max_turns=min(plan.max_turns, 2 * len(network.h)))
    together = run_batch(short, algorithm, [network] * len(seeds), seeds)
    return all(
        np.allclose(
            outcome.beams, run_batch(short, algorithm, [network], [seed])[0].beams, atol=1e-6
        )
        for outcome, seed in zip(together, seeds, strict=True)
    )


class _Batch:
    """Every array has one leading axis over the draws that are still being computed."""

    def __init__(self, plan: Plan, algorithm: type[Algorithm], draws: list[Draw]) -> None:
        self._encoding = plan.settings.encoding
        self._channels_are_exact = not plan.settings.csi_error
        self._schedule, self._aids = algorithm.schedule, aids_of(plan, algorithm)
        self._draws = self._all_draws = draws
        self._stations = [
            BatchedStation(m, plan, algorithm, draws) for m in range(len(draws[0].network.h))
        ]
        weights = np.stack([draw.network.weights for draw in draws])
        covered = np.zeros(weights.shape, bool)
        for station in self._stations:
            covered[:, station.cell.own] = station.channel.given.utility.covered
        utility = UTILITIES[plan.settings.utility](weights, covered)
        self._air = self._whole_air = Air(
            [station.cell.own for station in self._stations], utility, plan
        )
        self._prices = np.zeros_like(weights)
        self._rejected = np.zeros(len(draws), int)
        self._steps = 0

    def run(self) -> list[Outcome]:
        if self._schedule is Schedule.LOCAL:
            self._choose_alone()
        for station in self._stations:
            self._air.radiate(station.number, station.emission())
        for draw, objective in self._running_with_objectives():
            draw.stop_rule.start(objective)
        while self._retire():
            if self._schedule is Schedule.ROUND_ROBIN:
                self._take_turn()
            else:
                self._update_together()
        return self._outcomes()

    def _choose_alone(self) -> None:
        for station in self._stations:
            cell, prices = station.cell, np.zeros_like(self._prices)
            silence = np.ones_like(cell.weights)
            prices[:, cell.own] = station.algorithm.prices(cell, station.sent, silence, None)
            self._update(station, silence, prices, {})
        for draw in self._draws:
            draw.stop_rule.ending = NO_ITERATION

    def _take_turn(self) -> None:
        station = self._stations[self._steps % len(self._stations)]
        self._prices = self._fresh_prices()
        for draw in self._draws:
            draw.stop_rule.note_update(station.number)
        self._step([station])
        for draw, objective in self._running_with_objectives():
            draw.stop_rule.end_turn(objective)

    def _update_together(self) -> None:
        """Each draw is at its own point of its inner iterations."""
        exchanges = np.array([draw.updates_in_round == 0 for draw in self._draws])
        self._prices = np.where(exchanges[:, None], self._fresh_prices(), self._prices)
        for draw in compress(self._draws, exchanges):
            for station in self._stations:
                draw.stop_rule.note_update(station.number)
        self._step(self._stations)
        for draw, objective in self._running_with_objectives():
            stop_rule = draw.stop_rule
            draw.updates_in_round += 1
            may_repeat = self._stations[0].algorithm.may_repeat_after(draw.updates_in_round)
            if not may_repeat or stop_rule.inner_iterations_settled(objective):
                stop_rule.end_turn(objective)
                draw.updates_in_round = 0

    def _fresh_prices(self) -> Reals:
        prices = np.empty_like(self._prices)
        for station in self._stations:
            outside = self._air.outside(station.number)
            prices[:, station.cell.own] = station.algorithm.prices(
                station.cell, station.sent, outside, station.channel.uncertainty
            )
        return prices

    def _step(self, updating: Sequence[BatchedStation]) -> None:
        received = as_received(self._prices, self._encoding)
        arrivals = [Arrival(received[:, station.cell.own], 0.0) for station in self._stations]
        for station in updating:
            prices, own = received.copy(), station.cell.own
            prices[:, own] = self._prices[:, own]
            from_peers = {peer: arrivals[peer] for peer in station.surroundings.peers}
            self._update(station, self._air.outside(station.number), prices, from_peers)
        for station in updating:
            self._air.radiate(station.number, station.emission())
        self._steps += 1

    def _update(
        self, station: BatchedStation, outside: Reals, prices: Reals, arrivals: dict[int, Arrival]
    ) -> None:
        view = View(station.cell, station.sent, outside, prices)
        view.surroundings, view.arrivals = station.surroundings, arrivals
        view.uncertainty, view.channel_error = station.channel.uncertainty, station.channel.error
        update = station.algorithm.update(view)
        station.sent = update.sent
        if self._schedule is not Schedule.LOCAL:
            self._rejected += update.rejected
        for name, values in update.metrics.items():
            each_draws = np.broadcast_to(values, len(self._draws)).tolist()
            for draw, value in zip(self._draws, each_draws, strict=True):
                if not draw.retired:
                    draw.metrics.last[name][station.number] = value
        if update.unfinished is not False:
            for draw in compress(self._draws, np.broadcast_to(update.unfinished, len(self._draws))):
                draw.stop_rule.note_unfinished(station.number)

    def _running_with_objectives(self) -> list[tuple[Draw, float]]:
        pairs = zip(self._draws, self._air.objective().tolist(), strict=True)
        return [(draw, objective) for draw, objective in pairs if not draw.retired]

    def _retire(self) -> bool:
        """Set the draws that have ended aside. Returns whether any is left."""
        ended = [row for row, d in enumerate(self._draws) if d.stop_rule.ending and not d.retired]
        if not ended:
            return True
        for row in ended:
            draw = self._draws[row]
            draw.retired, draw.steps, draw.rejected = True, self._steps, int(self._rejected[row])
        first_rows = [self._draws[row].row for row in ended]
        for station in self._stations:
            station.final_beams[first_rows] = station.sent.beams[ended]
        running = np.array([not draw.retired for draw in self._draws])
        if 0 < running.mean() < 1.0 - _IDLE_SHARE:
            self._keep(running)
        return bool(running.any())

    def _outcomes(self) -> list[Outcome]:
        air, antennas = self._whole_air, self._stations[0].final_beams.shape[-1]
        beams = np.empty((*air.utility.weights.shape, antennas), complex)
        for station in self._stations:
            sent = station.whole_channel.given.transmit(station.final_beams)
            air.radiate(station.number, Emission(sent.wanted, sent.leakage))
            beams[:, station.cell.own] = sent.beams * np.sqrt(station.power[:, None, None])
        prices, finals = air.true_prices(), []
        for station in self._stations:
            found = audit(
                station.whole_channel.given,
                station.final_beams,
                air.outside(station.number),
                prices,
            )
            finals.append(list(map(Final._make, np.transpose(found).tolist())))
        user_rates, utility = air.user_rates(), air.utility
        sum_rates, spreads = user_rates.sum(axis=1).tolist(), fairness(user_rates, utility.covered)
        sizes, objective_rates = utility.size(air.objective()), utility.as_rate(user_rates).tolist()
        snrs = np.hstack([station.whole_channel.given.gains for station in self._stations])
        highest_snrs_db = (10 * np.log10(snrs.max(axis=1))).tolist()
        outcomes = []
        for n, draw in enumerate(self._all_draws):
            row = self._row(draw) | spreads[n]._asdict() | {"sum_rate": sum_rates[n]}
            row |= {"objective_rate": objective_rates[n], "highest_snr_db": highest_snrs_db[n]}
            sought = self._channels_are_exact and row["turns"] > 0 and row["status"] != "completed"
            audits = [each[n] for each in finals]
            row |= stationarity(audits, float(sizes[n]), draw.mean_weight, sought)._asdict()
            outcomes.append(Outcome(row, beams[n]))
        return outcomes

    def _row(self, draw: Draw) -> dict[str, Any]:
        ending, objectives = draw.stop_rule.ending, draw.stop_rule.objectives
        assert ending is not None
        at_once = 1 if self._schedule is Schedule.ROUND_ROBIN else len(self._stations)
        turns = len(objectives) - 1
        return {
            "status": ending.status,
            "reason": ending.reason if ending.status == "limit" else "",
            "objective": objectives[-1],
            "turns": turns,
            "information_units": turns * at_once,
            "feedback_rounds": draw.steps,
            "updates": draw.steps * at_once,
            "rejected_steps": draw.rejected,
            "encoding": self._encoding,
            "schedule": self._schedule.value,
            **self._aids,
            **{f"metrics.{name}": mean for name, mean in draw.metrics.means().items()},
        }

    def _keep(self, running: Flags) -> None:
        self._draws = [draw for draw in self._draws if not draw.retired]
        self._air = self._air.take(running)
        self._prices, self._rejected = self._prices[running], self._rejected[running]
        for station in self._stations:
            station.keep(running)
