import json
import math
import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink import mavwp
from pymavlink.dialects.v20 import common as mavlink

from roamsink.errors import InputError, RoamsinkError
from roamsink.formats.geo import Origin
from roamsink.formats.layouts import read_layout
from roamsink.planner.plan import Plan, Stop
from roamsink.planner.route_files import check_mission, write_mission
from roamsink.scenario import load_scenario

ORIGIN = Origin(-33.9, 151.2)
# A day; 116 days, which overflows 32 bits of milliseconds; less than a waypoint's own hold.
ROUTE = [Stop("a", 0, 0, 86_400.4), Stop("b", 300, -40, 1e7), Stop("c", -25.5, 400, 0.6)]
PLAN = Plan("optimal", 1e7, 1e7, 0.0, ROUTE)


@pytest.fixture(scope="module")
def scenario():
    return load_scenario("demo", ["origin.latitude_deg=-33.9", "origin.longitude_deg=151.2"])


@pytest.mark.parametrize("latitude_deg", [0, 30, -45, 60])
def test_a_degree_has_its_published_length(latitude_deg):
    # The usual series for WGS84, good to a few centimetres per degree.
    angle = math.radians(latitude_deg)
    north_m = 111_132.954 - 559.822 * math.cos(2 * angle) + 1.175 * math.cos(4 * angle)
    east_m = 111_412.877 * math.cos(angle) - 93.503 * math.cos(3 * angle)
    east_m += 0.118 * math.cos(5 * angle)
    origin = Origin(latitude_deg, 10)
    assert origin.to_metres(latitude_deg + 0.02, 10) == pytest.approx((0, north_m / 50), abs=0.01)
    assert origin.to_metres(latitude_deg, 10.02)[0] == pytest.approx(east_m / 50, abs=0.01)


@given(st.floats(-89, 89), st.floats(-180, 180), st.floats(-7e4, 7e4), st.floats(-7e4, 7e4))
def test_metres_survive_a_round_trip_anywhere(latitude_deg, longitude_deg, x_m, y_m):
    origin = Origin(latitude_deg, longitude_deg)
    degrees = origin.to_degrees(x_m, y_m)
    assert abs(degrees[1]) <= 180
    assert origin.to_metres(*degrees) == pytest.approx((x_m, y_m), abs=1e-3)


def check_route(items):
    """`items` are (command, frame, seven parameters)."""
    stops = []
    for command, frame, params in items:
        if command == mavlink.MAV_CMD_NAV_WAYPOINT:
            assert frame == mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT and 0 < params[0] < 2**15
            stops.append([*ORIGIN.to_metres(*params[4:6]), 0])
        else:
            assert (command, frame) == (mavlink.MAV_CMD_NAV_DELAY, mavlink.MAV_FRAME_MISSION)
            assert 0 < params[0] * 1000 < 2**31 and params[1:4] == [-1, -1, -1]
        stops[-1][2] += params[0]
    expected = [[stop.x_m, stop.y_m, round(stop.stay_s)] for stop in ROUTE]
    assert stops == [pytest.approx(stop, abs=0.01) for stop in expected]


@pytest.mark.parametrize("name", ["m.waypoints", "m.TXT"])
def test_pymavlink_reads_the_waypoints_back(scenario, tmp_path, name):
    write_mission(scenario, PLAN, tmp_path / name)
    loader = mavwp.MAVWPLoader()
    loader.load(str(tmp_path / name))
    home, *items = loader.wpoints
    assert (home.x, home.y, home.frame, home.current) == (-33.9, 151.2, 0, 1)
    assert all(item.autocontinue for item in items)
    keys = ("param1", "param2", "param3", "param4", "x", "y", "z")
    check_route([(i.command, i.frame, [getattr(i, key) for key in keys]) for i in items])


def test_the_plan_file_has_what_qgroundcontrol_requires(scenario, tmp_path):
    write_mission(scenario, PLAN, tmp_path / "m.plan")
    whole = json.loads((tmp_path / "m.plan").read_text())
    assert (whole["fileType"], whole["version"]) == ("Plan", 1) and whole["groundStation"]
    assert whole["geoFence"] == {"circles": [], "polygons": [], "version": 2}
    assert whole["rallyPoints"] == {"points": [], "version": 2}
    mission = whole["mission"]
    assert mission.keys() >= {"firmwareType", "globalPlanAltitudeMode", "cruiseSpeed", "hoverSpeed"}
    assert (mission["version"], mission["vehicleType"]) == (2, mavlink.MAV_TYPE_GROUND_ROVER)
    assert mission["plannedHomePosition"] == [-33.9, 151.2, 0]
    for number, item in enumerate(mission["items"], 1):
        assert (item["type"], item["doJumpId"], len(item["params"])) == ("SimpleItem", number, 7)
        assert item["autoContinue"] is True
    check_route([(item["command"], item["frame"], item["params"]) for item in mission["items"]])


