"""What a backhaul is worth on examples/nr.toml: the tables and the figure of docs/findings.md.

python -m benchmarks.findings

Each run is a row of docs/figures/findings.csv, and only the missing ones are run. From nothing it
takes about 75 minutes on two cores.
"""

import csv
import os
import tomllib
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import t as student

import beamhaul
from beamhaul.wording import bit_rate, with_interval

ROOT = Path(__file__).parents[1]
RUNS = ROOT / "docs/figures/findings.csv"
MEAN, EDGE = "throughput.user_mean_mbps", "throughput.user_edge_mbps"
KEPT = [MEAN, EDGE, "throughput.busy_share", "throughput.growing_queues", "elapsed_s"]
KEPT += ["ip_bits_per_s", "user_data_bps", "reported_values"]
SEEDS, LOADS, DELAYS_MS = range(1, 9), (30, 40), (1, 10, 50)
RIVALS = "selfish", "silent-bf", "site-bf"
SLOW = "joint-bf", "icbf", "s-bf", "central-joint", "central-bf"
SHORT = {"motion.duration_ms": 400, "motion.warmup_ms": 100}
STEPS = {  # What each step takes from nr.toml.
    "The paper's radio": [],
    "Only busy users sound": ["csi.sounding"],
    "3GPP's rays": ["network.fading"],
    "32 antennas, not 16": ["network.antennas"],
    "4 subbands": ["network.subbands"],
    "Phones with 4 antennas and 2 layers": ["network.user_antennas", "network.layers"],
    "Noisy sounding": ["csi.noise_db", "csi.report_db"],
    "A modem": ["modem"],
    "Sectors of a mast talk for free: nr.toml": ["backhaul.within_site"],
    "nr.toml, but all users sound": [],
}
*_, NR_STEP, LAST_STEP = STEPS


def nr(without=(), **settings):
    """As in `beamhaul ladder`, every algorithm predicts its channels."""
    tables = tomllib.loads((ROOT / "examples/nr.toml").read_text())
    for table, _, key in (each.partition(".") for each in without):
        del (tables[table] if key else tables)[key or table]
    return tables, {"lean.predict": True, **settings}


def cases():
    """By case and algorithm, the scenario and its settings. Cheap runs come first."""
    for length, changes, schemes in ("", {}, ["lean-bf"]), (", short", SHORT, SLOW):
        loads = {f"{n} files/s{length}": changes | {"demand.files_per_s": n} for n in LOADS}
        for name in RIVALS[1:] if length else [*RIVALS, "no-interference"]:
            yield from (((case, name), nr(**own)) for case, own in loads.items())
        for name in schemes:
            for case, own in loads.items():
                for delay_ms in DELAYS_MS:
                    delay = {"backhaul.delay_ms": delay_ms}
                    yield (case, f"{name}, {delay_ms} ms"), nr(**own, **delay)
                if name in ("lean-bf", "joint-bf"):
                    yield (case, f"{name}, cut"), cut(*nr(**own))
        if not length:
            yield from steps()


def steps():
    missing = [key for keys in STEPS.values() for key in keys]
    for step, keys in STEPS.items():
        missing = [key for key in missing if key not in keys]
        tables, settings = nr(missing, **{"motion.duration_ms": 700})
        if step == LAST_STEP:
            settings["csi.sounding"] = "all"
        if step != NR_STEP:
            for name in [*RIVALS[: 3 if step == LAST_STEP else 2], "lean-bf, 10 ms"]:
                yield (step, name), (tables, settings)
        if step in [*list(STEPS)[:5], LAST_STEP]:  # The others show no gain to check.
            yield (step, "lean-bf, cut"), cut(tables, settings)


def cut(tables, settings):
    """Every link loses everything once the warm-up is over."""
    warmup_ms = settings.get("motion.warmup_ms", tables["motion"]["warmup_ms"])
    return tables | {"link": [{"start_ms": warmup_ms, "loss": 1}]}, settings


