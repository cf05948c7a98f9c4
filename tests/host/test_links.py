import numpy as np
import pytest

from roamsink.errors import InputError
from roamsink.formats.links import holds_links, read_links
from roamsink.planner.costs import analytic_costs
from roamsink.scenario import load_scenario
from roamsink.study.compare import compare
from roamsink.study.starter import init_scenario

from .savings import WAYS

# A chain, although every mote is within range of the next but one.
LINKS = "src,dst,pdr\na,b,0.9\nb,a,0.8\nb,c,0.7\nc,b,0.9\na,c,0.9\n"
SCENARIO = """
[motes]
layout = "motes.txt"
energy_j = 0.3
[sink]
sites = "sites.txt"
[radio]
links = "links.csv"
"""


def scenario(tmp_path, links=LINKS, *overrides):
    (tmp_path / "links.csv").write_bytes(links if isinstance(links, bytes) else links.encode())
    (tmp_path / "motes.txt").write_text("a 0 0\nb 10 0\nc 20 0\n")
    (tmp_path / "sites.txt").write_text("west 0 1\n")
    (tmp_path / "s.toml").write_text(SCENARIO)
    return load_scenario(tmp_path / "s.toml", overrides)


@pytest.mark.parametrize("way", WAYS)
def test_links_read_the_same_however_they_were_saved(tmp_path, way):
    field = scenario(tmp_path, WAYS[way](LINKS)).network.field
    assert holds_links(tmp_path / "links.csv")
    links = list(zip(field.sender, field.receiver, field.pdr, strict=True))
    assert links == [(0, 1, 0.9), (1, 0, 0.8), (1, 2, 0.7), (2, 1, 0.9)]


def test_both_engines_and_the_planner_pay_for_measured_losses(tmp_path):
    lossy = scenario(tmp_path)
    perfect = scenario(tmp_path, "a b 1\nb c 1\n")
    # The last mote sends only its own readings, over a link that delivers 0.9 out and 0.7 back.
    ratio = analytic_costs(lossy).c_w.value[2, 0] / analytic_costs(perfect).c_w.value[2, 0]
    assert ratio == pytest.approx(1 / 0.63, rel=0.03)
    lifetimes_s = [
        compare(lossy, ["static"], engine=engine, jobs=1).results[0].lifetime_s
        for engine in ("emulator", "model")
    ]
    assert lifetimes_s[0] == pytest.approx(lifetimes_s[1], rel=0.05)


def test_a_missing_k7_row_is_a_loss(tmp_path):
    rows = ["0,1,11,,1.0,", "0,2,11,-80,0.5,100", "0,1,11,-70,0.8,100", ",,11,,0.3,", "1,0,,,1,"]
    text = '{"node_count": 3}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n'
    (tmp_path / "a.k7").write_text(text + "".join(f"2018-01-11 16:32:22,{row}\n" for row in rows))
    links = read_links(tmp_path / "a.k7")
    assert (links.format, links.skipped, links.one_way) == ("k7", 1, 1)
    assert links.pdr.tolist() == [0.9, 0.25, 1]
    assert links.row_mean_pdr.tolist() == [0.9, 0.5, 1]


@pytest.mark.parametrize("text", ["from,to,PDR (%)\n1,2,95\n", "src;dst;pdr\n1;2;95,0%\n"])
def test_percentages_are_read_where_they_are_marked(tmp_path, text):
    (tmp_path / "links.csv").write_text(text)
    assert read_links(tmp_path / "links.csv").pdr.tolist() == [0.95]


@pytest.mark.parametrize(
    ("links", "override", "message"),
    [
        (LINKS.replace("0.7", "70"), "radio.loss=0", "line 4: pdr must be from 0 to 1"),
        (LINKS.replace("c,b,0.9", "c,b,0"), "radio.loss=0", "joins mote c to the rest"),
        (LINKS, "radio.min_pdr=0.75", "A min_pdr of 0.7 connects all"),
        (LINKS, "motes.layout=links.csv", "Give it as radio.links"),
    ],
)
def test_links_that_will_not_do_are_refused(tmp_path, links, override, message):
    with pytest.raises(InputError, match=message):
        scenario(tmp_path, links, override)


def test_the_real_k7_trace(shared, tmp_path):
    path = shared / "data" / "links" / "grenoble.k7.gz"
    links = read_links(path)
    facts = links.to_json()
    assert [facts[key] for key in ("motes", "rows", "links", "one_way")] == [50, 108_659, 477, 9]
    assert (facts["row_pdr_range"], round(facts["row_mean_pdr"], 4)) == ([0.01, 1], 0.875)
    (at,) = np.flatnonzero((links.src == 0) & (links.dst == links.ids.index("18")))
    assert (links.rows[at], round(links.row_mean_pdr[at], 4)) == (304, 0.9838)

    links.write(tmp_path / "plain.csv")
    started = init_scenario(tmp_path / "plain.csv", tmp_path / "site.toml").scenario
    static, price = compare(started, ["static", "price"], engine="model", jobs=1).results
    assert price.lifetime_s > static.lifetime_s
