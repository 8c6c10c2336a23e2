"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import io
import sys
from typing import Annotated

import typer

from integray.service.cli.compare import compare
from integray.service.cli.flags import FormulaCommand
from integray.service.cli.queries import cancel, jobs, log, methods, show, submit, watch
from integray.service.cli.run import run
from integray.service.cli.serve import serve

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command(cls=FormulaCommand, rich_help_panel="Without a service")(run)
app.command(cls=FormulaCommand, rich_help_panel="Without a service")(compare)
app.command(rich_help_panel="Without a service")(methods)
for command in (serve, submit, jobs, watch, show, log, cancel):
    app.command(rich_help_panel="With a service")(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"integray {version('integray')}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Hard integrals and expectations by Monte Carlo."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a narrow locale must not cost a finished result
    app(prog_name="integray")
