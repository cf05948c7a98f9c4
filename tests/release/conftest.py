import json
import logging
import shutil
from types import SimpleNamespace

import pytest

from . import usage


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    """Works in a copy of the release's files, so that no test changes them."""
    monkeypatch.chdir(shutil.copytree(usage.FILES, tmp_path / "files"))
    # The command line puts in a handler of its own.
    monkeypatch.setattr(logging.getLogger("roamsink_host"), "handlers", [])


@pytest.fixture(scope="session")
def released():
    return SimpleNamespace(**json.loads(usage.FILES.with_name("surface.json").read_text()))
