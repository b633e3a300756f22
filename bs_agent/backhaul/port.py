"""A station's end of the backhaul: it encodes, checks, impairs and records every message."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import count
from typing import NamedTuple

from bs_agent.backhaul.carriage import InboundLinks
from bs_agent.backhaul.sequences import SequenceWindow
from protocol.errors import MessageError
from protocol.links.active_fault import ActiveFault, any_holds
from protocol.settings import StationSettings
from protocol.wire import backhaul
from protocol.wire.backhaul import Content, Kind, Message, Timing
from protocol.wire.capture import datagram
from protocol.wire.payloads import Payload, decode_payload
from protocol.wire.prices import BYTES_PER_PRICE, decode_prices
from protocol.wire.records import NO_MESSAGE, NOBODY, Event, record

Handler = Callable[[float, Message, Payload], Event]
"""(now_ms, message, what its body holds) -> DELIVERED, or why the message was of no use."""


class _UnderWay(NamedTuple):
    arrival_ms: float
    order: int
    first_bit_ms: float
    delay_ms: float
    message: Message
    payload: Payload
    size: int


class Port:
    def __init__(
        self,
        station: int,
        users_per_cell: Sequence[int],
        settings: StationSettings,
        first_epoch: int,
        epoch: int,
        own_messages: bool = False,
    ) -> None:
        """`own_messages` says whether the run's algorithm may send anything but prices."""
        self.outbox: list[tuple[int, bytes]] = []
        """(receiver, message) for the host to send."""
        self.records: list[bytes] = []
        self.captured: list[bytes] = []
        """Records of a pcap file, if the run has one."""
        self.wake_at_ms = math.inf
        self.first_epoch = first_epoch
        self.stamps_prompted = False
        """Whether prompted messages say when they were sent."""
        self._station = station
        self._users_per_cell = users_per_cell
        self._settings = settings
        self._epoch = epoch
        self._own_messages = own_messages
        self._size_limit = (
            backhaul.MAX_OWN_MESSAGE_BYTES if own_messages else backhaul.MAX_MESSAGE_BYTES
        )
        self.starting_links = settings.starting_links()
        self.links = InboundLinks(settings.links, station, restarts=epoch - first_epoch)
        self._sent = [0] * len(users_per_cell)
        self._windows: dict[int, SequenceWindow] = defaultdict(SequenceWindow)
        self._partitions: dict[int, list[ActiveFault]] = defaultdict(list)
        self._arriving_until_ms: dict[int, float] = {}
        self._under_way: list[_UnderWay] = []
        self._order = count()

    @property
    def under_way(self) -> list[Message]:
        return [entry.message for entry in self._under_way]

    def send(
        self,
        now_ms: float,
        receiver: int,
        content: Content,
        round_: int,
        timing: Timing = Timing.ON_TIME,
        event: Event = Event.SENT,
        confirmed_round: int | None = None,
    ) -> None:
        kind, body = content.kind, content.body
        sequence = self._sent[receiver]
        stamp = math.ceil(now_ms) if self.stamps_prompted and timing is Timing.PROMPTED else None
        message = Message(
            kind, self._station, self._epoch, sequence, round_, body, timing, stamp, confirmed_round
        )
        self._sent[receiver] += 1
        data = backhaul.encode(message)
        self.outbox.append((receiver, data))
        self.records.append(record(now_ms, event, receiver, message, len(data), content.prices))
        if not self.links.are_ideal:
            self.links.note_sent(now_ms, receiver, len(data), sequence)
        if self._settings.capture:
            encoding = self._settings.encoding
            self.captured.append(datagram(now_ms, self._station, receiver, data, encoding))

    def retry(self, now_ms: float, receiver: int, content: Content, round_: int) -> None:
        """Send because something seems lost."""
        self.send(now_ms, receiver, content, round_, Timing.PROMPTED, Event.RESENT)

    def receive(
        self,
        now_ms: float,
        data: bytes,
        signer: int | None,
        handle: Handler,
        delay_ms: float = 0.0,
        sent_ms: float | None = None,
    ) -> None:
        """Take bytes off the socket. `signer`'s key came with them. `delay_ms` is the relay's.

        In slow motion, `sent_ms` is when they reached this station's end of the link.
        """
        sent_ms = now_ms if sent_ms is None else sent_ms
        checked = self._check(data, signer)
        if not isinstance(checked, tuple):
            self._record(now_ms, checked, NOBODY, NO_MESSAGE, len(data))
            return
        message, payload = checked
        if self._partitions and any_holds(self._partitions[message.sender], sent_ms):
            self._record(now_ms, Event.PARTITION, message.sender, message, len(data))
        elif self.links.are_ideal:
            self._deliver(now_ms, message, payload, len(data), handle, delay_ms)
        else:
            self._carry(now_ms, sent_ms, message, payload, len(data), handle)

    def note_arriving(self, sender: int, until_ms: float) -> None:
        """The relay says that a large message has begun to arrive."""
        self._arriving_until_ms[sender] = until_ms

    def receiving(self, now_ms: float) -> set[int]:
        """The peers from which a message has begun to arrive, and has not yet ended."""
        direct = {entry.message.sender for entry in self._under_way if entry.first_bit_ms < now_ms}
        return direct | {
            peer for peer, end_ms in self._arriving_until_ms.items() if now_ms < end_ms
        }

    def deliver_due(self, now_ms: float, handle: Handler) -> None:
        while self._under_way and self._under_way[0].arrival_ms <= now_ms:
            entry = heapq.heappop(self._under_way)
            self._deliver(now_ms, entry.message, entry.payload, entry.size, handle, entry.delay_ms)
        self.wake_at_ms = self._under_way[0].arrival_ms if self._under_way else math.inf

    def partition(self, senders: Sequence[int], fault: ActiveFault) -> None:
        for sender in senders:
            self._partitions[sender].append(fault)

    def cut(self, now_ms: float, senders: Sequence[int], fault: ActiveFault) -> None:
        for sender in senders:
            self.links.cut(sender, fault)
        entries, self._under_way = sorted(self._under_way), []
        for entry in entries:
            if entry.message.sender in senders:
                self._record(now_ms, Event.CUT, entry.message.sender, entry.message, entry.size)
            else:
                self._under_way.append(entry)

    def close(self, now_ms: float, fate: Event) -> None:
        """Account for the messages that are still under way."""
        for entry in sorted(self._under_way):
            self._record(now_ms, fate, entry.message.sender, entry.message, entry.size)
        self._under_way.clear()

    def note_unsent(self, now_ms: float, receiver: int, data: bytes) -> None:
        self._record(now_ms, Event.UNREACHABLE, receiver, backhaul.decode(data), len(data))

    def note_connection(self, now_ms: float) -> None:
        self._record(now_ms, Event.CONNECTED, NOBODY, NO_MESSAGE, 0)

    def _check(self, data: bytes, signer: int | None) -> tuple[Message, Payload] | Event:
        if len(data) > self._size_limit:
            return Event.OVERSIZED
        try:
            message = backhaul.decode(data)
        except MessageError:
            return Event.MALFORMED
        sender = message.sender
        if signer is not None and signer != sender:
            return Event.FORGED
        if sender >= len(self._users_per_cell) or sender == self._station:
            return Event.MALFORMED
        if message.epoch < self.first_epoch:
            return Event.OUT_OF_DATE
        if message.kind is Kind.PRICES:
            return self._check_prices(message)
        if message.kind is Kind.MESSAGE:
            return self._check_own_message(message)
        return message, None

    def _check_prices(self, message: Message) -> tuple[Message, Payload] | Event:
        encoding = self._settings.encoding
        if len(message.body) != self._users_per_cell[message.sender] * BYTES_PER_PRICE[encoding]:
            return Event.MALFORMED
        try:
            return message, decode_prices(message.body, encoding)
        except MessageError:
            return Event.NON_FINITE

    def _check_own_message(self, message: Message) -> tuple[Message, Payload] | Event:
        if not self._own_messages:
            return Event.MALFORMED
        try:
            return message, decode_payload(message.body)
        except MessageError:
            return Event.MALFORMED

    def _carry(
        self,
        now_ms: float,
        sent_ms: float,
        message: Message,
        payload: Payload,
        size: int,
        handle: Handler,
    ) -> None:
        crossing = self.links.carry(sent_ms, message.sender, size, message.sequence)
        if isinstance(crossing, Event):
            self._record(now_ms, crossing, message.sender, message, size)
            return
        if crossing.is_duplicated:
            self._record(now_ms, Event.DUPLICATED, message.sender, message, size)
        arrival_ms, delay_ms = crossing.arrival_ms, crossing.arrival_ms - sent_ms
        # Prices fit in a packet or a few, so only an own message is seen to be arriving.
        lasts_ms = crossing.lasts_ms if message.kind is Kind.MESSAGE else 0.0
        for _ in range(2 if crossing.is_duplicated else 1):
            if arrival_ms <= now_ms < self.wake_at_ms:
                # As on an ideal link, so that a rule that is not yet in force changes no order.
                self._deliver(now_ms, message, payload, size, handle, delay_ms)
                continue
            order, first_bit_ms = next(self._order), arrival_ms - lasts_ms
            entry = _UnderWay(arrival_ms, order, first_bit_ms, delay_ms, message, payload, size)
            heapq.heappush(self._under_way, entry)
            self.wake_at_ms = self._under_way[0].arrival_ms

    def _deliver(
        self,
        now_ms: float,
        message: Message,
        payload: Payload,
        size: int,
        handle: Handler,
        delay_ms: float = 0.0,
    ) -> None:
        place = len(self.records)
        fate = self._windows[message.sender].refusal(message) or handle(now_ms, message, payload)
        self.records.append(record(now_ms, fate, message.sender, message, size, 0, delay_ms))
        if len(self.records) > place + 1:
            self.records.insert(place, self.records.pop())  # A cause goes before its effects.

    def _record(self, now_ms: float, event: Event, peer: int, message: Message, size: int) -> None:
        self.records.append(record(now_ms, event, peer, message, size))
