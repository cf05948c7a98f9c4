import csv
import json
import re
import shutil
import struct

import numpy as np
import pytest

from roamsink_fw.core import frames
from roamsink_host.compare import compare
from roamsink_host.emulate import emulate
from roamsink_host.errors import InputError
from roamsink_host.missions import mission_for
from roamsink_host.report.page import write_report
from roamsink_host.report.subject import read_subject
from roamsink_host.scenario import load_scenario
from roamsink_sim.emulator import Emulation
from roamsink_sim.model.flow import FlowModel

NAMES = ["<script>alert(1)</script>", "=1+1", "$\\bad$", *map(str, range(4, 13))]
SCENARIO = """
[motes]
layout = "motes.csv"
range_m = 11
energy_j = 0.1
[sink]
grid = "2x2"
t_min_s = 20000
"""
REBOOT = "faults.events=[{kind='reboot', at_s=30000, boards=['7'], for_s=20000}]"
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
QUIET += ["--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    rows = (f"{name},{10 * (at % 4)},{10 * (at // 4)}\n" for at, name in enumerate(NAMES))
    (folder / "motes.csv").write_text("id,x,y\n" + "".join(rows))
    (folder / "lab.toml").write_text(SCENARIO)
    scenario = load_scenario(folder / "lab.toml")
    compare(scenario, ["static", "gmre"], seeds=2, jobs=1).write(folder / "results")
    return folder


def test_the_page_works_in_a_browser_offline(folder, tmp_path):
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("chromium is not installed")
    answer = write_report(folder / "results", tmp_path / "page.html").answer
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        for width in (1280, 360):
            page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
            troubles, requests = [], []
            for event in ("console", "pageerror", "dialog"):
                page.on(event, lambda trouble, seen=troubles: seen.append(trouble))
            page.on("request", lambda request, seen=requests: seen.append(request.url[:5]))
            page.goto((tmp_path / "page.html").as_uri())
            assert page.inner_text("h1") == answer
            assert page.evaluate("document.documentElement.scrollWidth") == width

            mote, at_end = page.locator(".mote").first, page.inner_text("#moment")
            mote.hover(force=True)
            assert "(100.0 %)" not in page.inner_text("#tooltip")
            page.locator("#time").press("Home")
            assert page.inner_text("#moment").startswith("After 0.0 s")
            page.mouse.move(0, 0)
            mote.hover(force=True)
            assert f"Mote {NAMES[0]}: 0.1 J left (100.0 %)" in page.inner_text("#tooltip")
            page.select_option("#run", label="STATIC")
            assert "0 moves" in page.inner_text("#moment") != at_end
            assert set(NAMES) <= set(page.locator("#motes td:visible").all_inner_texts())
            assert (troubles, set(requests) - {"data:"}) == ([], {"file:"})


def test_figures_and_tables_are_saved_and_names_stay_text(folder, roamsink, tmp_path):
    done = roamsink("report", folder / "results", "--out", "page.html", "--figures", "saved")
    assert done.returncode == 0, done.stderr
    for suffix, start in {"svg": b"<?xml", "pdf": b"%PDF", "png": b"\x89PNG"}.items():
        assert (tmp_path / "saved" / f"2-gmre-map.{suffix}").read_bytes().startswith(start)
    with (tmp_path / "saved" / "2-gmre-motes.csv").open() as file:
        assert {row["mote"] for row in csv.DictReader(file)} == {*NAMES, "'=1+1"} - {"=1+1"}
    static, gmre = json.loads((folder / "results" / "comparison.json").read_text())["results"]
    assert f"{gmre['lifetime_s'] / 86_400:.1f} days under GMRE" in done.stdout
    assert ("does not pay" in done.stdout) == (gmre["lifetime_s"] < 1.1 * static["lifetime_s"])


def test_a_trace_tells_the_story_that_the_emulator_saw(folder, tmp_path):
    scenario = load_scenario(folder / "lab.toml", [REBOOT])
    emulate(scenario, "gmre", tmp_path / "trace")
    truth = Emulation(scenario.network, mission_for(scenario, "gmre"), record=True).run()
    subject = read_subject(tmp_path / "trace", None, None)
    (story,) = subject.stories
    assert f"mote {truth.first_dead} died first" in subject.answer
    assert [place for _, place in story.path] == [place for _, place in truth.path]
    assert [row.used_j for row in story.motes] == pytest.approx(truth.used_j, rel=0.15)
    assert [row.reboots for row in story.motes] == truth.history.reboots == [0] * 6 + [1] + [0] * 5
    for row, fared in zip(story.motes, truth.history.deliveries, strict=True):
        assert (row.generated, row.delivered) == (fared.generated, fared.delivered)
        assert (row.longest_gap_s > 20_000) == (row.mote == "7")

    # As from the field: only logs, of which one ends in noise.
    for name in ("scene.json", "trace.json"):
        (tmp_path / "trace" / name).unlink()
    with (tmp_path / "trace" / "raw" / "sink.log").open("ab") as log:
        log.write(b"RS1 \xff torn")
    for given in (None, scenario):
        write_report(tmp_path / "trace", tmp_path / "page.html", given)
        page = (tmp_path / "page.html").read_text()
        assert ('id="map"' in page) == (given is not None) and "1 damaged" in page
    with pytest.raises(InputError, match="provisioned for other motes"):
        write_report(tmp_path / "trace", tmp_path / "page.html", load_scenario("demo"))


@pytest.mark.parametrize("engine", ["emulator", "model"])
def test_a_history_is_bounded_adds_up_and_changes_nothing(folder, engine):
    scenario = load_scenario(folder / "lab.toml")
    network, mission = scenario.network, mission_for(scenario, "gmre")
    plain, kept = (
        FlowModel(network).run(mission, record=record)
        if engine == "model"
        else Emulation(network, mission, record=record).run()
        for record in (False, True)
    )
    assert (kept.lifetime_s, kept.hops) == (plain.lifetime_s, plain.hops)
    snapshots = kept.history.snapshots
    assert 50 <= len(snapshots) <= 101 and snapshots[-1].time_s == kept.lifetime_s
    assert (np.diff([each.used_j for each in snapshots], axis=0) >= 0).all()
    assert kept.history.drains_j.sum(axis=1) == pytest.approx(kept.used_j, rel=0.03)


def test_a_damaged_or_foreign_history_is_not_drawn(folder, tmp_path):
    results = shutil.copytree(folder / "results", tmp_path / "results")
    text = (results / "history.json").read_text()
    (results / "history.json").write_text(re.sub(r'"left":"....', '"left":"', text))
    with pytest.raises(InputError, match=r"history\.json: this is not as"):
        write_report(results, tmp_path / "page.html")
    (results / "history.json").write_text(text.replace('"lifetimes_s":[', '"lifetimes_s":[1'))
    assert "no map" in read_subject(results, None, None).notes[0]
    with pytest.raises(InputError, match="one of the inputs"):
        write_report(results, results / "comparison.json")


def test_the_pcap_holds_every_frame(folder, tmp_path):
    scenario = load_scenario(folder / "lab.toml")
    hops = emulate(scenario, "static", duration_s=20_000, pcap=tmp_path / "air.pcap").result.hops
    data, at, kinds, times = (tmp_path / "air.pcap").read_bytes(), 24, [], []
    assert struct.unpack_from("<IHH", data) == (0xA1B2C3D4, 2, 4)
    while at < len(data):
        *time, size, _ = struct.unpack_from("<IIII", data, at)
        kinds.append(frames.decode(data[at + 16 : at + 16 + size])[0] & frames.KIND_MASK)
        times.append(time)
        at += 16 + size
    assert kinds.count(frames.DATA) >= hops > 0 and times == sorted(times)
