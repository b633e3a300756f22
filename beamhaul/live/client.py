"""Finding a live run and calling its API, with the standard library alone."""

import json
import os
from typing import Any
from urllib.parse import parse_qs, urlsplit

from protocol.errors import BeamhaulError, InputError

DEFAULT_PORT = 8750
TOKEN_VARIABLE, URL_VARIABLE = "BEAMHAUL_TOKEN", "BEAMHAUL_URL"
_TIMEOUT_S = 30


def checked_token(token: str) -> str:
    if not (token.isascii() and token.isprintable()) or " " in token:
        raise InputError("the token must be printable ASCII without spaces, to fit in a header")
    return token


def call(url: str | None, method: str, path: str, table: dict[str, Any] | None = None) -> Any:
    """Raises `InputError` with the run's reason, if it refuses.

    It heeds no proxy and follows no redirect, so the token goes to that address alone.
    """
    from http.client import HTTPConnection, HTTPException, HTTPSConnection  # It loads ssl: slow.

    url = url or os.environ.get(URL_VARIABLE) or f"127.0.0.1:{DEFAULT_PORT}"
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        kind = {"http": HTTPConnection, "https": HTTPSConnection}[parts.scheme]
        connection = kind(parts.hostname or "\n", parts.port, timeout=_TIMEOUT_S)
    except (ValueError, KeyError, HTTPException):
        raise InputError("--url must be the address that `beamhaul live` printed") from None
    token = parse_qs(parts.query).get("token", [os.environ.get(TOKEN_VARIABLE)])[0]
    if not token:
        raise InputError(
            f"give the address that `beamhaul live` printed, in --url or {URL_VARIABLE}; "
            f"or its token in {TOKEN_VARIABLE}"
        )
    headers = {"Authorization": f"Bearer {checked_token(token)}"}
    body = None if table is None else json.dumps(table, default=str)
    try:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        answer = json.loads(response.read())
    except (OSError, HTTPException, ValueError) as error:
        raise BeamhaulError(f"no live run answers at {parts.netloc} ({error})") from None
    finally:
        connection.close()
    if response.status != 200:
        raise InputError(str(answer.get("detail") if isinstance(answer, dict) else answer))
    return answer
