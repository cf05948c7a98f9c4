"""A sink that is flashed again is driven to its plan's start, on the virtual testbed."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor

from roamsink.fleet import testbed
from roamsink.fleet.flashing.deployment import Deployment
from roamsink.fleet.flashing.flash import flash
from roamsink.fleet.vehicle import dialogue, driver, rover
from roamsink.planner.plan import Plan, Stop
from roamsink.scenario import load_scenario
from roamsink_fw.core.wire.frames import NO_SITE

from .test_drive import until


def test_each_plan_starts_at_its_own_first_site(tmp_path, micropython, monkeypatch):
    scenario = load_scenario("testbed", ["motes.grid=2x2", "motes.side_m=20", "sink.d_max_m=5"])
    sites = scenario.network.field.sites
    monkeypatch.setattr(rover, "_LISTEN_S", 0.1, raising=False)
    monkeypatch.setattr(dialogue, "_ASK_AFTER_S", 0.3, raising=False)
    logged, hear = [], dialogue.Dialogue.hear

    def overhear(self, record):
        if record.kind == "arrive" and (site := int(record.fields[1])) != NO_SITE:
            logged.append((site, math.dist(bed.rover.position_m(), sites.xyz_m[site, :2])))
        hear(self, record)

    monkeypatch.setattr(dialogue.Dialogue, "hear", overhear)
    with testbed.VirtualTestbed(scenario, tmp_path, speed=200, micropython=micropython) as bed:
        port = str(bed.ports[0])
        for start in (3, 0):
            plan = Plan(
                "optimal", 1e5, 1e5, 0, [Stop(sites.ids[start], *sites.xyz_m[start, :2], 1e5)]
            )
            (board,) = flash(
                Deployment(scenario, "opt", plan), [port], fleet_path=tmp_path / "f.json"
            )
            assert (board.id, board.error) == ("sink", None)
            stop = threading.Event()
            with ThreadPoolExecutor() as pool:
                journey = pool.submit(driver.drive, scenario, port, bed.rover.url, stop=stop)
                try:
                    until(lambda start=start: logged and logged[-1][0] == start)
                finally:
                    stop.set()
            assert [move.ended_at for move in journey.result().moves] == [sites.ids[start]]
    assert max(off_m for _, off_m in logged) < 3
