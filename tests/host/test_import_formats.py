"""Simulators', map programs' and meters' own files."""

import io
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roamsink.errors import InputError
from roamsink.formats.energy import Assumptions, read_energy
from roamsink.formats.layouts import read_layout
from roamsink.formats.links import holds_links, read_links
from roamsink.scenario import load_scenario
from roamsink.study.starter import init_scenario

from .savings import WAYS
from .test_energy import read as read_log
from .test_layouts import CONFIG, read, reusing_tmp_path


def placed(node, x, y):
    return f"${node} set X_ {x}\n${node} set Y_ {y}\n"


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (
            "for {set k 1} {$k < 9} {incr k} {\n" + placed("n($k)", 5, 5) + "}",
            "`for` loop at line 3",
        ),
        ("foreach n $all { $n set X_ 4; $n set Y_ 4 }", "`foreach` loop at line 3"),
        ("while {$k} {\n if {$k} {\n" + placed("n", 5, 5) + "}}", "`while` loop at line 3"),
        (placed("n($last)", 5, 5), "line 3: a position is set by a variable"),
    ],
)
def test_positions_that_tcl_would_compute_are_refused(tmp_path, script, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, placed("n(0)", 0, 0) + script)


def test_every_array_of_nodes_counts(tmp_path):
    script = (
        placed("bs(0)", 9, 9) + placed("n(0)", 0, 0) + placed("n(1)", 5, 0) + placed("gw", 1, 2)
    )
    script += 'for {set i 0} {$i < 2} {incr i} {\n$n($i) set Z_ 0.0\n}\n$ns at 3 "$n(1) set X_ 7"\n'
    points = read(tmp_path, script).points
    found = dict(zip(points.ids, points.xyz_m[:, :2].tolist(), strict=True))
    assert found == {"0": [0, 0], "1": [5, 0], "bs(0)": [9, 9], "gw": [1, 2]}


def test_nodes_that_a_scene_never_places_are_counted(tmp_path, caplog):
    script = "set val(nn) 5\n" + placed("node_(0)", 1, 1) + '$ns_ at 1 "$node_(1) setdest 1 2 3"'
    assert read(tmp_path, script).skipped == 1
    assert "sets nn to 5 nodes" in caplog.text


def simulation(tmp_path, medium):
    motes = "".join(CONFIG.format(f'<pos x="{20 * n}" y="0"/>', n + 1) for n in range(3))
    text = f"<simconf><simulation><radiomedium>\n se.sics.cooja.radiomediums.{medium}</radiomedium>"
    (tmp_path / "a.csc").write_text(f"{text}{motes}</simulation></simconf>")
    return tmp_path / "a.csc"


def links_of(scenario):
    field = scenario.network.field
    ids, rows = field.motes.ids, zip(field.sender, field.receiver, field.pdr, strict=True)
    return {ids[src] + ids[dst]: round(pdr, 6) for src, dst, pdr in rows if src < dst}


RATIOS = "<transmitting_range>25</transmitting_range><success_ratio_tx>0.9</success_ratio_tx>"
RATIOS += "<success_ratio_rx>0.75</success_ratio_rx>"
EDGE = "<edge><source>{}</source><dest>Radio<radio>{}</radio><ratio>0.8</ratio></dest></edge>"
OLD_EDGE = "<edge><src>Sky {}</src><dest>Sky {}</dest><ratio>0.8</ratio></edge>"
ENDS = ("13", "31", "23", "32")


@pytest.mark.parametrize(
    ("medium", "links"),
    [
        # 0.9 * (1 - (20 / 25)^2 * (1 - 0.75))
        ("UDGM" + RATIOS, {"12": 0.756, "23": 0.756}),
        ("UDGMConstantLoss" + RATIOS, {"12": 0.675, "23": 0.675}),
        *(
            (
                "DirectedGraphMedium" + "".join(edge.format(*ends) for ends in ENDS),
                {"13": 0.8, "23": 0.8},
            )
            for edge in (EDGE, OLD_EDGE)
        ),
    ],
    ids=["distance", "constant", "graph", "old graph"],
)
def test_coojas_radio_medium_gives_the_links(tmp_path, caplog, medium, links):
    path = simulation(tmp_path, medium)
    assert links_of(init_scenario(path, tmp_path / "s.toml").scenario) == links
    assert not caplog.text
    assert links_of(load_scenario("demo", [f"motes.layout={path}", f"radio.links={path}"])) == links
    load_scenario("demo", [f"motes.layout={path}"])
    assert "perfect discs are used" in caplog.text


