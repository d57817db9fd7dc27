"""The `aftershock` command. Results go to standard output; progress and warnings to standard error."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from ..errors import UserError
from . import (
    analysis_commands,
    briefing_commands,
    control_commands,
    doctor_command,
    file_commands,
    fit_commands,
    send_command,
    state_commands,
    stream_commands,
    tail_command,
)
from .terminal import warn

app = typer.Typer(
    help="Streaming forecasts of violent incidents. Start with `aftershock demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(stream_commands.app)
app.add_typer(briefing_commands.app)
app.add_typer(send_command.app)
app.add_typer(control_commands.app)
app.add_typer(state_commands.app)
app.add_typer(doctor_command.app)
app.add_typer(file_commands.app)
app.add_typer(analysis_commands.app)
app.add_typer(tail_command.app)
app.add_typer(fit_commands.app, name="fit")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"aftershock {version('aftershock')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


def run() -> None:
    try:
        app(prog_name="aftershock")
    except UserError as error:
        warn(f"aftershock: {error}")
        sys.exit(1)
