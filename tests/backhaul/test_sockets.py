"""What is assumed of ZeroMQ and of the kernel."""

import signal
import subprocess
import sys

import pytest
import zmq

from protocol.sockets.addresses import Address
from protocol.sockets.keys import generate_keyrings
from protocol.sockets.peers import PeerSockets
from protocol.sockets.sockets import Sockets
from tests.support.commands import ROOT

LOOPBACK = Address("127.0.0.1", 0)
COUNTER = """
from protocol.sockets.addresses import Address
from protocol.sockets.peers import PeerSockets
from protocol.sockets.sockets import Sockets
peers = PeerSockets(Sockets(None), Address("127.0.0.1", 0))
print(peers.address, flush=True)
print(peers.inbox.recv(), flush=True)
print(len(list(iter(peers.inbox.recv, b"end"))), flush=True)
"""


def test_keys_are_checked_under_a_domain_and_a_slow_peer_has_no_deadline(shell):
    sockets = Sockets(generate_keyrings(1)[1])
    shell.callback(sockets.close, 0)
    assert PeerSockets(sockets, LOOPBACK).inbox.zap_domain
    assert not sockets.make(zmq.PUSH, 100).tcp_maxrt


@pytest.mark.long
def test_a_paused_peer_loses_nothing(shell):
    sockets = Sockets(None)
    shell.callback(sockets.close, 0)
    command = [sys.executable, "-c", COUNTER]
    peer = shell.enter_context(
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=ROOT)
    )
    shell.callback(peer.kill)
    ours = PeerSockets(sockets, LOOPBACK)
    ours.connect(1, Address.parse(peer.stdout.readline().strip()))
    ours.send(1, b"hello")
    peer.stdout.readline()
    peer.send_signal(signal.SIGSTOP)
    assert all(ours.send(1, bytes(20_000)) for _ in range(50))
    with pytest.raises(subprocess.TimeoutExpired):
        peer.wait(9)  # The pause itself.
    peer.send_signal(signal.SIGCONT)
    ours.send(1, b"end")
    assert int(peer.stdout.readline()) == 50
