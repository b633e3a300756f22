"""What the processes of a station and of the relay have in common: their sockets and their time.

In real time a process follows the wall's clock. On the virtual clock it takes the steps that the
coordinator asks for, and answers each.
"""

import logging
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from bs_agent.algorithms.failures import AlgorithmError
from bs_agent.process.coordinator_link import CoordinatorError, CoordinatorLink
from protocol.errors import InputError, MessageError
from protocol.sockets.addresses import Address
from protocol.sockets.interrupt import Interrupt
from protocol.sockets.keys import Addresses
from protocol.sockets.peers import Mailbox, PeerSockets
from protocol.sockets.sockets import PATIENCE_MS, Sockets, clock_ms, monitor_events, readable
from protocol.wire import backhaul, control, control_codec
from protocol.wire.records import NO_MESSAGE, NOBODY, Event, record

_LONGEST_WAIT_MS = 200.0
_LOOK_AGAIN_MS = 10.0
_MOST_UNREAD = 10_000
# After ZeroMQ's handshake, Linux takes a connection for a dialogue and holds acknowledgements
# back, until one has waited 40 ms in vain. A run should meet TCP as it is from then on.
_HANDSHAKE_SETTLES_MS = 60.0
_log = logging.getLogger(__name__)


class _StateMachine(Protocol):
    to_coordinator: list[control.Up]

    @property
    def wake_at_ms(self) -> float: ...


Machine = TypeVar("Machine", bound=_StateMachine)


class Outgoing(NamedTuple):
    receiver: int
    data: bytes
    """The message. It is empty if the relay only tells of one that is arriving."""
    next_hop: int
    frame: bytes


