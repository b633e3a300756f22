"""The sweeps behind the paper's figures, and those that test what its savings depend on."""

from pathlib import Path
from typing import Any, NamedTuple

from beamhaul.experiments.sweeps.design import Design
from beamhaul.experiments.sweeps.folder import fill_folder, sweep_folder
from beamhaul.experiments.sweeps.workers import Progress, Workers
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.results.sweep import Sweep
from bs_agent.algorithms.registry import BUILT_IN

SNR, STATIONS = "network.snr_db", "network.stations"
QUICK_DRAWS = 20
_FIGURES_DRAWS = 500
_CLAIMS_DRAWS = 5000
"""At 500, the interval of a saving is still half as wide as the saving."""

_OVER_SNR: dict[str, list[Any]] = {SNR: [0, 10, 20, 30, 40, 50]}
_BOTH_SIZES: dict[str, list[Any]] = {STATIONS: [4, 9]}
_RIVALS = ("s-bf", "icbf")
_ALL = (*_RIVALS, "zf", "mf")


class Study(NamedTuple):
    vary: dict[str, list[Any]]
    algorithms: tuple[str, ...] = _RIVALS
    settings: dict[str, Any] | None = None
    draws: int = _FIGURES_DRAWS


_FIGURES = {
    "four-stations": Study(_OVER_SNR, _ALL),
    "ten-antennas": Study(_OVER_SNR, _ALL, {"network.users_per_cell": 10, "network.antennas": 10}),
    "near-users": Study(_OVER_SNR, _ALL, {"network.max_distance_m": 300}),
    "nine-stations": Study(_OVER_SNR, settings={STATIONS: 9}),
    "one-user": Study(_OVER_SNR | _BOTH_SIZES, ("ssca-bf", "icbf"), {"network.users_per_cell": 1}),
}
_CLAIMS = {
    f"{name}-at-30-db": study._replace(vary=study.vary | {SNR: [30]}, draws=_CLAIMS_DRAWS)
    for name, study in _FIGURES.items()
}
_SENSITIVITIES = {
    "epsilon": Study({"stop.epsilon": [0.1, 0.01, 0.001]} | _BOTH_SIZES, draws=200),
    "start": Study({"start": ["random", "mf", "zf"]} | _BOTH_SIZES, draws=200),
    "inner-cap": Study({"icbf.max_inner": [1, 2, 5, 20]} | _BOTH_SIZES, draws=200),
    "backhaul": Study(_BOTH_SIZES, settings={"backhaul.delay_ms": 10}),
}


def run_studies(
    folder: Path, quick: bool, workers: Workers, overwrite: bool, progress: Progress
) -> dict[str, Sweep]:
    """Each is an ordinary sweep in a folder of its name, so an interrupted set resumes."""
    designs = {}
    for name, study in (_FIGURES | _CLAIMS | _SENSITIVITIES).items():
        scenario, draws = load_scenario(study.settings), QUICK_DRAWS if quick else study.draws
        algorithms = [BUILT_IN[each] for each in study.algorithms]
        designs[name] = Design(scenario, None, algorithms, study.vary, draws, None)
    total = sum(len(design.grid) for design in designs.values())
    sweeps: dict[str, Sweep] = {}

    def overall(done: int, _: int) -> None:
        progress(done + sum(len(sweep.grid) for sweep in sweeps.values()), total)

    for name, design in designs.items():
        with sweep_folder(design, folder / name, overwrite) as draft:
            reused = fill_folder(design, draft, workers, overall)
        sweeps[name] = Sweep(folder / name, reused_rows=reused)
        sweeps[name].write_statistics()
    return sweeps
