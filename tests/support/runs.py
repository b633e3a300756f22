"""Simulated runs that leave a trace, without the time that a report takes."""

from pathlib import Path

from beamhaul.experiments.runner import Job
from beamhaul.inputs.arguments import resolve_algorithm
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario

# Steps so long that even a host that is busy with other tests has time for them.
UNHURRIED = {
    "sim": {"compute_ms": 4, "feedback_ms": 4},
    "schedule.frame_ms": 20,
    "backhaul.delay_ms": 10,
    "clock.slowdown": 10,
}


def simulate(settings, algorithm=None, out=None):
    scenario = load_scenario(settings)
    job = Job.local(
        scenario, resolve_algorithm(algorithm, scenario), "sim", network_for(scenario), False
    )
    return job.execute(out and Path(out))
