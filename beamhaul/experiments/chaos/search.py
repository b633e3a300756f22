"""Trying many schedules on workers, and shrinking one that fails."""

from collections.abc import Iterator
from itertools import combinations
from random import Random
from typing import NamedTuple

from beamhaul.experiments.chaos import schedules
from beamhaul.experiments.chaos.schedules import IMPAIRMENTS, Table, Trouble, Troublemaker
from beamhaul.experiments.chaos.trials import Finding, Trials
from beamhaul.experiments.sweeps.portable import PortableAlgorithm, portable
from beamhaul.experiments.sweeps.workers import Progress, WorkerError, Workers
from beamhaul.inputs.scenario.model import Scenario
from bs_agent.algorithms.base import Algorithm

_PER_NETWORK = 10


class Failure(NamedTuple):
    number: int
    """Of the schedule, from 0."""
    finding: Finding
    healthy: Scenario
    troubles: list[Trouble]


class Batch(NamedTuple):
    """Schedules on one network, which so share its healthy run."""

    given: Scenario | None
    algorithm: PortableAlgorithm
    seed: int
    numbers: range

    def run(self) -> list[Failure]:
        algorithm, dice = self.algorithm.load(), Random(f"{self.seed} {self.numbers.start}")
        network = self.given or schedules.random_network(dice, algorithm)
        scenario = schedules.with_random_policies(dice, network)
        trials = Trials(scenario, algorithm)
        if finding := trials.judge([]):
            return [Failure(self.numbers.start, finding, scenario, [])]
        healthy = trials.healthy()
        stations = len(healthy.network.users_per_cell)
        maker = Troublemaker(dice, scenario, stations, 1e3 * healthy.elapsed_s)
        failures = []
        for number in self.numbers:
            troubles = maker.schedule()
            if finding := trials.judge(troubles):
                failures.append(Failure(number, finding, scenario, troubles))
        return failures

    def failed(self, reason: object) -> list[Failure]:
        raise WorkerError(f"at schedules {self.numbers[0]} to {self.numbers[-1]}, {reason}")


def failures(
    given: Scenario | None,
    algorithm: type[Algorithm],
    count: int,
    seed: int,
    workers: Workers,
    progress: Progress,
) -> Iterator[Failure]:
    """In the order of the schedules, whatever the number of workers."""
    parts = (range(count)[first : first + _PER_NETWORK] for first in range(0, count, _PER_NETWORK))
    for batch, found in workers.map(
        Batch(given, portable(algorithm), seed, each) for each in parts
    ):
        yield from found
        progress(batch.numbers.stop, count)


def shrunk(failure: Failure, algorithm: type[Algorithm]) -> Failure:
    """It fails in the same way, and no table, station or impairment can go without ending that."""
    trials = Trials(failure.healthy, algorithm)
    while True:
        for troubles in _smaller(failure.troubles):
            finding = trials.judge(troubles)
            if finding and finding.kind == failure.finding.kind:
                failure = failure._replace(finding=finding, troubles=troubles)
                break
        else:
            return failure


def _smaller(troubles: list[Trouble]) -> Iterator[list[Trouble]]:
    for count in range(1, len(troubles)):
        yield from map(list, combinations(troubles, count))
    for place, (key, table) in enumerate(troubles):
        for simpler in _simpler(table):
            yield [*troubles[:place], Trouble(key, simpler), *troubles[place + 1 :]]


def _simpler(table: Table) -> Iterator[Table]:
    if len(table.get("stations", ())) > 1:
        for station in table["stations"]:
            yield table | {"stations": [station]}
    impairments = [keys for keys in IMPAIRMENTS if keys.keys() <= table.keys()]
    if len(impairments) > 1:
        for keys in impairments:
            yield {key: value for key, value in table.items() if key not in keys}
