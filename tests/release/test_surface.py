"""All that the release offered to scripts and programs is still there. More may be added."""

import importlib

from roamsink_host.scenario.faults import Event
from roamsink_host.scenario.schema import KEYS
from roamsink_host.scenario.source import BUILT_IN

from . import surface, usage


def breaks(old, new):
    """Why a call that fitted the `old` parameters may not fit the `new`."""
    if old is None or new is None:
        return ["it can no longer be called"] if old is not None else []
    names = [each.rstrip("=") for each in new]
    in_order = [each.rstrip("=") for each in old[: old.index("*") if "*" in old else None]]
    found = [f"{each} is gone" for each in old if each.rstrip("=") not in (*names, "*")]
    found += [f"{each} is required" for each in new if each[-1] not in "=*" and each not in old]
    return found + ["the order differs"] * (names[: len(in_order)] != in_order)


def test_a_change_of_parameters_is_told_from_an_addition():
    old = ["a", "b=", "*", "c="]
    assert breaks(old, ["a=", "b=", "d=", "c=", "*", "e="]) == []
    assert breaks(old, ["a", "b=", "*"]) == ["c= is gone"]
    assert breaks(old, ["a", "b", "*", "c=", "d"]) == ["b is required", "d is required"]
    assert breaks(old, ["a", "*", "b=", "c="]) == ["the order differs"]


def test_every_command_takes_its_arguments_and_flags(released):
    today = surface.commands()
    for name, old in released.commands.items():
        new = today[name]
        assert not old["flags"].keys() - new["flags"].keys(), name
        assert len(new["arguments"]) >= len(old["arguments"]), name
        before, now = (
            {**each["flags"], **dict(enumerate(each["arguments"]))} for each in (old, new)
        )
        for flag, traits in now.items():
            added, lost = {*traits} - {*before.get(flag, ())}, {*before.get(flag, ())} - {*traits}
            assert "required" not in added and lost <= {"required"}, (name, flag)
            assert flag not in before or "takes_value" not in added, (name, flag)


def test_every_scenario_key_and_built_in_name_remains(released):
    today = {"keys": KEYS, "event": Event.model_fields, "built_in": BUILT_IN}
    assert usage.missing(released.scenario, today) == {}


def test_every_json_key_and_csv_column_remains(released, micropython):
    today = usage.outputs(micropython)
    assert usage.missing(released.json, today["json"]) == {}
    assert usage.missing(released.csv, today["csv"]) == {}
    assert today["csv"]["new/costs.csv"][:4] == ["mote", "site", "c_w", "f_j"]


def test_documented_functions_take_and_return_what_they_did(released):
    for name, old in released.python.items():
        new = surface.python_name(name)
        assert breaks(old["parameters"], new["parameters"]) == [], name
        assert not old["returns"].keys() - new["returns"].keys(), name
        for attribute, parameters in old["returns"].items():
            assert breaks(parameters, new["returns"][attribute]) == [], (name, attribute)


def test_every_module_imports_with_its_public_names(released):
    today = {}
    for path, names in released.modules.items():
        module = importlib.import_module(path)
        today[path] = [name for name in names if hasattr(module, name)]
    assert usage.missing(released.modules, today) == {}
