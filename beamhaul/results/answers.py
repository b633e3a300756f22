"""The sentences that compare algorithms. One point gives an interval, and several give a range."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean

from beamhaul.results.columns import COST_NOUNS, LOST
from beamhaul.results.statistics import Estimate
from beamhaul.results.summary import LEAST_SHARE_OF_DRAWS, Point, Summary
from beamhaul.wording import counted, listed, span, with_interval
from bs_agent.algorithms.base import Schedule
from bs_agent.algorithms.registry import baselines, plain_name
from protocol.wire.prices import BYTES_PER_PRICE

_ADD_BASELINES = "Before you credit the backhaul with a gain, add {}: it may get much of it."
_FREE_SERVICES = {
    Schedule.ROUND_ROBIN: "nothing",
    Schedule.ALL_TO_ALL: "being kept in step",
    Schedule.ALL_TO_ALL_INNER: "being kept in step",
    Schedule.FRAMES: "a shared frame clock",
}


class Answers:
    """It notes which comparisons it has had to leave out, for `refusals`."""

    def __init__(self, summary: Summary) -> None:
        self.advice: list[str] = []
        self._summary = summary
        senders = {name for point in summary.points for name in point.senders}
        self._senders = [name for name in summary.algorithms if name in senders]
        present = set(map(plain_name, summary.algorithms))
        sites_are_free = any(row.get("site_ip_bytes") for row in summary.samples)
        self._missing = [name for name in baselines(sites_are_free) if name not in present]
        self._left_out: dict[tuple[str, str], dict[str, set[Point]]] = defaultdict(dict)

    def is_sound(self, point: Point, name: str, other: str | None) -> bool:
        """Whether a verdict may rest on the two at that point. If not, `refusals` says why."""
        if other is None:
            return False
        unlike = point.objection(name, other)
        if not unlike and point.draws(name, other) >= LEAST_SHARE_OF_DRAWS * self._summary.draws:
            return True
        cause = "too few runs finished" if self._summary.draws > 1 else "a run did not finish"
        self._left_out[other, unlike or cause].setdefault(name, set()).add(point)
        return False

    def refusals(self) -> Iterator[str]:
        every = len(self._summary.points)
        for (other, cause), points_by_name in self._left_out.items():
            count = len(set[Point]().union(*points_by_name.values()))
            against = "" if other in points_by_name else f" against {other}"
            where = f" at {count} of {every} points" if every > 1 else ""
            yield f"There is no verdict on {listed([*points_by_name])}{against}{where}: {cause}."

    def shares(self) -> Iterator[str]:
        """Against the reference. Of those that send nothing, only if there is no more to say."""
        summary, reference = self._summary, self._summary.reference
        names = self._senders
        if not names or (len(names) == 1 and self._missing):
            names = summary.algorithms
        rate, noun = summary.main_rate, summary.noun(summary.main_rate)
        if self._starves_the_same_number():
            rate, noun = "served_rate", "geometric mean among the users who get anything,"
        priced = []
        for name in (each for each in names if each != reference):
            points = [point for point in summary.points if self.is_sound(point, name, reference)]
            if share := _percent([point.ratio(name, reference, rate) for point in points]):
                costs = self._costs(points, name) if name in self._senders else " with no backhaul"
                priced += [name] if name in self._senders else []
                yield f"{name} reaches {share} of {reference}'s {noun}{costs}."
        yield from self._free_services([*priced, reference] if priced else [])

    def gains(self) -> Iterator[str]:
        """Over the best algorithm that sends nothing, if that is a strong one."""
        summary = self._summary
        if self._missing:
            if self._senders and any(point.baseline(summary.main_rate) for point in summary.points):
                self.advice.append(_ADD_BASELINES.format(listed(self._missing)))
            return
        gains_by_rivals = defaultdict(list)
        for name in self._senders:
            gains, rivals = [], set()
            for rate in summary.rates:
                points = [p for p in summary.points if self.is_sound(p, name, p.baseline(rate))]
                if gain := _percent([point.gain(name, rate) for point in points]):
                    gains.append(f"{gain} in {summary.noun(rate)}")
                    rivals |= {str(point.baseline(rate)) for point in points}
            if gains:
                text = f"{name} gains {listed(gains)}{_traffic(points, name)}"
                gains_by_rivals[" or ".join(sorted(rivals))].append(text)
        for rival, texts in gains_by_rivals.items():
            yield f"Over {rival}, the best here that needs no backhaul, {'; '.join(texts)}."

    def ranking(self) -> Iterator[str]:
        """By what the faults cost each, against its own healthy run."""
        summary, losses = self._summary, {}
        for name in summary.algorithms:
            struck = [point for point in summary.points if point.draws(name, column=LOST)]
            if sound := [point for point in struck if self.is_sound(point, name, name)]:
                losses[name] = [point.mean(name, LOST) for point in sound]
        if names := sorted(losses, key=lambda name: fmean(_values(losses[name]))):
            noun = "throughput" if summary.has_demand else summary.noun("objective_rate")
            ranked = listed([f"{name} {_percent(losses[name])}" for name in names])
            yield f"The faults cost {ranked} of the healthy {noun}."

    def _starves_the_same_number(self) -> bool:
        """Users who get nothing, such as a dead station's, make every geometric mean 0."""
        rows = [row for row in self._summary.summary() if row["draws"]]
        if not self._summary.is_fair or self._summary.has_demand:
            return False
        are_all_zero = not any(row["objective_rate"] for row in rows)
        return are_all_zero and len({row["unserved_users"] for row in rows}) == 1

    def _costs(self, points: Sequence[Point], name: str) -> str:
        """As shares of the reference's."""
        reference, is_timed = self._summary.reference, self._summary.is_timed
        shares = {c: _percent([p.ratio(name, reference, c) for p in points]) for c in COST_NOUNS}
        if shares["ip_bytes_without_control"] == shares["ip_bytes"]:
            del shares["ip_bytes_without_control"]
        if is_timed:
            del shares["elapsed_s"]
        said = [f"{share} of its {COST_NOUNS[cost]}" for cost, share in shares.items() if share]
        text = f" with {listed(said)}" if said else ""
        rows = [points[0].samples[each] for each in (name, reference)]
        ours, theirs = (row.get("prices") and BYTES_PER_PRICE.get(row["encoding"]) for row in rows)
        if ours and theirs and ours != theirs:
            text += f" (its prices take {counted(ours, 'byte')}, not {theirs})"
        if data := _users_data(points, name):
            text += f", but it also forwards {data}"
        return text

    def _free_services(self, names: list[str]) -> Iterator[str]:
        schedules = {row["algorithm"]: row.get("schedule") for row in self._summary.samples}
        names_by_service = defaultdict(list)
        for name in filter(schedules.get, names):
            if service := _FREE_SERVICES.get(Schedule(schedules[name])):
                names_by_service[service].append(name)
        if len(names_by_service) > 1:
            services = (f"for {listed(some)}, {each}" for each, some in names_by_service.items())
            yield f"Help that is assumed and not counted: {'; '.join(services)}."


def _values(estimates: Sequence[Estimate]) -> list[float]:
    return [value for value, _ in estimates if value is not None]


def _percent(estimates: Sequence[Estimate]) -> str:
    values = _values(estimates)
    if len(estimates) == 1 and (half_width := estimates[0].half_width or 0.0) > 1e-6:
        return f"{with_interval(100 * values[0], 100 * half_width)}%"
    return span(values, "z.1%")


def _traffic(points: Sequence[Point], name: str) -> str:
    kbps = [bps / 1e3 for bps in _values([p.mean(name, "ip_bits_per_s") for p in points])]
    costs = [f"{span(kbps, ',.0f')} kbit/s"] if kbps else []
    if data := _users_data(points, name):
        costs.append(data)
    return f", for {listed(costs)}" if costs else ""


def _users_data(points: Sequence[Point], name: str) -> str:
    mbps = [bps / 1e6 for bps in _values([p.mean(name, "user_data_bps") for p in points])]
    return f"{span(mbps, ',.1f')} Mbit/s of users' data" if any(mbps) else ""
