"""A ladder's points, and its verdict: what each rung gains, for how much traffic."""

from collections.abc import Iterator
from typing import NamedTuple

from beamhaul.results.columns import EDGE_MBPS, GAINS
from beamhaul.results.result import Row
from beamhaul.results.sweep import Sweep
from beamhaul.results.tables import TextTable, interval
from beamhaul.wording import bit_rate, listed, with_interval
from bs_agent.algorithms.registry import built_in_named

LATENCY = "backhaul.delay_ms"
_NOTABLE_GAIN = 0.01


class Rung(NamedTuple):
    """The fields are the columns of `ladder.csv`, after the varied keys."""

    algorithm: str
    metric: str
    baseline: str
    draws: int
    gain: float
    gain_ci95: float | None
    backhaul_bps: float | None
    """Signalling in IP bits, and users' data. None for a yardstick."""
    user_data_bps: float | None

    def in_words(self) -> str:
        gain = with_interval(100 * self.gain, 100 * (self.gain_ci95 or 0.0))
        return f"{self.algorithm} ({gain}% for {bit_rate(self.backhaul_bps or 0.0)})"


class Panel(NamedTuple):
    values: Row
    """Of the varied keys."""
    is_own: bool
    """Whether its backhaul is the scenario's."""
    rungs: list[Rung]
    yardsticks: list[Rung]

    @property
    def title(self) -> str:
        return ", ".join(
            f"{value:g} ms links" if key == LATENCY else f"{key} = {value}"
            for key, value in self.values.items()
        )


def metrics_of(sweep: Sweep) -> list[str]:
    return [sweep.main_rate, EDGE_MBPS] if sweep.has_demand else [sweep.main_rate]


def noun_of(sweep: Sweep, metric: str) -> str:
    return GAINS[metric] or sweep.objective.noun


def panels_of(sweep: Sweep, metric: str) -> Iterator[Panel]:
    for number, values in enumerate(sweep.grid.points):
        rows = [row for row in sweep.summary() if _is_at(row, values)]
        rungs = [_rung(row, metric) for row in rows if row[f"{metric}_gain"] is not None]
        yardsticks = list(_yardsticks(sweep, values, metric, rungs[0].baseline)) if rungs else []
        yield Panel(values, number in (sweep.own_backhaul or ()), rungs, yardsticks)


def ladder_rows(sweep: Sweep) -> list[Row]:
    return [
        panel.values | rung._asdict()
        for metric in metrics_of(sweep)
        for panel in panels_of(sweep, metric)
        for rung in panel.rungs + panel.yardsticks
    ]


def ladder_table(sweep: Sweep) -> TextTable:
    gains = {f"{metric}_gain": f"gain in\n{noun_of(sweep, metric)}" for metric in metrics_of(sweep)}
    rows = []
    for row in (each for each in sweep.summary() if each["baseline"] and each["draws"]):
        labels = [str(row[key]) for key in (*sweep.vary, "algorithm")]
        traffic = [bit_rate(_signalling_bps(row)), bit_rate(row["user_data_bps"])]
        rows.append([*labels, *(interval(row, gain, percent=True) for gain in gains), *traffic])
    headings = [*sweep.vary, "algorithm", *gains.values(), "signalling", "users' data"]
    return TextTable(headings, rows, len(sweep.vary) + 1)


def ladder_in_words(sweep: Sweep) -> Iterator[str]:
    """For the scenario's own backhaul if the ladder has it, and else for every panel."""
    for metric in metrics_of(sweep):
        panels = list(panels_of(sweep, metric))
        for panel in [panel for panel in panels if panel.is_own] or panels:
            place = (
                f"On the scenario's own backhaul ({panel.title})"
                if panel.is_own
                else f"With {panel.title}"
            )
            yield f"{place}, {_best(panel, noun_of(sweep, metric), sweep.draws)}"


def _best(panel: Panel, noun: str, draws: int) -> str:
    """A rung counts if all its runs finished, and its gain is over 0 by more than its interval."""
    whole = [rung for rung in panel.rungs if rung.draws == draws]
    if not whole:
        cause = "no rung finished all its runs" if panel.rungs else "there is no gain to compare"
        return f"there is no verdict on the {noun}, since {cause}."
    worthwhile: list[Rung] = []
    for rung in sorted(whole, key=lambda rung: rung.backhaul_bps or 0.0):
        if rung.gain > max([rung.gain_ci95 or 0.0, *(each.gain for each in worthwhile)]):
            worthwhile.append(rung)
    baseline, best_gain = whole[0].baseline, worthwhile[-1].gain if worthwhile else 0.0
    if worthwhile:
        best, *cheaper = (rung.in_words() for rung in reversed(worthwhile))
        text = f"the best rung by its gain in {noun} over {baseline} is {best}."
        text += f" For less traffic: {listed(cheaper)}." if cheaper else ""
    else:
        text = f"the best rung by its {noun} is {baseline}, which sends nothing."
    unclear = [
        rung.in_words()
        for rung in whole
        if abs(rung.gain) < (rung.gain_ci95 or 0.0)
        and rung.gain + (rung.gain_ci95 or 0.0) > best_gain + _NOTABLE_GAIN
    ]
    return (
        f"{text} But {listed(unclear)} may be better; more --draws would tell." if unclear else text
    )


def _rung(row: Row, metric: str) -> Rung:
    baselines = row["baseline"].split(" or ")
    return Rung(
        row["algorithm"],
        metric,
        baselines[-1 if metric == EDGE_MBPS else 0],
        row["draws"],
        row[f"{metric}_gain"],
        row[f"{metric}_gain_ci95"],
        _signalling_bps(row) + row["user_data_bps"],
        row["user_data_bps"],
    )


def _yardsticks(sweep: Sweep, values: Row, metric: str, baseline: str) -> Iterator[Rung]:
    for row in sweep.ratios(metric, baseline):
        name, ratio = row["algorithm"], row["ratio"]
        is_yardstick = (algorithm := built_in_named(name)) and not algorithm.interferes
        if is_yardstick and ratio is not None and _is_at(row, values):
            gain, half_width = ratio - 1, row["ratio_ci95"]
            yield Rung(name, metric, baseline, row["draws"], gain, half_width, None, None)


def _signalling_bps(row: Row) -> float:
    """After the warm-up. If it ends before, or on fixed channels, it is spread over the run."""
    return float(row["ip_bits_per_s"] or 8 * row["ip_bytes"] / (row["elapsed_s"] or 1.0))


def _is_at(row: Row, values: Row) -> bool:
    return all(row[key] == value for key, value in values.items())
