"""Putting the service together."""

import asyncio
import contextlib
import gc
import importlib
import importlib.metadata
import logging
import pkgutil
import socket
from collections.abc import AsyncIterator

import uvicorn
from fastapi import Depends, FastAPI
from starlette.middleware.cors import CORSMiddleware

from integray import methods
from integray.service import openapi, routes
from integray.service.context import Parts
from integray.service.display.catalogue import installed_methods
from integray.service.expiry import expire_jobs
from integray.service.guards import Guard
from integray.service.logs import configure_logs
from integray.service.metrics import CountRequests, Metrics
from integray.service.prefix import PathPrefix
from integray.service.problems import answer_errors_as_problems
from integray.service.route_inputs import refuse_unknown_parameters
from integray.service.scheduler import Scheduler
from integray.service.settings import CannotStart, Settings
from integray.service.store.database import open_database
from integray.service.store.jobs import JobStore
from integray.service.watchers import Watchers
from integray.workers.supervisor import Supervisor

_log = logging.getLogger(__name__)


class _App(FastAPI):
    def openapi(self) -> dict[str, object]:
        self.openapi_schema = self.openapi_schema or openapi.describe(self, bool(self.state.settings.callers))
        return self.openapi_schema


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        assert isinstance(self.config.app, FastAPI)
        self.config.app.state.parts.watchers.close()
        await super().shutdown(sockets)


def create_app(settings: Settings, supervisor: Supervisor) -> FastAPI:
    """Raises CannotStart."""
    database = open_database(settings.data_dir, settings.database_url)
    metrics = Metrics()

    @contextlib.asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        watchers = Watchers()
        store = JobStore(database, settings.limits.queue_length, on_delete=watchers.notify)
        scheduler = Scheduler(store, supervisor, metrics, watchers.notify)
        app.state.parts = Parts(settings, store, scheduler, watchers, metrics)
        scheduler.start()
        expiry = asyncio.create_task(expire_jobs(store, settings.keep_days)) if settings.keep_days else None
        yield
        if expiry:
            expiry.cancel()
        await asyncio.to_thread(scheduler.stop)
        database.close()

    app = _App(
        title="Integray",
        summary="Hard integrals and expectations by Monte Carlo.",
        version=importlib.metadata.version("integray"),
        lifespan=lifespan,
        dependencies=[Depends(refuse_unknown_parameters)],
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.settings = settings
    answer_errors_as_problems(app)
    for module in pkgutil.iter_modules(routes.__path__):
        app.include_router(importlib.import_module(f"{routes.__name__}.{module.name}").router)
    app.add_middleware(Guard, settings=settings)
    app.add_middleware(PathPrefix, root_path=settings.root_path)
    if settings.cors_origins:  # outside the guard, since a browser's preflight carries no token
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=("GET", "POST", "DELETE"),
            allow_headers=("Authorization", "Content-Type", "Idempotency-Key"),
            expose_headers=("Location", "Retry-After"),
        )
    app.add_middleware(CountRequests, metrics=metrics)
    _load_for_requests(app)
    return app


def _load_for_requests(app: FastAPI) -> None:
    """Do now what requests would do at first use. Threads that import or parse at the same time can fail each other."""
    for module in pkgutil.walk_packages(methods.__path__, f"{methods.__name__}."):
        importlib.import_module(module.name)
    importlib.import_module("scipy.stats")
    installed_methods()
    app.openapi()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.socket(
        family, socket.SOCK_STREAM, socket.IPPROTO_TCP
    )  # named, or asyncio leaves Nagle's delay on
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise CannotStart(f"Cannot listen on {host}:{port}: {error.strerror}. Give another --host or --port.") from None
    return listener


def serve(settings: Settings, supervisor: Supervisor) -> None:
    """Run until a signal comes. Raises CannotStart."""
    configure_logs()
    app = create_app(settings, supervisor)
    with _listen(settings.host, settings.port) as listener:
        config = uvicorn.Config(
            app, log_config=None, access_log=False, ws="none", timeout_keep_alive=75, timeout_graceful_shutdown=3
        )
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        _log.info("listening", extra={"url": f"http://{host}:{listener.getsockname()[1]}"})
        gc.freeze()  # or each full collection walks all that was imported, and stalls every request meanwhile
        _Server(config).run([listener])
