"""Linux's own TCP over a lossy link. Run it as root in an empty network namespace.

    unshare --net python -m tests.support.linux_tcp '{"loss": 0.1, "period_ms": 20}'

It prints each message's delay, and the IP bytes. A TUN device is the link. It hands every packet
back with its addresses exchanged, so one host is both ends.
"""

import fcntl
import json
import os
import random
import select
import socket
import struct
import subprocess
import sys
import time
from collections import deque
from typing import NamedTuple

NEAR, FAR, PORT = "192.0.2.1", "192.0.2.2", 7000
TUNSETIFF, TUN_WITHOUT_HEADER = 0x400454CA, 0x1001
LONGEST_DRAIN_MS = 20_000


class Flows(NamedTuple):
    loss: float
    period_ms: float
    """Between the messages of one connection."""
    connections: int = 100
    messages: int = 100
    delay_ms: float = 10.0
    size: int = 30
    congestion_control: str = "cubic"

    def sendings(self):
        """(time in ms, connection), in order. The connections' phases are spread evenly."""
        return [
            ((message + connection / self.connections) * self.period_ms, connection)
            for message in range(self.messages)
            for connection in range(self.connections)
        ]


def now_ms():
    return time.monotonic() * 1e3


class Link:
    def __init__(self, delay_ms):
        self.device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(self.device, TUNSETIFF, struct.pack("16sH", b"lossy", TUN_WITHOUT_HEADER))
        for command in (f"address add {NEAR}/24 dev lossy", "link set lossy up txqueuelen 9999"):
            subprocess.run(["ip", *command.split()], check=True)
        self.delay_ms, self.loss, self.ip_bytes = delay_ms, 0.0, 0
        self.under_way, self.dice = deque(), random.Random(1)

    def take(self):
        packet = os.read(self.device, 2000)
        if packet[0] >> 4 == 4:
            self.ip_bytes += len(packet)
            if self.dice.random() >= self.loss:
                turned = packet[:12] + packet[16:20] + packet[12:16] + packet[20:]
                self.under_way.append((now_ms() + self.delay_ms, turned))

    def give(self):
        while self.under_way and self.under_way[0][0] <= now_ms():
            os.write(self.device, self.under_way.popleft()[1])


def measure(flows):
    link, events = Link(flows.delay_ms), select.epoll()
    listener = socket.create_server((NEAR, PORT), backlog=4096)
    senders, receivers, delays_ms = [], {}, []
    events.register(link.device, select.EPOLLIN)
    events.register(listener, select.EPOLLIN)

    def serve(until_ms):
        wake_ms = min(until_ms, link.under_way[0][0]) if link.under_way else until_ms
        select.select([events], [], [], max(wake_ms - now_ms(), 0) / 1e3)
        for descriptor, _ in events.poll(0):
            if descriptor == link.device:
                link.take()
            elif descriptor == listener.fileno():
                accepted = listener.accept()[0]
                receivers[accepted.fileno()] = accepted, bytearray()
                events.register(accepted, select.EPOLLIN)
            else:
                receiver, unread = receivers[descriptor]
                unread += receiver.recv(1 << 16)
                while len(unread) >= flows.size:
                    delays_ms.append(now_ms() - struct.unpack_from("d", unread)[0])
                    del unread[: flows.size]
        link.give()

    for _ in range(flows.connections):
        senders.append(sender := socket.socket())
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # As ZeroMQ does.
        sender.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_CONGESTION, flows.congestion_control.encode()
        )
        sender.setblocking(False)
        sender.connect_ex((FAR, PORT))
        until_ms = now_ms() + 1
        while now_ms() < until_ms:
            serve(until_ms)
    while len(receivers) < flows.connections:
        serve(now_ms() + 10)

    link.loss, link.ip_bytes, began_ms, sendings = flows.loss, 0, now_ms(), flows.sendings()
    for at_ms, connection in sendings:
        while now_ms() < began_ms + at_ms:
            serve(began_ms + at_ms)
        senders[connection].sendall(struct.pack("d", now_ms()).ljust(flows.size))
    deadline_ms = now_ms() + LONGEST_DRAIN_MS
    while len(delays_ms) < len(sendings) and now_ms() < deadline_ms:
        serve(now_ms() + 10)
    return {"delays_ms": delays_ms, "ip_bytes": link.ip_bytes}


if __name__ == "__main__":
    print(json.dumps(measure(Flows(**json.loads(sys.argv[1])))))
