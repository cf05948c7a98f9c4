"""A user's routing and MAC run in place of the built-in ones, and nothing else notices."""

import json
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from roamsink.errors import InputError
from roamsink.scenario import load_scenario
from roamsink.study.choices import choose, mission_for
from roamsink.study.emulate import emulate
from roamsink_fw.core.mac.csma import Csma
from roamsink_fw.core.routing.uniform import UniformRouting
from roamsink_fw.core.wire import frames
from roamsink_sim.emulator import Emulation
from roamsink_sim.model.flow import FlowModel
from roamsink_sim.world.network import Mission, Plugin

from ..micropython import ROOT
from ..networks import Watched, line, network

FILE = ROOT / "examples" / "geographic.py"
GEOGRAPHIC = f"{FILE}:Geographic"


def geographic(net, policy="static"):
    return Emulation(net, Mission(policy, 0, (), GEOGRAPHIC, None, FILE.read_text()))


def test_geographic_takes_the_neighbour_nearest_the_sink_where_hops_would_tie():
    run = geographic(network([(9, 0), (6, 8), (15, 6)], [(0, 0)]))
    run.advance(1000)
    assert run.boards[3].node.routing.parents == [1]


def test_geographic_leads_out_of_a_void_and_falls_silent_when_cut_off():
    horseshoe = [(0, 10), (0, 20), (10, 20), (20, 20), (20, 10), (20, 0), (13, -5)]
    run = geographic(network(horseshoe, [(0, 0)]))
    outcome = run.run(3000)
    assert not outcome.drops and outcome.delivered >= outcome.generated - 2 > 190
    run.kill(2)
    run.advance(6000)
    assert all(run.boards[each].node.state.orphaned() for each in range(3, 8))


@pytest.mark.parametrize("shape", ["motes.grid=7x7", "motes.random=60"])
def test_geographic_costs_in_the_emulator_what_its_loads_say(shape):
    scenario = load_scenario("demo", [shape, "motes.side_m=120", "motes.range_m=30"])
    mission = mission_for(scenario, "static", routing=GEOGRAPHIC)
    emulated = Emulation(scenario.network, mission).run(600_000)
    modelled = FlowModel(scenario.network).run(mission, duration_s=600_000)
    uniform = FlowModel(scenario.network).run(Mission("static", mission.start), duration_s=600_000)

    def error(outcome):
        return np.abs(outcome.used_j - emulated.used_j).sum() / emulated.used_j.sum()

    assert not emulated.drops and error(modelled) < min(0.1, error(uniform) / 2)


def test_compare_takes_a_routing_from_a_file_in_both_engines(roamsink):
    field = ["--set=motes.energy_j=0.1", "--set=sink.t_min_s=5000", "--seeds=1", "--json"]
    lifetimes_s = []
    for engine in ("emulator", "model"):
        options = ["--policies=static,gmre,opt", "--routing", GEOGRAPHIC, "--engine", engine]
        done = roamsink("compare", *options, *field)
        assert done.returncode == 0, done.stderr
        rows = json.loads(done.stdout)["results"]
        assert {(row["routing"], row["dropped"]) for row in rows} == {(GEOGRAPHIC, 0)}
        lifetimes_s.append([row["lifetime_s"] for row in rows])
    assert lifetimes_s[0] == pytest.approx(lifetimes_s[1], rel=0.3)


def test_a_routing_may_follow_a_policy_after_a_plus_sign():
    assert choose(f"rm+{GEOGRAPHIC}") == choose("RM", GEOGRAPHIC)
    with pytest.raises(InputError, match="needs priced routing"):
        choose(f"price+{GEOGRAPHIC}")


@pytest.mark.parametrize(
    ("body", "engine", "message"),
    [
        ("def metric_through(self, metric): return 1 // 0", "emulator", "mine.py, line 3: Zero"),
        ("def metric_through(self, metric): return 'far'", "emulator", "mine.py: "),
        ("def metric_through(self, metric): return metric + 1", "model", "Mine has no `loads`"),
        ("pass)", "emulator", "mine.py, line 3: SyntaxError"),
    ],
)
def test_a_fault_in_a_users_routing_names_its_file(roamsink, tmp_path, body, engine, message):
    head = "from roamsink_fw.core.routing.gradient import Gradient\nclass Mine(Gradient):\n"
    (tmp_path / "mine.py").write_text(f"{head}    {body}\n")
    options = ["--policies=static", "--seeds=1", "--engine", engine, "--set=motes.energy_j=0.1"]
    done = roamsink("compare", *options, "--routing", "mine.py:Mine")
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr


