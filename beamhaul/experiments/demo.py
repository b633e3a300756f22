"""The demo's single draw, put in proportion by the mean over many."""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from beamhaul.experiments.sweeps.design import design_sweep
from beamhaul.experiments.sweeps.tasks import run_task
from beamhaul.experiments.sweeps.workers import prepare_worker
from beamhaul.inputs.arguments import resolve_algorithms
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.results.summary import Summary
from beamhaul.results.tables import interval

_DRAWS = 1000
"""As many as two cores manage while the demo's reports are drawn."""
_LONGEST_WAIT_S = 30.0


@contextmanager
def mean_over_draws(scenario: Scenario) -> Iterator[Callable[[], str]]:
    """Starts computing in the background. Yields a function that waits for the sentence."""
    algorithms = resolve_algorithms("s-bf,icbf", scenario)
    design = design_sweep(scenario, None, algorithms, {}, _DRAWS, "batch")
    tasks = list(design.tasks())
    # A forked worker has nothing to import, which would take a quarter of the time that there is.
    forking = multiprocessing.get_context("fork")
    with forking.Pool(len(tasks), prepare_worker, (os.getpid(),)) as pool:
        pending = pool.map_async(run_task, tasks)

        def sentence() -> str:
            places = (place for task in tasks for place in task.places())
            try:
                rows = (row for of_task in pending.get(_LONGEST_WAIT_S) for row in of_task)
            except multiprocessing.TimeoutError:  # A pool waits for ever for a worker that died.
                return "That is one draw. `beamhaul sweep` gives the mean over many."
            placed = zip(places, rows, strict=True)
            (saving,) = Summary(design.grid, [scenario.utility], lambda: placed).savings()
            draws = f"{_DRAWS:,}"
            if saving["draws"] < _DRAWS:
                draws = f"{saving['draws']:,} of {draws}"
            return (
                f"That is one draw. Over {draws} draws, s-bf saves a mean of "
                f"{interval(saving, 'information_units_saving', percent=True)} of icbf's units, "
                f"at {interval(saving, 'rate_ratio', percent=True)} of its rate (95% intervals)."
            )

        yield sentence
