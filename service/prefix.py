"""Serving under a proxy's path prefix."""

from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from integray.service.settings import PATH_PREFIX


class PathPrefix:
    """Sets ASGI's `root_path` from `--root-path` or X-Forwarded-Prefix. The proxy may strip it from the path or not."""

    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self._app, self._root_path = app, root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            forwarded = Headers(scope=scope).get("x-forwarded-prefix", "").rstrip("/")
            prefix = scope["root_path"] = self._root_path or (forwarded if PATH_PREFIX.fullmatch(forwarded) else "")
            if not f"{scope['path']}/".startswith(f"{prefix}/"):
                scope["path"] = prefix + scope["path"]
        await self._app(scope, receive, send)


def location(request: Request, route: str) -> dict[str, str]:
    return {"Location": request.scope["root_path"] + route}
