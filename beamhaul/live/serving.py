"""The socket, the token and the thread that serve a live run's page, or a deployment's metrics."""

import errno
import os
import secrets
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from urllib.parse import quote

import uvicorn
from starlette.types import ASGIApp

from beamhaul.live.access import DEFAULT_PORT, TOKEN_VARIABLE, checked_token
from beamhaul.live.auth import AuthMiddleware
from protocol.errors import InputError

_GRACE_S = 1


class Listener(ExitStack):
    """It takes its port at once, so that a busy one is found before any station starts."""

    def __init__(self, host: str, port: int | None, more_hosts: Sequence[str]) -> None:
        """Without a `port` it takes the usual one, or a free one if that is busy."""
        super().__init__()
        self.token = checked_token(os.environ.get(TOKEN_VARIABLE) or secrets.token_urlsafe(24))
        self._host, self._more_hosts = host, more_hosts
        self._socket = self.enter_context(_listening(host, port))

    @property
    def origin(self) -> str:
        host = "127.0.0.1" if self._host in ("0.0.0.0", "::") else self._host
        port = self._socket.getsockname()[1]
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    @property
    def address(self) -> str:
        """Of the page."""
        return f"{self.origin}/?token={quote(self.token, safe='')}"

    @contextmanager
    def serving(self, app: ASGIApp) -> Iterator[None]:
        config = uvicorn.Config(
            AuthMiddleware(app, self.token, self._host, self._more_hosts),
            log_config=None,
            log_level="error",
            access_log=False,  # The page's address holds the token.
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_GRACE_S,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([self._socket],), daemon=True)
        thread.start()
        try:
            yield
        finally:
            server.should_exit = True
            thread.join(3 * _GRACE_S)


def _listening(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if not host:
        raise InputError("--host is empty; give an address, such as 127.0.0.1")
    try:
        return socket.create_server((host, DEFAULT_PORT if port is None else port), family=family)
    except (OSError, TypeError) as error:
        number = getattr(error, "errno", None)
        if port is None and number == errno.EADDRINUSE:
            return _listening(host, 0)
        cause = os.strerror(number).lower() if number and number > 0 else "no such address"
        raise InputError(f"cannot listen on {host}:{port or DEFAULT_PORT}: {cause}") from None
