"""Who may call the service."""

import hmac
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from integray.service.problems import problem
from integray.service.settings import Settings, is_loopback
from integray.service.users import NAMELESS, User


def is_open(path: str) -> bool:
    """The health routes, and files that are the same on every service."""
    return path in ("/healthz", "/readyz", "/", "/docs") or path.startswith("/static/")


def _names_this_machine(host: str) -> bool:
    try:
        return "@" not in host and is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False


class Guard:
    """With tokens, callers must give one. Without, they must not be a foreign web page. It sets the scope's `user`."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._callers, self._origins = app, settings.callers, settings.cors_origins

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None
        if scope["type"] == "http":
            headers = Headers(scope=scope)
            scope["user"] = self._bearer(headers) if self._callers else NAMELESS
            if not self._callers:
                refusal = self._refuse_foreign(headers)
            elif scope["user"] is None and not is_open(scope["path"].removeprefix(scope["root_path"]) or "/"):
                detail = "The token is missing or wrong. Send yours as 'Authorization: Bearer TOKEN'."
                refusal = problem(401, detail, headers={"WWW-Authenticate": "Bearer"})
        await (refusal or self._app)(scope, receive, send)

    def _bearer(self, headers: Headers) -> User | None:
        scheme, _, given = headers.get("authorization", "").partition(" ")
        known = [user for user in self._callers if hmac.compare_digest(given.strip().encode(), user.token.encode())]
        return known[0] if known and scheme.lower() == "bearer" else None

    def _refuse_foreign(self, headers: Headers) -> Response | None:
        # A page can reach loopback under its own name by rebinding DNS, or by a form's post that CORS never sees.
        host, origin = headers.get("host", "localhost"), headers.get("origin")
        if not _names_this_machine(host):
            return problem(403, "Without a token the Host must be loopback. Use 127.0.0.1, or set INTEGRAY_TOKEN.")
        if origin is not None and origin not in (f"http://{host}", *self._origins):
            return problem(403, "Pages of this Origin may not call the service. Add it to --cors-origins.")
        return None