class MemberProcess(ABC, Generic[Machine]):
    """It serves run after run until the coordinator dismisses it."""

    def __init__(
        self, number: int, sockets: Sockets, addresses: Addresses, lifeline: int | None
    ) -> None:
        """It ends when the `lifeline` descriptor closes."""
        self.machine: Machine | None = None
        self.peers = PeerSockets(sockets, addresses.listen)
        self.link = CoordinatorLink(sockets, addresses.coordinator)
        self.orders: deque[control.Down] = deque()
        self.interrupt = Interrupt()
        self.is_virtual = self.is_dismissed = False
        self.connections = 0
        self._number = number
        self._sockets = sockets
        self._lifeline = lifeline
        self._mailbox = Mailbox(number)
        self._neighbours: set[int] = set()
        self._unheard: set[int] = set()
        """Those whose last frame never came."""
        self._failures: list[control.Up] = []
        self._origin_ms: float | None = None
        self._step_ms = self._settled_at_ms = self._told_of_peers_at_ms = 0.0
        self._has_missed, self._missed_at_ms = False, math.nan
        if lifeline is not None:
            sockets.watch(lifeline)

    @abstractmethod
    def configured(self, order: control.Configure) -> Machine: ...

    @abstractmethod
    def on_order(self, machine: Machine, order: control.Down) -> None: ...

    @abstractmethod
    def on_timer(self, machine: Machine) -> None: ...

    @abstractmethod
    def on_frame(self, machine: Machine, frame: bytes, signer: int | None) -> None: ...

    @abstractmethod
    def on_ping(self, machine: Machine) -> None: ...

    @abstractmethod
    def take_outgoing(self, machine: Machine) -> list[Outgoing]: ...

    @abstractmethod
    def on_unsent(self, machine: Machine, outgoing: Outgoing) -> None: ...

    def on_directory(self, directory: control.Directory) -> None:
        self._told_of_peers_at_ms = clock_ms()
        for peer, address in zip(directory.stations, directory.addresses, strict=True):
            if peer != self._number:
                self._neighbours.add(peer)
                self.peers.connect(peer, Address.parse(address))

    def after_order(self, order: control.Down) -> None:
        """Its effects have been sent."""

    @property
    def now_ms(self) -> float:
        if self.is_virtual:
            return self._step_ms
        return 0.0 if self._origin_ms is None else clock_ms() - self._origin_ms

    @property
    def must_end(self) -> bool:
        return self.is_dismissed or bool(self.interrupt.reason)

    def serve(self, first_wait_s: float) -> None:
        with self.interrupt:
            while not self.must_end:
                self.link.check_alive(clock_ms(), first_wait_s)
                ready = self.look(0.0 if self.orders else self._until_due_ms())
                if self.orders and isinstance(step := self.orders[0], control.Step):
                    self.orders.popleft()
                    self._take_step(step)
                elif not self.is_virtual:
                    self._guarded(self._go_on_in_real_time, ready)
                    self.flush()
                else:
                    self.orders.clear()
        if self.machine and not self.is_virtual:
            self.on_ping(self.machine)
        _log.info("%s", self.interrupt.reason or "done")

    def look(self, wait_ms: float) -> dict[Any, int]:
        """Wait for the sockets, and do what needs no turn of its own."""
        ready = self._sockets.wait(min(wait_ms, _LONGEST_WAIT_MS))
        if self.link.socket in ready and (order := self.link.receive()) is not None:
            self._note_order(order)
        elif self.peers.inbox in ready and (self.is_virtual or not self.machine):
            del ready[self.peers.inbox]
            sender = self._mailbox.put(*self._sockets.receive(self.peers.inbox))
            if sender in self._unheard:
                self._unheard.remove(sender)
                self.link.send(control.Reconnected(sender))
        if self.peers.monitor in ready and (new := list(monitor_events(self.peers.monitor))):
            self.connections += len(new)
            self._settled_at_ms = clock_ms() + _HANDSHAKE_SETTLES_MS
        if self.link.monitor in ready:
            self.link.read_monitor()
        if self._lifeline in ready:
            self.is_dismissed = True
        return ready

    def read_all_frames(self, machine: Machine) -> None:
        """In real time, at the end of a run."""
        for _ in range(0 if self.is_virtual else _MOST_UNREAD):
            if not readable(self.peers.inbox):
                return
            self.on_frame(machine, *self._sockets.receive(self.peers.inbox))

    def flush(self) -> None:
        """In real time."""
        if machine := self.machine:
            for outgoing in self.take_outgoing(machine):
                if not self.peers.send(outgoing.next_hop, outgoing.frame):
                    self.on_unsent(machine, outgoing)
        for message in self._take_messages():
            self.link.send(message)

    def _note_order(self, order: control.Down) -> None:
        if isinstance(order, control.Ping):
            self.peers.follow_names()
            if self.machine:
                self.on_ping(self.machine)
        elif isinstance(order, control.Directory):
            self.on_directory(order)
        elif isinstance(order, control.Dismiss):
            self.is_dismissed = True
            if order.error:
                raise CoordinatorError(f"the coordinator says: {order.error}")
        else:
            self.orders.append(order)

    def _obey(self, order: control.Down) -> None:
        if isinstance(order, control.Configure):
            self.machine = self._origin_ms = None
            self._unheard.clear()
            if order.epoch == order.first_epoch:  # So that setting them up delays no turn.
                self._await(lambda: bool(self.orders) or self._has_all_connections(), math.inf)
            self.machine = self.configured(order)
        elif self.machine:
            if isinstance(order, control.Start):
                self._origin_ms = clock_ms() - order.now_ms
            self.on_order(self.machine, order)

    def _has_all_connections(self) -> bool:
        return self.connections >= len(self._neighbours) and self._settled_at_ms <= clock_ms()

    def _await(self, has_come: Callable[[], bool], until_ms: float) -> None:
        while not (has_come() or self.must_end) and clock_ms() < until_ms:
            self.link.check_alive(clock_ms(), math.inf)
            if not self.look(_LOOK_AGAIN_MS):
                self.peers.follow_names()

    def failure_for(self, error: Exception) -> control.Failure:
        return control.Failure(str(error))

    def _guarded(self, work: Callable[[Any], object], argument: object) -> None:
        try:
            work(argument)
        except (AlgorithmError, MessageError, InputError) as error:
            _log.exception("the run failed")
            if self.machine:
                self.on_ping(self.machine)
            failure = self.failure_for(error)
            self._failures, self.machine = [*self._take_messages(), failure], None

    def _take_messages(self) -> list[control.Up]:
        messages, self._failures = self._failures, []
        if self.machine:
            messages += self.machine.to_coordinator
            self.machine.to_coordinator.clear()
        return messages

    # Real time.

    def _until_due_ms(self) -> float:
        if self.is_virtual or not self.machine:
            return math.inf
        return self.machine.wake_at_ms - self.now_ms

    def _go_on_in_real_time(self, ready: dict[Any, int]) -> None:
        # Orders go first, so that a message sent after a start or a cut is treated so.
        if self.orders:
            self._obey(order := self.orders.popleft())
            self.flush()
            self.after_order(order)
        elif self.machine and self.peers.inbox in ready and self.link.socket not in ready:
            self.on_frame(self.machine, *self._sockets.receive(self.peers.inbox))
        # A timeout must not fire on an answer that is merely unread, unless they never cease.
        if self.machine and self._until_due_ms() <= (-_LONGEST_WAIT_MS if ready else 0.0):
            self.on_timer(self.machine)

    # The virtual clock.

    def _take_step(self, step: control.Step) -> None:
        self.is_virtual, self._step_ms = True, step.now_ms
        order, self._has_missed = control_codec.decode_down(step.order), False
        self._guarded(self._carry_out, order)
        machine, first_ticket = self.machine, self._mailbox.next_ticket
        outgoing = self.take_outgoing(machine) if machine else []
        for each in outgoing:
            self._post(each)
        done = control.Done(
            step.run,
            machine.wake_at_ms if machine else math.inf,
            b"".join(map(control_codec.encode, self._take_messages())),
            first_ticket,
            np.array([each.receiver for each in outgoing], np.int64),
            b"".join(self._record_of(each.data) for each in outgoing),
            self._has_missed,
        )
        self.link.send(done)
        self.after_order(order)

    def _carry_out(self, order: control.Down) -> None:
        if isinstance(order, control.Ring):
            if self.machine and self.machine.wake_at_ms <= self.now_ms:
                self.on_timer(self.machine)
        elif isinstance(order, control.Deliver):
            if (frame := self._await_frame(order)) and self.machine:
                signer = order.sender if self._sockets.keyring else None
                self.on_frame(self.machine, frame, signer)
        else:
            self._obey(order)

    def _await_frame(self, order: control.Deliver) -> bytes | None:
        # An instant's frames were sent together, so one long wait serves for all of them.
        patience_ms = _LONGEST_WAIT_MS if self._missed_at_ms == self.now_ms else PATIENCE_MS
        has_come = partial(self._mailbox.holds, *order)
        self._await(has_come, clock_ms() + patience_ms)
        while not has_come() and readable(self.peers.inbox):  # This process may have been held up.
            self.look(0.0)
        if not (frame := self._mailbox.take(*order)):
            self._has_missed, self._missed_at_ms = True, self.now_ms
            self._unheard.add(order.sender)
        return frame

    def _post(self, outgoing: Outgoing) -> None:
        """If it does not get there, its receiver says so."""
        peer = outgoing.next_hop
        self._await(lambda: peer in self.peers.to_peers, self._told_of_peers_at_ms + PATIENCE_MS)
        self.peers.send(peer, self._mailbox.labelled(outgoing.frame))

    def _record_of(self, data: bytes) -> bytes:
        if not data:
            return record(self.now_ms, Event.RECEIVER_DOWN, NOBODY, NO_MESSAGE, 0)
        message = backhaul.decode(data)
        return record(self.now_ms, Event.RECEIVER_DOWN, message.sender, message, len(data))
