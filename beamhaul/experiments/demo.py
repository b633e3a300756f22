"""The demo's single draw, put in proportion by the mean over many."""

import multiprocessing
import os
from contextlib import ExitStack
from itertools import chain

from beamhaul.experiments.sweeps.design import Design
from beamhaul.experiments.sweeps.tasks import Task
from beamhaul.experiments.sweeps.workers import prepare_worker
from beamhaul.inputs.arguments import resolve_algorithms
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.results.summary import Summary
from beamhaul.results.tables import interval

_DRAWS = 1000
"""As many as two cores manage while the demo's reports are drawn."""
_LONGEST_WAIT_S = 30.0


class MeanOverDraws(ExitStack):
    def start(self, scenario: Scenario) -> None:
        algorithms = resolve_algorithms("s-bf,icbf", scenario)
        self._design = Design(scenario, None, algorithms, {}, _DRAWS, "batch")
        tasks = list(self._design.tasks())
        # A forked worker has nothing to import, which would take a quarter of the time there is.
        pool = multiprocessing.get_context("fork").Pool(len(tasks), prepare_worker, [os.getpid()])
        self._pending = self.enter_context(pool).map_async(Task.run, tasks)

    def sentence(self) -> str:
        design = self._design
        try:
            results = self._pending.get(_LONGEST_WAIT_S)
        except multiprocessing.TimeoutError:  # A pool waits for ever for a worker that died.
            return "That is one draw. `beamhaul sweep` gives the mean over many."
        placed = list(chain(*map(design.labelled, design.tasks(), results)))
        (saving,) = Summary(design.grid, [design.scenario.utility], lambda: placed).savings()
        of_all = f" of {_DRAWS:,}" if saving["draws"] < _DRAWS else ""
        return (
            f"That is one draw. Over {saving['draws']:,}{of_all} draws, s-bf saves a mean of "
            f"{interval(saving, 'information_units_saving', percent=True)} of icbf's units, "
            f"at {interval(saving, 'rate_ratio', percent=True)} of its rate (95% intervals)."
        )
