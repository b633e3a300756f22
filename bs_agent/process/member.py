"""What the processes of a station and of the relay have in common: their sockets and their time.

In real time a process follows the wall's clock. On the virtual clock it takes the steps that the
coordinator asks for, and answers each.
"""

import logging
import math
import os
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from bs_agent.algorithms.failures import AlgorithmError
from bs_agent.process.coordinator_link import CoordinatorError, CoordinatorLink
from protocol.errors import InputError, MessageError
from protocol.sockets.addresses import Address
from protocol.sockets.interrupt import Interrupt
from protocol.sockets.keys import Addresses
from protocol.sockets.peers import Mailbox, PeerSockets
from protocol.sockets.sockets import PATIENCE_MS, Sockets, clock_ms, monitor_events, readable
from protocol.wire import control, control_codec
from protocol.wire.envelopes import RELAY, Envelope, Seals
from protocol.wire.records import NOBODY

LOG_FORMAT = "%(asctime)s %(message)s"
_LINGER_MS = 500
_LONGEST_WAIT_MS = 200.0
_LOOK_AGAIN_MS = 10.0
_MOST_UNREAD = 10_000
# After ZeroMQ's handshake, Linux takes a connection for a dialogue and holds acknowledgements
# back, until one has waited 40 ms in vain. A run should meet TCP as it is from then on.
_HANDSHAKE_SETTLES_MS = 60.0
_log = logging.getLogger(__name__)


class _StateMachine(Protocol):
    to_coordinator: list[control.Up]
    outbox: list[Envelope]

    @property
    def wake_at_ms(self) -> float: ...
    def on_control(self, now_ms: float, message: control.Down) -> None: ...
    def on_backhaul(self, now_ms: float, envelope: Envelope) -> None: ...
    def note_unsent(self, now_ms: float, envelope: Envelope) -> None: ...


Machine = TypeVar("Machine", bound=_StateMachine)


