"""Mutated frames and lines, under both interpreters. FUZZ_FRAMES=1000000 makes it a long test."""

import json
import os
import random
import sys
from dataclasses import replace
from itertools import product

import pytest

from roamsink.errors import InputError
from roamsink.scenario import Scenario, load_scenario
from roamsink.traces.measure import measure_costs
from roamsink.traces.readings import export_readings
from roamsink_fw.core import trace
from roamsink_fw.core.mac import authentication
from roamsink_fw.core.wire import frames
from roamsink_sim import provision
from roamsink_sim.world.network import Mission

from ..networks import Watched, corners, network, square
from .test_micropython import SCRIPTS, output

COUNT = int(os.environ.get("FUZZ_FRAMES", 8_000))


def cases():
    """What a mote and the sink really heard, with each routing, key and link layer."""
    protocols = [("gmre", "uniform"), ("price", "priced")]
    for (policy, routing), keyed, wake_s in product(protocols, (False, True), (0, 0.1)):
        options = {"authenticate": keyed, "wake_s": wake_s, "report_meters": True}
        net = network(square(3), corners(3), t_min_s=300, period_s=600, payload_bytes=8, **options)
        net = replace(net, profile=replace(net.profile, sample_us=1000))
        run, air = Watched(net, policy, routing=routing), []
        run.medium.tap = lambda _, src, frame, air=air: air.append((src, frame))
        run.advance(3000)
        sink = provision.for_sink(net, Mission(policy, 0, routing=routing))
        for values in (provision.for_motes(net, routing)[1], sink):
            ours = (values["address"], frames.BROADCAST)
            heard = [
                frame.hex()
                for src, frame in air
                if src != ours[0] and authentication.peek(frame).dst in ours
            ]
            yield {"values": values, "heard": heard}


@pytest.mark.parametrize("interpreter", ["cpython", "micropython"])
def test_no_frame_raises_and_no_altered_one_passes_the_guard(interpreter, micropython, tmp_path):
    (tmp_path / "cases.json").write_text(json.dumps(list(cases())))
    program = sys.executable if interpreter == "cpython" else micropython
    arguments = (SCRIPTS / "fuzz.py", tmp_path / "cases.json", str(COUNT))
    found = json.loads(output(program, *arguments, timeout_s=120 + COUNT / 500))
    print(found)
    assert found["frames"] >= COUNT and found["decoded"] > COUNT / 8 and found["lines"] > 100
    assert found["altered_taken"] == found["damaged_lines_taken"] == 0


def test_records_with_right_checksums_and_wrong_fields_raise_only_input_errors(tmp_path):
    net = network(square(3), corners(3), t_min_s=300, report_meters=True)
    scenario = Scenario("fuzz", load_scenario().settings, net)
    run, draw = Watched(net, "gmre"), random.Random(1)
    run.run(1500)
    words = ["-1", "0", "x", "-", "nan", "1e9", "65534", "9" * 30, "meter", "got", "report", ""]
    read = 0
    for _ in range(150):
        lines = list(run.lines)
        for at in draw.sample(range(len(lines)), 8):
            fields = [word.decode() for word in trace.unseal(lines[at])]
            fields[draw.randrange(len(fields))] = draw.choice(words)
            lines[at] = trace.seal(" ".join(fields))
        (tmp_path / "all.log").write_bytes(b"".join(lines))
        try:
            measure_costs(scenario, tmp_path / "all.log")
            export_readings(tmp_path / "all.log", tmp_path / "readings.csv")
            read += 1
        except InputError:
            pass
    assert read > 100
