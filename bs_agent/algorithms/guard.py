"""Calls into an algorithm, with its answers checked before they reach the air or the backhaul."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from copy import copy as shallow_copy
from dataclasses import replace
from itertools import chain, islice, repeat
from typing import Any, NamedTuple

import numpy as np

from bs_agent.algorithms.base import Algorithm, Prices, Schedule, SendPolicy, Step
from bs_agent.algorithms.defaults import overrides, takes_default_policy
from bs_agent.algorithms.failures import AlgorithmError
from bs_agent.algorithms.lean import RegretPolicy
from bs_agent.algorithms.options import options_for
from bs_agent.algorithms.paper import Icbf
from bs_agent.algorithms.programs.adapter import ProgramAlgorithm
from bs_agent.algorithms.registry import is_built_in, takes_stacks
from bs_agent.algorithms.subbands import EachSubband
from bs_agent.algorithms.view import Links, NeighbourReports, View, expected_outside, with_errors
from bs_agent.maths.cell import Cell, Transmission, total_power
from protocol.arrays import NO_REALS, Complexes, Flags, Indices, Reals
from protocol.calls import may_never_return
from protocol.errors import MessageError
from protocol.settings import OptionTables
from protocol.wire.backhaul import Content, Kind
from protocol.wire.control import MAX_METRIC, MOST_METRICS, Progress
from protocol.wire.payloads import encode_payload
from protocol.wire.prices import MAX_PRICE, encode_prices

_POWER_ROUNDING = 1e-9
_SINGLE_PRECISION = 1e-6
_METRIC_NAME = re.compile(r"\w[\w.-]{0,47}(?<!_ci95)")


class GuestBeams(NamedTuple):
    users: Indices
    beams: Complexes
    """[..., G, K]"""


class Update(NamedTuple):
    """A `Step` that has passed the checks."""

    sent: Transmission
    """A stack's has only its beams."""
    rejected: Flags | bool
    effort: int
    unfinished: Flags | bool
    metrics: Mapping[str, Reals] = {}
    """One number each, or one for each draw or subband."""
    guest_beams: GuestBeams | None = None

    def noted_in(self, progress: Progress) -> Progress:
        if self.rejected is self.unfinished is False and not self.metrics:
            return progress
        return progress._replace(
            rejected=bool(np.all(self.rejected)),
            unfinished=bool(np.any(self.unfinished)),
            metric_names=tuple(self.metrics),
            metric_values=np.array([each.mean() for each in self.metrics.values()], float),
        )


