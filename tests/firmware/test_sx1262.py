"""The SX1262 driver under MicroPython, on a register-level model of the chip.

Each check runs over a test double of micropython-lib's `lora`, and over the library itself if it
has been installed as docs/radios.md shows.
"""

import re

import pytest

from roamsink_fw.core.airtime import sx1262_airtime_us

from ..micropython import ROOT
from .test_micropython import FIRMWARE, SCRIPTS, output

CHECKS = SCRIPTS / "sx1262" / "checks.py"
LIBRARIES = {"double": CHECKS.parent / "double", "micropython-lib": ROOT / ".tools" / "lora"}


@pytest.fixture(params=LIBRARIES)
def library(request):
    folder = LIBRARIES[request.param]
    if not folder.is_dir():
        pytest.skip("micropython-lib's lora is not in .tools/lora: see docs/radios.md")
    return folder


@pytest.mark.parametrize("check", re.findall(r"^def check_(\w+)", CHECKS.read_text(), re.MULTILINE))
def test_the_driver(micropython, library, check):
    assert output(micropython, CHECKS, check, path=f"{FIRMWARE}:{library}") == b"passed\n"


def test_airtime_matches_the_familiar_lorawan_figures():
    # An empty uplink has 13 bytes.
    airtimes_ms = [round(sx1262_airtime_us(13, factor) / 1000, 1) for factor in range(7, 13)]
    assert airtimes_ms == [46.3, 82.4, 164.9, 288.8, 577.5, 1155.1]
