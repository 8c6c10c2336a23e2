"""`integray compare`."""

import contextlib
from typing import TYPE_CHECKING, Annotated, Any

import typer

from integray.service.cli import flags

if TYPE_CHECKING:
    from integray.service.python_api.client import Client
    from integray.service.settings import Settings


def compare(
    source: flags.Source = None,
    methods: Annotated[
        list[str] | None,
        flags.flag("methods", "Such as plain,sobol. The first is the baseline for efficiency.", metavar="NAMES"),
    ] = None,
    grid: Annotated[
        list[str] | None, flags.flag("grid", "A parameter's values: a=0.1,0.2. Repeatable.", metavar="NAME=VALUES")
    ] = None,
    common_random_numbers: Annotated[bool, flags.flag("common_random_numbers", "Give every run one seed.")] = False,
    url: flags.OptionalUrl = None,
    as_csv: Annotated[bool, flags.output_flag("csv", "Print the table as CSV.")] = False,
    as_json: flags.Json = False,
    variables: flags.Variables = None,
    parameters: flags.Parameters = None,
    evaluations: flags.Evaluations = None,
    replicates: flags.Replicates = None,
    seed: flags.Seed = None,
    cpus: flags.Cpus = None,
    integrands: flags.Integrands = None,
    allow_code: flags.AllowCode = False,
    model_servers: flags.ModelServers = "",
    event: flags.Event = None,
    limit_state: flags.LimitState = None,
    log_integrand: flags.LogIntegrand = None,
) -> None:
    """Run one job across methods and a grid of parameters. The file may hold a whole experiment."""
    from integray.service.cli import job_input, output
    from integray.service.cli.private_service import private_settings
    from integray.service.job_files.documents import parse_value
    from integray.service.python_api.client import Client

    if as_csv and as_json:
        raise typer.BadParameter("Give --csv or --json, not both.")
    with output.reporting_errors():
        targets = {"event": event, "limit_state": limit_state, "log_integrand": log_integrand}
        document = job_input.read_source(source, bool(variables), **targets)
        body: dict[str, Any] = document if isinstance(document.get("job"), dict) else {"job": document}
        body["job"] = job_input.with_flags(
            body["job"], variables, parameters, evaluations=evaluations, replicates=replicates, seed=seed
        )
        if methods:
            body["methods"] = parse_value(f"[{', '.join(methods)}]", "--methods")
        if grid:
            body["grid"] = dict(job_input.named_list(text, "--grid") for text in grid)
        if common_random_numbers:
            body["common_random_numbers"] = True
        settings = private_settings(cpus, integrands, allow_code, model_servers)
        with Client(url) if url else _checked_service(body, settings) as client:
            experiment = client.compare(**body)
            try:
                output.note(f"Experiment {experiment.id}")
                experiment.wait(progress=True)
                code = 0 if experiment.view.status == "succeeded" else output.FAILED
            except KeyboardInterrupt:
                experiment.cancel()
                code = output.INTERRUPTED
            if as_json:
                output.print_json(experiment.view)
            elif as_csv:
                output.write_exactly(experiment.csv())
            else:
                output.print_table(experiment.table())
            if failures := [row for row in experiment.view.rows if row.error]:
                output.note(f"{len(failures)} failed. The first: {failures[0].error and failures[0].error.message}")
    raise typer.Exit(code)


def _checked_service(body: dict[str, Any], settings: "Settings") -> contextlib.AbstractContextManager["Client"]:
    """A slip of the pen should not have to wait for Ray."""
    from integray.api_schemas.errors import validated
    from integray.api_schemas.experiments import Experiment
    from integray.service.cli.private_service import private_service

    validated(Experiment, body)
    return private_service(settings)
