"""`integray jobs`, `show`, `log`, `cancel` and `methods`."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from integray.api_schemas.results import JobList, MethodList, Status
from integray.service.cli import flags

if TYPE_CHECKING:
    from integray.service.python_api.client import Client
    from integray.service.python_api.remote import RemoteExperiment, RemoteJob

Id = Annotated[str, typer.Argument(metavar="ID", help="The id of a job or an experiment.")]


def jobs(
    url: flags.Url = None,
    status: Annotated[Status | None, flags.flag("status", "Only jobs with this status.")] = None,
    labels: Annotated[list[str] | None, flags.flag("label", "Only jobs with this label.", metavar="KEY=VALUE")] = None,
    limit: Annotated[int, flags.flag("limit", "The most to list.", min=1)] = 20,
    as_json: flags.Json = False,
) -> None:
    """List a service's jobs, newest first."""
    from integray.service.cli import output
    from integray.service.display.tables import job_table

    if any("=" not in label for label in labels or ()):
        raise typer.BadParameter("Write it as key=value.", param_hint="--label")
    with _connected(url) as client:
        wanted = {key: value for key, _, value in (label.partition("=") for label in labels or ())}
        found = list(itertools.islice(client.jobs(status=status, labels=wanted), limit + 1))
    if as_json:
        output.print_json(JobList(jobs=found[:limit]))
    else:
        output.print_table(job_table(found[:limit]))
    if len(found) > limit:
        output.note("There are more. Raise --limit to see them.")


def show(identity: Id, url: flags.Url = None, as_json: flags.Json = False, stages: flags.Stages = False) -> None:
    """Show a job's result, or an experiment's table."""
    with _connected(url) as client:
        _print(_find(client, identity), as_json, stages)


def log(identity: Annotated[str, typer.Argument(metavar="ID", help="A job's id.")], url: flags.Url = None) -> None:
    """Show the end of what a job's function has printed."""
    from integray.service.display.figures import printable

    with _connected(url) as client:
        print(printable(client.job(identity).log(), keep="\n\t"), end="")


def cancel(identity: Id, url: flags.Url = None, as_json: flags.Json = False) -> None:
    """Cancel a job or an experiment. One that has ended is left as it is."""
    from integray.service.cli import output

    with _connected(url) as client:
        view = _find(client, identity).cancel()
    if as_json:
        output.print_json(view)
    else:
        print(f"{view.id} is cancelled." if view.status == "cancelled" else f"{view.id} had already {view.status}.")


def methods(
    name: Annotated[str | None, typer.Argument(help="Show this method's options.")] = None,
    url: Annotated[str | None, flags.flag("url", "Ask this service, not this installation.", metavar="URL")] = None,
    as_json: flags.Json = False,
) -> None:
    """List the methods, or one method's options."""
    from integray.api_schemas.base import suggestion
    from integray.service.cli import output
    from integray.service.display.catalogue import installed_methods, method_table, option_table

    with _connected(url) as client:
        known = {method.name: method for method in (client.methods() if url else installed_methods())}
    if name is not None and name.lower() not in known:
        raise typer.BadParameter(f"There is no such method. {suggestion(name, known)}", param_hint="NAME")
    chosen = [known[name.lower()]] if name else list(known.values())
    if as_json:
        output.print_json(MethodList(methods=chosen))
    else:
        output.print_table(option_table(chosen[0]) if name else method_table(chosen))


@contextlib.contextmanager
def _connected(url: str | None) -> Iterator["Client"]:
    from integray.service.cli.output import reporting_errors
    from integray.service.python_api.client import Client

    with reporting_errors(), Client(url) as client:
        yield client


def _find(client: "Client", identity: str) -> "RemoteJob | RemoteExperiment":
    from integray.service.python_api.connection import ServiceError

    for find in (client.job, client.experiment):
        try:
            return find(identity)
        except ServiceError as error:
            if error.status != 404:
                raise
    raise ServiceError(f"There is no job or experiment '{identity}'. `integray jobs` lists the jobs.", 404)


def _print(found: "RemoteJob | RemoteExperiment", as_json: bool, stages: bool) -> None:
    from integray.service.cli import output
    from integray.service.display.tables import experiment_table
    from integray.service.python_api.remote import RemoteJob

    if isinstance(found, RemoteJob):
        output.print_job(found.view, found.stages() if stages else [], as_json)
    elif as_json:
        output.print_json(found.view)
    else:
        output.print_table(experiment_table(found.view.rows, found.view.request["job"]))
