"""The checks of a request's host, origin and token, made before any route sees it."""

import ipaddress
import secrets
import socket
from collections.abc import Iterable
from urllib.parse import urlsplit

from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from beamhaul.inputs import limits


class AuthMiddleware:
    def __init__(
        self, app: ASGIApp, token: str, listen_host: str, more_hosts: Iterable[str]
    ) -> None:
        self._app = app
        self._token = token.encode()
        self._names = {"localhost", listen_host.lower(), *(host.lower() for host in more_hosts)}
        self._is_on_every_address = listen_host in ("0.0.0.0", "::")
        if self._is_on_every_address:
            self._names.add(socket.gethostname().lower())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(Request(scope)) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send)

    def _refusal(self, request: Request) -> JSONResponse | None:
        headers = request.headers
        host, origin = headers.get("host", ""), headers.get("origin")
        if not self._is_our_host(host):
            return _refuse(403, "this Host is not the server's; see --allow-host")
        if origin is not None and origin.lower() not in _origins_of(host.lower()):
            return _refuse(403, "requests from another site's page are refused")
        if not secrets.compare_digest(_token_of(request).encode(), self._token):
            refusal = _refuse(401, "this needs the run's token: Authorization: Bearer TOKEN")
            refusal.headers["WWW-Authenticate"] = "Bearer"
            return refusal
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


async def body_of(request: Request) -> bytes | None:
    """None if it is over the limit, of which no more is read."""
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > limits.LIVE_BODY_BYTES:
            return None
    return body


def _origins_of(host: str) -> tuple[str, str]:
    return f"http://{host}", f"https://{host}"


def _token_of(request: Request) -> str:
    """Only the page takes it from its address: a browser cannot send a header to open it."""
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    return request.query_params.get("token", "") if request.scope["path"] == "/" else ""


def _refuse(status: int, cause: str) -> JSONResponse:
    return JSONResponse({"detail": cause}, status)