def test_what_cannot_be_a_mission_is_refused(scenario, tmp_path):
    with pytest.raises(InputError, match=r"m\.kml: .*\.plan"):
        check_mission(scenario, tmp_path / "m.kml")
    with pytest.raises(InputError, match=r"\[origin\].*latitude_deg and longitude_deg"):
        check_mission(load_scenario("demo", ["origin.latitude_deg=1"]), tmp_path / "m.plan")
    with pytest.raises(RoamsinkError, match="no route"):
        write_mission(scenario, Plan("infeasible", None, None, None, []), tmp_path / "m.plan")
    endless = Plan("optimal", 1e15, 1e15, 0.0, [Stop("a", 0, 0, 1e15)])
    with pytest.raises(InputError, match="too long"):
        write_mission(scenario, endless, tmp_path / "m.plan")
    assert not list(tmp_path.iterdir())


def test_a_plan_is_saved_for_maps_and_simulators(tmp_path):
    scenario = load_scenario("demo", ["origin.latitude_deg=45", "origin.longitude_deg=5"])
    plan = Plan("optimal", 300, 300, 0, [Stop("1", 0, 0, 100), Stop("2", 30, 40, 200)])
    for name in ("a.geojson", "a.tcl", "a.dat"):
        write_mission(scenario, plan, tmp_path / name)
    moves = "64 0.000 0.000 0.000\n64 105.000 30.000 40.000\n64 305.000 30.000 40.000\n"
    assert (tmp_path / "a.dat").read_text() == moves
    last = '$ns_ at 100.000 "$node_(64) setdest 30.000 40.000 10"'
    assert (tmp_path / "a.tcl").read_text().splitlines()[-1] == last
    assert read_layout(tmp_path / "a.tcl").points.ids == ("64",)
    stops = read_layout(tmp_path / "a.geojson").points
    assert stops.ids == ("1", "2")
    assert stops.xyz_m[1] == pytest.approx([30, 40, 0], abs=0.01)


NS2_SCRIPT = """
set ns_ [new Simulator]
$ns_ trace-all [open /dev/null w]
set topography [new Topography]
$topography load_flatgrid {width_m} {height_m}
create-god 1
$ns_ node-config -adhocRouting DumbAgent -llType LL -macType Mac/802_11 \\
    -ifqType Queue/DropTail -ifqLen 5 -antType Antenna/OmniAntenna -phyType Phy/WirelessPhy \\
    -propType Propagation/TwoRayGround -channel [new Channel/WirelessChannel] \\
    -topoInstance $topography -agentTrace OFF -routerTrace OFF -macTrace OFF -movementTrace OFF
set node_(0) [$ns_ node]
$node_(0) random-motion 0
source route.tcl
proc look {{}} {{
    global node_
    $node_(0) log-movement
    puts "AT [$node_(0) set X_] [$node_(0) set Y_]"
}}
foreach time_s {{{times_s}}} {{ $ns_ at $time_s look }}
$ns_ at 9999 "exit 0"
$ns_ run
"""


@pytest.mark.skipif(shutil.which("ns") is None, reason="ns-2 is not installed")
@pytest.mark.parametrize(
    ("corner_m", "width_m", "height_m"), [((0, 0), 20, 20), ((-35.5, -10), 20, 20), ((0, 0), 20, 0)]
)
def test_ns2_follows_a_route_along_the_fields_edge(tmp_path, corner_m, width_m, height_m):
    places_m = [(0, 0), (width_m, 0), (width_m, height_m), (width_m / 2, height_m), (0, 0)]
    given_m = [(corner_m[0] + x_m, corner_m[1] + y_m) for x_m, y_m in places_m]
    motes = "".join(f"{n} {x_m} {y_m}\n" for n, (x_m, y_m) in enumerate(set(given_m), 1))
    (tmp_path / "motes.txt").write_text(motes)
    (tmp_path / "f.toml").write_text('[motes]\nlayout = "motes.txt"\n[sink]\ngrid = "2x1"\n')
    plan = Plan("optimal", 5000, 5000, 0, [Stop("s", *at_m, 1000) for at_m in given_m])
    write_mission(load_scenario(tmp_path / "f.toml"), plan, tmp_path / "route.tcl", node=0)
    grid = {"width_m": width_m, "height_m": max(1, height_m)}
    (tmp_path / "run.tcl").write_text(NS2_SCRIPT.format(times_s="500 1500 2500 3500 4500", **grid))
    done = subprocess.run(
        ["ns", "run.tcl"], cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 0, done.stderr
    seen = [line.split()[1:] for line in done.stdout.splitlines() if line.startswith("AT ")]
    assert [tuple(map(float, at)) for at in seen] == [
        pytest.approx(at, abs=0.01) for at in places_m
    ]
    text = (tmp_path / "route.tcl").read_text()
    assert "load_flatgrid {width_m} {height_m}\n".format(**grid) in text
    assert ("Add 35.500 m to each mote's x and 10.000 m to its y" in text) == any(corner_m)