def test_an_unknown_routing_is_an_error_even_for_the_engines():
    net, mission = network(line(1), [(0, 0)]), Mission("static", 0, routing="price")
    for run in (lambda: Emulation(net, mission), lambda: FlowModel(net).run(mission)):
        with pytest.raises(ValueError, match="Unknown routing"):
            run()


class Slotted(Csma):
    """Begins frames only on whole seconds."""

    def attempt(self, now_us, preamble_us):
        if now_us % 1_000_000:
            self.wait_until(now_us - now_us % 1_000_000 + 1_000_000)
        else:
            super().attempt(now_us, preamble_us)


def test_a_users_mac_decides_when_frames_go():
    run = Watched(replace(network(line(3), [(0, 0)]), mac=Plugin("tests:Slotted", Slotted)))
    assert run.run(3000).delivered > 80
    assert {at_us % 1_000_000 for at_us, frame in run.air if frame.kind != frames.ACK} == {0}


def test_the_mac_flag_runs_the_example_and_the_model_refuses_it(roamsink):
    mac = ["--mac", f"{ROOT / 'examples' / 'aloha.py'}:Aloha"]
    done = roamsink("emulate", "--policy=static", "--duration=20000", "--json", *mac)
    assert json.loads(done.stdout)["delivered"] > 100 and "assume the built-in MAC" in done.stderr
    done = roamsink("compare", "--engine=model", "--policies=static", *mac)
    assert done.returncode == 2 and "only the built-in MACs" in done.stderr


def test_without_carrier_sense_more_frames_collide():
    def collisions(*overrides):
        busy = ["motes.grid=4x4", "motes.side_m=30", "motes.rate_bps=4000", *overrides]
        scenario = load_scenario("demo", busy)
        run = Emulation(scenario.network, mission_for(scenario, "static"))
        run.advance(60)
        return run.medium.collisions

    assert collisions(f"radio.mac={ROOT / 'examples' / 'aloha.py'}:Aloha") > 2 * collisions() > 0


class Greeting(UniformRouting):
    """Sends its parent one frame of a spare kind, and counts those that it gets."""

    def __init__(self, context, config, mac):
        super().__init__(context, config, mac)
        self.kinds += (12,)
        self.senders.append(self)
        self.ready_us, self.greetings, self.status = 100_000_000, [], None

    def start(self, now_us):
        self.ready_us = 1 << 60
        self.mac.submit(now_us, self, 12, self.next_hop(), b"hi")

    def finished(self, now_us, dst, status, epoch_low, metric):
        self.status = status

    def on_frame(self, now_us, frame):
        if frame.kind != 12:
            return super().on_frame(now_us, frame)
        self.greetings.append((frame.src, frame.payload()))
        return frames.ACCEPTED


def test_a_spare_kind_reaches_its_handler_and_is_dropped_where_it_has_none():
    run = Emulation(network(line(2), [(0, 0)]), Mission("static", 0, (), "t:G", None, Greeting))
    run.advance(200)
    near, far = (run.boards[each].node.routing for each in (1, 2))
    assert set(near.greetings) == {(2, b"hi")} and far.status == frames.ACCEPTED
    assert near.status == frames.NO_ACK and run.boards[frames.SINK].node.unhandled_frames > 0


def test_a_users_subclass_that_changes_nothing_gives_the_built_in_result():
    scenario = load_scenario("demo", ["motes.energy_j=0.05"])
    same = type("Same", (UniformRouting,), {})
    ours, theirs = (
        emulate(scenario, "rm", routing=each, duration_s=9000) for each in ("uniform", same)
    )
    assert ours.result.hops == theirs.result.hops > 0


def test_only_the_files_that_name_the_kinds_ask_which_is_in_use():
    names = "priced|uniform|geographic"
    asking = re.compile(
        rf'(==|!=|\bin) \(?(None, )?"({names})"|"({names})" (==|!=|in)\b|\.priced\b(?! import)'
        r"|isinstance\([^)]*(Priced|Uniform|WiseMac|Csma)"
    )
    found = Counter(
        path.name
        for folder in ("firmware", "sim", "host")
        for path in (ROOT / folder).rglob("*.py")
        if asking.search(path.read_text())
    )
    assert found == {"stack.py": 1}
