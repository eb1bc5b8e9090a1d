"""Blocks other machines, and other websites in the operator's own browser, from the monitor.

The Host check stops a site that points its name at this machine. The Origin check stops one that opens the
websocket, to which browsers apply no same-origin rule of their own.
"""

import hmac
import ipaddress
import socket
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

COOKIE = "payload_monitor"
COOKIE_DAYS = 30
HEADERS = {
    # Vue compiles its templates in the page. The rest keeps every request on this server.
    "Content-Security-Policy": "default-src 'self' data:; script-src 'self' 'unsafe-inline' 'unsafe-eval'; "
    "style-src 'self' 'unsafe-inline'; connect-src 'self' ws://{host} wss://{host}; object-src 'none'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


class Guard:
    def __init__(self, app: ASGIApp, host: str, token: str | None) -> None:
        """Without a token, only loopback names are served."""
        self.app, self._token = app, token
        own = socket.gethostname().lower()
        self._names = {host.lower(), own, f"{own}.local"}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        request = HTTPConnection(scope)
        if response := self._intercept(request):
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close"})
            return await response(scope, receive, send)

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                host = request.headers["host"]
                host = "localhost" if host.startswith("[") else host  # a policy cannot name an IPv6 address
                MutableHeaders(scope=message).update({k: v.format(host=host) for k, v in HEADERS.items()})
            await send(message)

        return await self.app(scope, receive, send_guarded)

    def _intercept(self, request: HTTPConnection) -> Response | None:
        host = request.headers.get("host", "")
        if not self._knows(host):
            return PlainTextResponse("Open the monitor by the address that it printed.", 403)
        if not _is_own_page(request, host):
            return PlainTextResponse("Another site's page may not use the monitor.", 403)
        cookie = f"{COOKIE}_{urlsplit(f'//{host}').port}"  # browsers share cookies between ports
        if self._token and self._is_token(request.query_params.get("token")):
            response = RedirectResponse("/", 303)  # this takes the token out of the address bar
            response.set_cookie(cookie, self._token, COOKIE_DAYS * 86400, httponly=True, samesite="lax")
            return response
        if self._token and not self._is_token(request.cookies.get(cookie)):
            return PlainTextResponse("Open the whole address that the monitor printed, with its token.", 401)
        return None

    def _is_token(self, offered: str | None) -> bool:
        return hmac.compare_digest((offered or "").encode(errors="replace"), (self._token or "").encode())

    def _knows(self, host: str) -> bool:
        try:
            parts = urlsplit(f"//{host}")
            name, _ = parts.hostname or "", parts.port
        except ValueError:
            return False
        if parts.netloc != host or "@" in host:
            return False
        return is_loopback(name) or bool(self._token and (_address(name) or name in self._names))


def _is_own_page(request: HTTPConnection, host: str) -> bool:
    origin = request.headers.get("origin")
    if origin is not None or request.scope["type"] == "websocket":
        return origin in (f"http://{host}", f"https://{host}")
    is_foreign = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
    is_link = request.headers.get("sec-fetch-dest") == "document" and request.scope["path"] == "/"
    return is_link or not is_foreign
