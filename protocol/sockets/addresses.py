"""Addresses as users type them: HOST:PORT, or ipc://PATH for a Unix socket."""

import errno
import ipaddress
import socket
from pathlib import Path
from typing import NamedTuple

from protocol.errors import InputError


class Address(NamedTuple):
    host: str
    port: int
    """0 asks for any free port."""
    path: str = ""
    """Of a Unix socket, which has no host or port."""

    @classmethod
    def parse(cls, text: str) -> "Address":
        if text.startswith("ipc://") and 6 < len(text.encode()) < 100:
            return cls("", 0, text.removeprefix("ipc://"))
        host, _, port = text.strip().removeprefix("tcp://").rpartition(":")
        port = "0" if port == "*" else port
        is_host = host == "*" or host.replace(".", "").replace("-", "").replace("_", "").isalnum()
        if not (is_host and host.isascii() and port.isdecimal() and int(port) < 1 << 16):
            raise InputError(f"{text!r} is not an address; write HOST:PORT, such as 127.0.0.1:7000")
        return cls(host, int(port))

    def __str__(self) -> str:
        return f"ipc://{self.path}" if self.path else f"tcp://{self.host}:{self.port}"

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("*", "0.0.0.0")

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost" or bool(self.path)

    @property
    def is_name(self) -> bool:
        return not (self.is_loopback or self.host.replace(".", "").isdecimal())

    def for_binding(self) -> str:
        """ZeroMQ resolves a host name to connect, but not to bind."""
        if self.path:
            self._check_path_is_free()
            return str(self)
        try:
            host = "*" if self.is_wildcard else socket.gethostbyname(self.host)
        except OSError as error:
            raise InputError(f"cannot listen on {self}: {error.strerror}") from None
        return f"tcp://{host}:{self.port or '*'}"

    def _check_path_is_free(self) -> None:
        """ZeroMQ deletes whatever is at the path. Only a dead process's socket may go."""
        path = Path(self.path)
        if not (path.exists() or path.is_symlink()):
            return
        if path.is_symlink() or not path.is_socket():
            raise InputError(f"cannot listen on {self}: there is a file there; choose another path")
        with socket.socket(socket.AF_UNIX) as probe:
            probe.settimeout(1.0)
            if probe.connect_ex(self.path) != errno.ECONNREFUSED:
                raise InputError(f"cannot listen on {self}: it is already in use")
