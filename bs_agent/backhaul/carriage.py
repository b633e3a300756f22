"""In a mesh, the model of the links into one station.

It runs where messages arrive. So each byte that is counted really crosses the socket, and a
message under way outlives its sender.
"""

from protocol.links.active_fault import ActiveFault
from protocol.links.link import Crossing, Link
from protocol.links.plan import LinkPlan
from protocol.links.timeline import LinkTimeline
from protocol.wire.headers import packets_of
from protocol.wire.records import Event
from protocol.wire.zmtp import wire_bytes


class InboundLinks:
    """Sizes are those of encoded messages."""

    def __init__(self, plan: LinkPlan, station: int, restarts: int) -> None:
        self.are_ideal = plan.is_ideal
        self._plan = plan
        self._station = station
        self._restarts = restarts
        self._links: dict[int, Link] = {}
        self._outbound: dict[int, LinkTimeline] = {}

    def carry(self, now_ms: float, sender: int, size: int, sequence: int) -> Crossing | Event:
        packets = packets_of(self._plan.headers, wire_bytes(size), sequence)
        return self._from(sender).carry(now_ms, packets.ip_bytes)

    def note_sent(self, now_ms: float, receiver: int, size: int, sequence: int) -> None:
        """The transport's acknowledgements will come back, and take room on an inbound link."""
        if not self._plan.has_queues:
            return
        packets = packets_of(self._plan.headers, wire_bytes(size), sequence)
        if not packets.acks:
            return
        if receiver not in self._outbound:
            self._outbound[receiver] = LinkTimeline(self._plan, self._station, receiver)
        way_out = self._outbound[receiver].known_at(now_ms)
        due_ms = now_ms + way_out.delay_ms + way_out.sending_ms(packets.ip_bytes)
        self._from(receiver).expect_acks(now_ms, due_ms, packets.ack_bytes)

    def cut(self, sender: int, fault: ActiveFault) -> None:
        self.are_ideal = False
        self._from(sender).cut(fault)

    def follow(self, plan: LinkPlan) -> None:
        self._plan = plan
        self._outbound.clear()
        for link in self._links.values():
            link.timeline.follow(plan)

    def _from(self, sender: int) -> Link:
        if sender not in self._links:
            self._links[sender] = Link(
                LinkTimeline(self._plan, sender, self._station), self._restarts
            )
        return self._links[sender]
