"""Keeps other web sites out of the console. It has no login, so a page in the same browser must not reach it."""

import re
from collections.abc import Iterable

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": POLICY,
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?", re.ASCII)


class Guard:
    """Refuses a foreign Host, which is how DNS rebinding shows, and a foreign Origin. Any port will do: it may be
    the near end of an SSH tunnel."""

    def __init__(self, app: ASGIApp, names: Iterable[str] = ()) -> None:
        self._app = app
        self._names = {"localhost", "127.0.0.1", "::1", *(name.lower() for name in names)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(Headers(scope=scope), scope["server"][0])
        await (PlainTextResponse(refusal, 403) if refusal else self._app)(scope, receive, send_guarded)

    def _refusal(self, headers: Headers, own_address: str) -> str | None:
        host = headers.get("host", "").lower()
        parts = _HOST.fullmatch(host)
        if not parts or (parts[1] or parts[2]) not in {*self._names, own_address}:
            return "The console does not answer to this host name. Open the address that streamcd printed."
        foreign_origin = headers.get("origin", f"http://{host}").lower() != f"http://{host}"
        # An image or a script of another site comes without an Origin. A link to the console is welcome.
        embedded = "-site" in headers.get("sec-fetch-site", "") and headers.get("sec-fetch-dest") != "document"
        return "The console answers only its own pages." if foreign_origin or embedded else None
