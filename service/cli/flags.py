"""The flags that several commands share. Each is also an INTEGRAY_* variable."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand


def flag(name: str, help: str, **more: Any) -> Any:
    return typer.Option(f"--{name.replace('_', '-')}", envvar=f"INTEGRAY_{name.upper()}", help=help, **more)


def job_flag(name: str, help: str, metavar: str) -> Any:
    return flag(name, help, metavar=metavar, rich_help_panel="The job (these override its file)")


def output_flag(name: str, help: str, **more: Any) -> Any:
    return flag(name, help, rich_help_panel="Output", **more)


def _target_flag(name: str, help: str) -> Any:
    return flag(name, help, metavar="FORMULA", rich_help_panel="In place of an integrand")


class FormulaCommand(TyperCommand):
    """A command whose `--event` and the like may also stand alone, to say what the formula beside them is."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        following = [*args[1:], "--"]
        return super().parse_args(ctx, list(map(_given_a_value, args, following)))


def _given_a_value(word: str, following: str) -> str:
    if word in ("--event", "--limit-state", "--log-integrand") and following.startswith("--"):
        return f"{word}="
    return word


def _local_flag(name: str, help: str, **more: Any) -> Any:
    return flag(name, help, rich_help_panel="Without --url", **more)


Source = Annotated[
    str | None, typer.Argument(metavar="JOB", help="A JSON, YAML or TOML file, - for standard input, or a formula.")
]
Url = Annotated[str | None, flag("url", "The service; http://127.0.0.1:8000 by default.", metavar="URL")]
OptionalUrl = Annotated[str | None, flag("url", "A service to send the work to. None is needed.", metavar="URL")]
Json = Annotated[bool, output_flag("json", "Print the API's JSON instead of text.")]
Stages = Annotated[bool, output_flag("stages", "After the answer, print a row for each stage.")]

Event = Annotated[str | None, _target_flag("event", "A comparison whose probability is wanted: 'max(z) > 6'.")]
LimitState = Annotated[str | None, _target_flag("limit_state", "A function g. Gives the probability of g < 0.")]
LogIntegrand = Annotated[str | None, _target_flag("log_integrand", "Its logarithm, such as a log-likelihood.")]

Variables = Annotated[
    list[str] | None,
    job_flag("var", "A variable: x=0:1, 'x[3]=-inf:inf', x=0:1,2:3 or 'z=gamma(a=3)'. Repeatable.", "NAME=RANGE"),
]
Parameters = Annotated[list[str] | None, job_flag("param", "A parameter: a=0.1, a=1,2,3 or a=data.csv.", "NAME=VALUE")]
Evaluations = Annotated[str | None, job_flag("evaluations", "Most integrand calls a replicate, such as 1e6.", "N")]
Replicates = Annotated[str | None, job_flag("replicates", "Independent repeats.", "N")]
Seed = Annotated[str | None, job_flag("seed", "The same seed gives the same bits.", "N")]

Cpus = Annotated[int | None, _local_flag("cpus", "Use this many Ray workers, however small the job.", min=1)]
Integrands = Annotated[
    Path | None,
    _local_flag("integrands", "A folder of Python modules that jobs may name.", exists=True, file_okay=False),
]
AllowCode = Annotated[bool, _local_flag("allow_code", "Run Python source given in the job.")]
ModelServers = Annotated[str, _local_flag("model_servers", "UM-Bridge servers, comma-separated, that it may call.")]