def test_a_medium_that_is_not_modelled_is_named(tmp_path, caplog):
    read_layout(simulation(tmp_path, "LogisticLoss" + RATIOS))
    assert "LogisticLoss, is not modelled" in caplog.text
    with pytest.raises(InputError, match="line 2: this edge names mote '9'"):
        read_layout(simulation(tmp_path, "DirectedGraphMedium" + EDGE.format(1, 9)))


PIN = (
    "<Placemark><name>{}</name><Point><coordinates>\n4.2, {},{}\n</coordinates></Point></Placemark>"
)
KML = (
    '<kml xmlns="http://www.opengis.net/kml/2.2"><Folder><name>Farm</name>'
    + PIN.format("well", 51.5, 640)
    + PIN.format("<![CDATA[barn]]>", 51.50027, 0)
    + "<Placemark><LineString><coordinates>4,51 5,52</coordinates></LineString></Placemark>"
    + "</Folder></kml>"
)
GPX = """<?xml version="1.0"?><!-- <kml> --><gpx><metadata><name>Farm</name></metadata>
<wpt lat="51.5" lon="4.2"><ele>640</ele><name>well</name></wpt>
<wpt lon="4.2" lat="51.50027"><name>barn</name></wpt>
<trk><name>walk</name><trkseg><trkpt lat="51" lon="4"><ele>3</ele></trkpt></trkseg></trk></gpx>"""


def zipped(name, text):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr(name, text)
    return data.getvalue()


@pytest.mark.parametrize(
    ("content", "format", "skipped"),
    [(KML, "kml", 1), (zipped("doc.kml", KML), "kml", 1), (GPX, "gpx", 0)],
    ids=["kml", "kmz", "gpx"],
)
def test_placemarks_and_waypoints(tmp_path, content, format, skipped):
    layout = read(tmp_path, content)
    assert (layout.format, layout.points.ids, layout.skipped) == (format, ("well", "barn"), skipped)
    assert layout.connects_at_m == pytest.approx(30, abs=0.1)


def test_pins_of_one_name_are_told_apart(tmp_path):
    assert read(tmp_path, KML.replace("well", "barn")).points.ids == ("barn-1", "barn-2")


@reusing_tmp_path
@given(st.sampled_from([KML.encode(), GPX.encode(), zipped("doc.kml", KML)]), st.data())
def test_a_damaged_map_gives_finite_positions_or_a_message(tmp_path, content, data):
    at, lost = data.draw(st.integers(0, len(content))), data.draw(st.integers(0, 20))
    content = content[:at] + data.draw(st.binary(max_size=3)) + content[at + lost :]
    try:
        assert np.isfinite(read(tmp_path, content).points.xyz_m).all()
    except InputError as error:
        assert "layout.txt" in str(error)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("0.0 5.5 6.5 12.0 8.5 9.5\n0.0 1.5 2.5 4.0 3.5 4.5 9.0 3.5 4.5\n", "BonnMotion"),
        ("0.0 5.5 6.5\n0.0 1.5 2.5\n", "BonnMotion"),
        ("model=RandomWaypoint\nignore=3600.0\nrandomSeed=4\nnn=10\n", "BonnMotion"),
        ("[General]\n*.host[0].mobility.initialX = 10m\n", "OMNeT++"),
        ('network Farm\n{\n  submodules:\n  a: Host { @display("p=1,2"); }\n}\n', "OMNeT++"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0", "Excel"),
        (b"\0\0\x27\x0a\0\0\0\0", "shapefile"),
        ("name,geom\na,POINT (9 46)\nb,POINT (9 46.1)\n", "WKT"),
        ('name,place\na,"46.0, 9.0"\nb,"46.1, 9.0"\n', "each position in one cell"),
        (zipped("motes.shp", ""), "motes.shp"),
    ],
    ids=lambda value: str(value)[:8],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, name):
    with pytest.raises(InputError) as caught:
        read(tmp_path, content)
    assert name in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "noise 2 -98.0 4\ngain 1 2 -70\ngain 2 1 -92.5\ngain 1 3 -120\nnoise 1 -98.0 4\n",
        "1  2 -70\n2  1 -92.5\n\n1  3 -120\n",
    ],
)
def test_tossims_gains_become_links(tmp_path, text):
    (tmp_path / "topo.txt").write_text(text)
    assert holds_links(tmp_path / "topo.txt")
    links = read_links(tmp_path / "topo.txt")
    assert (links.format, links.ids) == ("tossim", ("1", "2", "3"))
    assert links.pdr == pytest.approx([1, 0.949, 0], abs=1e-3)


