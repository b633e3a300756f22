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
        return f"{self.algorithm} ({gain}% for {bit_rate(self.backhaul_bps or 0.0)})"


class Panel(NamedTuple):
    point: Point
    is_own: bool
    """Whether its backhaul is the scenario's."""
    schemes: list[Scheme]
    yardsticks: list[Scheme]

    @property
    def title(self) -> str:
        return ", ".join(
            self._links_in_words(value) if key == LATENCY else f"{key} = {value}"
            for key, value in self.point.values.items()
        )

    def _links_in_words(self, named_ms: float) -> str:
        """A trace, a route of several hops or a queue can make messages take far longer."""
        means_ms = [
            self.point.mean(scheme.algorithm, "mean_delay_ms").value for scheme in self.schemes
        ]
        least_ms = min(filter(None, means_ms), default=named_ms)
        if abs(least_ms - named_ms) <= _NOTABLE_SHARE_OF_DELAY * named_ms:
            return f"{named_ms:g} ms links"
        return f"{named_ms:g} ms links that take {least_ms:.3g} ms"


def panels_of(sweep: Sweep, rate: str) -> Iterator[Panel]:
    own = [sweep.grid.points[number] for number in sweep.own_backhaul or ()]
    for point in sweep.points:
        schemes, yardsticks = [], []
        for name in sweep.algorithms:
            (gain, half_width), baseline = point.gain(name, rate), point.baseline(rate)
            if gain is None or baseline is None:
                continue
            draws = point.draws(name, baseline)
            scheme = Scheme(name, rate, baseline, draws, gain, half_width, None, None)
            if name in point.senders:
                signalling_bps, data_bps = _traffic_bps(point, name)
                schemes.append(
                    scheme._replace(backhaul_bps=signalling_bps + data_bps, user_data_bps=data_bps)
                )
            elif is_yardstick(name):
                yardsticks.append(scheme)
        yield Panel(point, point.values in own, schemes, yardsticks)


def ladder_rows(sweep: Sweep) -> list[Row]:
    rates = list(GAINS)[1:] if sweep.has_demand else sweep.rates
    return [
        panel.point.values | scheme._asdict()
        for rate in rates
        for panel in panels_of(sweep, rate)
        for scheme in panel.schemes + panel.yardsticks
    ]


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
            sound = [
                n
                for n in sweep.algorithms
                if n in point.senders and said.is_sound(point, n, baseline)
            ]
            if schemes := [scheme for scheme in panel.schemes if scheme.algorithm in sound]:
                place = f"With {panel.title}"
                if panel.is_own:
                    place = f"On the scenario's own backhaul ({panel.title})"
                yield f"{place}, {_best(schemes, sweep.noun(rate))}"


def _best(schemes: list[Scheme], noun: str) -> str:
    """A scheme counts if its gain is over 0 by more than its interval."""
    worthwhile: list[Scheme] = []
    for scheme in sorted(schemes, key=lambda scheme: scheme.backhaul_bps or 0.0):
        if scheme.gain > max([scheme.gain_ci95 or 0.0, *(each.gain for each in worthwhile)]):
            worthwhile.append(scheme)
    baseline, best_gain = schemes[0].baseline, worthwhile[-1].gain if worthwhile else 0.0
    if worthwhile:
        best, *cheaper = (scheme.in_words() for scheme in reversed(worthwhile))
        text = f"the best scheme by its gain in {noun} over {baseline} is {best}."
        text += f" For less traffic: {listed(cheaper)}." if cheaper else ""
    else:
        text = f"the best scheme by its {noun} is {baseline}, which needs no backhaul."
    unclear = [
        scheme.in_words()
        for scheme in schemes
        if abs(scheme.gain) < (scheme.gain_ci95 or 0.0)
        and scheme.gain + (scheme.gain_ci95 or 0.0) > best_gain + _NOTABLE_GAIN
    ]
    return (
        f"{text} But {listed(unclear)} may be better; more --draws would tell." if unclear else text
    )


def _traffic_bps(point: Point, name: str) -> tuple[float, float]:
    """Signalling and users' data. If the first ends in the warm-up, it is spread over the run."""
    bps, ip_bytes, elapsed_s, data_bps = (
        point.mean(name, column).value or 0.0
        for column in ("ip_bits_per_s", "ip_bytes", "elapsed_s", "user_data_bps")
    )
    return bps or 8 * ip_bytes / (elapsed_s or 1.0), data_bps
