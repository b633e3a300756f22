"""A station's end of the backhaul: it encodes, numbers, checks and records every message."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

from bs_agent.backhaul.carriage import Carriage, Parcel
from bs_agent.backhaul.sequences import SequenceWindow
from protocol.errors import MessageError
from protocol.links.active_fault import ActiveFault
from protocol.settings import StationSettings
from protocol.wire import backhaul
from protocol.wire.backhaul import Content, Kind, Message, Timing
from protocol.wire.capture import datagram
from protocol.wire.payloads import Payload, decode_payload
from protocol.wire.prices import BYTES_PER_PRICE, MAX_PRICE, decode_prices, encode_prices
from protocol.wire.records import NO_MESSAGE, NOBODY, Event, record

Handler = Callable[[float, Message, Payload], Event]
"""(now_ms, message, what its body holds) -> DELIVERED, or why the message was of no use."""


class Port:
    def __init__(
        self,
        station: int,
        prices_per_cell: Sequence[int],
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
        self.first_epoch = first_epoch
        self.stamps_prompted = False
        """Whether prompted messages say when they were sent."""
        self._station = station
        self._prices_per_cell = prices_per_cell
        self._settings = settings
        self._epoch = epoch
        self._own_messages = own_messages
        self._size_limit = (
            backhaul.MAX_OWN_MESSAGE_BYTES if own_messages else backhaul.MAX_MESSAGE_BYTES
        )
        self.starting_links = settings.starting_links()
        self.carriage = Carriage(settings.links, station, epoch - first_epoch, self._note)
        self._corruptions: list[tuple[ActiveFault, float]] = []
        self._sent = [0] * len(prices_per_cell)
        self._windows: dict[int, SequenceWindow] = defaultdict(SequenceWindow)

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
        if self._corruptions and kind is Kind.PRICES:
            body = self._corrupted(now_ms, content)
        sequence = self._sent[receiver]
        stamp = math.ceil(now_ms) if self.stamps_prompted and timing is Timing.PROMPTED else None
        message = Message(
            kind, self._station, self._epoch, sequence, round_, body, timing, stamp, confirmed_round
        )
        self._sent[receiver] += 1
        data = backhaul.encode(message)
        self.outbox.append((receiver, data))
        self.records.append(record(now_ms, event, receiver, message, len(data), content))
        self.carriage.note_sent(now_ms, receiver, len(data), sequence)
        if self._settings.capture and not self._settings.links.is_free(self._station, receiver):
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
    ) -> None:
        """Take bytes off the socket. `signer`'s key came with them. `delay_ms` is the relay's."""
        checked = self._check(data, signer)
        if not isinstance(checked, tuple):
            self.records.append(record(now_ms, checked, NOBODY, NO_MESSAGE, len(data)))
            return
        parcel = Parcel(*checked, len(data), delay_ms)
        for copy in self.carriage.carry(now_ms, parcel):
            self._deliver(now_ms, copy, handle)

    def deliver_due(self, now_ms: float, handle: Handler) -> None:
        for parcel in self.carriage.arrivals(now_ms):
            self._deliver(now_ms, parcel, handle)

    def note_unsent(self, now_ms: float, receiver: int, data: bytes) -> None:
        message = backhaul.decode(data)
        self.records.append(record(now_ms, Event.UNREACHABLE, receiver, message, len(data)))

    def note_connection(self, now_ms: float) -> None:
        self.records.append(record(now_ms, Event.CONNECTED, NOBODY, NO_MESSAGE, 0))

    def corrupt(self, fault: ActiveFault, factor: float) -> None:
        self._corruptions.append((fault, factor))

    def _corrupted(self, now_ms: float, content: Content) -> bytes:
        """How long the prices hold, if the body says so, stays as it is."""
        encoding = self._settings.encoding
        size = content.prices * BYTES_PER_PRICE[encoding]
        prices = decode_prices(content.body[:size], encoding)
        for fault, factor in self._corruptions:
            if now_ms < fault.until_ms:
                prices = (prices * factor).clip(max=MAX_PRICE / 2)
        return encode_prices(prices, encoding) + content.body[size:]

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
        if sender >= len(self._prices_per_cell) or sender == self._station:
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
        size = self._prices_per_cell[message.sender] * BYTES_PER_PRICE[encoding]
        most_rows = 1 + bool(self._settings.demand) + bool(self._settings.joint_stations)
        if len(message.body) not in (size, 2 * size, 3 * size)[:most_rows]:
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

    def _deliver(self, now_ms: float, parcel: Parcel, handle: Handler) -> None:
        message, sender = parcel.message, parcel.message.sender
        place = len(self.records)  # A cause goes before its effects.
        fate = self._windows[sender].refusal(message) or handle(now_ms, message, parcel.payload)
        entry = record(now_ms, fate, sender, message, parcel.size, delay_ms=parcel.delay_ms)
        self.records.insert(place, entry)

    def _note(self, now_ms: float, event: Event, parcel: Parcel) -> None:
        self.records.append(
            record(now_ms, event, parcel.message.sender, parcel.message, parcel.size)
        )
