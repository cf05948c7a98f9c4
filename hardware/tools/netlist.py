"""Hands a sheet to SKiDL for the electrical check and the KiCad netlist."""

import contextlib
import importlib
import io
import logging
import os
import re
import tempfile
from logging.handlers import BufferingHandler
from typing import Any

from .sheet import CircuitError, Sheet


def _import_skidl() -> Any:
    """Importing it overwrites logs in the working folder and replaces Python's logger class."""
    folder, logger_class = os.getcwd(), logging.getLoggerClass()
    # It also complains of missing KiCad libraries, which are not needed here.
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stderr(io.StringIO()):
        os.chdir(scratch)
        try:
            module = importlib.import_module("skidl")
            module.logger.stop_log_file_output()
        finally:
            os.chdir(folder)
            logging.setLoggerClass(logger_class)
    return module


skidl = _import_skidl()


def checked_netlist(sheet: Sheet, source: str) -> str:
    """The netlist, naming `source` as its origin. Any warning raises `CircuitError`."""
    circuit = _circuit(sheet)
    log = BufferingHandler(capacity=1_000_000)
    log.setLevel(logging.WARNING)
    skidl.erc_logger.addHandler(log)
    try:
        circuit.ERC()
    finally:
        skidl.erc_logger.removeHandler(log)
    if log.buffer:
        raise CircuitError("\n".join(sorted(record.getMessage() for record in log.buffer)))

    text = circuit.generate_netlist(tool="kicad8", do_backup=False, track_src=False)
    text = re.sub(r'\(source "[^"]*"\)', f'(source "{source}")', text)
    return re.sub(r'\(date "[^"]*"\)', '(date "")', text).rstrip() + "\n"


def _circuit(sheet: Sheet) -> Any:
    circuit = skidl.Circuit()
    circuit.no_files = True
    placed = {}
    for part in sheet.parts:
        placed[part.ref] = skidl.Part(
            name=part.value if part.shape == "box" else part.shape,
            tool=skidl.SKIDL,
            pins=[
                skidl.Pin(num=pin.number, name=pin.name, func=skidl.Pin.types[pin.role])
                for pin in part.pins
            ],
            circuit=circuit,
            ref=part.ref,
            # Without a tag, SKiDL invents a random one.
            tag=part.ref,
            value=part.value,
            footprint=part.footprint,
            description=part.purpose,
        )
    pins = {(ref, str(pin.num)): pin for ref, part in placed.items() for pin in part.pins}

    for name, members in sheet.nets().items():
        net = skidl.Net(name, circuit=circuit)
        for part, pin in members:
            if pin.at in sheet.left_open:
                raise CircuitError(f"{part.ref} pin {pin.number} is marked open but is on {name}")
            net += pins[part.ref, pin.number]
    for part in sheet.parts:
        for pin in part.pins:
            if pin.at in sheet.left_open:
                pins[part.ref, pin.number].do_erc = False
    return circuit
