"""Simulated runs that leave a trace, without the time that a report takes."""

from pathlib import Path

import numpy as np

from beamhaul.experiments.runner import Job
from beamhaul.inputs.arguments import resolve_algorithm
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario


def simulate(settings, algorithm=None, out=None):
    scenario = load_scenario(settings)
    job = Job.local(
        scenario, resolve_algorithm(algorithm, scenario), "sim", network_for(scenario), False
    )
    return job.execute(out and Path(out))


def assert_same_run(real, simulated):
    """The same messages with the same fates, and the same rates to rounding."""
    assert real.status != "failed", real.reason
    for name in ("status", "turns", "elapsed_s", "faults", "air"):
        assert getattr(real, name) == getattr(simulated, name), (real.algorithm, name)
    for name in ("by_link", "by_kind", "dropped_by_reason", "max_delay_ms"):
        assert getattr(real.backhaul, name) == getattr(simulated.backhaul, name), name
    np.testing.assert_allclose(real.user_rates, simulated.user_rates, rtol=1e-6, atol=1e-9)