class MemberProcess(ABC, Generic[Machine]):
    """It serves run after run until the coordinator dismisses it."""

    def __init__(
        self,
        number: int,
        machine_for: Callable[[control.Configure], Machine],
        addresses: Addresses,
        lifeline: int | None,
    ) -> None:
        """It ends when the `lifeline` descriptor closes."""
        self.machine: Machine | None = None
        self._machine_for, self._addresses = machine_for, addresses
        self._sockets = Sockets(addresses.keyring)
        self.peers = PeerSockets(self._sockets, addresses.listen)
        self.link = CoordinatorLink(self._sockets, addresses.coordinator)
        self.orders: deque[control.Down] = deque()
        self.interrupt = Interrupt()
        self.is_virtual = self.is_dismissed = False
        self.connections = 0
        self._number = number
        self._seals: Seals | None = None
        """Of a station behind a relay."""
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
            self._sockets.watch(lifeline)

    @abstractmethod
    def on_ping(self, machine: Machine) -> None: ...

    def before_order(self, machine: Machine, order: control.Down) -> None:
        """The machine is about to get it."""

    def after_order(self, order: control.Down) -> None:
        """Its effects have been sent."""
        is_over = isinstance(order, control.Stop) and not self.is_virtual
        if is_over or isinstance(order, control.Collect):
            self.machine = None

    def take_outbox(self, machine: Machine) -> list[Envelope]:
        envelopes = machine.outbox.copy()
        machine.outbox.clear()
        return envelopes

    def failure_for(self, error: Exception) -> control.Failure:
        return control.Failure(str(error))

    @property
    def now_ms(self) -> float:
        if self.is_virtual:
            return self._step_ms
        return 0.0 if self._origin_ms is None else clock_ms() - self._origin_ms

    @property
    def must_end(self) -> bool:
        return self.is_dismissed or bool(self.interrupt.reason)

    def serve(self, join_from: Callable[[str], control.Up], first_wait_s: float) -> None:
        """`join_from` takes the address at which the peers reach this process."""
        address = self._addresses.advertised(self.peers.address)
        self.link.send(join_from(str(address)))
        self.link.patience_ms = first_wait_s * 1e3
        name = "relay" if self._number == RELAY else f"station {self._number}"
        coordinator = self._addresses.coordinator
        _log.info("%s (pid %d) at %s, joining %s", name, os.getpid(), address, coordinator)
        try:
            with self.interrupt:
                while not self.must_end:
                    self._go_on()
            if self.machine and not self.is_virtual:
                self.on_ping(self.machine)
        finally:
            self._sockets.close(_LINGER_MS if self.must_end else 0)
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

    def flush(self) -> None:
        """In real time."""
        if machine := self.machine:
            for envelope in self.take_outbox(machine):
                if not self.peers.send(*self._framed(envelope)):
                    machine.note_unsent(self.now_ms, envelope)
        for message in self._take_messages():
            self.link.send(message)

    def _go_on(self) -> None:
        self.link.check_alive()
        ready = self.look(0.0 if self.orders else self._until_due_ms())
        if self.orders and isinstance(step := self.orders[0], control.Step):
            self.orders.popleft()
            self._take_step(step)
        elif not self.is_virtual:
            self._guarded(self._go_on_in_real_time, ready)
            self.flush()
        else:
            self.orders.clear()

    def _framed(self, envelope: Envelope) -> tuple[int, bytes]:
        """Where it goes next, and as what."""
        if self._seals:
            return RELAY, self._seals.sealed(envelope).encode()
        return envelope.receiver, envelope.encode() if self._number == RELAY else envelope.data

    def _on_frame(self, machine: Machine, frame: bytes, signer: int | None) -> None:
        is_relayed = self._seals or self._number == RELAY
        envelope = Envelope.decode(frame) if is_relayed else Envelope(NOBODY, NOBODY, frame)
        signer = self._seals.signer(envelope) if self._seals else signer
        machine.on_backhaul(self.now_ms, envelope._replace(signer=signer))

    def _on_directory(self, directory: control.Directory) -> None:
        self._told_of_peers_at_ms = clock_ms()
        if RELAY in directory.stations:
            self._seals = Seals(directory.keys)
        for peer, address in zip(directory.stations, directory.addresses, strict=True):
            if peer != self._number:
                self._neighbours.add(peer)
                self.peers.connect(peer, Address.parse(address))

    def _note_order(self, order: control.Down) -> None:
        if isinstance(order, control.Ping):
            self.peers.follow_names()
            if self.machine:
                self.on_ping(self.machine)
        elif isinstance(order, control.Directory):
            self._on_directory(order)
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
            self.machine = self._machine_for(order)
        elif self.machine:
            if isinstance(order, control.Start):
                self._origin_ms = clock_ms() - order.now_ms
            self.before_order(self.machine, order)
            if isinstance(order, control.Stop | control.Collect) and not self.is_virtual:
                self._read_all_frames(self.machine)
            self.machine.on_control(self.now_ms, order)

    def _has_all_connections(self) -> bool:
        return self.connections >= len(self._neighbours) and self._settled_at_ms <= clock_ms()

    def _await(self, has_come: Callable[[], bool], until_ms: float) -> None:
        while not (has_come() or self.must_end) and clock_ms() < until_ms:
            self.link.check_alive()
            if not self.look(_LOOK_AGAIN_MS):
                self.peers.follow_names()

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
            self._on_frame(self.machine, *self._sockets.receive(self.peers.inbox))
        # A timeout must not fire on an answer that is merely unread, unless they never cease.
        if self.machine and self._until_due_ms() <= (-_LONGEST_WAIT_MS if ready else 0.0):
            self.machine.on_control(self.now_ms, control.Ring())

    def _read_all_frames(self, machine: Machine) -> None:
        for _ in range(_MOST_UNREAD):
            if not readable(self.peers.inbox):
                return
            self._on_frame(machine, *self._sockets.receive(self.peers.inbox))

    # The virtual clock.

    def _take_step(self, step: control.Step) -> None:
        self.is_virtual, self._step_ms = True, step.now_ms
        order, self._has_missed = control_codec.decode_down(step.order), False
        self._guarded(self._carry_out, order)
        machine, first_ticket = self.machine, self._mailbox.next_ticket
        outgoing = self.take_outbox(machine) if machine else []
        for each in outgoing:
            self._post(*self._framed(each))
        wake_at_ms = machine.wake_at_ms if machine else math.inf
        messages = b"".join(map(control_codec.encode, self._take_messages()))
        receivers = np.array([each.receiver for each in outgoing], np.int64)
        records = b"".join(each.record_if_lost(self.now_ms) for each in outgoing)
        frames = first_ticket, receivers, records
        self.link.send(control.Done(step.run, wake_at_ms, messages, *frames, self._has_missed))
        self.after_order(order)

    def _carry_out(self, order: control.Down) -> None:
        if isinstance(order, control.Ring):
            if self.machine and self.machine.wake_at_ms <= self.now_ms:
                self.machine.on_control(self.now_ms, order)
        elif isinstance(order, control.Deliver):
            if (frame := self._await_frame(order)) and self.machine:
                signer = order.sender if self._sockets.keyring else None
                self._on_frame(self.machine, frame, signer)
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

    def _post(self, peer: int, frame: bytes) -> None:
        """If it does not get there, its receiver says so."""
        self._await(lambda: peer in self.peers.to_peers, self._told_of_peers_at_ms + PATIENCE_MS)
        self.peers.send(peer, self._mailbox.labelled(frame))
