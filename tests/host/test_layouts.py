import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from roamsink_host.errors import InputError
from roamsink_host.files.tables import write_csv
from roamsink_host.layouts import read_layout

CSV = "id,x,y\n1,0.5,-2\n2,1250.25,3\n7,4,5\n"
SAVED_AS = {
    "plain": "1 0.5 -2\n2 1250.25 3\n7 4 5",
    "aligned": "  1     0.5\t-2  # the door\n  2 1250.25\t 3\n  7     4  \t 5\n",
    "bare csv": "1, 0.5, -2\n2, 1250.25, 3\n7, 4, 5\n",
    "semicolons": CSV.replace(",", ";").replace(".", ","),
    "tabs": CSV.replace(",", "\t"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "bom": "\ufeff" + CSV,
    "utf-16": CSV.encode("utf-16"),
    "cp1252": ("Côté nord\n" + CSV).encode("cp1252"),
    "title": "Lab survey, 3 motes\n\n" + CSV,
    "bare title": "Survey of 2004\n1 0.5 -2\n2 1250.25 3\n7 4 5",
    "excel": "sep=,\n" + CSV.replace("\n", ",,\n,,,,\n"),
    "case and units": CSV.replace("id,x,y", "Node ID,X (m),Y (m)"),
    "commented header": "# id x y\n1 0.5 -2\n# 5 5 5\n2 1250.25 3\n7 4 5",
    "other order": "y,room,id,x\n-2,a,1,0.5\n3,b,2,1250.25\n5,c,7,4\n",
    "quoted": '"id","x","y"\n"1","0.5","-2"\n"2","1,250.25","3"\n"7","4","5"\n',
    "grouped": "id;x;y\n1;0,5;-2\n2;1.250,25;3\n7;4;5\n",
    "unplaced": CSV + "9,,\n",
}


def read(tmp_path, content):
    path = tmp_path / "layout.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_layout(path)


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_layout_reads_the_same_however_it_was_saved(tmp_path, way):
    points = read(tmp_path, SAVED_AS[way]).points
    assert points.ids == ("1", "2", "7")
    assert points.xyz_m.tolist() == [[0.5, -2, 0], [1250.25, 3, 0], [4, 5, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 0 0\n2 1 1\n1 2 2\n", "line 3: duplicate id 1: line 1"),
        ("1 0 0\n2 1 one\n", "line 2: y 'one' is not a number"),
        ("1 0.5x 2o\n2 1 1\n", "line 1: x '0.5x' is not a number"),
        ("1 0\n2 1 1\n", "line 1: found 2 values"),
        ("1 0 0\n2 1\n", "line 2: found 2 values"),
        ("id,x,y\n1,0,5,2,5\n", "line 2: found 5 values"),
        ("id,x,y\n1,0,\n2,1,1\n", "line 2: y is missing"),
        ("id,x,y\n1,inf,0\n2,1,1\n", "line 2: x 'inf' is not a number"),
        ("id\tx\ty\n1\t1,250\t3\n", "line 2: x '1,250' is ambiguous"),
        ("id;x;y\n1;0,5;1.250\n", "line 2: y '1.250' is ambiguous"),
        ("id,u,v\n1,45.1,5.7\n", "line 1: the header has no column x or y"),
        ("id,x,x,y\n1,2,3,4\n", "line 1: two columns both mean x"),
        ("id,x,y,energy_j\n1,0,0,-5\n", "line 2: energy_j must be above 0"),
        ("id,x,y\n1,1,2\nTotal,1,2\n", "line 3: 'Total' looks like a summary row"),
        ("", "no rows"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        pytest.param("1 0 " + "0" * 200_000, "line 1: the line is longer", id="long line"),
    ],
)
def test_a_bad_layout_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=r"layout\.txt") as caught:
        read(tmp_path, content)
    assert message in str(caught.value)


reusing_tmp_path = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@reusing_tmp_path
@given(st.text(' \t\n,;."#-e0123456789xyid', max_size=60) | st.binary(max_size=30))
def test_any_file_gives_finite_positions_or_a_message(tmp_path, content):
    try:
        assert np.isfinite(read(tmp_path, content).points.xyz_m).all()
    except InputError as error:
        assert "layout.txt" in str(error)


def test_ids_that_look_like_formulas_stay_text_and_come_back(tmp_path):
    ids = ("=1+1", "@a", "'=b", "-5", 'say "hi", twice', "<script>")
    write_csv(tmp_path / "out.csv", ("id", "x", "y"), [(name, 1, 2) for name in ids])
    assert "\n'=1+1,1,2\n'@a," in (tmp_path / "out.csv").read_text()
    assert read_layout(tmp_path / "out.csv").points.ids == ids


@pytest.mark.parametrize(
    ("name", "motes", "connects_at_m"),
    [("intel-lab.txt", 54, 5.6569), ("iotlab-grenoble.csv", 250, 1.3724)],
)
def test_real_layouts(shared, name, motes, connects_at_m):
    from roamsink_sim.geometry import spanning_tree

    points = read_layout(shared / "data" / "layouts" / name).points
    assert (len(points), round(spanning_tree(points.xyz_m).max(), 4)) == (motes, connects_at_m)
