"""The examples, from a wheel that is installed away from the checkout."""

import csv
import json
import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from .micropython import ROOT

NOTEBOOK = "layout_to_figure.ipynb"
GEOGRAPHIC = "geographic.py:Geographic"

# A MAC that leaves a file on each board that it sends from.
MARKING_MAC = """
from roamsink_fw.core.mac.csma import Csma


class Marking(Csma):
    has_sent = False

    def begin(self, now_us):
        if not self.has_sent:
            self.has_sent = True
            open("mac-has-sent", "w").close()
        super().begin(now_us)
"""

# Four motes in a row, with the sink at one end. It hears motes 1 and 2 only.
ROW = """
[motes]
grid = "4x1"
side_m = 60
rate_bps = 4

[sink]
sites = "end.csv"

[radio]
profile = "tr1000-pico"
"""

ON_THE_TESTBED = f"""
import sys
from pathlib import Path

import roamsink


def heard_from_afar():
    log = b"".join(path.read_bytes() for path in Path("trace/raw").glob("sink*"))
    return log.count(b" got 4 ") >= 3


with roamsink.testbed("row.toml", "bed", speed=1000, micropython=sys.argv[1]) as bed:
    boards = roamsink.flash(
        "row.toml", bed.ports, "gmre", routing="{GEOGRAPHIC}", mac="marking.py:Marking"
    )
    assert [board.error for board in boards] == [None] * 5, boards
    roamsink.collect(bed.ports, "trace", duration_s=200, should_stop=heard_from_afar)
roamsink.readings("trace", "readings.csv", "row.toml")
"""


def run(folder, *command, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        list(map(str, command)),
        cwd=folder,
        env=environment | variables,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(folder):
    """A new environment with the wheel. It borrows our libraries, but not our checkout."""
    build = ("hatchling", "build", "--target", "wheel", "--directory", folder / "dist")
    run(ROOT, sys.executable, "-m", *build, ROAMSINK_PURE="1")
    home = folder / "environment"
    venv.create(home, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": home}))
    # Python does not read the .pth files in these folders, one of which leads to the checkout.
    (packages / "libraries.pth").write_text("\n".join(site.getsitepackages()))
    run(folder, home / "bin" / "python", "-m", "installer", *(folder / "dist").glob("*.whl"))
    return home


def test_the_notebook_has_no_stored_outputs():
    cells = json.loads((ROOT / "examples" / NOTEBOOK).read_text())["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


def test_the_examples_run_from_an_installed_wheel(tmp_path, micropython):
    home = install(tmp_path)
    python, work = home / "bin" / "python", tmp_path / "work"
    shutil.copytree(ROOT / "examples", work, ignore=shutil.ignore_patterns("runs", "__pycache__"))

    notebook = json.loads((work / NOTEBOOK).read_text())
    where = "import roamsink_fw, roamsink_sim\nfor each in roamsink, roamsink_fw, roamsink_sim:\n"
    last = {"id": "where", "source": where + "    print(each.__file__)"}
    notebook["cells"].append(notebook["cells"][-1] | last)
    (work / NOTEBOOK).write_text(json.dumps(notebook))
    jupyter = dict.fromkeys(("JUPYTER_DATA_DIR", "IPYTHONDIR"), str(tmp_path / "jupyter"))
    execute = "from nbclient.cli import main; main()"
    run(work, python, "-c", execute, "--inplace", NOTEBOOK, **jupyter)
    cells = json.loads((work / NOTEBOOK).read_text())["cells"]
    files = "".join(line for output in cells[-1]["outputs"] for line in output["text"]).splitlines()
    assert len(files) == 3 and all(Path(file).is_relative_to(home) for file in files)
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", ())]
    assert sum("image/png" in each for each in shown) == 5
    assert (work / "runs" / "lifetime.png").read_bytes().startswith(b"\x89PNG")

    emulate = ("emulate", "--policy", "gmre", "--routing", GEOGRAPHIC, "--duration", 100_000)
    row = json.loads(run(work, home / "bin" / "roamsink", *emulate, "--json"))
    assert (row["routing"], row["dropped"]) == (GEOGRAPHIC, 0)
    assert row["hops"] > row["delivered"] > 0.95 * row["generated"] > 0

    (work / "marking.py").write_text(MARKING_MAC)
    (work / "row.toml").write_text(ROW)
    (work / "end.csv").write_text("id,x,y\nend,0,30\n")
    run(work, python, "-c", ON_THE_TESTBED, micropython)
    readings = list(csv.DictReader((work / "readings.csv").read_text().splitlines()))
    assert {(each["mote"], each["hops"]) for each in readings} >= {("3", "2"), ("4", "3")}
    boards = [path for path in (work / "bed" / "boards").iterdir() if path.is_dir()]
    told = [json.loads((board / "roamsink.json").read_text()) for board in boards]
    assert [each["routing"] for each in told] == ["Geographic"] * 5
    assert all((board / "mac-has-sent").exists() for board in boards)
