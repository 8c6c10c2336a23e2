"""`integray serve`."""

import contextlib
import os
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from integray.api_schemas.field_docs import description
from integray.api_schemas.limits import Limits
from integray.service.cli.flags import flag
from integray.service.cpus import usable_cpus
from integray.service.settings import CannotStart, Settings, listed_servers, listed_users
from integray.workers.supervisor import Supervisor

_DEFAULTS = Limits()
_LIMITS = "For operators: limits on requests"


def _operator_flag(name: str, help: str) -> Any:
    return flag(name, help, rich_help_panel="For operators: a shared service")


def _limit(name: str) -> Any:
    field = Limits.model_fields[name]
    most = next((rule.le for rule in field.metadata if hasattr(rule, "le")), None)
    return flag(f"max_{name}", description(Limits, name) or "", min=1, max=most, metavar="N", rich_help_panel=_LIMITS)


def _run(settings: Settings) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # uvicorn hands a signal on to these once it has shut down
        signal.signal(number, lambda *_: sys.exit(0))
    with contextlib.closing(Supervisor(settings.driver)) as supervisor:
        from integray.service import app  # slow, so Ray is given its start first

        app.serve(settings, supervisor)


def serve(
    host: Annotated[
        str, _operator_flag("host", "The address to listen on. Beyond loopback it needs a token.")
    ] = Settings.host,
    port: Annotated[int, flag("port", "The port to listen on.", min=0, max=65535)] = Settings.port,
    data_dir: Annotated[Path, flag("data_dir", "Where jobs are kept.", file_okay=False)] = Settings.data_dir,
    cpus: Annotated[int | None, flag("cpus", "Workers of the embedded Ray; one a core by default.", min=1)] = None,
    gpus: Annotated[
        int | None, flag("gpus", "GPUs of the embedded Ray, or the most to ask of a cluster; all by default.", min=0)
    ] = None,
    ray_address: Annotated[str | None, _operator_flag("ray_address", "Join the Ray cluster at this host:port.")] = None,
    database_url: Annotated[
        str | None, _operator_flag("database_url", "Keep jobs at postgresql://user@host/name.")
    ] = None,
    integrands: Annotated[
        Path | None, flag("integrands", "A folder of Python modules that jobs may name.", exists=True, file_okay=False)
    ] = None,
    allow_code: Annotated[bool, flag("allow_code", "Run Python source posted in jobs. Needs a token.")] = False,
    model_servers: Annotated[
        str, flag("model_servers", "UM-Bridge servers, comma-separated, that jobs may call.")
    ] = "",
    max_model_calls: Annotated[
        int | None, flag("max_model_calls", "Calls in flight at one model server.", min=1, rich_help_panel=_LIMITS)
    ] = None,
    users: Annotated[Path | None, _operator_flag("users", "A YAML file of users and their tokens.")] = None,
    root_path: Annotated[str, _operator_flag("root_path", "The path under which a proxy serves it.")] = "",
    cors_origins: Annotated[
        str, _operator_flag("cors_origins", "Origins, comma-separated, whose pages may call the API.")
    ] = "",
    keep_days: Annotated[
        float | None, _operator_flag("keep_days", "Delete jobs this many days after they end.")
    ] = None,
    max_task_seconds: Annotated[
        float, flag("max_task_seconds", "Seconds for one task on a worker.", max=1e8, rich_help_panel=_LIMITS)
    ] = Settings.task_seconds,
    max_body_size: Annotated[int, _limit("body_size")] = _DEFAULTS.body_size,
    max_formula_length: Annotated[int, _limit("formula_length")] = _DEFAULTS.formula_length,
    max_formula_depth: Annotated[int, _limit("formula_depth")] = _DEFAULTS.formula_depth,
    max_dimensions: Annotated[int, _limit("dimensions")] = _DEFAULTS.dimensions,
    max_array_size: Annotated[int, _limit("array_size")] = _DEFAULTS.array_size,
    max_loop_work: Annotated[int, _limit("loop_work")] = _DEFAULTS.loop_work,
    max_replicates: Annotated[int, _limit("replicates")] = _DEFAULTS.replicates,
    max_experiment_size: Annotated[int, _limit("experiment_size")] = _DEFAULTS.experiment_size,
    max_queue_length: Annotated[int, _limit("queue_length")] = _DEFAULTS.queue_length,
) -> None:
    """Run the service. Set INTEGRAY_TOKEN, or give --users, to make callers give a bearer token."""
    limits = Limits(
        body_size=max_body_size,
        formula_length=max_formula_length,
        formula_depth=max_formula_depth,
        dimensions=max_dimensions,
        array_size=max_array_size,
        loop_work=max_loop_work,
        replicates=max_replicates,
        experiment_size=max_experiment_size,
        queue_length=max_queue_length,
    )
    try:
        settings = Settings(
            host=host,
            port=port,
            data_dir=data_dir,
            cpus=cpus or usable_cpus(),
            gpus=gpus,
            ray_address=ray_address or None,
            database_url=database_url or None,
            integrands=integrands.resolve() if integrands else None,
            allow_code=allow_code,
            token=os.environ.get("INTEGRAY_TOKEN", "").strip() or None,
            users=listed_users(users),
            users_file=users,
            root_path=root_path.rstrip("/"),
            cors_origins=tuple(origin.rstrip("/").lower() for origin in cors_origins.replace(",", " ").split()),
            limits=limits,
            task_seconds=max_task_seconds,
            keep_days=keep_days,
            model_servers=listed_servers(model_servers),
            most_model_calls=max_model_calls,
        )
        _run(settings)
    except CannotStart as refusal:
        typer.echo(f"Error: {refusal}", err=True)
        raise typer.Exit(2) from None
