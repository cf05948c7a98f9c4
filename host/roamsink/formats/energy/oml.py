"""IoT-LAB's consumption files: one mote's samples of power, voltage and current."""

from __future__ import annotations

import math
import re

from ...errors import InputError
from ..files.lines import NumberedLines
from .log import MoteEnergy, Reading
from .samples import Samples

SCHEMA = re.compile(r"\s*schema:\s*(\d+)\s+(\S+)(.*)", re.IGNORECASE)

_HEADING = re.compile(r"\s*([a-z][\w-]*):\s*(.*)", re.IGNORECASE)
_QUANTITIES = ("power", "voltage", "current")


def read(lines: NumberedLines, reading: Reading) -> list[MoteEnergy]:
    mote, samples = lines.path.stem, Samples()
    schemas: dict[str, list[str]] = {}
    named = False
    for number, line in lines:
        if schema := SCHEMA.match(line):
            names = [field.partition(":")[0] for field in schema[3].lower().split()]
            schemas[schema[1]] = names
        elif heading := _HEADING.match(line):
            if heading[1].lower() == "sender-id":
                if named and heading[2].strip() != mote:
                    cause = "a second mote's file starts here. Give a folder of files instead."
                    raise InputError.at(lines.path, number, cause)
                mote, named = heading[2].strip(), True
        elif cells := line.replace(",", ".").split():
            names = schemas.get(cells[1], []) if len(cells) > 1 else []
            if names and not _is_consumption(names):
                continue
            try:
                values = dict(zip(names, map(float, cells[3:]), strict=True))
                time_s = values["timestamp_s"] + values.get("timestamp_us", 0) / 1e6
            except (ValueError, KeyError):
                reading.skip(lines.path, number)
                continue
            samples.add(time_s, _power_w(values, reading))
    if not any(map(_is_consumption, schemas.values())):
        cause = "this OML file has no power or current. Is it a radio's or a robot's?"
        raise InputError.at(lines.path, None, cause)
    energy = samples.energy(mote)
    if energy.details["samples"] < 2:
        raise InputError.at(lines.path, None, "it has under two samples of power that are not nan.")
    return [energy]


def _is_consumption(names: list[str]) -> bool:
    return "power" in names or "current" in names


def _power_w(values: dict[str, float], reading: Reading) -> float:
    power_w, voltage_v, current_a = (values.get(name, math.nan) for name in _QUANTITIES)
    if not math.isnan(power_w) or math.isnan(current_a):
        return power_w
    return current_a * (reading.value("voltage_v") if math.isnan(voltage_v) else voltage_v)