def run(task):
    (case, name, seed), (tables, settings) = task
    warnings.simplefilter("ignore")  # Some algorithms have no use for the backhaul's keys.
    algorithm = name.partition(",")[0]
    result = beamhaul.run(tables, algorithm=algorithm, runtime="sim", seed=seed, settings=settings)
    assert result.status != "failed", result.reason
    return [case, name, seed, *(f"{result.row()[column]:.6g}" for column in KEPT)]


def read():
    """By case, algorithm and column, the values by seed."""
    found = defaultdict(lambda: defaultdict(lambda: defaultdict(dict)))
    with RUNS.open() as file:
        for row in csv.DictReader(file):
            for column in KEPT:
                found[row["case"]][row["algorithm"]][column][int(row["seed"])] = float(row[column])
    return found


def run_the_missing():
    if not RUNS.exists():
        RUNS.write_text(",".join(["case", "algorithm", "seed", *KEPT]) + "\n")
    found = read()
    tasks = [
        ((case, name, seed), scenario)
        for (case, name), scenario in cases()
        for seed in SEEDS
        if seed not in found[case][name][MEAN]
    ]
    with ProcessPoolExecutor() as pool, RUNS.open("a", buffering=1) as file:
        csv.writer(file, lineterminator="\n").writerows(pool.map(run, tasks))


def values(runs, column):
    return np.array([runs[column][seed] for seed in SEEDS])


def gain(case, name, column):
    """In percent over the best rival, with its paired 95% interval."""
    rivals = (values(case[rival], column) for rival in RIVALS if case[rival][column])
    ours, theirs = values(case[name], column), max(rivals, key=np.mean)
    ratio = ours.mean() / theirs.mean()
    error = (ours - ratio * theirs).std(ddof=1) / theirs.mean() / len(SEEDS) ** 0.5
    return 100 * (ratio - 1), 100 * student.ppf(0.975, len(SEEDS) - 1) * error


def print_tables(found):
    for title, case in found.items():
        print(f"\n{title}: mean, gain, edge, gain, busy, overloaded cells, traffic, feedback/s")
        for name in [name for name, runs in case.items() if len(runs[MEAN]) == len(SEEDS)]:
            mean, edge, busy, growing, seconds, bps, data_bps, reported = (
                values(case[name], column).mean() for column in KEPT
            )
            gains = [with_interval(*gain(case, name, column)) for column in (MEAN, EDGE)]
            print(
                f"| {name} | {mean:.1f} | {gains[0]}% | {edge:.1f} | {gains[1]}% | {busy:.2f} |",
                f"{growing:.1f} | {bit_rate(bps)} + {bit_rate(data_bps)} |",
                f"{reported / seconds:,.0f} |",
            )


def draw(found):
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    stepped = [found[f"{LOADS[0]} files/s" if step == NR_STEP else step] for step in STEPS]
    colours = ["#009e73" if step == NR_STEP else "#9fd3c4" for step in STEPS]
    for axes, column, noun in zip(panels, (MEAN, EDGE), ("mean", "edge"), strict=True):
        gains, intervals = np.transpose([gain(case, "lean-bf, 10 ms", column) for case in stepped])
        axes.barh(list(STEPS), gains, xerr=intervals, color=colours, ecolor="#333333", capsize=3)
        axes.axvline(0, color="#333333", linewidth=1)
        axes.set_xlabel(f"gain in {noun} throughput, %")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].invert_yaxis()
    figure.suptitle(
        "What prices over 10 ms links add to the best scheme without a backhaul\n"
        f"Each row changes the one above. Means of {len(SEEDS)} draws, with 95% intervals.",
        fontsize=11,
    )
    figure.savefig(RUNS.with_suffix(".png"), dpi=130)


if __name__ == "__main__":
    run_the_missing()
    print_tables(read())
    draw(read())
