"""The HTTP API of a live run, and its page."""

import json
import secrets
from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends, FastAPI, HTTPException, Request
from fastapi.responses import HTMLResponse, JSONResponse, Response
from fastapi.security import HTTPBearer
from pydantic import BaseModel
from starlette.requests import ClientDisconnect

from beamhaul import __version__
from beamhaul.inputs import limits
from beamhaul.inputs.scenario.backhaul import LinkSection
from beamhaul.inputs.scenario.faults import FaultSection
from beamhaul.live.meter import Json
from beamhaul.live.metrics import Monitor
from beamhaul.live.run import LiveRun, StoppingError
from beamhaul.live.scenario import REFUSED_KEYS, NotInForceError
from beamhaul.live.views import Views
from protocol.errors import InputError

_PAGE = Path(__file__).parent / "page"
_SCRIPTS = ("words.js", "plots.js", "map.js", "controls.js", "live.js")
_STATUSES: dict[type[Exception], int] = {NotInForceError: 404, StoppingError: 409}


async def _table_in(request: Request) -> Json:
    """It is checked later, by the rules and in the words of a scenario's tables."""
    try:
        body = b""
        async for chunk in request.stream():
            body += chunk
            if len(body) > limits.LIVE_BODY_BYTES:  # No more of it is read.
                raise HTTPException(413, f"the body is over {limits.LIVE_BODY_BYTES:,} bytes")
        table = json.loads(body)
        json.dumps(table, ensure_ascii=False).encode()  # Half a surrogate pair is no text.
    except (ValueError, RecursionError, ClientDisconnect) as error:
        raise InputError(f"the body is not JSON: {error}") from None
    if not isinstance(table, dict):
        raise InputError('the body must be an object, such as {"kind": "cut", "between": [0, 1]}')
    return table


Table = Annotated[Json, Depends(_table_in)]


def app_for(run: LiveRun) -> FastAPI:
    """`Listener` checks each request's token. The bearer scheme here only documents that."""
    app = FastAPI(
        title="Beamhaul live",
        version=__version__,
        docs_url=None,  # Those pages load their scripts from the internet.
        redoc_url=None,
        redirect_slashes=False,
        dependencies=[Depends(HTTPBearer(auto_error=False))],
    )
    views = Views(run)
    app.get("/", include_in_schema=False)(_page)
    app.get("/api/state")(views.state)
    app.get("/api/history")(views.history)
    app.get("/api/network")(views.network)
    app.get("/api/links")(views.conditions)
    app.get("/metrics", response_class=Response)(Monitor(run.meters).metrics)

    @app.exception_handler(InputError)
    def refuse(_: Request, error: InputError) -> Response:
        return JSONResponse({"detail": str(error)}, _STATUSES.get(type(error), 422))

    @app.post("/api/faults", openapi_extra=_takes(FaultSection))
    def add_fault(table: Table) -> Json:
        """A `[[fault]]` table, in force from now. Without `duration_ms` it lasts until ended."""
        return run.add("fault", table).as_json()

    @app.delete("/api/faults/{id}")
    def end_fault(id: int) -> Json:
        """Heals a cut or a partition, restarts a crashed station, or resumes a paused one."""
        return run.end("fault", id).as_json()

    @app.post("/api/links", openapi_extra=_takes(LinkSection))
    def add_link(table: Table) -> Json:
        """A `[[link]]` table, in force from now, over those before it."""
        return run.add("link", table).as_json()

    @app.delete("/api/links/{id}")
    def end_link(id: int) -> Json:
        """Its hops go back to what the other tables say."""
        return run.end("link", id).as_json()

    @app.post("/api/stop")
    def stop() -> Json:
        """Ends the run. Its folder is whole once the command has exited."""
        run.stop()
        end_ms = run.scenario.base.motion.duration_ms
        return {"folder": str(run.destination.final), "end_ms": end_ms}

    return app


def _takes(table: type[BaseModel]) -> dict[str, Any]:
    schema = table.model_json_schema(by_alias=True)
    schema["properties"] = {k: v for k, v in schema["properties"].items() if k not in REFUSED_KEYS}
    return {
        "requestBody": {"required": True, "content": {"application/json": {"schema": schema}}},
        "responses": {"422": {"description": "Bad input, with its cause in `detail`"}},
    }


def _page() -> Response:
    """One file, which may load nothing and talk to this server alone."""
    nonce = secrets.token_urlsafe()
    style = (_PAGE / "live.css").read_text("utf-8")
    script = "\n".join((_PAGE / name).read_text("utf-8") for name in _SCRIPTS)
    html = (_PAGE / "live.html").read_text("utf-8")
    html = html.replace("<!-- style -->", f'<style nonce="{nonce}">{style}</style>')
    module = f'<script type="module" nonce="{nonce}">{script}</script>'
    html = html.replace("<!-- script -->", module)
    policy = (
        f"default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; "
        "connect-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'"
    )
    privacy = {"Referrer-Policy": "same-origin", "Cache-Control": "no-store"}
    return HTMLResponse(html, headers={"Content-Security-Policy": policy, **privacy})
