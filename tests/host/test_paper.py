import json

import pytest

from roamsink.study.paper.findings import Finding

from ..micropython import ROOT

# Each result's published value, and the least and most that we accept from ourselves.
AGREES = {
    "STATIC lifetime, s": (7_013_801, 7.00e6, 7.03e6),
    "STATIC: motes that die together": (4, 4, 4),
    "STATIC: energy left on the cross's arms, %": (71.07, 76, 80),
    "STATIC: motes that keep over 95 %, %": (42.75, 40, 43),
    "GMRE over STATIC at best, 16 sites": (3, 2.5, 2.8),
    "GMRE over STATIC at best, 64 sites": (4.5, 4.0, 4.5),
    "RM over STATIC at best, 16 sites": (2, 1.9, 2.2),
    "RM over STATIC at best, 64 sites": (3.2, 3.0, 3.4),
    "GMRE under OPT for t_min up to 250K, most, %": (28, 27, 33),
    "OPT shortened from t_min 50K to 1M, %": ("little", 0, 10),
    "GMRE shortened from t_min 50K to 1M, %": ("clearly", 15, 28),
    "RM shortened from t_min 50K to 1M, %": ("clearly", 38, 50),
    "STATIC: motes that used over 80 %, %": (1, 0.99, 1.01),
    "OPT: time spent on the rim, %": ("corners, edges", 70, 100),
    "GMRE: time spent on the rim, %": ("corners, edges", 90, 100),
    "RM: time spent on the rim, %": ("near centre", 28, 40),
    "Packets lost": (0, 0, 0),
}
TABLE_1_S = {
    "OPT": (0.31, 0.31, 0.315, 0.315),
    "GMRE": (0.32, 0.30, 0.32, 0.29),
    "RM": (0.27, 0.28, 0.25, 0.26),
    "STATIC": (0.19, 0.19, 0.19, 0.19),
}
CASES = ("4x4 at 50K", "4x4 at 1M", "8x8 at 50K", "8x8 at 1M")
AGREES |= {
    f"{policy} latency, {case}, s": (paper_s, 0.8 * paper_s, paper_s)
    for policy, row_s in TABLE_1_S.items()
    for case, paper_s in zip(CASES, row_s, strict=True)
}
# We do not reproduce these. If one comes right, move it up, and out of the manual's misses.
MISSES = {
    "GMRE under OPT for t_min up to 250K, least, %": (16, 6, 11),
    "GMRE: motes that used over 80 %, %": (20, 12, 16),
    "OPT: motes that used over 80 %, %": (60, 30, 44),
}


def test_every_result_of_the_paper_is_reproduced_or_is_a_stated_miss(roamsink, tmp_path):
    # None of the ranges needs the hardest plans to be proven.
    done = roamsink("paper", "--out", "p", "--time-limit", 1, "--json")
    assert done.returncode == 0, done.stderr
    whole = json.loads(done.stdout)
    rows, expected = {row["result"]: row for row in whole["findings"]}, AGREES | MISSES
    assert rows.keys() == expected.keys() and len(whole["findings"]) == 36
    for name, (published, least, most) in expected.items():
        assert rows[name]["published"] == published, name
        assert least <= rows[name]["reproduced"] <= most, name
    assert {name for name, row in rows.items() if row["miss"]} == MISSES.keys()

    assert all(row["ci95_s"] <= 0.05 * row["lifetime_s"] for row in whole["lifetimes"])
    assert max(row["seeds"] for row in whole["lifetimes"]) > 10
    assert len(list((tmp_path / "p").glob("figure-?-*.png"))) == 5
    page = (tmp_path / "p" / "published-vs-reproduced.md").read_text()
    assert "fitted" in page and page.count("| miss |") == len(MISSES)


def test_the_manual_states_each_miss():
    page = (ROOT / "docs" / "studies.md").read_text(encoding="utf-8")
    table = page.partition("| Miss |")[2].partition("\n\n")[0].splitlines()[2:]
    assert {line.split("|")[1].strip() for line in table} == MISSES.keys()


@pytest.mark.parametrize(
    ("finding", "is_miss"),
    [
        (Finding("close", 10, 11.9), False),
        (Finding("over", 10, 12.1), True),
        (Finding("under", 10, 7.9), True),
        (Finding("any loss", 0, 1), True),
        (Finding("against the words", "little", 30, fits=(0, 10)), True),
    ],
)
def test_what_counts_as_a_miss(finding, is_miss):
    assert finding.is_miss == is_miss
