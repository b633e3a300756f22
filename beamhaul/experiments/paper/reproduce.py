"""All of the paper in one folder: `data/`, `figures/` and `claims.md`."""

from pathlib import Path
from typing import NamedTuple

from beamhaul.disk import write_whole
from beamhaul.experiments.paper.claims import claims_table
from beamhaul.experiments.paper.plots import draw_figures
from beamhaul.experiments.paper.studies import QUICK_DRAWS, STUDIES
from beamhaul.experiments.sweeps.design import design_sweep
from beamhaul.experiments.sweeps.folder import Progress, fill_folder, sweep_folder
from beamhaul.experiments.sweeps.workers import Workers
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.results.sweep import Sweep
from beamhaul.results.tables import TextTable
from bs_agent.algorithms.registry import BUILT_IN
from protocol.errors import InputError


class Reproduction(NamedTuple):
    claims: TextTable
    remarks: list[str]
    """What a reader must know before trusting the claims."""
    succeeded: bool


def reproduce(
    folder: Path, quick: bool, workers: Workers, overwrite: bool, progress: Progress
) -> Reproduction:
    foreign = [name for name in ("figures", "claims.md") if (folder / name).exists()]
    if foreign and not any(folder.glob("data/*/sweep.json")):
        raise InputError(
            f"{folder} holds a {foreign[0]} that is not Beamhaul's; choose another folder"
        )
    sweeps = _run_studies(folder / "data", quick, workers, overwrite, progress)
    draw_figures(sweeps, folder / "figures")
    claims = claims_table(sweeps)
    lines = [claims.headings, ["---"] * len(claims.headings), *claims.rows]
    write_whole(folder / "claims.md", "".join(f"| {' | '.join(line)} |\n" for line in lines))
    remarks = ["With --quick, draws are few and the intervals too narrow."] if quick else []
    if reused := sum(sweep.reused_rows for sweep in sweeps.values()):
        remarks.append(f"{reused:,} rows were reused from {folder / 'data'}.")
    for name, sweep in sweeps.items():
        if left_out := sum(row["at_limit"] + row["failed"] for row in sweep.summary()):
            remarks.append(
                f"{left_out:,} of {len(sweep.grid):,} runs failed or hit a limit, and are in no "
                f"mean; {folder / 'data' / name / 'results.csv'} has each reason."
            )
    return Reproduction(claims, remarks, all(sweep.succeeded for sweep in sweeps.values()))


def _run_studies(
    folder: Path, quick: bool, workers: Workers, overwrite: bool, progress: Progress
) -> dict[str, Sweep]:
    """Each is an ordinary sweep in a folder of its name, so an interrupted set resumes."""
    designs = {}
    for name, study in STUDIES.items():
        scenario, draws = load_scenario(study.settings), QUICK_DRAWS if quick else study.draws
        algorithms = [BUILT_IN[each] for each in study.algorithms]
        designs[name] = design_sweep(scenario, None, algorithms, study.vary, draws, None)
    for name, design in designs.items():
        if not overwrite:  # A study that cannot resume is refused before any begins.
            with sweep_folder(design, folder / name, overwrite):
                pass
    total, earlier = sum(len(design.grid) for design in designs.values()), 0

    def overall(done: int, _: int) -> None:
        progress(earlier + done, total)

    sweeps = {}
    for name, design in designs.items():
        with sweep_folder(design, folder / name, overwrite) as draft:
            reused = fill_folder(design, draft, workers, overall)
        earlier += len(design.grid)
        sweeps[name] = Sweep(folder / name, reused_rows=reused)
        sweeps[name].write_statistics()
    return sweeps