def test_a_layout_south_of_its_origin_is_no_table_of_gains(tmp_path):
    (tmp_path / "motes.txt").write_text("1 2 -70\n2 30 -90\n3 1 -50\n")
    assert not holds_links(tmp_path / "motes.txt")


def test_powertracker_reports_are_totals(tmp_path):
    text = "Starting\n" * 60
    for on_s, total_s in (1, 10), (3, 20), (1, 20):
        text += f"AVG ON 5 us 1.00 %\nZ1_7 MONITORED {total_s}000000 us\n"
        text += f"Z1_7 ON {on_s}000000 us 1,00 %\nZ1_7 TX 500000 us 1 %\nZ1_7 RX 9 us 0 %\n"
    (mote,) = read_log(tmp_path, text, tx_ma=20, rx_ma=10, voltage_v=2).motes
    # The third report follows a reset: 1 s sending and 3 s listening in all.
    assert (mote.mote, mote.duration_s, mote.radio_on_percent) == ("7", 40, 10)
    assert mote.joules == pytest.approx(0.1)


METERS = [
    "Timestamp(ms),Current(uA),D0-D7\n0,4000.5,00000001\n250.5,4000.5,00000000\n2000,4000.5,0\n",
    "Time (s),Main Current (mA),Main Voltage (V)\n5,8.001,1.5\n7,8.001,1.5\n",
    "Time Ms,Channel A,Current U A\n0,7,4000.5\n2000,7,4000.5\n",
    "time_us,power_mW,current_mA\n0,12.0015,1\n2000000,12.0015,1\n",
    "Timestamp,I [µA]\n2025-03-01 10:00:00,4000.5\n2025-03-01 10:00:02,4000.5\n",
]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("text", METERS, ids=range(len(METERS)))
def test_a_meters_table_is_integrated_in_its_own_units(tmp_path, text, way):
    (mote,) = read_log(tmp_path, WAYS[way](text)).motes
    assert mote.joules == pytest.approx(0.024003)


def test_a_meters_columns_and_units_can_be_named(tmp_path):
    with pytest.raises(InputError, match="'time' has no unit"):
        read_log(tmp_path, "time,current (mA)\n0,1\n5,1\n")
    with pytest.raises(InputError, match="two columns both mean current"):
        read_log(tmp_path, "t (s),USB (mA),Main (mA)\n0,9,1\n2,9,1\n")
    for text in "Zeit,USB,Main\n0,9,1\n2000,9,1\n", "0 9 1\n2000 9 1\n":
        (tmp_path / "a.csv").write_text(text)
        columns = {"time": "1:ms", "current": "3:mA"}
        log = read_energy(tmp_path / "a.csv", Assumptions(voltage_v=2), columns=columns)
        assert log.motes[0].joules == pytest.approx(0.004)


def test_a_cpu_that_never_sleeps_gets_a_warning(tmp_path, caplog):
    read_log(tmp_path, "ID:1\tEnergest: 0 100 3276700 0 32768\n")
    assert "never sleeps" not in caplog.text
    read_log(tmp_path, "ID:1\tEnergest: 0 3276800 0 0 32768\n")
    assert "never sleeps on mote 1, and is 0.540 of the 0.596 J" in caplog.text