class GuardedAlgorithm:
    """One station's instance of an algorithm. Whatever goes wrong in it is an `AlgorithmError`."""

    def __init__(
        self, algorithm: type[Algorithm], tables: OptionTables, station: int, subbands: int = 1
    ) -> None:
        self.name = algorithm.name
        self.schedule = algorithm.schedule
        self.updates_at_frame_start = algorithm.updates_at_frame_start
        self.stays_within_site = algorithm.stays_within_site
        self.takes_stacks = takes_stacks(algorithm)
        self._max_inner: int = Icbf.max_inner.value_in(tables.get(Icbf.options_table, {}))
        self._is_joint = algorithm.transmits_jointly
        self._has_own_prices = overrides(algorithm, "prices")
        self._is_built_in = is_built_in(algorithm)
        self._metric_names: set[str] = set()
        self._copy: tuple[View, View] | None = None

        count = subbands if algorithm.per_subband and not algorithm.batched else 1
        self._parts = policies = [self._instance(algorithm, tables) for _ in range(count)]
        """Each has a row in a stack."""
        first = self._parts[0]
        self._allows_for_errors = self._call(first.allows_for_errors)
        self.repeat_ms = self._call(first.repeat_ms) if self.schedule is Schedule.FRAMES else None
        if takes_default_policy(algorithm):  # It takes one subband, whatever the algorithm does.
            policies = [RegretPolicy(options_for(RegretPolicy, tables)) for _ in range(subbands)]
            for policy in policies:
                policy.period_ms, policy.sends_only_news = self.repeat_ms, self.repeat_ms is None
                if overrides(algorithm, "frames_per_review"):
                    policy.frames_per_review = first.frames_per_review
        self._algorithm: Algorithm = EachSubband(self._parts) if count > 1 else first
        self._policy: SendPolicy = EachSubband(policies) if len(policies) > 1 else policies[0]
        self.habits: SendPolicy = policies[0]
        """For `sends_only_news` and `frames_per_review`, which a program's answers change."""
        self.writes_messages = takes_default_policy(algorithm) or overrides(algorithm, "message")
        """If not, every peer is simply sent the prices."""
        self.needs_neighbour_reports = (
            self.schedule.uses_backhaul and self.habits.needs_neighbour_reports
        )
        self._check_timing(self.habits.frames_per_review, self.repeat_ms)
        programs = self._parts if issubclass(algorithm, ProgramAlgorithm) else []
        self.programs = [self._call(each.start, station, b) for b, each in enumerate(programs)]

    def may_repeat_after(self, updates: int) -> bool:
        """Whether it may update once more on messages that it has used this often."""
        return self.schedule is Schedule.ALL_TO_ALL_INNER and updates < self._max_inner

    def prices(
        self, cell: Cell, sent: Transmission, outside: Reals, uncertainty: Reals | None
    ) -> Reals:
        if self._allows_for_errors:
            outside = with_errors(outside, sent, uncertainty)
        interference = outside + sent.inside
        if not self._has_own_prices:
            return cell.utility.prices(sent.wanted, interference)
        prices = self._call(self._algorithm.prices, cell.copy(), sent.wanted.copy(), interference)
        return self._checked_prices(prices, sent)

    def update(self, view: View) -> Update:
        if self._allows_for_errors and view.uncertainty is not None:
            view = replace(view, outside=expected_outside(view))
        answer = self._call(self._algorithm.update, self._private(view))
        step = answer if isinstance(answer, Step) else Step(answer)
        sent, rejected, effort, unfinished = step.sent, step.rejected, step.effort, step.unfinished
        if self._is_built_in and isinstance(sent, Transmission):
            self._check_beams(sent.beams, view)
            return Update(sent, rejected, effort, unfinished)
        # The powers are worked out anew: a slip in an algorithm must not put false ones on the air.
        beams = self._as_array(step.beams, complex)
        if self._check_beams(beams, view) > 1.0 + _POWER_ROUNDING:
            beams /= np.sqrt(np.maximum(total_power(beams), 1.0))[..., None, None]
        if not (isinstance(effort, int | np.integer) and effort >= 0):
            raise self._refusal("an effort of", effort, "a whole number")
        rejected, unfinished = self._flags(rejected, beams), self._flags(unfinished, beams)
        metrics = {} if step.metrics is None else self._checked_metrics(step.metrics, beams)
        guest_beams = None
        if beams.shape != view.sent.beams.shape:
            is_sent = beams.any(axis=-1).reshape(-1, beams.shape[-2]).any(axis=0)
            guests = view.guests[is_sent[view.guests]]
            guest_beams = GuestBeams(guests, beams[..., guests, :])
            beams = beams[..., view.cell.own, :]
        sent = view.cell.transmit(beams)
        return Update(sent, rejected, int(effort), unfinished, metrics, guest_beams)

    @staticmethod
    def update_stack(stack: Sequence["GuardedAlgorithm"], view: View) -> list[Update]:
        first, parts = stack[0], [part for each in stack for part in each._parts]
        beams, efforts, unfinished = first._call(parts[0].update_stack, parts, view)
        first._check_beams(beams, view)
        if len(parts) > len(stack):  # A station works on its subbands side by side.
            beams = beams.reshape(len(stack), len(first._parts), *beams.shape[1:])
            efforts, unfinished = (e.reshape(len(stack), -1).max(1) for e in (efforts, unfinished))
        rows = map(Transmission, beams, *[repeat(NO_REALS)] * 3)
        return list(map(Update, rows, repeat(False), efforts.tolist(), unfinished.tolist()))

    @staticmethod
    def recipients_of_stack(stack: Sequence["GuardedAlgorithm"], view: View) -> list[set[int]]:
        first, parts = stack[0], [part for each in stack for part in each._parts]
        rows = iter(first._call(parts[0].recipients_of_stack, parts, view))
        return [set(chain.from_iterable(islice(rows, len(first._parts)))) for _ in stack]

    def recipients(self, view: View) -> set[int]:
        answer = self._call(self._policy.recipients, self._private(view))
        peers: set[int] = self._call(set, answer)
        if peers and not peers.issubset(view.peers):
            raise self._refusal("the recipients", answer, "some of its peers")
        return set(map(int, peers))

    def message(self, view: View, peer: int) -> Content | None:
        return self._encoded(self._call(self._policy.message, self._private(view), peer), view)

    def repair(self, view: View, peer: int) -> Content | None:
        return self._encoded(self._call(self._policy.repair, self._private(view), peer), view)

    def _private(self, view: View) -> View:
        """A copy for a user's algorithm, so that arithmetic in place cannot change the station."""
        if self._is_built_in:
            return view
        if self._copy is None or self._copy[0] is not view:
            sent = Transmission._make(part.copy() for part in view.sent)
            copy = replace(view, cell=view.cell.copy(), sent=sent, outside=view.outside.copy())
            copy.uncertainty = shallow_copy(view.uncertainty)
            copy.sounded, copy.noise_left = None, shallow_copy(view.noise_left)
            links = Links._make(map(shallow_copy, view.surroundings.links))
            copy.surroundings = view.surroundings._replace(links=links)
            if view.measured is not None:
                copy.measured = NeighbourReports._make(part.copy() for part in view.measured)
            copy.arrivals = {peer: each.copy() for peer, each in view.arrivals.items()}
            self._copy = view, copy
        return self._copy[1]

    def _checked_metrics(self, answer: Any, beams: Any) -> dict[str, Reals]:
        if not isinstance(answer, Mapping):
            raise self._refusal("the metrics", answer, "a dictionary")
        metrics = {}
        for name, value in answer.items():
            if not (isinstance(name, str) and _METRIC_NAME.fullmatch(name)):
                wanted = "letters, digits and underscores; it becomes a column and a file"
                raise self._refusal("a metric named", name, wanted)
            numbers = self._as_array(value, complex)
            fits = numbers.shape in ((), beams.shape[:-2]) and not numbers.imag.any()
            if not (fits and (abs(numbers) < MAX_METRIC).all()):
                raise self._refusal(f"the metric {name} as", value, "one real, finite number")
            metrics[name] = numbers.real
        self._metric_names.update(metrics)
        if len(self._metric_names) > MOST_METRICS:
            raise AlgorithmError(f"{self.name} gave over {MOST_METRICS} different metrics")
        return metrics

    def _check_timing(self, frames: Any, repeat_ms: Any) -> None:
        if not (isinstance(frames, int) and frames >= 1):
            raise self._refusal("a frames_per_review of", frames, "a count of frames")
        is_a_time = isinstance(repeat_ms, int | float) and 0 < repeat_ms < math.inf
        if not (is_a_time or repeat_ms is None):
            raise self._refusal("a repeat_ms of", repeat_ms, "a time")

    def _flags(self, answer: Any, beams: Any) -> Flags | bool:
        if isinstance(answer, bool):
            return answer
        flags: Flags = self._as_array(answer, bool)
        if flags.shape not in ((), beams.shape[:-2]):
            raise self._refusal("a Step with", answer, "one flag a draw")
        return flags

    def _instance(self, algorithm: type[Algorithm], tables: OptionTables) -> Any:
        options = options_for(algorithm, tables)
        instance = self._call(algorithm.__new__, algorithm)
        instance.options = options  # Its own __init__ may not pass them on.
        self._call(algorithm.__init__, instance, options)
        return instance

    @may_never_return
    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except AlgorithmError:
            raise
        except (Exception, SystemExit) as error:  # `sys.exit()` must not pass for a success.
            raise AlgorithmError.wrapping(self.name, error) from error

    def _as_array(self, answer: Any, dtype: type) -> Any:
        try:
            return np.array(answer, dtype=dtype)
        except Exception as error:
            raise self._refusal("the answer", answer, "numbers") from error

    def _refusal(self, what: str, answer: Any, wanted: str) -> AlgorithmError:
        return AlgorithmError(f"{self.name} gave {what} {answer!r:.60}, not {wanted}")

    def _checked_prices(self, answer: Any, sent: Transmission, noun: str = "price") -> Reals:
        numbers = self._as_array(answer, complex)
        prices: Reals = numbers.real.copy()
        in_range = (prices >= 0) & (prices <= MAX_PRICE) & np.isclose(numbers, prices, atol=0)
        if prices.shape != sent.wanted.shape or not in_range.all():
            users = f"each of its {sent.wanted.shape[-1]} own users"
            raise self._refusal("the numbers", answer, f"a finite {noun} of at least 0 for {users}")
        return prices

    def _check_beams(self, beams: Any, view: View) -> float:
        """Returns their power."""
        own_shape = view.sent.beams.shape
        joint_shape = view.cell.channels.shape if self._is_joint else own_shape
        if beams.shape not in (own_shape, joint_shape):
            also = f" or {joint_shape} (user, antenna)" if self._is_joint else ""
            wanted = f"{own_shape} (own user, antenna){also}"
            raise self._refusal("beams of shape", beams.shape, wanted)
        power = total_power(beams).max() if beams.ndim > 2 else np.vdot(beams, beams).real
        if not power <= 1.0 + _SINGLE_PRECISION:
            raise AlgorithmError(f"{self.name} gave beams of power {power:.7g}; the limit is 1")
        return float(power)

    def _encoded_prices(self, answer: Prices, view: View) -> Content:
        extras = {"last_ms": answer.last_ms, "worth": answer.worths}
        expires, on_frames = answer.last_ms is not None, self.schedule is Schedule.FRAMES
        has_demand = view.surroundings.demand is not None
        if expires and not (has_demand and on_frames):
            raise AlgorithmError(f"{self.name}'s prices can expire only on frames, with demand")
        if answer.worths is not None and not (self._is_joint and expires == has_demand):
            needs = "joint transmission, and with demand also last_ms"
            raise AlgorithmError(f"{self.name}'s prices have worths, which need {needs}")
        rows = {"price": answer.values} | {k: row for k, row in extras.items() if row is not None}
        if not self._is_built_in:
            rows = {k: self._checked_prices(row, view.sent, k) for k, row in rows.items()}
        body = encode_prices(np.ravel(list(rows.values())), view.surroundings.encoding)
        return Content(Kind.PRICES, body, rows["price"].size, expires, len(body))

    def _encoded(self, answer: Any, view: View) -> Content | None:
        if answer is None:
            return None
        if isinstance(answer, Prices):
            return self._encoded_prices(answer, view)
        try:
            is_raw = isinstance(answer, bytes | bytearray | memoryview)
            payload = bytes(answer) if is_raw else np.asarray(answer)
            size = len(payload) if isinstance(payload, bytes) else payload.nbytes
            return Content(Kind.MESSAGE, encode_payload(payload), content_bytes=size)
        except (MessageError, ValueError, TypeError) as error:
            cause = f"{error}. A message is an array of numbers, bytes or None"
            raise AlgorithmError(f"{self.name}'s message cannot be sent: {cause}") from None
