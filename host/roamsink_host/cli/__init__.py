"""The `roamsink` command: argument parsing and printing only.

Commands import the heavy libraries when they run, so that `--help` is instant.
"""

from __future__ import annotations

import io
import logging
import signal
import sys
from typing import Annotated

import typer

from ..errors import InputError, RoamsinkError
from . import (
    collecting,
    driving,
    flashing,
    importing,
    planning,
    reporting,
    reproducing,
    running,
    stressing,
    sweeping,
)
from .output import Warnings, say_error

app = typer.Typer(
    help="Firmware, emulator and planner for sensor networks with a moving sink.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    running.compare,
    running.emulate,
    planning.costs,
    planning.plan,
    importing.layout,
    importing.energy,
    importing.init,
    reporting.report,
    sweeping.sweep,
    reproducing.paper,
    stressing.stress,
    flashing.flash,
    collecting.collect,
    collecting.readings,
    driving.drive,
    flashing.testbed,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"roamsink {version('roamsink')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    logging.getLogger("roamsink_host").handlers = [Warnings()]


def main() -> None:
    # Unwinding, rather than dying, stops the workers and closes the files.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Ids are any text, and a terminal may know only ASCII.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="roamsink")
    except (RoamsinkError, OSError) as error:
        say_error(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
