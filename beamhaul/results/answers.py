"""The sentences that compare algorithms. One point gives an interval, and several give a range."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean

from beamhaul.results.columns import COST_NOUNS, LOST, LOWEST, RECOVERED_SHARE, RECOVERY
from beamhaul.results.statistics import Estimate
from beamhaul.results.summary import LEAST_SHARE_OF_DRAWS, Point, Summary
from beamhaul.wording import bit_rate, counted, listed, span, with_interval
from bs_agent.algorithms.base import Schedule
from bs_agent.algorithms.registry import baselines, plain_name
from protocol.wire.prices import BYTES_PER_PRICE

_ADD_BASELINES = "Before you credit the backhaul with a gain, add {}: it may get much of it."
_IN_STEP = "the coordinator keeps the stations in step"
_FREE_SERVICES = {
    Schedule.ROUND_ROBIN: "nothing, as the stations pay to pass the turn",
    Schedule.ALL_TO_ALL: _IN_STEP,
    Schedule.ALL_TO_ALL_INNER: _IN_STEP,
    Schedule.FRAMES: "the stations share a frame clock",
}


class Answers:
    """It notes which comparisons it has had to leave out, for `refusals`."""

    def __init__(self, summary: Summary) -> None:
        self.advice: list[str] = []
        self._summary = summary
        self._senders = [
            n for n in summary.algorithms if any(n in p.senders for p in summary.points)
        ]
        present = set(map(plain_name, summary.algorithms))
        self._missing = [name for name in baselines(summary.has_free_sites) if name not in present]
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
        for name in self._senders:
            gains, rivals, points = [], set(), []
            for rate in summary.rates:
                points = [p for p in summary.points if self.is_sound(p, name, p.baseline(rate))]
                if gain := _percent([point.gain(name, rate) for point in points]):
                    gains.append(f"{gain} in {summary.noun(rate)}")
                    rivals |= {str(point.baseline(rate)) for point in points}
            if gains:
                yield (
                    f"Over {' or '.join(sorted(rivals))}, the best here that needs no backhaul, "
                    f"{name} gains {listed(gains)}{_traffic(points, name)}."
                )

    def ranking(self) -> Iterator[str]:
        """By what the faults cost each, against its own healthy run."""
        summary = self._summary
        struck = {}
        for name in summary.algorithms:
            points = [p for p in summary.points if p.draws(name, column=LOST)]
            if points := [point for point in points if self.is_sound(point, name, name)]:
                struck[name] = points
        if not struck:
            return
        names = sorted(struck, key=lambda name: fmean(_means(struck[name], name, LOST)))
        noun = "throughput" if summary.has_demand else summary.objective.noun
        losses = listed([f"{n} {_percent([p.mean(n, LOST) for p in struck[n]])}" for n in names])
        if len(names) > 1:
            yield f"Of each one's healthy {noun}, the faults cost, from least to most: {losses}."
        else:
            yield f"Of its healthy {noun}, the faults cost {losses}."
        for name in dict.fromkeys([names[0], names[-1]]):
            points = struck[name]
            lowest = _percent([point.mean(name, LOWEST) for point in points])
            text = f"At its lowest {name} has {lowest} of that"
            if min(_means(points, name, LOWEST)) >= RECOVERED_SHARE:
                yield f"{text}."
            elif times_ms := span(_means(points, name, RECOVERY), ",.0f"):
                yield f"{text}, and it recovers {times_ms} ms after the last fault ends."
            else:
                yield f"{text}, and it does not recover."

    def best_mean(self) -> list[str]:
        """For a sweep in which nothing else is said. It is no way around a refusal."""
        summary, rate = self._summary, self._summary.main_rate
        if self._left_out:
            return []
        if summary.objective.is_mixed:
            return ["There is no best mean, since the utilities differ."]
        cases = [(p, name) for p, name in summary.cases() if self.is_sound(p, name, name)]
        if not cases:
            return []
        point, name = max(cases, key=lambda case: case[0].mean(case[1], rate).value or 0.0)
        mean, half_width = point.mean(name, rate)
        place = "".join(f", {key} = {value}" for key, value in point.values.items())
        unit = "Mbit/s" if summary.has_demand else "bit/s/Hz"
        best = with_interval(mean or 0.0, half_width)
        return [f"The best {summary.noun(rate)} is {best} {unit}: {name}{place}."]

    def _starves_the_same_number(self) -> bool:
        """Users who get nothing, such as a dead station's, make every geometric mean 0."""
        rows = [row for row in self._summary.summary() if row["draws"]]
        if not self._summary.objective.is_fair or self._summary.has_demand:
            return False
        are_all_zero = not any(row["objective_rate"] for row in rows)
        return are_all_zero and len({row["unserved_users"] for row in rows}) == 1

    def _costs(self, points: Sequence[Point], name: str) -> str:
        reference = self._summary.reference
        changes = {
            cost: _change([point.ratio(name, reference, cost) for point in points], noun)
            for cost, noun in COST_NOUNS.items()
            if not (cost == "elapsed_s" and self._summary.is_timed)
        }
        whole, without_control = changes["ip_bytes"], changes.pop("ip_bytes_without_control")
        if without_control and without_control != whole:
            changes["ip_bytes"] = f"{without_control} (with control messages, {whole})"
        text = f" with {listed(said)}" if (said := list(filter(None, changes.values()))) else ""
        rows = [points[0].samples[each] for each in (name, reference)]
        ours, theirs = (row.get("prices") and BYTES_PER_PRICE.get(row["encoding"]) for row in rows)
        if ours and theirs and ours != theirs:
            text += f" (its prices take {counted(ours, 'byte')}, not {theirs})"
        if data_bps := max(_means(points, name, "user_data_bps"), default=0.0):
            text += f", but it also forwards {bit_rate(data_bps)} of users' data"
        return text

    def _free_services(self, names: list[str]) -> Iterator[str]:
        samples = {n: row for point in self._summary.points for n, row in point.samples.items()}
        names_by_service = defaultdict(list)
        for name in names:
            schedule = samples[name].get("schedule")
            if schedule and (service := _FREE_SERVICES.get(Schedule(schedule))):
                names_by_service[service].append(name)
        if len(names_by_service) > 1:
            services = (f"for {listed(some)}, {each}" for each, some in names_by_service.items())
            yield f"What is free, and in no count: {'; '.join(services)}."


