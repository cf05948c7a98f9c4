"""Columns are known by their words, reported, and can be named by the user."""

import json
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from roamsink.errors import InputError
from roamsink.formats.layouts import read_layout
from roamsink.formats.links import holds_links, read_links
from roamsink.scenario import load_scenario
from roamsink.study.starter import init_scenario

from .savings import WAYS
from .test_layouts import read, reusing_tmp_path

XY = [[0, 0, 0], [12.5, 0, 0], [12.5, 9, 0]]


@pytest.mark.parametrize(
    "header",
    [
        "# x [m], y [m]",
        "#x(m) y(m)",
        "% x y",
        "// X (m)\tY (m)",
        "# Columns: x y in metres",
        "# x and y are surveyed\n# x_m,y_m",
        "x_offset y_offset",
        "localX localY",
        "GEOMX GEOMY",
        "X coord  Y coord",
        "Easting (m) Northing (m)",
    ],
)
def test_a_header_above_two_columns(tmp_path, header):
    assert read(tmp_path, f"{header}\n0 0\n12.5 0\n12.5 9\n").points.xyz_m.tolist() == XY


@pytest.mark.parametrize("comment", ["# x and y", "# id, x, y in metres", "# Node ID X Y", "# lab"])
def test_a_comment_in_prose_is_no_header(tmp_path, comment):
    points = read(tmp_path, f"{comment}\n4 0 0\n5 12.5 0\n6 12.5 9\n").points
    assert (points.ids, points.xyz_m.tolist()) == (("4", "5", "6"), XY)


def test_a_comment_header_need_not_have_the_rows_separator(tmp_path):
    assert read(tmp_path, "# x y z\n1,2,3\n4,5,6\n").points.xyz_m.tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize("way", WAYS)
def test_words_are_known_however_the_table_was_saved(tmp_path, way):
    text = "Plot,Logger Name,Accel X,Pos X Offset,Pos Y Offset,Tree Height,Accel Z\n"
    text += "".join(f"P,L {n},0.5,{x},{y},7,1\n" for n, (x, y, _) in enumerate(XY))
    points = read(tmp_path, WAYS[way](text)).points
    assert (points.ids, points.xyz_m.tolist()) == (("L 0", "L 1", "L 2"), XY)


@pytest.mark.parametrize(
    ("header", "used"),
    [
        ("row,hw_id,long_name,lat,lon", "hw_id"),
        ("Field,Probe Name,Soil,Latitude (°N),Longitude (°E)", "Probe Name"),
        ("network_id,Serial No,note,decimalLatitude,decimalLongitude", "Serial No"),
        ("site_id_old,stationId,lat_error,gps.lat,gps.lng", "stationId"),
    ],
)
def test_ids_are_the_files_own(tmp_path, header, used):
    layout = read(tmp_path, f"{header}\n1,k7,a,51.5,4.2\n1,k9,b,51.50027,4.2\n")
    assert (layout.points.ids, layout.details["columns"]["id"]) == (("k7", "k9"), used)
    assert layout.connects_at_m == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize("text", ["Tree,x,y\noak,0,0\nash,9,0\n", "Tag No,x,y\n4,0,0\n4,9,0\n"])
def test_row_numbers_in_place_of_likely_ids_get_a_warning(tmp_path, caplog, text):
    assert read(tmp_path, text).points.ids == ("1", "2")
    assert "ids are row numbers" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "name,lat,lon\na,33°30'36\"S,70°15'W\n",
        "name;lat;lon\na;S 33,51;-70,25°\n",
        "name,Latitude (°S),Longitude (°W),field_x,field_y\na,33.51,70.25,3,4\n",
    ],
)
def test_angles_with_hemispheres(tmp_path, text):
    origin = read(tmp_path, text).origin
    assert (origin.latitude_deg, origin.longitude_deg) == pytest.approx((-33.51, -70.25))


def test_other_lengths_become_metres(tmp_path):
    layout = read(tmp_path, "id,X (cm),y_mm,Antenna height (ft)\na,150,2500,10\n")
    assert layout.points.xyz_m[0] == pytest.approx([1.5, 2.5, 3.048])


@pytest.mark.parametrize("unknown", ["NA", "", "-9999", "0"])
def test_a_missing_altitude_is_a_neighbours(tmp_path, caplog, unknown):
    rows = [("a", 0, 812), ("b", 1, unknown), ("c", 3, 815)]
    table = "id,lat,lon,alt\n" + "".join(f"{n},{51.5 + y * 1e-4},4.2,{z}\n" for n, y, z in rows)
    records = [{"id": n, "lat": 51.5 + y * 1e-4, "lon": 4.2, "alt": z} for n, y, z in rows]
    for text in table, json.dumps(records):
        caplog.clear()
        assert read(tmp_path, text).points.xyz_m[:, 2].tolist() == [812, 812, 815]
        assert "the height is missing for b" in caplog.text


