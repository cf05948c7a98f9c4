"""Arguments that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError

if TYPE_CHECKING:
    from ..scenario import Scenario

POLICY_HELP = (
    "static, rm, gmre, opt, price, perimeter, or FILE.py:CLASS. NAME+priced sets its routing."
)

ScenarioName = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help="A TOML file, or demo, testbed, paper-4x4, paper-6x6 or paper-8x8."
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key. May be repeated."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Cores to use; all by default.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
Routing = Annotated[str, typer.Option(help="How motes pick parents: uniform or priced.")]
PlanFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The route for opt, from `plan --out`.")
]
CostRouting = Annotated[
    str, typer.Option("--routing", help="For analytic costs: uniform or geographic.")
]
Visits = Annotated[str, typer.Option(metavar="H|auto", help="The most visits to one site.")]
TimeLimit = Annotated[float, typer.Option(metavar="S", help="Seconds that the solver may take.")]


def load(name: str, overrides: list[str] | None) -> Scenario:
    from ..scenario import load_scenario

    return load_scenario(name, overrides or ())


def visits_allowed(text: str) -> int | None:
    if text.lower() == "auto":
        return None
    if not text.isdecimal() or len(text) > 9:
        raise InputError(f"--visits takes a number or auto, not {text!r}.")
    return int(text)
