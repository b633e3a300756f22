"""The HTTP server of a live run's page, or of a deployment's metrics.

It checks each request's host, origin and token before any route sees it.
"""

import errno
import ipaddress
import os
import secrets
import socket
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from urllib.parse import quote, urlsplit

import uvicorn
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from beamhaul.live.client import DEFAULT_PORT, TOKEN_VARIABLE, checked_token
from protocol.errors import InputError

_GRACE_S = 1


class Listener(ExitStack):
    """It takes its port at once, so that a busy one is found before any station starts."""

    def __init__(self, host: str, port: int | None, more_hosts: Sequence[str]) -> None:
        """Without a `port` it takes the usual one, or a free one if that is busy."""
        super().__init__()
        self.token = checked_token(os.environ.get(TOKEN_VARIABLE) or secrets.token_urlsafe(24))
        self._socket = self.enter_context(_listening(host, port))
        self._names = {name.lower() for name in ("localhost", host, *more_hosts)}
        self._is_on_every_address = host in ("0.0.0.0", "::")
        if self._is_on_every_address:
            self._names.add(socket.gethostname().lower())
            host = "127.0.0.1"
        port = self._socket.getsockname()[1]
        self.origin = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        self.address = f"{self.origin}/?token={quote(self.token, safe='')}"
        """Of the page."""

    def serve(self, app: ASGIApp) -> None:
        """Until the `with` block ends."""

        async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
            refusal = self._refusal(Request(scope)) if scope["type"] == "http" else None
            await (refusal or app)(scope, receive, send)

        config = uvicorn.Config(
            guarded,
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
        self.callback(thread.join, 3 * _GRACE_S)
        self.callback(setattr, server, "should_exit", True)

    def _refusal(self, request: Request) -> JSONResponse | None:
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        if not self._is_our_host(host):
            return JSONResponse({"detail": "this Host is not the server's; see --allow-host"}, 403)
        ours = f"http://{host.lower()}", f"https://{host.lower()}"
        if origin is not None and origin.lower() not in ours:
            return JSONResponse({"detail": "requests from another site's page are refused"}, 403)
        if not secrets.compare_digest(_token_of(request).encode(), self.token.encode()):
            cause = "this needs the run's token: Authorization: Bearer TOKEN"
            return JSONResponse({"detail": cause}, 401, {"WWW-Authenticate": "Bearer"})
        return None

    def _is_our_host(self, host: str) -> bool:
        """A stranger's page can have its own name lead here, so only known names pass."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if "@" in host or "/" in host:
                return False
            if name in self._names:
                return True
            address = ipaddress.ip_address(name)
        except ValueError:
            return False
        return address.is_loopback or self._is_on_every_address


def _token_of(request: Request) -> str:
    """Only the page takes it from its address: a browser cannot send a header to open it."""
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    return request.query_params.get("token", "") if request.scope["path"] == "/" else ""


def _listening(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if not host:
        raise InputError("give a host to listen on, such as 127.0.0.1")
    try:
        return socket.create_server((host, DEFAULT_PORT if port is None else port), family=family)
    except (OSError, TypeError) as error:
        number = getattr(error, "errno", None)
        if port is None and number == errno.EADDRINUSE:
            return _listening(host, 0)
        cause = os.strerror(number).lower() if number and number > 0 else "no such address"
        raise InputError(f"cannot listen on {host}:{port or DEFAULT_PORT}: {cause}") from None
