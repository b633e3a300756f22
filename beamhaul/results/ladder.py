"""A ladder's points, and its verdict: what each scheme gains, for how much traffic."""

from collections.abc import Iterator
from typing import NamedTuple

from beamhaul.results.answers import Answers
from beamhaul.results.columns import GAINS
from beamhaul.results.result import Row
from beamhaul.results.summary import Point
from beamhaul.results.sweep import Sweep
from beamhaul.results.tables import TextTable, interval
from beamhaul.wording import bit_rate, listed, with_interval
from bs_agent.algorithms.registry import is_yardstick

LATENCY = "backhaul.delay_ms"
_NOTABLE_GAIN = 0.01
_NOTABLE_SHARE_OF_DELAY = 0.25


class Scheme(NamedTuple):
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
        return f"{self.algorithm} (gains {gain}% for {bit_rate(self.backhaul_bps or 0.0)})"


class Panel(NamedTuple):
    point: Point
    is_own: bool
    """Whether its backhaul is the scenario's."""
    title: str
    schemes: list[Scheme]
    yardsticks: list[Scheme]


def panels_of(sweep: Sweep, rate: str) -> Iterator[Panel]:
    own = [sweep.grid.points[number] for number in sweep.own_backhaul or ()]
    for point in sweep.points:
        baseline, schemes, yardsticks = point.baseline(rate), [], []
        for name in sweep.algorithms:
            gain, half_width = point.gain(name, rate)
            if gain is None or baseline is None:
                continue
            measured = name, rate, baseline, point.draws(name, baseline), gain, half_width
            if name in point.senders:
                signalling_bps, data_bps = _traffic_bps(point, name)
                schemes.append(Scheme(*measured, signalling_bps + data_bps, data_bps))
            elif is_yardstick(name):
                yardsticks.append(Scheme(*measured, None, None))
        is_own = point.values in own
        title = ", ".join(_in_words(point, key, schemes) for key in point.values)
        title += " (the scenario's own)" if is_own else ""
        yield Panel(point, is_own, title, schemes, yardsticks)


def _in_words(point: Point, key: str, schemes: list[Scheme]) -> str:
    """A trace, a route of several hops or a queue can make messages take longer than is named."""
    named = point.values[key]
    if key != LATENCY:
        return f"{key} = {named}"
    means_ms = [point.mean(scheme.algorithm, "mean_delay_ms").value for scheme in schemes]
    least_ms = min(filter(None, means_ms), default=named)
    if abs(least_ms - named) <= _NOTABLE_SHARE_OF_DELAY * named:
        return f"{named:g} ms links"
    return f"{named:g} ms links that take {least_ms:.3g} ms"


def ladder_rows(sweep: Sweep) -> list[Row]:
    rows = []
    for rate in GAINS if sweep.has_demand else sweep.rates:
        for point, _, _, schemes, yardsticks in panels_of(sweep, rate):
            rows += [point.values | scheme._asdict() for scheme in schemes + yardsticks]
    return rows


def ladder_table(sweep: Sweep) -> TextTable:
    rows = []
    for (point, name), row in zip(sweep.cases(), sweep.summary(), strict=True):
        if name in point.senders and row["draws"]:
            gains = [interval(row, f"{rate}_gain", percent=True) for rate in sweep.rates]
            traffic = map(bit_rate, _traffic_bps(point, name))
            rows.append([*map(str, point.values.values()), name, *gains, *traffic])
    gains = [f"gain in\n{sweep.noun(rate)}" for rate in sweep.rates]
    headings = [*sweep.vary, "algorithm", *gains, "signalling", "users' data"]
    return TextTable(headings, rows, len(sweep.vary) + 1)


def ladder_in_words(sweep: Sweep, said: Answers) -> Iterator[str]:
    """For the scenario's own backhaul if the ladder has it, and else for every panel."""
    if not sweep.is_timed:
        said.advice.append(
            "On fixed channels, signalling stops once a run has converged. Its bit rate is spread "
            "over that time, so slower links make it look smaller; compare ip_bytes too."
        )
    for rate in sweep.rates:
        panels = list(panels_of(sweep, rate))
        for panel in [panel for panel in panels if panel.is_own] or panels:
            point, baseline = panel.point, panel.point.baseline(rate)
            senders = [name for name in sweep.algorithms if name in point.senders]
            sound = [name for name in senders if said.is_sound(point, name, baseline)]
            if schemes := [scheme for scheme in panel.schemes if scheme.algorithm in sound]:
                yield f"With {panel.title}, the best by its {sweep.noun(rate)} is {_best(schemes)}"


def _best(schemes: list[Scheme]) -> str:
    """A scheme counts if its gain is over 0 by more than its interval."""
    baseline, best_gain, worthwhile = schemes[0].baseline, 0.0, []
    for scheme in sorted(schemes, key=lambda scheme: scheme.backhaul_bps or 0.0):
        if scheme.gain > max(scheme.gain_ci95 or 0.0, best_gain):
            best_gain = scheme.gain
            worthwhile.append(scheme.in_words())
    text = f"{baseline}, which needs no backhaul."
    if worthwhile:
        best, *cheaper = reversed(worthwhile)
        text = f"{best}, against {baseline}."
        text += f" For less traffic: {listed(cheaper)}." if cheaper else ""
    unclear = []
    for scheme in schemes:
        margin = scheme.gain_ci95 or 0.0
        if abs(scheme.gain) < margin and scheme.gain + margin > best_gain + _NOTABLE_GAIN:
            unclear.append(scheme.in_words())
    if unclear:
        text += f" But {listed(unclear)} may be better; more --draws would tell."
    return text


def _traffic_bps(point: Point, name: str) -> tuple[float, float]:
    """Signalling and users' data. If the first ends in the warm-up, it is spread over the run."""
    columns = "ip_bits_per_s", "ip_bytes", "elapsed_s", "user_data_bps"
    bps, ip_bytes, elapsed_s, data_bps = (point.mean(name, each).value or 0.0 for each in columns)
    return bps or 8 * ip_bytes / (elapsed_s or 1.0), data_bps
