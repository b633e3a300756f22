"""A station's end of the backhaul: it encodes, numbers, checks and records every message."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bs_agent.backhaul.carriage import Carriage, Parcel
from protocol.errors import MessageError
from protocol.links.plan import ActiveFault
from protocol.links.transit import DirectLinks
from protocol.settings import StationSettings
from protocol.wire import backhaul
from protocol.wire.backhaul import WITH_BODY, Content, Kind, Message, Timing
from protocol.wire.capture import datagram
from protocol.wire.envelopes import Envelope, screened
from protocol.wire.payloads import Payload, decode_payload
from protocol.wire.prices import BYTES_PER_PRICE, MAX_PRICE, decode_prices, encode_prices
from protocol.wire.records import Event, record

Handler = Callable[[float, Message, Payload], Event]
"""(now_ms, message, what its body holds) -> DELIVERED, or why the message was of no use."""
_REMEMBERED = 64


@dataclass(slots=True)
class _SequenceWindow:
    """The recent sequence numbers of one sender, as in IPsec's window against replays."""

    _epoch: int = -1
    _highest: int = 0
    _seen: int = 0
    """Bit n says whether the number n below the highest has come."""

    def refusal(self, message: Message) -> Event | None:
        """Why the message must be dropped. If it need not be, it is remembered."""
        if message.epoch < self._epoch:
            return Event.OUT_OF_DATE
        behind = self._highest - message.sequence
        if message.epoch > self._epoch or behind <= -_REMEMBERED:
            self._epoch, self._highest, self._seen = message.epoch, message.sequence, 1
        elif behind < 0:
            self._highest = message.sequence
            self._seen = (self._seen << -behind | 1) % (1 << _REMEMBERED)
        elif behind >= _REMEMBERED:
            return Event.OUT_OF_DATE
        elif self._seen >> behind & 1:
            return Event.REPEATED
        else:
            self._seen |= 1 << behind
        return None


@dataclass(eq=False)
class Port:
    station: int
    prices_per_cell: Sequence[int]
    _settings: StationSettings
    first_epoch: int
    epoch: int
    own_messages: bool = False
    """Whether the run's algorithm may send anything but prices."""

    def __post_init__(self) -> None:
        self.outbox: list[Envelope] = []
        """For the host to send."""
        self.records: list[bytes] = []
        self.captured: list[bytes] = []
        """Records of a pcap file, if the run has one."""
        self.stamps_prompted = False
        """Whether prompted messages say when they were sent."""
        links, restarts = self._settings.links, self.epoch - self.first_epoch
        self.starting_links = self._settings.routes or DirectLinks(links)
        self.carriage = Carriage(links, self.station, restarts, self.records)
        self.corruptions: list[tuple[ActiveFault, float]] = []
        """Each with its factor."""
        self._sent = [0] * len(self.prices_per_cell)
        self._windows: dict[int, _SequenceWindow] = defaultdict(_SequenceWindow)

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
        if self.corruptions and kind is Kind.PRICES:
            body = self._corrupted(now_ms, content)
        sequence = self._sent[receiver]
        stamp = math.ceil(now_ms) if self.stamps_prompted and timing is Timing.PROMPTED else None
        header = kind, self.station, self.epoch, sequence, round_
        message = Message(*header, body, timing, stamp, confirmed_round)
        self._sent[receiver] += 1
        data = backhaul.encode(message)
        self.outbox.append(Envelope(self.station, receiver, data))
        self.records.append(record(now_ms, event, receiver, message, len(data), content))
        self.carriage.note_sent(now_ms, receiver, len(data), sequence)
        if self._settings.capture and not self._settings.links.is_free(self.station, receiver):
            encoding = self._settings.encoding
            self.captured.append(datagram(now_ms, self.station, receiver, data, encoding))

    def retry(self, now_ms: float, receiver: int, content: Content, round_: int) -> None:
        """Send because something seems lost."""
        self.send(now_ms, receiver, content, round_, Timing.PROMPTED, Event.RESENT)

    def note_unsent(self, now_ms: float, envelope: Envelope) -> None:
        message, size = backhaul.decode(envelope.data), len(envelope.data)
        self.records.append(record(now_ms, Event.UNREACHABLE, envelope.receiver, message, size))

    def receive(self, now_ms: float, envelope: Envelope, handle: Handler) -> None:
        checked = self._check(envelope)
        if isinstance(checked, Parcel):
            for parcel in self.carriage.carry(now_ms, checked):
                self._deliver(now_ms, parcel, handle)
        else:
            self.records.append(record(now_ms, checked, size=len(envelope.data)))

    def deliver_due(self, now_ms: float, handle: Handler) -> None:
        for parcel in self.carriage.arrivals(now_ms):
            self._deliver(now_ms, parcel, handle)

    def _corrupted(self, now_ms: float, content: Content) -> bytes:
        """How long the prices hold, if the body says so, stays as it is."""
        encoding = self._settings.encoding
        size = content.prices * BYTES_PER_PRICE[encoding]
        prices = decode_prices(content.body[:size], encoding)
        for fault, factor in self.corruptions:
            if now_ms < fault.until_ms:
                prices = (prices * factor).clip(max=MAX_PRICE / 2)
        return encode_prices(prices, encoding) + content.body[size:]

    def _check(self, envelope: Envelope) -> Parcel | Event:
        data, stations = envelope.data, len(self.prices_per_cell)
        limit = backhaul.MAX_OWN_MESSAGE_BYTES if self.own_messages else backhaul.MAX_MESSAGE_BYTES
        message = screened(data, envelope.signer, self.station, stations, self.first_epoch, limit)
        if not isinstance(message, Message):
            return message
        payload: Payload = None
        try:
            if message.kind is Kind.PRICES and self._fits_prices(message):
                payload = decode_prices(message.body, self._settings.encoding)
            elif message.kind is Kind.MESSAGE and self.own_messages:
                payload = decode_payload(message.body)
            elif message.kind in WITH_BODY:
                return Event.MALFORMED
        except MessageError:
            return Event.NON_FINITE if message.kind is Kind.PRICES else Event.MALFORMED
        return Parcel(message, payload, len(data), envelope.delay_ms)

    def _fits_prices(self, message: Message) -> bool:
        """With demand a row of lifetimes may follow them, and under joint transmission worths."""
        size = self.prices_per_cell[message.sender] * BYTES_PER_PRICE[self._settings.encoding]
        most_rows = 1 + bool(self._settings.demand) + bool(self._settings.joint_stations)
        return len(message.body) in (size, 2 * size, 3 * size)[:most_rows]

    def _deliver(self, now_ms: float, parcel: Parcel, handle: Handler) -> None:
        message, sender = parcel.message, parcel.message.sender
        place = len(self.records)  # A cause goes before its effects.
        fate = self._windows[sender].refusal(message) or handle(now_ms, message, parcel.payload)
        entry = record(now_ms, fate, sender, message, parcel.size, delay_ms=parcel.delay_ms)
        self.records.insert(place, entry)
