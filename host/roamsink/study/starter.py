"""Writes a first scenario for a layout: a range that connects it, and sites to try."""

from __future__ import annotations

import json
import logging
import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from roamsink_sim.world import geometry
from roamsink_sim.world.geometry import Points

from ..errors import InputError
from ..formats.files.columns import Chosen
from ..formats.files.text import refuse_to_overwrite, replacing
from ..formats.layouts import Layout, read_layout
from ..formats.links import holds_links, read_links, simulated_links
from ..scenario import Scenario, load_scenario
from ..scenario.schema import VERSION, MotesSection, SinkSection
from .choices import best_static_place

log = logging.getLogger(__name__)

# A margin over the least range that connects, at which whole parts of the field hang on one link.
_RANGE_MARGIN = 1.2
_DECISIONS_PER_LIFE = 50

_SCENARIO = """\
# A first scenario, from `roamsink init`. Paths are relative to this file.
version = {version}

[motes]
{motes}
# The paper's batteries and traffic: put in your own.
energy_j = 50
rate_bps = 0.5
payload_bytes = 512

[sink]
{sites}
# The longest move, and the vehicle's speed.
d_max_m = {d_max_m:.10g}
speed_mps = 10
# The shortest stay. Keep it well below the lifetime, or the sink hardly moves.
t_min_s = {t_min_s:.10g}

[radio]
# For real hardware, name its profile (such as "tr1000-pico") and set ledger = "physical".
profile = "paper"
{links}
{origin}"""


@dataclass(frozen=True, eq=False)
class Started:
    scenario: Scenario
    # None for measured links without positions, where sites are beside motes.
    sites_file: Path | None
    # For a simulation whose links are not perfect discs.
    links_file: Path | None = None
    # The heading of each column that was used, if the file has columns.
    columns: dict[str, str] | None = None


def init_scenario(
    layout: Path,
    out: Path,
    range_m: float | None = None,
    force: bool = False,
    columns: Chosen | None = None,
    sheet: str | None = None,
) -> Started:
    """Write `out`, and the proposed sites beside it, for a layout or a link trace.

    `columns` and `sheet` are as for `read_layout`, and are kept in the scenario.
    """
    layout, out = Path(layout), Path(out)
    sites_file = (
        None if holds_links(layout, columns, sheet) else out.with_name(f"{out.stem}-sites.csv")
    )
    found = None if sites_file is None else read_layout(layout, columns=columns, sheet=sheet)
    used = found.details.get("columns") if found else read_links(layout, columns, sheet).columns
    links_file = out.with_name(f"{out.stem}-links.csv") if found and found.medium else None
    outputs = list(filter(None, (out, sites_file, links_file)))
    for path in outputs:
        refuse_to_overwrite(path, layout)
        if path.exists() and not force:
            raise InputError.at(path, None, "it exists. Choose another name, or give --force.")
    name = _quoted(_relative(layout, out.resolve().parent)) + _choices(columns, sheet)
    values: dict[str, object] = {
        "version": VERSION,
        "motes": "# The trace has no positions: its map is only a sketch, from who hears whom.",
        "sites": '# The sink stops beside the mote nearest each point of a grid.\ngrid = "5x5"',
        "d_max_m": SinkSection().d_max_m,
        "t_min_s": SinkSection().t_min_s,
        "links": f"links = {name}",
        "origin": "",
    }
    if found is not None and sites_file is not None:
        range_m, why = _range_m(layout, found, range_m)
        sites = _sites(found.points, range_m)
        if links_file is not None:
            simulated_links(layout, found, range_m).write(links_file)
        Layout.of(sites).write(sites_file)
        step_m = float(geometry.spanning_tree(sites.xyz_m).max())
        values |= {
            "motes": f"layout = {name}\n# {why}\nrange_m = {range_m:.10g}",
            "sites": "# Proposed sites. Keep those that your vehicle can reach.\n"
            f"sites = {_quoted(sites_file.name)}",
            "d_max_m": _round_up(2.1 * step_m or range_m),
            "links": '# links = "site.k7" uses measured links in place of the range.\nloss = 0.0',
        }
        if links_file is not None:
            note = "# The simulation's links, which stand in for the range."
            values["links"] = f"{note}\nlinks = {_quoted(links_file.name)}"
        if found.origin is not None:
            angles = "".join(f"{key} = {deg!r}\n" for key, deg in vars(found.origin).items())
            values["origin"] = f"\n[origin]\n# Where x = 0, y = 0 is.\n{angles}"

    def save() -> Scenario:
        with replacing(out) as file:
            file.write(_SCENARIO.format(**values))
        return load_scenario(out)

    try:
        static_s = best_static_place(save().network)[1]
    except InputError:
        for path in outputs:
            path.unlink(missing_ok=True)
        raise
    values["t_min_s"] = min(SinkSection().t_min_s, float(f"{static_s / _DECISIONS_PER_LIFE:.1g}"))
    return Started(save(), sites_file, links_file, used)


def _choices(columns: Chosen | None, sheet: str | None) -> str:
    """The scenario's `columns` and `sheet` lines, which follow the layout's file name."""
    pairs = ", ".join(f"{name} = {_quoted(str(each))}" for name, each in (columns or {}).items())
    lines = f"\ncolumns = {{ {pairs} }}" if pairs else ""
    return lines + (f"\nsheet = {_quoted(sheet)}" if sheet else "")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder)).as_posix()
    except ValueError:
        # Windows has no path from one drive to another.
        return path.resolve().as_posix()


def _round_up(value: float) -> float:
    """To two figures."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.3g}")


def _range_m(path: Path, layout: Layout, given_m: float | None) -> tuple[float, str]:
    least_m, own_m = layout.connects_at_m, layout.range_m
    fact = f"The layout connects at {least_m:.4f} m."
    if given_m is not None:
        if not max(least_m, 1e-9) <= given_m < math.inf:
            raise InputError.at(path, None, f"a range of {given_m:g} m will not do. {fact}")
        return given_m, fact
    if own_m and own_m >= least_m:
        return own_m, f"{fact} This is the file's own range."
    if own_m:
        log.warning("%s sets a range of %g m, at which it is disconnected.", path, own_m)
    guess_m = _round_up(_RANGE_MARGIN * least_m) if least_m else MotesSection().range_m
    return guess_m, f"{fact} This is a guess: put in your radios' range."


def _sites(motes: Points, range_m: float) -> Points:
    """An even grid. A point that no mote would hear moves to the nearest mote."""
    low_m, high_m = motes.xyz_m.min(axis=0), motes.xyz_m.max(axis=0)
    width_m, depth_m = np.maximum(high_m - low_m, range_m)[:2]
    count = min(36, max(9, len(motes) // 2))
    columns = int(np.clip(round(math.sqrt(count * width_m / depth_m)), 1, count))
    xyz_m = geometry.grid(columns, max(1, round(count / columns)), low_m, high_m).xyz_m.round(2)
    away_m, nearest = cKDTree(motes.xyz_m).query(xyz_m)
    xyz_m[away_m > range_m] = motes.xyz_m[nearest[away_m > range_m]]
    return geometry.numbered(xyz_m[np.sort(np.unique(xyz_m, axis=0, return_index=True)[1])])
