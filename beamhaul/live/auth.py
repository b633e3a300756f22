"""The checks of a request's host, origin and token, made before any route sees it."""

import ipaddress
import secrets
import socket
from collections.abc import Iterable
from urllib.parse import urlsplit

from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send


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
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        if not self._is_our_host(host):
            return JSONResponse({"detail": "this Host is not the server's; see --allow-host"}, 403)
        ours = f"http://{host.lower()}", f"https://{host.lower()}"
        if origin is not None and origin.lower() not in ours:
            return JSONResponse({"detail": "requests from another site's page are refused"}, 403)
        if not secrets.compare_digest(_token_of(request).encode(), self._token):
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