def _means(points: Sequence[Point], name: str, column: str) -> list[float]:
    return _values([point.mean(name, column) for point in points])


def _values(estimates: Sequence[Estimate]) -> list[float]:
    return [value for value, _ in estimates if value is not None]


def _percent(estimates: Sequence[Estimate]) -> str:
    values = _values(estimates)
    if len(estimates) == 1 and (half_width := estimates[0].half_width or 0.0) > 1e-6:
        return f"{with_interval(100 * values[0], 100 * half_width)}%"
    return span(values, "z.1%")


def _traffic(points: Sequence[Point], name: str) -> str:
    costs = []
    if kbps := [bps / 1e3 for bps in _means(points, name, "ip_bits_per_s")]:
        costs.append(f"{span(kbps, ',.0f')} kbit/s")
    if any(mbps := [bps / 1e6 for bps in _means(points, name, "user_data_bps")]):
        costs.append(f"{span(mbps, ',.1f')} Mbit/s of users' data")
    return f", for {listed(costs)}" if costs else ""


def _change(ratios: Sequence[Estimate], noun: str) -> str:
    if not (values := _values(ratios)):
        return ""
    if len(ratios) > 1:
        return f"{span(values, '.0%')} of its {noun}"
    ratio, half_width = values[0], ratios[0].half_width
    direction = "more" if ratio >= 1 else "less" if noun == "time" else "fewer"
    if half_width:
        return f"{with_interval(100 * abs(ratio - 1), 100 * half_width)}% {direction} {noun}"
    if ratio == 0:
        return f"no {noun}"
    if abs(ratio - 1) < 0.005:
        return f"the same {noun}"
    if ratio < 0.25:
        return f"{1 / ratio:.0f}× {direction} {noun}"
    if ratio >= 2:
        return f"{ratio:.1f}× the {noun}"
    return f"{abs(ratio - 1):.0%} {direction} {noun}"