def test_a_missing_height_above_the_floor_is_0(tmp_path, caplog):
    assert read(tmp_path, "x,y,z\n0,0,2\n5,0,\n").points.xyz_m[:, 2].tolist() == [2, 0]
    assert "height is missing" in caplog.text


def test_sites_without_heights_join_motes_that_have_altitudes(tmp_path):
    (tmp_path / "m.csv").write_text("x,y,altitude\n0,0,812\n20,0,815\n")
    (tmp_path / "s.csv").write_text("x,y\n1,0\n19,0\n")
    keys = [f"motes.layout={tmp_path / 'm.csv'}", f"sink.sites={tmp_path / 's.csv'}"]
    assert load_scenario("demo", keys).network.field.sites.xyz_m[:, 2].tolist() == [812, 815]


@pytest.mark.parametrize(
    "text",
    [
        "Tag,POINT_X,POINT_Y\na,4.2,51.5\nb,4.2,51.50027\nc,NULL,NULL\n",
        '[{"x": 4.2, "y": 51.5}, {"x": 4.2, "y": 51.50027}, {"x": null, "y": null}]',
    ],
)
def test_x_and_y_that_can_only_be_degrees(tmp_path, caplog, text):
    layout = read(tmp_path, text)
    assert (round(layout.connects_at_m), layout.skipped, layout.origin.latitude_deg) == (
        30,
        1,
        51.5,
    )
    assert "within 0.3 mm, so these are degrees" in caplog.text


def test_a_stated_unit_outweighs_a_small_field(tmp_path):
    assert read(tmp_path, "x (m),y (m)\n2,2\n2.1,2\n").connects_at_m == pytest.approx(0.1)


@pytest.mark.parametrize(
    "text",
    [
        "0 0.0 5 5\n1 0.0 45 5\n2 0.0 45 35\n",
        "0 0 5 5\n0 2 6 6\n1 0 45 5\n2 0 45 35\n2 7.5 0 0\n",
        "#node time(s) x y\n0 0 5 5\n1 9 0 0\n1 0 45 5\n2 0 45 35\n",
        "Timestamp,Mote No,x,y\n2025-01-01 10:00,0,5,5\n2025-01-01 10:00,1,45,5\n"
        "2025-01-01 10:00,2,45,35\n2025-01-02 10:00,0,9,9\n",
    ],
)
def test_motes_that_move_are_at_their_first_positions(tmp_path, caplog, text):
    points = read(tmp_path, text).points
    assert points.ids == ("0", "1", "2")
    assert points.xyz_m.tolist() == [[5, 5, 0], [45, 5, 0], [45, 35, 0]]
    assert "first position" in caplog.text or "node time x y" in caplog.text


def test_motes_on_a_wall_stay_there_and_the_doubt_is_named(tmp_path, caplog):
    assert read(tmp_path, "1 0 1 0.5\n2 0 4 2.5\n").points.xyz_m[1].tolist() == [0, 4, 2.5]
    assert "ambiguous" in caplog.text


@pytest.mark.parametrize(
    "document",
    [
        {"a": {"x": 0, "y": 0}, "b": {"x": "30", "y": "0"}},
        {"a": [0, 0], "b": [30, 0]},
        {"version": 2, "nodes": {"a": {"pos": [0, 0]}, "b": {"pos": [30, 0]}}},
        {
            "meta": {"by": "me"},
            "devices": [
                {"hwId": n, "location": {"x": x, "y": 0}} for n, x in (("a", 0), ("b", 30))
            ],
        },
        {"data": {"a": {"name": "Barn", "posX": 0, "posY": 0}, "b": {"posX": 30, "posY": 0}}},
    ],
)
def test_json_keyed_by_id_or_nested(tmp_path, document):
    layout = read(tmp_path, json.dumps(document))
    assert (layout.points.ids, layout.connects_at_m, layout.skipped) == (("a", "b"), 30, 0)


JSON = st.recursive(
    st.none() | st.integers(-5, 5) | st.sampled_from(["", "a", "1.5"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["x", "y", "id", "pos", "nodes", "a", "hw_id", "t"]), inner
        )
    ),
    max_leaves=12,
)


@reusing_tmp_path
@given(JSON)
def test_any_json_gives_finite_positions_or_a_message(tmp_path, document):
    try:
        assert np.isfinite(read(tmp_path, json.dumps(document)).points.xyz_m).all()
    except InputError as error:
        assert "layout.txt" in str(error)


