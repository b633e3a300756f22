"""CURVE keys. Each process has one file: its own secret key, and everyone's public keys."""

import json
import os
import socket
from dataclasses import asdict, dataclass
from pathlib import Path

import zmq

from protocol.errors import InputError
from protocol.sockets.addresses import Address
from protocol.wire.envelopes import RELAY


@dataclass(frozen=True)
class Keyring:
    """Keys are Z85 text."""

    secret: str
    coordinator: str
    stations: list[str]
    relay: str | None = None

    @property
    def members(self) -> dict[int, str]:
        """The public keys of all but the coordinator, by number."""
        return dict(enumerate(self.stations)) | ({RELAY: self.relay} if self.relay else {})

    @property
    def public(self) -> str:
        return zmq.curve_public(self.secret.encode()).decode()

    def save(self, path: Path) -> None:
        path.unlink(missing_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            json.dump({key: value for key, value in asdict(self).items() if value}, file, indent=2)

    @classmethod
    def load(cls, path: Path) -> "Keyring":
        try:
            keyring = cls(**json.loads(path.read_bytes()))
            for key in (keyring.secret, keyring.coordinator, *keyring.members.values()):
                zmq.curve_public(key.encode())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (ValueError, TypeError, AttributeError, zmq.ZMQError):
            raise InputError(f"{path} is not a key file; `beamhaul split` writes them") from None
        return keyring


def generate_keyrings(stations: int, relayed: bool = False) -> list[Keyring]:
    """New keys: the coordinator's, then each station's, then any relay's."""
    processes = stations + (2 if relayed else 1)
    pairs = [[key.decode() for key in zmq.curve_keypair()] for _ in range(processes)]
    coordinator, *others = (public for public, _ in pairs)
    relay = others.pop() if relayed else None
    return [Keyring(secret, coordinator, others, relay) for _, secret in pairs]


class Addresses:
    """Those of a process that joins a coordinator, and the keys that it uses there."""

    def __init__(
        self,
        coordinator: str,
        listen: str = "127.0.0.1:0",
        advertise: str | None = None,
        keyring: Keyring | None = None,
        insecure: bool = False,
    ) -> None:
        typed = [Address.parse(each) for each in (coordinator, listen, advertise or listen)]
        for address in typed:
            refuse_open_socket(address, keyring, insecure)
        self.coordinator, self.listen, self._advertise = typed
        self.keyring = keyring
        if self.coordinator.is_wildcard or not (self.coordinator.port or self.coordinator.path):
            raise InputError("--coordinator needs the host and port that the coordinator printed")

    def advertised(self, bound: Address) -> Address:
        host = socket.gethostname() if self._advertise.is_wildcard else self._advertise.host
        return self._advertise._replace(host=host, port=self._advertise.port or bound.port)


def refuse_open_socket(address: Address, keyring: Keyring | None, insecure: bool) -> None:
    if not (address.is_loopback or keyring or insecure):
        raise InputError(
            f"{address} is not on loopback, so it needs keys. Pass --keys FILE (`beamhaul split` "
            "writes them), or --insecure to let anyone on the network read and forge messages."
        )
