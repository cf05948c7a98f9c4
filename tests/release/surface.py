"""Describes what the installed Roamsink offers to programs, as plain data."""

import ast
import importlib
import inspect
import pkgutil
import re
import sys
import typing
from contextlib import suppress

import pydantic
import typer
from roamsink_host.cli import app

import roamsink_host

# What the release's manual names, and the classes that a caller must make to use those.
DOCUMENTED = [
    f"roamsink_host.{name}"
    for name in (
        *("errors:InputError", "scenario:load_scenario", "missions:mission_for"),
        *("compare:compare", "emulate:emulate", "sweep:sweep", "stress:stress", "paper:reproduce"),
        *("costs:analytic_costs", "costs:read_costs", "traces.measure:measure_costs"),
        *("planner:plan_route", "planner.saved:read_plan", "vehicle.missions:write_mission"),
        *("layouts:read_layout", "links:read_links", "starter:init_scenario"),
        *("energy:read_energy", "energy:Assumptions", "energy.measure:measure_scheduled"),
        *("report.page:write_report", "flashing:flash", "flashing:export", "flashing:Order"),
        *("boards.collect:collect", "traces.readings:export_readings"),
        *("vehicle.driver:drive", "testbed:VirtualTestbed"),
    )
] + [
    *(f"roamsink_sim.emulator:Emulation{part}" for part in ("", ".advance", ".power_off", ".run")),
    "roamsink_sim.native:emulation",
    *(f"roamsink_fw.core.policies:{name}" for name in ("Policy", "Situation")),
]


def commands():
    """Each command's arguments in order, and its flags."""
    top, found = typer.main.get_command(app), {}
    for name, command in {"": top, **top.commands}.items():
        found[name] = described = {"arguments": [], "flags": {}}
        for each in command.params:
            traits = {"required": each.required, "repeats": each.multiple or each.nargs < 0}
            if each.param_type_name == "argument":
                described["arguments"].append(_true(traits))
                continue
            for flag in (*each.opts, *each.secondary_opts):
                described["flags"][flag] = _true({**traits, "takes_value": not each.is_flag})
    return found


def _true(traits):
    return [name for name, holds in traits.items() if holds]


def modules():
    """Each module's own public names, and those that a package passes on."""
    found = {}
    for each in pkgutil.walk_packages(roamsink_host.__path__, "roamsink_host."):
        # A script for MicroPython, which CPython cannot import.
        if each.name == "roamsink_host.testbed.shim":
            continue
        module, names = importlib.import_module(each.name), set()
        for node in ast.parse(inspect.getsource(module)).body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                names.add(node.name)
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                names |= {name.id for name in _assigned(node)}
            elif (
                isinstance(node, ast.ImportFrom) and each.ispkg and node.level == 1 and node.module
            ):
                names |= {alias.name for alias in node.names}
        # A module's logger and its type variable are no use to a caller.
        names = (names & vars(module).keys()) - {"log", "T"}
        found[each.name] = sorted(name for name in names if name[0] != "_")
    return found


def _assigned(tree):
    return [n for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]


def parameters(function):
    """As in a `def`, with "=" after each that has a default. None if it is no function."""
    try:
        listed = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return None
    words = []
    for each in listed:
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if each.name != "self" and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            words.append(each.name + "=" * (each.default is not each.empty))
    return words


def python_name(name):
    """Its parameters, and the attributes of what it returns, each with any parameters."""
    found = pkgutil.resolve_name(name)
    if inspect.isclass(found):
        # The emulator's insides are not promised: the methods that are have entries of their own.
        returned, levels = [] if name.endswith(":Emulation") else [found], 1
    else:
        returned = [] if name.endswith(":emulation") else _classes(_hint(found, "return"))
        levels = 2
    return {"parameters": parameters(found), "returns": _attributes(returned, levels)}


def _hint(owner, name):
    """An annotation, unless it names something that is imported for type checkers alone."""
    hint = getattr(owner, "__annotations__", {}).get(name)
    with suppress(NameError):
        return eval(hint, vars(sys.modules[owner.__module__])) if isinstance(hint, str) else hint


def _classes(hint):
    """Roamsink's own classes in an annotation such as `list[Result] | None`."""
    if arguments := typing.get_args(hint):
        return [kind for each in arguments for kind in _classes(each)]
    return [hint] if inspect.isclass(hint) and hint.__module__.startswith("roamsink") else []


def _attributes(kinds, levels):
    found = {}
    for owner in (base for kind in kinds for base in reversed(kind.__mro__) if _classes(base)):
        names = {*vars(owner), *vars(owner).get("__annotations__", ())}
        if inspect.isfunction(start := vars(owner).get("__init__")):
            # A dataclass's has no source.
            with suppress(OSError):
                names |= set(re.findall(r"self\.(\w+)(?::[^=\n]+)? = ", inspect.getsource(start)))
        for name in sorted(names - set(dir(pydantic.BaseModel))):
            if name.startswith("_"):
                continue
            member = vars(owner).get(name)
            is_method = inspect.isfunction(member) or isinstance(member, classmethod)
            found[name] = parameters(getattr(owner, name)) if is_method else None
            getter = getattr(member, "fget", None) or getattr(member, "func", None)
            hint = _hint(getter, "return") if getter else _hint(owner, name)
            # A scenario is described once, under `load_scenario`.
            if levels > 1 and name != "scenario":
                inner = _attributes(_classes(hint), levels - 1)
                found |= {f"{name}.{key}": value for key, value in inner.items()}
    return found


def key_paths(value, above=""):
    """Every key in a JSON value, as "results[].lifetime_s"."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, f"{above}[]")}
    # The keys of `drops` are the reasons that happened to occur.
    if not isinstance(value, dict) or above.endswith("drops"):
        return set()
    paths = {f"{above}.{key}".lstrip("."): item for key, item in value.items()}
    return set(paths).union(*(key_paths(item, path) for path, item in paths.items()))
