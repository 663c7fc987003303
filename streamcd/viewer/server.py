"""The console's web server. It answers one request at a time, so it never takes more than one core."""

import socket
from collections.abc import Iterable
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles

from streamcd.errors import InputError, StreamcdError
from streamcd.viewer.catalog import Catalog, NoSuchRun
from streamcd.viewer.guard import Guard
from streamcd.viewer.routes import ROUTES, STATIC


def build_server(root: Path, *, names: Iterable[str] = ()) -> uvicorn.Server:
    """A server for a run or a folder of runs. It answers to loopback, to its own address and to `names`."""
    app = Starlette(
        routes=[*ROUTES, Mount("/static", StaticFiles(directory=STATIC))],
        exception_handlers={StreamcdError: _explain, OSError: _explain},
    )
    app.state.catalog = Catalog(root)
    config = uvicorn.Config(
        Guard(app, names),
        log_config=None,
        log_level="error",
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=1,
    )
    return uvicorn.Server(config)


def serve(root: Path, listener: socket.socket, *, names: Iterable[str] = ()) -> None:
    """Serve until a signal ends it."""
    build_server(root, names=names).run([listener])


async def _explain(request: Request, error: Exception) -> Response:
    status = 404 if isinstance(error, NoSuchRun) else 400 if isinstance(error, InputError) else 500
    return PlainTextResponse(str(error).encode(errors="replace"), status)
