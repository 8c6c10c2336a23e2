"""The real service, with its embedded Ray, for the length of one command."""

import contextlib
import secrets
import socket
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import typer

from integray.api_schemas.limits import UNLIMITED
from integray.service.cli.output import note
from integray.service.cpus import usable_cpus
from integray.service.python_api.client import Client
from integray.service.python_api.connection import ServiceError
from integray.service.settings import CannotStart, Settings, listed_servers
from integray.workers.supervisor import Supervisor

_LIMITS = UNLIMITED.model_copy(update={"body_size": 2**31})  # the job is the user's own, on the user's machine


def private_settings(cpus: int | None, integrands: Path | None, allow_code: bool, model_servers: str) -> Settings:
    """The token keeps other users of this machine out."""
    try:
        servers = listed_servers(model_servers)
    except CannotStart as refusal:
        raise typer.BadParameter(str(refusal)) from None
    return Settings(
        cpus=cpus or usable_cpus(),
        integrands=integrands.resolve() if integrands else None,
        allow_code=allow_code,
        token=secrets.token_hex(32),
        limits=_LIMITS,
        model_servers=servers,
        task_seconds=1e8,  # the user is there to press Ctrl-C
    )


@contextlib.contextmanager
def private_service(settings: Settings) -> Iterator[Client]:
    """It runs on a thread, so that neither it nor its Ray can outlive the command."""
    with contextlib.ExitStack() as stack:
        supervisor = stack.enter_context(contextlib.closing(Supervisor(settings.driver)))
        import uvicorn  # while Ray starts

        from integray.service.app import create_app

        data_dir = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="integray")))
        listener = stack.enter_context(socket.create_server((settings.host, 0)))
        settings = replace(settings, data_dir=data_dir, port=listener.getsockname()[1])
        url = f"http://{settings.host}:{settings.port}"
        note(f"Starting a service with {settings.cpus} Ray worker{'s' * (settings.cpus > 1)} at {url}")

        app = create_app(settings, supervisor)
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none", timeout_graceful_shutdown=3))
        thread = threading.Thread(target=server.run, args=([listener],), name="service", daemon=True)
        thread.start()
        try:
            while not server.started:
                thread.join(0.02)
                if not thread.is_alive():
                    raise ServiceError("The service did not start; its reason is above.")
            yield stack.enter_context(Client(url, token=settings.token))
        finally:
            server.should_exit = True
            thread.join()
