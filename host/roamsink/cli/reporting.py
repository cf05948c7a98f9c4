"""`report`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from .options import AsJson, Overrides, load
from .output import print_json, showing_progress


def report(
    path: Annotated[
        Path,
        typer.Argument(metavar="PATH", help="The folder from `compare` or `sweep`, or a trace."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML page to write.")],
    scenario: Annotated[
        str | None, typer.Option(help="For a trace from boards: what they were flashed with.")
    ] = None,
    figures: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also save figures (SVG, PDF, PNG) and tables (CSV)."),
    ] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """One self-contained page for a comparison, a sweep or a trace."""
    from ..report.page import write_report

    if overrides and scenario is None:
        raise InputError("--set changes a scenario: give --scenario too.")
    loaded = None if scenario is None else load(scenario, overrides)
    with showing_progress() as progress:
        written = write_report(path, out, loaded, figures, progress)
    if as_json:
        print_json({"answer": written.answer, "files": [str(file) for file in written.files]})
        return
    more = f", and {len(written.files) - 1} files in {figures}" if figures else ""
    print(f"{written.answer}\nWrote {out}{more}.")
