"""`integray submit`, `jobs`, `watch`, `show`, `log`, `cancel` and `methods`."""

import contextlib
import itertools
import json
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from integray.api_schemas.results import JobList, MethodList, Status
from integray.service.cli import flags

if TYPE_CHECKING:
    from integray.service.python_api.client import Client
    from integray.service.python_api.remote import RemoteExperiment, RemoteJob

Id = Annotated[str, typer.Argument(metavar="ID", help="The id of a job or an experiment.")]
OfStatus = Annotated[Status | None, flags.flag("status", "Only jobs with this status.")]
OfLabels = Annotated[list[str] | None, flags.flag("label", "Only jobs with this label.", metavar="KEY=VALUE")]
OfOwner = Annotated[str | None, flags.flag("owner", "Only this user's jobs.", metavar="NAME")]


def _filters(status: Status | None, labels: list[str] | None, owner: str | None) -> dict[str, Any]:
    if any("=" not in label for label in labels or ()):
        raise typer.BadParameter("Write it as key=value.", param_hint="--label")
    wanted = {key: value for key, _, value in (label.partition("=") for label in labels or ())}
    if len(wanted) < len(set(labels or ())):
        raise typer.BadParameter("A job has one value for a key, and must match every label.", param_hint="--label")
    return {"status": status, "labels": wanted, "owner": owner}


def submit(
    files: Annotated[list[str], typer.Argument(metavar="JOB...", help="JSON, YAML or TOML files, of one job each.")],
    url: flags.Url = None,
    wait: Annotated[float | None, flags.flag("wait", "Wait this long at most for their end.", metavar="S")] = None,
    as_json: flags.Json = False,
) -> None:
    """Post jobs and leave them running. If any is invalid, none is stored."""
    from integray.api_schemas.batch import Jobs
    from integray.api_schemas.errors import InvalidJob
    from integray.service.cli import job_input, output
    from integray.service.display.tables import job_table

    with _connected(url) as client:
        bodies = [job_input.read_job_source(file, has_variables=False) for file in files]
        try:
            posted = [job.view for job in client.submit_batch(bodies, wait=wait)]
        except InvalidJob as refusal:
            message = re.sub(r"(?m)^/jobs/(\d+):? ?", lambda place: f"{files[int(place[1])]}: ", str(refusal))
            raise InvalidJob.at("", message) from None
    if as_json:
        output.print_json(Jobs(jobs=posted))
    else:
        output.print_table(job_table(posted))
    if any(job.status in ("failed", "cancelled") for job in posted):
        raise typer.Exit(output.FAILED)


def jobs(
    url: flags.Url = None,
    status: OfStatus = None,
    labels: OfLabels = None,
    owner: OfOwner = None,
    limit: Annotated[int, flags.flag("limit", "The most to list.", min=1)] = 20,
    as_json: flags.Json = False,
) -> None:
    """List a service's jobs, newest first."""
    from integray.service.cli import output
    from integray.service.display.tables import job_table

    with _connected(url) as client:
        found = list(itertools.islice(client.jobs(**_filters(status, labels, owner)), limit + 1))
    if as_json:
        output.print_json(JobList(jobs=found[:limit]))
    else:
        output.print_table(job_table(found[:limit]))
    if len(found) > limit:
        output.note("There are more. Raise --limit to see them.")


def watch(
    url: flags.Url = None,
    status: OfStatus = None,
    labels: OfLabels = None,
    owner: OfOwner = None,
    as_json: flags.Json = False,
) -> None:
    """Print a line whenever a job's status or percentage changes, until Ctrl-C."""
    from integray.service.cli import output
    from integray.service.display.figures import printable
    from integray.service.display.tables import status_of

    told: dict[str, str] = {}
    with _connected(url) as client:
        events = client.events(**_filters(status, labels, owner))
        output.note("Watching. Ctrl-C ends it.")
        for kind, job_id, job in events:
            words = [status_of(job), job.owner, job.request.get("name")] if job else [kind]
            line = printable("  ".join(filter(None, [job_id, *words])))
            if as_json:
                data = job.model_dump(mode="json") if job else {"id": job_id}
                output.write_exactly(json.dumps({"event": kind, "data": data}) + "\n")
            elif line != told.pop(job_id, None):
                print(line, flush=True)
            if kind == "progress" and not as_json:
                told[job_id] = line


def show(identity: Id, url: flags.Url = None, as_json: flags.Json = False, stages: flags.Stages = False) -> None:
    """Show a job's result, or an experiment's table."""
    with _connected(url) as client:
        _print(_find(client, identity), as_json, stages)


def log(identity: Annotated[str, typer.Argument(metavar="ID", help="A job's id.")], url: flags.Url = None) -> None:
    """Show the end of what a job's function has printed."""
    from integray.service.display.figures import printable

    with _connected(url) as client:
        print(printable(client.job(identity).log(), keep="\n\t"), end="")


def cancel(
    identity: Annotated[str | None, typer.Argument(metavar="ID", help="The id of a job or an experiment.")] = None,
    url: flags.Url = None,
    # These have no variables, since a forgotten one would cancel jobs unasked.
    status: Annotated[Status | None, typer.Option(help="Your jobs with this status.")] = None,
    labels: Annotated[list[str] | None, typer.Option("--label", metavar="KEY=VALUE", help="With this label.")] = None,
    owner: Annotated[str | None, typer.Option(metavar="NAME", help="For an admin: this user's jobs.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Cancel a job, an experiment, or those of your jobs that the flags select. One that has ended is left as it is."""
    from integray.api_schemas.batch import Jobs
    from integray.service.cli import output

    if (identity is None) != bool(status or labels or owner):
        raise typer.BadParameter("Give either an id, or filters such as --label scan=a.")
    if identity is None:
        with _connected(url) as client:
            cancelled = client.cancel_jobs(**_filters(status, labels, owner))
        if as_json:
            output.print_json(Jobs(jobs=cancelled))
        else:
            print(f"Cancelled {len(cancelled):,} job{'s' * (len(cancelled) != 1)}.")
        return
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
