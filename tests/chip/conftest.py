"""Most tests here need MicroPython's image for the Pico, and skip unless PICO_UF2 names it."""

import os
from pathlib import Path

import pytest

from roamsink.fleet.testbed.chips.image import Image

from ..micropython import ROOT


@pytest.fixture(scope="session")
def image():
    if not os.environ.get("PICO_UF2"):
        pytest.skip("PICO_UF2 names no image: see docs/testbed.md")
    return Image(Path(os.environ["PICO_UF2"]).absolute())


@pytest.fixture
def benchmarks(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")


@pytest.fixture
def lora(image, benchmarks):
    from chip_bench import find_lora

    files = find_lora([image.path.parent, ROOT / ".tools" / "lora"])
    if not files:
        pytest.skip("micropython-lib's lora is neither beside the image nor in .tools/lora")
    return files
