"""`integray run`."""

from pathlib import Path
from typing import Annotated

import typer

from integray.service.cli import flags


def run(
    source: flags.Source = None,
    url: flags.OptionalUrl = None,
    as_json: flags.Json = False,
    variables: flags.Variables = None,
    parameters: flags.Parameters = None,
    method: Annotated[str | None, flags.job_flag("method", "A name, or '{name: vegas, stages: 5}'.", "METHOD")] = None,
    evaluations: flags.Evaluations = None,
    replicates: flags.Replicates = None,
    seed: flags.Seed = None,
    tolerance: Annotated[float | None, flags.job_flag("tolerance", "The relative half-width wanted.", "R")] = None,
    max_seconds: Annotated[
        float | None, flags.job_flag("max_seconds", "A limit on its time with workers.", "S")
    ] = None,
    device: Annotated[str | None, flags.job_flag("device", "cpu, or gpu.", "DEVICE")] = None,
    cpus: flags.Cpus = None,
    integrands: flags.Integrands = None,
    allow_code: flags.AllowCode = False,
    model_servers: flags.ModelServers = "",
    event: flags.Event = None,
    limit_state: flags.LimitState = None,
    log_integrand: flags.LogIntegrand = None,
    posterior: Annotated[bool, flags.job_flag("posterior", "Summarise the variables' posterior.", "")] = False,
    sensitivity: Annotated[bool, flags.job_flag("sensitivity", "Give the variables' Sobol' indices.", "")] = False,
    derivatives: Annotated[
        list[str] | None, flags.job_flag("derivative", "A parameter to differentiate by. Repeatable.", "NAME")
    ] = None,
    refine: Annotated[str | None, flags.job_flag("refine", "A parameter to double without end.", "NAME")] = None,
    samples: Annotated[str | None, flags.job_flag("samples", "How many weighted samples to keep.", "N")] = None,
    warm_start: Annotated[
        str | None, flags.job_flag("warm_start", "A saved result, or with --url a job's id, to start from.", "FILE")
    ] = None,
    stages: flags.Stages = False,
    save: Annotated[
        Path | None, flags.output_flag("save", "Write the result for integray.load or --warm-start.", dir_okay=False)
    ] = None,
    calls: Annotated[
        Path | None, flags.output_flag("calls", "Write every call as CSV, even if the job fails.", dir_okay=False)
    ] = None,
) -> None:
    """Run one job. Exits 0 on success, 1 on a failed job and 2 on bad input; Ctrl-C cancels."""
    from integray.service.cli import job_input, output, running
    from integray.service.cli.private_service import private_settings
    from integray.service.python_api.client import Client

    for name, path in (("--save", save), ("--calls", calls)):
        if path and not path.parent.is_dir():
            raise typer.BadParameter(f"There is no folder '{path.parent}'.", param_hint=name)
    files = running.Files(save, calls)
    with output.reporting_errors():
        targets = {"event": event, "limit_state": limit_state, "log_integrand": log_integrand}
        job = job_input.read_job_source(source, bool(variables), **targets)
        for field, is_asked in (("posterior", posterior), ("sensitivity", sensitivity)):
            if is_asked and job.get(field) is None:
                job[field] = {}
        body = job_input.with_flags(
            job,
            variables,
            parameters,
            method=job_input.parse_method(method),
            evaluations=evaluations,
            replicates=replicates,
            seed=seed,
            tolerance=None if tolerance is None else {"relative": tolerance},
            max_seconds=max_seconds,
            device=device,
            derivatives=derivatives,
            refine=refine,
            samples=samples,
            warm_start=warm_start,
            keep_calls=True if calls else None,
        )
        if url:
            with Client(url) as client:
                ending = running.run_on(client, body, files)
        else:
            settings = private_settings(cpus, integrands, allow_code, model_servers)
            ending = running.run_without_server(body, settings, bool(cpus), files)
        output.print_job(ending.job, ending.stages if stages else [], as_json)
    if ending.job.status != "succeeded" or ending.unsaved:
        raise typer.Exit(output.INTERRUPTED if ending.interrupted else output.FAILED)
