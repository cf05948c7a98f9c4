"""`costs` and `plan`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from .options import AsJson, Overrides, ScenarioName, TimeLimit, load
from .output import print_json, print_table, showing_progress, span


def costs(
    scenario: ScenarioName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    trace: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Measure from this trace folder or log.")
    ] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Each mote's power and per-visit energy for each site: analytic, or from a trace."""
    from ..costs import analytic_costs
    from ..traces.measure import measure_costs

    loaded = load(scenario, overrides)
    field = loaded.network.field
    summary: dict[str, Any] = {"motes": len(field.motes), "sites": len(field.sites)}
    if trace is None:
        table = analytic_costs(loaded)
    else:
        with showing_progress() as progress:
            measurement = measure_costs(loaded, trace, lambda share: progress("reading", share))
        table = measurement.costs
        used_j = [None if math.isnan(value) else value for value in measurement.used_j.tolist()]
        summary["records"] = measurement.records
        summary["damaged_lines"] = measurement.damaged_lines
        summary["used_j"] = dict(zip(field.motes.ids, used_j, strict=True))
    table.write(out)
    measured = int(table.c_w.measured.sum())
    analytic = int((~table.c_w.measured[:, : len(field.sites)]).sum())
    if as_json:
        print_json({**summary, "measured": measured, "analytic": analytic, "out": str(out)})
    else:
        print(f"Wrote {out}: {measured:,} mote and site pairs measured, {analytic:,} analytic.")


def plan(
    scenario: ScenarioName,
    costs: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A cost file; analytic costs by default.")
    ] = None,
    time_limit: TimeLimit = 60,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the plan as JSON.")] = None,
    missions: Annotated[
        list[Path] | None,
        typer.Option("--mission", metavar="FILE", help="Save a .plan or a WPL 110 .waypoints."),
    ] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Solve the MILP: the route and stays with the longest lifetime."""
    from ..costs import read_costs
    from ..files.text import write_json
    from ..planner import plan_route
    from ..vehicle.missions import check_mission, write_mission

    loaded = load(scenario, overrides)
    for mission in missions or ():
        check_mission(loaded, mission)
    table = None if costs is None else read_costs(loaded, costs)
    with showing_progress() as progress:
        progress("solving", 0)
        found = plan_route(loaded, table, time_limit)
    if as_json:
        print_json(found.to_json())
    elif found.gap is None:
        print(f"Infeasible. {found.reason}")
    else:
        rows = (
            (
                stop.site,
                f"{stop.x_m:.1f}",
                f"{stop.y_m:.1f}",
                f"{stop.stay_s:,.0f}",
                span(stop.stay_s),
            )
            for stop in found.route
        )
        print_table(("Site", "x, m", "y, m", "Stay, s", "Stay"), rows)
        status = "optimal" if found.status == "optimal" else "stopped at the time limit"
        print(
            f"\nLifetime {span(found.lifetime_s)} ({found.lifetime_s:,.0f} s): {status}, "
            f"{100 * found.gap:.2f} % under the bound of {found.bound_s:,.0f} s."
        )
    if out is not None:
        write_json(out, found.to_json())
    for mission in missions or ():
        write_mission(loaded, found, mission)