SURVEY = "Baum,Rechts,Hoch,x\nA,0,0,7\nB,12.5,0,7\nC,12.5,9,7\n"


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (SURVEY, {"id": "baum", "x": "Rechts", "y": "Hoch"}),
        (SURVEY, {"id": 1, "x": 2, "y": "3"}),
        (SURVEY.partition("\n")[2], {"id": 1, "x": 2, "y": 3}),
        (
            json.dumps([{"b": n, "r": x, "h": y} for n, (x, y, _) in zip("ABC", XY, strict=True)]),
            {"id": "b", "x": "r", "y": "h"},
        ),
    ],
)
def test_columns_that_the_user_names_reach_the_scenario(tmp_path, text, columns):
    (tmp_path / "survey.txt").write_text(text)
    init_scenario(tmp_path / "survey.txt", tmp_path / "s.toml", columns=columns)
    motes = load_scenario(tmp_path / "s.toml").network.field.motes
    assert (motes.ids, motes.xyz_m.tolist()) == (("A", "B", "C"), XY)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (SURVEY, {}, "no column y. Name it with --column y="),
        (SURVEY, {"y": "Hohe"}, "no column 'Hohe' for y. Its columns are Baum, Rechts, Hoch, x"),
        (SURVEY, {"x": 2, "y": 2}, "named as both x and y"),
        (SURVEY, {"latitud": 2}, "Did you mean latitude"),
        ("id,x,y\n1,2,3\n", {"id": "tag"}, "no column 'tag' for id"),
        ("1 2 3\n", {"x": "east"}, "no header, so name at least x and y by number"),
        ("old_lat,new_lat,lon\n1,2,3\n", {}, "both mean latitude: 'old_lat' and 'new_lat'"),
        ('{"a": [0, 0], "b": [1, 1], "a": [2, 2]}', {}, "duplicate id or key 'a'"),
        ("x_px,y_px\n1,2\n", {}, "not in metres"),
    ],
)
def test_columns_in_doubt_are_refused_with_the_way_out(tmp_path, text, columns, message):
    (tmp_path / "survey.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_layout(tmp_path / "survey.txt", columns=columns)


def test_the_command_says_which_columns_it_used(roamsink, tmp_path):
    (tmp_path / "survey.csv").write_text(SURVEY)
    done = roamsink("layout", "survey.csv", "--column", "x=Rechts", "--column", "y=3")
    assert "Columns: ids are row numbers, x from 'Rechts', y from 'Hoch'." in done.stdout
    assert "If 'Baum' holds them" in done.stderr


def test_links_are_known_by_their_words_or_named(tmp_path):
    path = tmp_path / "links.csv"
    path.write_text("tx_count,Sender Node,Receiver Node,Mean PDR (%),PDR std\n9,a,b,80,3\n")
    assert holds_links(path) and read_links(path).pdr.tolist() == [0.8]
    path.write_text("von,nach,gut\na,b,0.75\nb,a,0.5\n")
    started = init_scenario(path, tmp_path / "s.toml", columns={"src": 1, "dst": 2, "pdr": "gut"})
    assert started.scenario.network.field.pdr.tolist() == [0.75, 0.5]


@pytest.fixture
def workbook(tmp_path):
    book = Workbook()
    book.active.append(["Surveyed in May"])
    sheets = {
        "Motes": [["North field"], [], ["Sensor No", "X (m)", "Y (m)", "Note"]],
        "Sites": [["site", "x", "y"], ["gate", 1.25, 0]],
        "Links": [["from", "to", "pdr"], [7, 8, 0.9], [8, 9, 0.8]],
    }
    sheets["Motes"] += [[7 + n, x, y, 'a "b"\nc'] for n, (x, y, _) in enumerate(XY)]
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book["Links"]["C2"].number_format = "0%"
    book.save(tmp_path / "field.xlsx")
    return tmp_path / "field.xlsx"


def test_a_workbooks_sheets_give_motes_sites_and_links(workbook, caplog):
    layout = read_layout(workbook)
    assert (layout.format, layout.points.ids) == ("xlsx", ("7", "8", "9"))
    assert layout.points.xyz_m.tolist() == XY
    assert "sheet Motes is read, but Sites would do too" in caplog.text
    keys = [f"{key}={workbook}" for key in ("motes.layout", "sink.sites", "radio.links")]
    field = load_scenario("demo", [*keys, "sink.sheet=sites", "radio.sheet=Links"]).network.field
    assert (field.sites.ids, field.pdr.tolist()) == (("gate",), [0.9, 0.9, 0.8, 0.8])
    with pytest.raises(InputError, match="no sheet Trees, only Sheet, Motes"):
        read_layout(workbook, sheet="Trees")


def test_a_damaged_or_swollen_workbook_is_refused(workbook, tmp_path):
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, workbook.read_bytes()[:-200])
    with zipfile.ZipFile(workbook, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/media/image.bmp", bytes(33 << 20))
    with pytest.raises(InputError, match="larger, unpacked, than the limit"):
        read_layout(workbook)
