"""A TCP relay on loopback that keeps every byte it passes."""

import contextlib
import socket
import threading


def reserved_port():
    """A port that nobody else is given for a minute, but that a server may bind at once."""
    with socket.socket() as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(("127.0.0.1", 0))
        listener.listen()
        with socket.create_connection(listener.getsockname()):
            listener.accept()[0].close()  # Closing first leaves this port in TIME_WAIT.
        return listener.getsockname()[1]


class Relay:
    def __init__(self, target_port):
        self.streams = []
        """The bytes of each direction of each connection."""
        self.is_plugged_in = threading.Event()
        self.is_plugged_in.set()
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._pumps = []
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        """Call once both ends have gone."""
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        for pump in self._pumps:
            pump.join(10)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                server = socket.create_connection(self._target)
                for ends in ((client, server), (server, client)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self.streams.append(stream := bytearray())
                    self._pumps.append(
                        threading.Thread(target=self._pump, args=(*ends, stream), daemon=True)
                    )
                    self._pumps[-1].start()

    def _pump(self, source, sink, stream):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                self.is_plugged_in.wait()
                stream += data
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)
